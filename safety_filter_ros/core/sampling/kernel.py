"""Rollout and cost in one compiled pass, for any model. `torch_costs` is its reference.

Samples are the innermost loop, in blocks that stay in the first-level cache. The rows of a block
share one array at fixed offsets, which lets the compiler prove that they do not overlap.
"""

import math

import numpy as np

from safety_filter_ros.core.sampling.field import CELLS, FAR, LEVEL_CAP, CostMap, unpacked
from safety_filter_ros.core.verify.geometry import drift
from safety_filter_ros.core.verify.path import AT_REST
from safety_filter_ros.core.verify.plans import BackupSpec, throttle, time_left
from safety_filter_ros.models.arithmetic import Triple, clip, least, sine_ratios
from safety_filter_ros.models.robot import REST, Law, compose
from safety_filter_ros.obstacles.columns import KEEP
from safety_filter_ros.support.float32 import narrow, stored
from safety_filter_ros.support.jit import inlined, vectorised

LEVEL_SCALE = 1000.0  # the paper's level is in millimetres

BLOCK = 192
FORWARD, SIDEWAYS, TURN, X, Y, COS, SIN, THROTTLE, STEER, SIDE, STILL = range(0, 11 * BLOCK, BLOCK)
TURNED, LEVER, PROBE_X, PROBE_Y, ROOM, LEVEL, PREVIOUS, COST = range(11 * BLOCK, 19 * BLOCK, BLOCK)
ROWS = 19


@inlined
def _advance(law: Law, rows: np.ndarray, count: int, seconds: float, arm: float) -> None:
    for i in range(count):
        before = (narrow(rows[FORWARD + i]), narrow(rows[SIDEWAYS + i]), narrow(rows[TURN + i]))
        action = (narrow(rows[THROTTLE + i]), narrow(rows[STEER + i]), narrow(rows[SIDE + i]))
        after = law.respond(before, law.manoeuvre(before, action, seconds))
        forward, sideways, turn = law.travel(before, after)
        along, across = sine_ratios(turn)
        turn_cos, turn_sin = 1.0 - across * turn, along * turn
        cos, sin = narrow(rows[COS + i]), narrow(rows[SIN + i])
        rows[X + i] += stored(cos * forward - sin * sideways)
        rows[Y + i] += stored(sin * forward + cos * sideways)
        rows[COS + i] = stored(cos * turn_cos - sin * turn_sin)
        rows[SIN + i] = stored(sin * turn_cos + cos * turn_sin)
        rows[FORWARD + i], rows[SIDEWAYS + i] = stored(after[0]), stored(after[1])
        rows[TURN + i] = stored(after[2])
        rows[TURNED + i] += stored(abs(turn))
        length = abs(forward) + abs(sideways)
        rows[LEVER + i] += stored(rows[TURNED + i] * length + abs(turn) * arm)
        moves = law.pace(before) + law.pace(after) > AT_REST
        rows[STILL + i] = stored(0.0) if moves else stored(LEVEL_CAP * 100)


@vectorised
def _levels(rows: np.ndarray, count: int, cost_map: CostMap, time: float, error: float) -> None:
    """LEVEL becomes each sample's room at its present pose, less that for the turn `error`."""
    probes, discs, moving = cost_map.probes, cost_map.discs, cost_map.moving
    for i in range(count):
        rows[LEVEL + i] = LEVEL_CAP
    for probe in range(len(probes)):
        ahead, aside, radius = probes[probe]
        for i in range(count):
            rows[PROBE_X + i] = rows[X + i] + rows[COS + i] * ahead - rows[SIN + i] * aside
            rows[PROBE_Y + i] = rows[Y + i] + rows[SIN + i] * ahead + rows[COS + i] * aside
        _listed_levels(rows, count, discs, radius)
        for disc in range(len(moving)):
            first_x, first_y, size, vx, vy, growth = moving[disc]
            x, y = np.float32(first_x + vx * time), np.float32(first_y + vy * time)
            keep = np.float32(size + growth * time + radius)
            for i in range(count):
                dx, dy = rows[PROBE_X + i] - x, rows[PROBE_Y + i] - y
                room = math.sqrt(dx * dx + dy * dy) - keep + rows[STILL + i]
                rows[LEVEL + i] = least(rows[LEVEL + i], room)
        if cost_map.half_side > 0:
            _field_levels(rows, count, cost_map, radius)
    for i in range(count if error else 0):
        rows[LEVEL + i] -= stored(drift(error, narrow(rows[LEVER + i])))


@inlined
def _listed_levels(rows: np.ndarray, count: int, discs: np.ndarray, radius: float) -> None:
    """Square roots are slow, so a run of equal discs shares one. Discs go by in fours."""
    disc = 0
    while disc < len(discs):
        keep, end = discs[disc, KEEP], disc + 1
        while end < len(discs) and discs[end, KEEP] == keep:
            end += 1
        for i in range(count):
            rows[ROOM + i] = FAR
        for first in range(disc, end, 4):
            a, b = _terms(discs, first), _terms(discs, min(first + 1, end - 1))
            c, d = _terms(discs, min(first + 2, end - 1)), _terms(discs, min(first + 3, end - 1))
            for i in range(count):
                x, y = rows[PROBE_X + i], rows[PROBE_Y + i]
                near = least(_excess(a, x, y), _excess(b, x, y))
                near = least(near, least(_excess(c, x, y), _excess(d, x, y)))
                rows[ROOM + i] = least(near, rows[ROOM + i])
        for i in range(count):
            x, y = rows[PROBE_X + i], rows[PROBE_Y + i]
            distance = math.sqrt(abs(rows[ROOM + i] + x * x + y * y))
            rows[LEVEL + i] = least(rows[LEVEL + i], distance - (keep + radius))
        disc = end


@inlined
def _terms(discs: np.ndarray, index: int) -> Triple:
    x, y, _ = discs[index]
    return -(x + x), -(y + y), x * x + y * y


@inlined
def _excess(terms: Triple, x: float, y: float) -> float:
    """|p - c|^2 - |p|^2, which takes two instructions where the square takes four."""
    return terms[0] * x + (terms[1] * y + terms[2])


@inlined
def _field_levels(rows: np.ndarray, count: int, cost_map: CostMap, radius: float) -> None:
    field, half, unit = cost_map.field, np.float32(cost_map.half_side), np.float32(cost_map.unit)
    scale = np.float32(CELLS / (2 * cost_map.half_side))
    first, last = np.float32(0), np.float32(CELLS - 1)
    cells = rows[ROOM : ROOM + BLOCK].view(np.int32)
    for i in range(count):
        column = np.int32(clip((rows[PROBE_X + i] + half) * scale, first, last))
        row = np.int32(clip((rows[PROBE_Y + i] + half) * scale, first, last))
        cells[i] = row * CELLS + column
    for i in range(count):  # look-ups apart from arithmetic, which then stays vector code
        cells[i] = field[np.uint32(cells[i])]
    for i in range(count):
        x, y, keep = unpacked(cells[i])
        dx = rows[PROBE_X + i] - np.float32(np.int32(x)) * unit
        dy = rows[PROBE_Y + i] - np.float32(np.int32(y)) * unit
        room = math.sqrt(dx * dx + dy * dy) - np.float32(np.int32(keep)) * unit - radius
        rows[LEVEL + i] = least(rows[LEVEL + i], room)


@vectorised
def rollout_costs(
    law: Law,
    spec: BackupSpec,
    start: np.ndarray,
    samples: np.ndarray,
    cost_map: CostMap,
    decay: float,
) -> np.ndarray:
    """The cost of each of `samples` (K, knots x width) from a `start_row`.

    `decay` is 1 - gamma of the CBF cost; at 0 that is the worst-level cost.
    """
    x, y, yaw, forward, sideways, turn, still = start
    costs = np.empty(len(samples), np.float32)
    rows = np.zeros(ROWS * BLOCK, np.float32)
    knots, keep = samples.shape[1] // spec.width, np.float32(decay)
    for offset in range(0, len(samples), BLOCK):
        used = min(BLOCK, len(samples) - offset)
        count = (used + 31) // 32 * 32  # whole vectors; the spare lanes are never read
        for i in range(count):
            rows[X + i], rows[Y + i] = x, y
            rows[COS + i], rows[SIN + i] = math.cos(yaw), math.sin(yaw)
            rows[FORWARD + i], rows[SIDEWAYS + i], rows[TURN + i] = forward, sideways, turn
            rows[STILL + i], rows[TURNED + i] = still, abs(yaw)
            rows[LEVER + i] = abs(yaw) * (abs(x) + abs(y) + spec.arm)
        _levels(rows, count, cost_map, law.dt, spec.turn_error)
        for i in range(count):
            rows[PREVIOUS + i], rows[COST + i] = rows[LEVEL + i], -rows[LEVEL + i]
        loaded = -1
        for step in range(spec.horizon):
            at = step * knots // spec.horizon * spec.width
            if at != loaded:
                loaded = at
                _load(rows, used, samples[offset:], at, spec)
            _advance(law, rows, count, time_left(law, spec, step), spec.arm)
            if (step + 1) % spec.stride and step + 1 < spec.horizon:
                continue
            _levels(rows, count, cost_map, (step + 2) * law.dt, spec.turn_error)
            resting = 0
            for i in range(count):
                rows[COST + i] = max(rows[COST + i], keep * rows[PREVIOUS + i] - rows[LEVEL + i])
                rows[PREVIOUS + i] = rows[LEVEL + i]
                resting += rows[STILL + i] > 0
            if resting == count and spec.push == 0 and decay == 0:
                break  # none can start again, so no later step changes a cost
        for i in range(used):
            costs[offset + i] = LEVEL_SCALE * rows[COST + i]
    return costs


@inlined
def _load(rows: np.ndarray, used: int, samples: np.ndarray, at: int, spec: BackupSpec) -> None:
    first, last = np.uint64(at), np.uint64(at + spec.width - 1)
    for i in range(used):
        rows[THROTTLE + i] = samples[i, first]
        rows[STEER + i] = samples[i, first + np.uint64(1)]
        rows[SIDE + i] = samples[i, last]
    for i in range(used, BLOCK):
        rows[THROTTLE + i] = -1.0
    for i in range(BLOCK):
        rows[THROTTLE + i] = throttle(spec, rows[THROTTLE + i])
        rows[STEER + i] = clip(rows[STEER + i], -1.0, 1.0)
        rows[SIDE + i] = clip(rows[SIDE + i], -1.0, 1.0)


def start_row(law: Law, motion: Triple, first: Triple, pose: Triple = REST) -> np.ndarray:
    """Where `first` leaves the robot from `pose`, as `rollout_costs` takes it."""
    after = law.respond(motion, first)
    still = law.pace(motion) + law.pace(after) <= AT_REST
    return np.array(
        [*compose(pose, law.travel(motion, after)), *after, LEVEL_CAP * 100 * still], np.float32
    )

"""Rollout and cost in one pass that stays in registers. `torch_costs` is its reference."""

import math
from typing import NamedTuple

import numpy as np

from safety_filter_ros.models.arithmetic import Triple, clip, sine_ratios
from safety_filter_ros.models.robot import Law
from safety_filter_ros.obstacles.columns import GROWTH, KEEP, RADIUS, VX, VY, X, Y
from safety_filter_ros.sampling.field import CELLS, FAR, LEVEL_CAP, CostMap, unpacked
from safety_filter_ros.support.jit import compiled, inlined
from safety_filter_ros.support.lanes import (
    Floats,
    Words,
    as_floats,
    every,
    gather,
    load,
    select,
    spread,
    spread_fields,
    truncated,
)
from safety_filter_ros.verify.geometry import drift
from safety_filter_ros.verify.path import AT_REST
from safety_filter_ros.verify.plans import BackupSpec, throttle, time_left

LEVEL_SCALE = 1000.0  # the paper's level is in millimetres
STILL = 100 * LEVEL_CAP  # the room that a robot at rest gains from moving discs
SQUARE, RUN_END, TERMS = range(3, 6)  # after X, Y and KEEP


class Start(NamedTuple):
    """Where the first command leaves the robot."""

    x: float
    y: float
    yaw: float
    cos: float
    sin: float
    forward: float
    sideways: float
    turn: float
    still: float  # STILL if it has not moved, else 0


class Tables(NamedTuple):
    """A `CostMap` in float32, with its listed discs as terms.

    |p - c|^2 - |p|^2 takes two instructions from -2c and |c|^2, where the square takes four.
    """

    probes: np.ndarray
    terms: np.ndarray  # -2x, -2y, KEEP, SQUARE, and the row at which KEEP next changes
    moving: np.ndarray
    field: np.ndarray
    half_side: np.float32
    unit: np.float32


@compiled
def tables_of(cost_map: CostMap) -> Tables:
    probes, discs, moving, field, half_side, unit = cost_map
    terms, end = np.empty((len(discs), TERMS), np.float32), len(discs)
    for disc in range(len(discs) - 1, -1, -1):
        x, y, row = discs[disc, X], discs[disc, Y], terms[disc]
        row[X], row[Y], row[KEEP], row[SQUARE] = -2 * x, -2 * y, discs[disc, KEEP], x * x + y * y
        if disc + 1 < len(discs) and row[KEEP] != terms[disc + 1, KEEP]:
            end = disc + 1
        row[RUN_END] = end
    scales = np.float32(half_side), np.float32(unit)
    return Tables(probes, terms, moving.astype(np.float32), field, *scales)


def start_after(law: Law, motion: Triple, first: Triple) -> Start:
    after = law.respond(motion, first)
    still = STILL if law.pace(motion) + law.pace(after) <= AT_REST else 0.0
    x, y, yaw = law.travel(motion, after)
    forward, sideways, turn = float(after[0]), float(after[1]), float(after[2])
    return Start(x, y, yaw, math.cos(yaw), math.sin(yaw), forward, sideways, turn, still)


class Manoeuvres(NamedTuple):
    """The paper's search on the exact model, as a scene for the kernels."""

    law: Law
    spec: BackupSpec
    start: Start
    tables: Tables
    decay: float

    def cost(self, samples: np.ndarray, columns: Words, verdict: bool) -> Floats:
        law, spec, start, tables, decay = self
        return rollout_cost(law, spec, start, tables, decay, samples, columns)


@inlined
def rollout_cost(
    law: Law,
    spec: BackupSpec,
    start: Start,
    tables: Tables,
    decay: float,
    samples: np.ndarray,
    columns: Words,
) -> Floats:
    """The cost of the manoeuvres in these `columns` of `samples` (knots x width, K).

    `decay` is 1 - gamma of the CBF cost; at 0 that is the worst-level cost.
    """
    # Once all are at rest and none can start again, no later step changes a cost.
    ends_at_rest = not (spec.push or decay)
    model, limits = spread_fields(law, columns), spread_fields(spec, columns)
    x, y, yaw, cos, sin, forward, sideways, turn, still = spread_fields(start, columns)
    turned = abs(yaw)
    lever = turned * (abs(x) + abs(y) + limits.arm)
    cost, previous = spread(-FAR, columns), spread(0.0, columns)
    # Counters stand in for divisions, which are slow.
    knots, row, progress, unscored = len(samples) // spec.width, 0, 0, 0
    for step in range(spec.horizon + 1):
        if unscored == 0 or step == spec.horizon:
            level = _level(tables, (x, y, cos, sin), (step + 1) * model.dt, still, columns)
            if spec.turn_error:
                level -= drift(limits.turn_error, lever)
            cost, previous = max(cost, previous - level), level * decay
            if step == spec.horizon or (ends_at_rest and step and every(still > 0.0)):
                break
            unscored = spec.stride
        action = (
            throttle(limits, load(samples, row, columns)),
            clip(load(samples, row + 1, columns), -1.0, 1.0),
            clip(load(samples, row + spec.width - 1, columns), -1.0, 1.0),
        )
        before = forward, sideways, turn
        after = model.respond(
            before, model.manoeuvre(before, action, time_left(model, limits, step))
        )
        ahead, aside, angle = model.travel(before, after)
        along, across = sine_ratios(angle)
        angle_cos, angle_sin = 1.0 - across * angle, along * angle
        x, y = x + (cos * ahead - sin * aside), y + (sin * ahead + cos * aside)
        cos, sin = cos * angle_cos - sin * angle_sin, sin * angle_cos + cos * angle_sin
        forward, sideways, turn = after[0], spread(after[1], columns), after[2]
        if spec.turn_error:
            turned += abs(angle)
            lever += turned * (abs(ahead) + abs(aside)) + abs(angle) * limits.arm
        still = select(model.pace(before) + model.pace(after) > AT_REST, 0.0, STILL)
        unscored, progress = unscored - 1, progress + knots
        while progress >= spec.horizon:
            row, progress = row + spec.width, progress - spec.horizon
    return cost * LEVEL_SCALE


@inlined
def _level(
    tables: Tables, pose: tuple[Floats, ...], time: Floats, still: Floats, like: Words
) -> Floats:
    """The footprint's room at `pose`, which is x, y, cos and sin."""
    (x, y, cos, sin), probes, moving = pose, tables.probes, tables.moving
    level = spread(LEVEL_CAP, like)
    for probe in range(len(probes)):
        ahead, aside = probes[probe, X], probes[probe, Y]
        probe_x, probe_y = x + cos * ahead - sin * aside, y + sin * ahead + cos * aside
        room = _listed_room(tables.terms, probe_x, probe_y, like)
        for disc in range(len(moving)):
            dx = probe_x - (moving[disc, X] + moving[disc, VX] * time)
            dy = probe_y - (moving[disc, Y] + moving[disc, VY] * time)
            keep = moving[disc, KEEP] + moving[disc, GROWTH] * time
            room = min(room, math.sqrt(dx * dx + dy * dy) - keep + still)
        if tables.half_side:
            room = min(room, _field_room(tables, probe_x, probe_y, like))
        level = min(level, room - probes[probe, RADIUS])
    return level


@inlined
def _listed_room(terms: np.ndarray, x: Floats, y: Floats, like: Words) -> Floats:
    """Square roots are slow, so a run of equal discs shares one."""
    room, first = spread(FAR, like), np.uint32(0)
    while first < len(terms):
        excess, end = spread(FAR * FAR, like), np.uint32(terms[first, RUN_END])
        for disc in range(first, end):
            excess = min(excess, x * terms[disc, X] + (y * terms[disc, Y] + terms[disc, SQUARE]))
        room, first = min(room, math.sqrt(abs(excess + x * x + y * y)) - terms[first, KEEP]), end
    return room


@inlined
def _field_room(tables: Tables, x: Floats, y: Floats, like: Words) -> Floats:
    half, unit = spread(tables.half_side, like), spread(tables.unit, like)
    scale = CELLS / 2 / half
    column = truncated(clip((x + half) * scale, 0.0, CELLS - 1.0))
    row = truncated(clip((y + half) * scale, 0.0, CELLS - 1.0))
    cell = min(row * CELLS + column, CELLS * CELLS - 1)  # even if the pose has overflowed
    disc_x, disc_y, keep = unpacked(gather(tables.field, 0, cell))
    dx, dy = x - as_floats(disc_x) * unit, y - as_floats(disc_y) * unit
    return math.sqrt(dx * dx + dy * dy) - as_floats(keep) * unit

"""The one check that safety rests on: float64, exact geometry, between the steps too.

All of it is in the robot's frame at the start of the tick. A plan is an array of commands (T, 3).
"""

import math
from typing import NamedTuple

import numpy as np

from safety_filter_ros.jit import compiled, inlined
from safety_filter_ros.models.arithmetic import Triple, Value, most
from safety_filter_ros.models.footprint import chord_distance, point_distance, segment_square
from safety_filter_ros.models.robot import Law

AT_REST = 1e-9
ROUNDING = 1e-12
UNCHECKABLE = -1e6
FREE_DRIFT = 0.005  # m; left to the margin, so that a slow robot at its margin can still turn


class Geometry(NamedTuple):
    vertices: np.ndarray  # the footprint; empty for a circle
    radius: float
    outer_radius: float
    discs: np.ndarray  # x, y, distance to keep
    moving: np.ndarray  # x, y, distance to keep, vx, vy, growth
    reach: float  # discs beyond this were left out, so no plan may go there
    dip: float  # of the margin, what may be lost between two steps; always less than the margin
    turn_error: float = 0.0  # the share by which any turn may come out wrong


@compiled
def trace(law: Law, motion: Triple, plan: np.ndarray, arm: float) -> np.ndarray:
    """Rows of x, y, cos, sin; then for the step that led there: turn, stray, and pace after it."""
    path = np.zeros((len(plan) + 1, 7))
    x = y = yaw = 0.0
    cos, sin = 1.0, 0.0
    path[0, 2], path[0, 6] = cos, law.pace(motion)
    for step in range(len(plan)):
        after = law.respond(motion, (plan[step, 0], plan[step, 1], plan[step, 2]))
        forward, sideways, turn = law.travel(motion, after)
        x += cos * forward - sin * sideways
        y += sin * forward + cos * sideways
        yaw += turn
        cos, sin = math.cos(yaw), math.sin(yaw)
        row = path[step + 1]
        row[0], row[1], row[2], row[3] = x, y, cos, sin
        row[4], row[5], row[6] = abs(turn), law.stray(motion, after, arm), law.pace(after)
        motion = after
    return path


@inlined
def drift(turn_error: float, lever: Value) -> Value:
    """The extra room for a plan whose turns come out wrong.

    `lever` sums, over each radian turned, the way driven since and the body's arm.
    """
    return most(turn_error * lever - FREE_DRIFT, 0.0)


@inlined
def _step_slack(
    geometry: Geometry,
    path: np.ndarray,
    step: int,
    start: tuple[float, float],
    end: tuple[float, float],
) -> float:
    """The least distance during one step to a point that goes from `start` to `end`."""
    vertices, radius = geometry.vertices, geometry.radius
    stray = path[step + 1, 5]
    if len(vertices) == 0:
        ax, ay = start[0] - path[step, 0], start[1] - path[step, 1]
        bx, by = end[0] - path[step + 1, 0], end[1] - path[step + 1, 1]
        last = point_distance(vertices, radius, bx, by)
        between = math.sqrt(segment_square(0.0, 0.0, ax, ay, bx, by)) - radius
        return min(last, between - stray + geometry.dip)
    # Seen from the robot, the point runs along an arc: its chord, give or take the sagitta.
    ax, ay = _seen_from(path, step, start[0], start[1])
    bx, by = _seen_from(path, step + 1, end[0], end[1])
    last = point_distance(vertices, radius, bx, by)
    between = min(point_distance(vertices, radius, ax, ay), last)
    between = min(between, chord_distance(vertices, ax, ay, bx, by))
    own_way = math.sqrt((end[0] - start[0]) ** 2 + (end[1] - start[1]) ** 2)
    sagitta = (math.sqrt((bx - ax) ** 2 + (by - ay) ** 2) + 3 * own_way) * path[step + 1, 4] / 7
    return min(last, between - sagitta - stray + geometry.dip)


@inlined
def _clears_box(
    box: tuple[float, float, float, float],
    path: np.ndarray,
    step: int,
    x: float,
    y: float,
    keep: float,
) -> bool:
    """Whether a fixed point stays `keep` from the outline's box all through a step.

    It allows for the same errors as `_step_slack`, and spares it most of its calls.
    """
    ax, ay = _seen_from(path, step, x, y)
    bx, by = _seen_from(path, step + 1, x, y)
    ahead = max(box[0] - max(ax, bx), min(ax, bx) - box[1], 0.0)
    aside = max(box[2] - max(ay, by), min(ay, by) - box[3], 0.0)
    sagitta = (abs(bx - ax) + abs(by - ay)) * path[step + 1, 4] / 7
    return ahead * ahead + aside * aside > (keep + sagitta + path[step + 1, 5]) ** 2


@inlined
def _seen_from(path: np.ndarray, row: int, x: float, y: float) -> tuple[float, float]:
    dx, dy, cos, sin = x - path[row, 0], y - path[row, 1], path[row, 2], path[row, 3]
    return cos * dx + sin * dy, cos * dy - sin * dx


@inlined
def _box(vertices: np.ndarray) -> tuple[float, float, float, float]:
    if len(vertices) == 0:
        return -math.inf, math.inf, -math.inf, math.inf
    return vertices[:, 0].min(), vertices[:, 0].max(), vertices[:, 1].min(), vertices[:, 1].max()


@compiled
def slack(law: Law, motion: Triple, plan: np.ndarray, geometry: Geometry, floor: float) -> float:
    """0 if `plan` keeps every distance and ends at rest; else minus the metres it falls short.

    The search ends early once the result is under `floor`. Moving discs count only while the
    robot moves, which is passive safety.
    """
    arm = geometry.outer_radius if len(geometry.vertices) else 0.0
    path = trace(law, motion, plan, arm)
    if not path[-1, 6] <= AT_REST or not np.isfinite(path).all():
        return UNCHECKABLE
    worst = 0.0
    discs, moving = geometry.discs, geometry.moving
    sweeps = np.zeros(len(plan))  # nothing further than this from a step's end is touched in it
    drifts, turned, lever, longest = np.zeros(len(plan)), 0.0, 0.0, 1e-6
    for step in range(len(plan)):
        length = math.hypot(path[step + 1, 0] - path[step, 0], path[step + 1, 1] - path[step, 1])
        turned, longest = turned + path[step + 1, 4], max(longest, length)
        lever += turned * length + path[step + 1, 4] * arm
        drifts[step] = drift(geometry.turn_error, lever)
        sweeps[step] = geometry.outer_radius + length + path[step + 1, 5] + drifts[step]
        if math.hypot(path[step + 1, 0], path[step + 1, 1]) + sweeps[step] > geometry.reach:
            return UNCHECKABLE
    widest, box, steps_a_metre = sweeps.max(), _box(geometry.vertices), 1 / longest
    left, right = path[:, 0].min() - widest, path[:, 0].max() + widest
    bottom, top = path[:, 1].min() - widest, path[:, 1].max() + widest
    for disc in range(len(discs)):
        x, y, keep = discs[disc, 0], discs[disc, 1], discs[disc, 2]
        if x + keep < left or x - keep > right or y + keep < bottom or y - keep > top:
            continue
        step = 0
        while step < len(plan):
            apart = math.sqrt((x - path[step + 1, 0]) ** 2 + (y - path[step + 1, 1]) ** 2) - keep
            needed = keep + drifts[step]
            if apart <= sweeps[step] and not _clears_box(box, path, step, x, y, needed):
                worst = min(worst, _step_slack(geometry, path, step, (x, y), (x, y)) - needed)
            # The steps that cannot bring the point within any sweep are skipped.
            step += max(int((apart - widest) * steps_a_metre), 1)
        if worst < floor:
            for column in range(3):  # it will likely end the next plan too, so it moves up
                discs[0, column], discs[disc, column] = discs[disc, column], discs[0, column]
            return worst
    for step in range(len(plan)):
        if path[step, 6] + path[step + 1, 6] <= AT_REST:
            continue
        begin, finish = step * law.dt, (step + 1) * law.dt
        for disc in range(len(moving)):
            x, y, keep, vx, vy, growth = moving[disc]
            start, end = (x + vx * begin, y + vy * begin), (x + vx * finish, y + vy * finish)
            room = _step_slack(geometry, path, step, start, end) - keep - growth * finish
            worst = min(worst, room - drifts[step])
    return worst


@compiled
def impact(law: Law, motion: Triple, plan: np.ndarray, geometry: Geometry, depth: float) -> float:
    """The outline's speed as `plan` first falls `depth` short of a fixed disc's distance, or 0."""
    path, discs = trace(law, motion, plan, 0.0), geometry.discs
    arm = geometry.outer_radius if len(geometry.vertices) else 0.0
    for step in range(len(plan)):
        length = math.hypot(path[step + 1, 0] - path[step, 0], path[step + 1, 1] - path[step, 1])
        for disc in range(len(discs)):
            x, y, keep = discs[disc, 0], discs[disc, 1], discs[disc, 2]
            dx, dy = x - path[step + 1, 0], y - path[step + 1, 1]
            near = dx * dx + dy * dy <= (geometry.outer_radius + length + keep) ** 2
            if near and _step_slack(geometry, path, step, (x, y), (x, y)) < keep - depth:
                return (length + arm * path[step + 1, 4]) / law.dt
    return 0.0

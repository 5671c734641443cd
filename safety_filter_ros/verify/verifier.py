"""The one check that safety rests on: float64, exact geometry, between the steps too.

This file checks a plan on the exact model, and `family_check.py` on a family of bases.
`reference.py` says the same with no shortcut, and a test holds the two together.
"""

import math

import numpy as np

from safety_filter_ros.models.arithmetic import Triple
from safety_filter_ros.models.robot import Law
from safety_filter_ros.obstacles.columns import KEEP
from safety_filter_ros.support.jit import compiled
from safety_filter_ros.verify.culling import bounds_of, is_far, may_meet, next_near, sweep_of
from safety_filter_ros.verify.family_check import family_slack
from safety_filter_ros.verify.geometry import UNCHECKABLE, Geometry, drift, step_distance
from safety_filter_ros.verify.path import AT_REST, LENGTH, LEVER, PACE, TURN, X, Y, trace
from safety_filter_ros.verify.tube import is_the_model

ROUNDING = 1e-12


def slack(law: Law, motion: Triple, plan: np.ndarray, geometry: Geometry, floor: float) -> float:
    """0 if `plan` keeps every distance and ends at rest; else minus the metres it falls short."""
    if is_the_model(geometry.bases):
        return check(law, motion, plan, geometry, floor)[0]
    return family_slack(plan, law.dt, geometry, floor)


@compiled
def check(
    law: Law, motion: Triple, plan: np.ndarray, geometry: Geometry, floor: float
) -> tuple[float, int]:
    """The slack on the model. It ends at the first fixed disc that takes it under `floor`, and
    names that."""
    return _check_path(trace(law, motion, plan, geometry.body.arm), law.dt, geometry, floor)


@compiled
def _check_path(path: np.ndarray, dt: float, geometry: Geometry, floor: float) -> tuple[float, int]:
    """Moving discs count only while the robot moves, which is passive safety."""
    if not path[-1, PACE] <= AT_REST or not np.isfinite(path).all():
        return UNCHECKABLE, -1
    for row in range(1, len(path)):
        if math.hypot(path[row, X], path[row, Y]) + sweep_of(geometry, path, row) > geometry.reach:
            return UNCHECKABLE, -1

    worst, discs, bounds = 0.0, geometry.discs, bounds_of(geometry, path)
    for disc in range(len(discs)):
        x, y, keep = discs[disc, X], discs[disc, Y], discs[disc, KEEP]
        if is_far(bounds, x, y, keep):
            continue
        row = next_near(bounds, path, 1, x, y, keep)
        while row < len(path):
            needed = keep + drift(geometry.turn_error, path[row, LEVER])
            worst = min(worst, step_distance(geometry, path, row, (x, y), (x, y)) - needed)
            row = next_near(bounds, path, row + 1, x, y, keep)
        if worst < floor:
            return worst, disc

    for disc in range(len(geometry.moving)):
        x, y, keep, vx, vy, growth = geometry.moving[disc]
        own_way = math.sqrt(vx * vx + vy * vy) * dt
        for row in range(1, len(path)):
            begin, finish = (row - 1) * dt, row * dt
            start, end = (x + vx * begin, y + vy * begin), (x + vx * finish, y + vy * finish)
            needed = keep + growth * finish
            moves = path[row - 1, PACE] + path[row, PACE] > AT_REST
            if moves and may_meet(bounds, path, row, end, needed, own_way):
                room = step_distance(geometry, path, row, start, end) - needed
                worst = min(worst, room - drift(geometry.turn_error, path[row, LEVER]))
        if worst < floor:
            break
    return worst, -1


@compiled
def impact(law: Law, motion: Triple, plan: np.ndarray, geometry: Geometry, depth: float) -> float:
    """The outline's speed as `plan` first falls `depth` short of a fixed disc's distance, or 0."""
    path, discs, body = trace(law, motion, plan, 0.0), geometry.discs, geometry.body
    first, bounds = len(path), bounds_of(geometry, path)
    for disc in range(len(discs)):
        x, y, keep = discs[disc, X], discs[disc, Y], discs[disc, KEEP]
        row = first if is_far(bounds, x, y, keep) else next_near(bounds, path, 1, x, y, keep)
        while row < first:
            if step_distance(geometry, path, row, (x, y), (x, y)) < keep - depth:
                first = row
            row = next_near(bounds, path, row + 1, x, y, keep)
    if first == len(path):
        return 0.0
    return (path[first, LENGTH] + body.arm * path[first, TURN]) / law.dt

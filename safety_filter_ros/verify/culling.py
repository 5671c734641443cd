"""The verifier's shortcuts: cheap bounds that rule out the steps which cannot touch a point."""

import math
from typing import NamedTuple

import numpy as np

from safety_filter_ros.support.jit import inlined
from safety_filter_ros.verify.geometry import Geometry, Point, drift
from safety_filter_ros.verify.path import LENGTH, LEVER, STRAY, TURN, X, Y, seen_from

Box = tuple[float, float, float, float]  # least and greatest x, then y


class Bounds(NamedTuple):
    sweep: float  # nothing further than this from a step's end is touched in that step
    steps_a_metre: float  # at least
    around_path: Box
    around_body: Box
    turn_error: float


@inlined
def sweep_of(geometry: Geometry, path: np.ndarray, row: int) -> float:
    near = geometry.body.outer_radius + path[row, LENGTH] + path[row, STRAY]
    return near + drift(geometry.turn_error, path[row, LEVER])


@inlined
def bounds_of(geometry: Geometry, path: np.ndarray) -> Bounds:
    sweep, body = 0.0, (-math.inf, math.inf, -math.inf, math.inf)
    for row in range(1, len(path)):
        sweep = max(sweep, sweep_of(geometry, path, row))
    if len(geometry.body.vertices):
        body = _box(geometry.body.vertices, 0.0)
    steps_a_metre = 1 / max(path[:, LENGTH].max(), 1e-6)
    return Bounds(sweep, steps_a_metre, _box(path, sweep), body, geometry.turn_error)


@inlined
def is_far(bounds: Bounds, x: float, y: float, keep: float) -> bool:
    left, right, bottom, top = bounds.around_path
    return x + keep < left or x - keep > right or y + keep < bottom or y - keep > top


@inlined
def next_near(bounds: Bounds, path: np.ndarray, row: int, x: float, y: float, keep: float) -> int:
    """From `row` on, the first whose step may come within `keep` of a point; else past the end."""
    while row < len(path):
        spare = math.sqrt((x - path[row, X]) ** 2 + (y - path[row, Y]) ** 2) - keep - bounds.sweep
        needed = keep + drift(bounds.turn_error, path[row, LEVER])
        if spare <= 0 and not _clears_box(bounds.around_body, path, row, x, y, needed):
            break
        row += max(int(spare * bounds.steps_a_metre), 1)
    return row


@inlined
def may_meet(
    bounds: Bounds, path: np.ndarray, row: int, end: Point, keep: float, own_way: float
) -> bool:
    """Whether a point that moves `own_way` to `end` in this step may come within `keep`."""
    near = bounds.sweep + keep + own_way
    # `step_distance` gives away a sagitta, which grows with the distance.
    near += (near + 4 * own_way) * path[row, TURN]
    return (end[0] - path[row, X]) ** 2 + (end[1] - path[row, Y]) ** 2 <= near * near


@inlined
def _clears_box(box: Box, path: np.ndarray, row: int, x: float, y: float, keep: float) -> bool:
    """It allows for the same errors as `step_distance`."""
    ax, ay = seen_from(path, row - 1, x, y)
    bx, by = seen_from(path, row, x, y)
    ahead = max(box[0] - max(ax, bx), min(ax, bx) - box[1], 0.0)
    aside = max(box[2] - max(ay, by), min(ay, by) - box[3], 0.0)
    sagitta = (abs(bx - ax) + abs(by - ay)) * path[row, TURN] / 7
    return ahead * ahead + aside * aside > (keep + sagitta + path[row, STRAY]) ** 2


@inlined
def _box(points: np.ndarray, border: float) -> Box:
    xs, ys = points[:, X], points[:, Y]
    return xs.min() - border, xs.max() + border, ys.min() - border, ys.max() + border

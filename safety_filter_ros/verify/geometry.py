"""What a plan must keep clear of, and its exact distance from a point during one step."""

import math
from typing import NamedTuple

import numpy as np

from safety_filter_ros.models.arithmetic import Value, most
from safety_filter_ros.models.footprint import (
    Outline,
    chord_distance,
    point_distance,
    segment_square,
)
from safety_filter_ros.support.jit import inlined
from safety_filter_ros.verify.path import STRAY, TURN, X, Y, seen_from
from safety_filter_ros.verify.tube import Bases

Point = tuple[float, float]
UNCHECKABLE = -1e6  # the slack of a plan that never rests, or leaves what is known
FREE_DRIFT = 0.005  # m; left to the margin, so that a slow robot at its margin can still turn


class Geometry(NamedTuple):
    body: Outline
    discs: np.ndarray  # X, Y, KEEP, in the robot's frame
    moving: np.ndarray  # and VX, VY, GROWTH
    reach: float  # discs beyond this were left out, so no plan may go there
    leeway: float = 0.0  # what may be lost between two steps; always less than the margin
    turn_error: float = 0.0  # the share by which any turn may come out wrong
    bases: Bases = Bases()  # on which the plan must hold; by default the model alone
    tolerance: float = 0.0  # how much of the margin a repaired backup may lose
    # On a family, the last so many `discs` stand for unseen space, which a creep may enter.
    unseen: int = 0
    creep_speed: float = 0.0
    mapped: float = math.inf  # m round the measured pose; everything further off is unseen


@inlined
def drift(turn_error: float, lever: Value) -> Value:
    """The extra room for a plan whose turns come out wrong."""
    return most(turn_error * lever - FREE_DRIFT, 0.0)


@inlined
def step_distance(geometry: Geometry, path: np.ndarray, row: int, old: Point, new: Point) -> float:
    """The least distance, in the step that leads to `row`, to a point going from `old` to `new`."""
    vertices, radius, stray = geometry.body.vertices, geometry.body.radius, path[row, STRAY]
    if len(vertices) == 0:
        ax, ay = old[0] - path[row - 1, X], old[1] - path[row - 1, Y]
        bx, by = new[0] - path[row, X], new[1] - path[row, Y]
        last = point_distance(vertices, radius, bx, by)
        between = math.sqrt(segment_square(0.0, 0.0, ax, ay, bx, by)) - radius
        return min(last, between - stray + geometry.leeway)
    # Seen from the robot, the point runs along an arc: its chord, give or take the sagitta.
    ax, ay = seen_from(path, row - 1, old[0], old[1])
    bx, by = seen_from(path, row, new[0], new[1])
    last = point_distance(vertices, radius, bx, by)
    between = min(point_distance(vertices, radius, ax, ay), last)
    between = min(between, chord_distance(vertices, ax, ay, bx, by))
    own_way = math.sqrt((new[0] - old[0]) ** 2 + (new[1] - old[1]) ** 2)
    sagitta = (math.sqrt((bx - ax) ** 2 + (by - ay) ** 2) + 3 * own_way) * path[row, TURN] / 7
    return min(last, between - sagitta - stray + geometry.leeway)

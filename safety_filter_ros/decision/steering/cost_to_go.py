"""How well a car can go on after an arc, by a tree of further arcs. A critic weighs the result.

Sampled arcs do this job worse: too few of them find the one way through a hairpin.
"""

import math

import numpy as np

from safety_filter_ros.decision import tuning
from safety_filter_ros.decision.problem import RobotProblem
from safety_filter_ros.decision.trajectories.layout import COLUMNS
from safety_filter_ros.decision.tuning import CAR_CLEARANCE, CAR_SHARP_COST, CAR_TIGHT_COST
from safety_filter_ros.models.arithmetic import arc
from safety_filter_ros.models.robot import compose
from safety_filter_ros.obstacles.columns import PAD, RADIUS, X, Y
from safety_filter_ros.sampling.field import CELLS
from safety_filter_ros.support.jit import compiled, inlined

Place = tuple[float, float, float, float]  # x, y, and the heading's cosine and sine
FIRST_STEERS = np.linspace(-1.0, 1.0, COLUMNS)  # shares of the sharpest curvature
# Each later arc is a turning radius long, so they reach round a hairpin. The last steer goes first.
DEPTH, STEERS, STEPS = 4, (-1.0, 1.0, -0.7, 0.7, -0.35, 0.35, 0.0), 5
AS_GOOD = 0.02  # a branch that can gain no more than this is cut


def costs_to_go(problem: RobotProblem, forward: float) -> np.ndarray:
    """Return each of FIRST_STEERS' cost-to-go, in turning radii."""
    radius = 1 / problem.robot.family.max_curvature
    first = math.copysign(
        max(tuning.COMMITTED_TIME * abs(problem.velocity[0]), tuning.COMMITTED_ARC * radius),
        forward,
    )
    half_side = abs(first) + DEPTH * radius + problem.robot.footprint.outer_radius
    discs = problem.obstacles.discs[:, :PAD] - (*problem.pose[:2], -problem.margin)
    room, cell = problem.fields.for_routes.room(discs, half_side), 2 * half_side / CELLS
    speed, _, turning = problem.robot.twist(problem.velocity)
    x, y, yaw = compose(
        (0.0, 0.0, problem.pose[2]),
        arc(speed * tuning.STEERING_TIME, 0.0, turning * tuning.STEERING_TIME),
    )
    start, probes = (x, y, math.cos(yaw), math.sin(yaw)), problem.robot.footprint.probes
    return _search(room, cell, probes, radius, start, first)


@compiled
def _search(
    room: np.ndarray, cell: float, probes: np.ndarray, radius: float, start: Place, first: float
) -> np.ndarray:
    later, costs = math.copysign(radius, first), np.empty(len(FIRST_STEERS))
    for index in range(len(costs)):
        curvature = FIRST_STEERS[index] / radius
        place, cost, blocked = _along(room, cell, probes, radius, start, curvature, first)
        least, branches = cost + DEPTH, [(place, cost, DEPTH)]
        while branches and not blocked:
            place, cost, left = branches.pop()
            for steer in STEERS:
                total = cost + CAR_SHARP_COST * steer**4
                if total + AS_GOOD >= least:
                    continue
                end, more, ends = _along(room, cell, probes, radius, place, steer / radius, later)
                least = min(least, total + more + left - 1)
                if left > 1 and not ends:
                    branches.append((end, total + more, left - 1))
        costs[index] = least
    return costs


@inlined
def _along(
    room: np.ndarray,
    cell: float,
    probes: np.ndarray,
    radius: float,
    place: Place,
    curvature: float,
    length: float,
) -> tuple[Place, float, bool]:
    """The arc's end, its cost, and whether it is blocked."""
    (x, y, cos, sin), stride, cost = place, length / STEPS, 0.0
    half_cos, half_sin = math.cos(stride * curvature / 2), math.sin(stride * curvature / 2)
    for step in range(STEPS):
        cos, sin = cos * half_cos - sin * half_sin, sin * half_cos + cos * half_sin
        x, y = x + stride * cos, y + stride * sin
        cos, sin = cos * half_cos - sin * half_sin, sin * half_cos + cos * half_sin
        gap = math.inf
        for probe in range(len(probes)):
            ahead, aside = probes[probe, X], probes[probe, Y]
            free = _room_at(
                room, cell, x + cos * ahead - sin * aside, y + sin * ahead + cos * aside
            )
            gap = min(gap, free - probes[probe, RADIUS])
        if gap < -cell / 2:
            return (x, y, cos, sin), cost + (STEPS - step) * abs(stride) / radius, True
        tightness = min(max(1 - gap / (CAR_CLEARANCE * radius), 0.0), 1.0)
        cost += CAR_TIGHT_COST * tightness**2 * abs(stride) / radius
    return (x, y, cos, sin), cost, False


@inlined
def _room_at(room: np.ndarray, cell: float, x: float, y: float) -> float:
    """Between the cells' centres, or a choice of arc would flicker from cell to cell."""
    across = min(max(x / cell + (CELLS - 1) / 2, 0.0), CELLS - 1.001)
    up = min(max(y / cell + (CELLS - 1) / 2, 0.0), CELLS - 1.001)
    column, row = int(across), int(up)
    right, top = across - column, up - row
    below = room[row, column] * (1 - right) + room[row, column + 1] * right
    above = room[row + 1, column] * (1 - right) + room[row + 1, column + 1] * right
    return below * (1 - top) + above * top

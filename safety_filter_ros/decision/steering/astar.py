"""A* on a grid round the robot, towards where a command points. It only ranks verified options."""

import heapq
import math
from typing import NamedTuple

import numpy as np

from safety_filter_ros.decision import tuning
from safety_filter_ros.decision.memory import Route
from safety_filter_ros.decision.problem import RobotProblem
from safety_filter_ros.models.robot import speed_of
from safety_filter_ros.obstacles.columns import PAD
from safety_filter_ros.sampling.field import CELLS
from safety_filter_ros.support.jit import compiled

SQUEEZE = 0.005  # m of clearance that a free cell has at least


class Request(NamedTuple):
    heading: float  # rad, the bearing on which the robot moves now
    bearing: float  # rad, of the goal
    length: float  # m to the goal, at least
    patience: float  # m that may be driven for each metre gained
    least_turn: bool = False  # whether to look for the way that adds the least turn
    spare: float = 0.0  # m that a gap must leave on each side


class Costs(NamedTuple):
    """The figures of `tuning` that the kernel needs."""

    elbow_room: float
    tight: float
    familiar: float
    patience: float


def plan(problem: RobotProblem, request: Request, previous: Route, now: float) -> Route:
    body, place, bearing = problem.robot.footprint, np.array(problem.pose[:2]), request.bearing
    stopping = speed_of(problem.motion) ** 2 / (2 * problem.law.max_decel)
    length = max(request.length, 6 * body.outer_radius, math.ceil(1.5 * stopping))
    half_side = 1.05 * length
    cell = 2 * half_side / CELLS
    # Cells stay put in the world, so that a route does not flicker as the robot moves.
    centre = np.round(place / cell) * cell
    inflation = body.half_width + problem.margin + request.spare
    discs = problem.obstacles.discs[:, :PAD] - (*centre, -inflation)
    clearance = problem.fields.for_routes.room(discs, half_side)
    corner = centre - half_side + cell / 2
    start, familiar = (place - corner) / cell, (previous.points - corner) / cell
    # Holding back a commanded turn costs nothing, so any free line within that turn will do.
    held_back = math.remainder(request.heading - bearing, math.tau) * request.least_turn
    if not math.isnan(
        line := _first_free_line(clearance, start, bearing, held_back, length / cell)
    ):
        return Route(previous.points[:0], now, bearing, False, line)
    goal = start + np.array([math.cos(bearing), math.sin(bearing)]) * (length / cell)
    elbow_room = tuning.ROUTE_CLEARANCE + body.outer_radius - body.half_width
    costs = Costs(elbow_room, tuning.TIGHT_COST, tuning.FAMILIAR_COST, request.patience)
    cells, left = _search(clearance, cell, start, goal, familiar, costs)
    if request.least_turn:
        wanted = min(tuning.CORNER_CLEARANCE, problem.clearance - problem.margin - cell)
        cells = _pulled_taut(clearance - np.float32(wanted), start, cells)
    straight_left = _straight_left(clearance, start, goal)
    goes_round = (straight_left - left) * cell > tuning.WORTHWHILE
    return Route(cells * cell + corner, now, bearing, goes_round)


@compiled
def _search(
    clearance: np.ndarray,
    cell: float,
    start: np.ndarray,
    goal: np.ndarray,
    familiar: np.ndarray,
    costs: Costs,
) -> tuple[np.ndarray, float]:
    """Find the way, in cells, to the place that best trades distance driven against distance left.

    Also return that distance left.
    """
    discount, patience = np.ones((CELLS, CELLS), np.float32), costs.patience
    for point in range(len(familiar)):
        x, y = int(familiar[point, 0] + 0.5), int(familiar[point, 1] + 0.5)
        if 2 <= x < CELLS - 2 and 2 <= y < CELLS - 2:
            discount[y - 2 : y + 3, x - 2 : x + 3] = costs.familiar
    spent = np.full(CELLS * CELLS, np.inf, np.float32)
    parents = np.full(CELLS * CELLS, -1, np.int32)
    done = np.zeros(CELLS * CELLS, np.bool_)
    first = int(start[1] + 0.5) * CELLS + int(start[0] + 0.5)
    spent[first] = 0.0
    queue = [(0.0, first)]
    best, best_cost, best_left = first, math.inf, 0.0
    while queue:
        bound, here = heapq.heappop(queue)
        if bound >= best_cost * patience:
            break
        if done[here]:
            continue
        done[here] = True
        y, x = divmod(here, CELLS)
        left = math.sqrt((goal[0] - x) ** 2 + (goal[1] - y) ** 2)
        if spent[here] / patience + left < best_cost:
            best, best_cost, best_left = here, spent[here] / patience + left, left
        for row in range(max(y - 1, 0), min(y + 2, CELLS)):
            for column in range(max(x - 1, 0), min(x + 2, CELLS)):
                there, free = row * CELLS + column, clearance[row, column]
                dx, dy = column - start[0], row - start[1]
                # A robot at its margin has no free cell under it.
                if done[there] or free < (SQUEEZE if dx * dx + dy * dy > 2.5 else -cell):
                    continue
                rate = 1.0 + costs.tight * max(1.0 - free / costs.elbow_room, 0.0) ** 2
                stride = math.sqrt(2.0) if row != y and column != x else 1.0
                cost = spent[here] + stride * rate * discount[row, column]
                if cost < spent[there]:
                    spent[there], parents[there] = cost, here
                    ahead = math.sqrt((goal[0] - column) ** 2 + (goal[1] - row) ** 2)
                    heapq.heappush(queue, (cost + costs.familiar * ahead, there))
    route = []
    while best >= 0:
        route.append((float(best % CELLS), float(best // CELLS)))
        best = parents[best]
    return np.array(route[::-1]), best_left


@compiled
def _pulled_taut(clearance: np.ndarray, start: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Return the route with a straight line to the last of its cells that is in sight."""
    last = len(cells) - 1
    while last > 0 and _straight_left(clearance, start, cells[last]):
        last -= 1
    for index in range(last):
        cells[index] = start + (cells[last] - start) * (index / last)
    return cells


@compiled
def _first_free_line(
    clearance: np.ndarray, start: np.ndarray, bearing: float, turn: float, length: float
) -> float:
    """Return the first bearing of the `turn` from `bearing` that is free for `length`, or NaN."""
    for line in np.linspace(bearing, bearing + turn, 1 + math.ceil(abs(turn) * length)):
        if not _straight_left(
            clearance, start, start + length * np.array([math.cos(line), math.sin(line)])
        ):
            return line
    return math.nan


@compiled
def _straight_left(clearance: np.ndarray, start: np.ndarray, goal: np.ndarray) -> float:
    length = math.hypot(goal[0] - start[0], goal[1] - start[1])
    for step in range(1, int(length)):
        x = start[0] + (goal[0] - start[0]) * step / length
        y = start[1] + (goal[1] - start[1]) * step / length
        if clearance[int(y + 0.5), int(x + 0.5)] < 0:
            return length - step
    return 0.0

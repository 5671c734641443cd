"""A short way round the obstacles to where a command points. It only ranks verified options."""

import heapq
import math

import numpy as np

from safety_filter_ros.core.sampling.field import CELLS, CostMapper
from safety_filter_ros.models.arithmetic import Triple
from safety_filter_ros.models.footprint import Footprint
from safety_filter_ros.obstacles.circles import Obstacles
from safety_filter_ros.obstacles.columns import PAD
from safety_filter_ros.support.jit import compiled

ELBOW_ROOM = 0.12  # metres beyond the body within which a way costs more
TIGHT_COST = 2.0
TURN_BACK_COST = 1.5
FAMILIAR_COST = 0.75  # along the previous route, so that the choice of side holds
SQUEEZE = 0.005


class Router:
    def __init__(self, footprint: Footprint, margin: float) -> None:
        self._keep = footprint.half_width + margin
        self._elbow = ELBOW_ROOM + footprint.outer_radius - footprint.half_width
        self._mapper = CostMapper(footprint.probes)
        self.route = np.empty((0, 2))
        self.line_is_free = False  # the straight one of the latest plan, as far as the cells show

    def plan(
        self,
        pose: Triple,
        obstacles: Obstacles,
        bearing: float,
        length: float,
        patience: float,
        spare: float,
    ) -> bool:
        """Head for the point `length` away on `bearing`, driving up to `patience` metres for each
        metre gained, through gaps with metres to `spare`. True if that gets clearly further than
        going straight."""
        half_side = 1.05 * length
        cell = 2 * half_side / CELLS
        # Cells stay put in the world, so that a route does not flicker as the robot moves.
        centre = np.round(np.array(pose[:2]) / cell) * cell
        discs = obstacles.discs[:, :PAD] - (*centre, -self._keep - spare)
        room = self._mapper.room(discs, half_side)
        corner = centre - half_side + cell / 2
        start = (np.array(pose[:2]) - corner) / cell
        goal = start + np.array([math.cos(bearing), math.sin(bearing)]) * (length / cell)
        familiar = (self.route - corner) / cell
        cells, left = _search(room, cell, self._elbow, start, pose[2], goal, familiar, patience)
        straight_left = _straight_left(room, start, goal)
        self.route, self.line_is_free = cells * cell + corner, not straight_left
        return (straight_left - left) * cell > 0.25


@compiled
def _search(
    room: np.ndarray,
    cell: float,
    elbow: float,
    start: np.ndarray,
    heading: float,
    goal: np.ndarray,
    familiar: np.ndarray,
    patience: float,
) -> tuple[np.ndarray, float]:
    """A*, in cells, to the place that best trades distance driven against distance left.

    Also returns that distance left.
    """
    discount = np.ones((CELLS, CELLS), np.float32)
    for point in range(len(familiar)):
        x, y = int(familiar[point, 0] + 0.5), int(familiar[point, 1] + 0.5)
        if 2 <= x < CELLS - 2 and 2 <= y < CELLS - 2:
            discount[y - 2 : y + 3, x - 2 : x + 3] = FAMILIAR_COST
    spent = np.full(CELLS * CELLS, np.inf, np.float32)
    parents = np.full(CELLS * CELLS, -1, np.int32)
    done = np.zeros(CELLS * CELLS, np.bool_)
    first = int(start[1] + 0.5) * CELLS + int(start[0] + 0.5)
    cos, sin = math.cos(heading), math.sin(heading)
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
                there, free = row * CELLS + column, room[row, column]
                dx, dy = column - start[0], row - start[1]
                # A robot at its margin has no free cell under it.
                if done[there] or free < (SQUEEZE if dx * dx + dy * dy > 2.5 else -cell):
                    continue
                out = math.sqrt(dx * dx + dy * dy)
                rate = 1.0 + TIGHT_COST * max(1.0 - free / elbow, 0.0) ** 2
                if out * cell < 0.5:
                    rate += TURN_BACK_COST * (1.0 - (cos * dx + sin * dy) / max(out, 0.5))
                stride = math.sqrt(2.0) if row != y and column != x else 1.0
                cost = spent[here] + stride * rate * discount[row, column]
                if cost < spent[there]:
                    spent[there], parents[there] = cost, here
                    ahead = math.sqrt((goal[0] - column) ** 2 + (goal[1] - row) ** 2)
                    heapq.heappush(queue, (cost + FAMILIAR_COST * ahead, there))
    route = []
    while best >= 0:
        route.append((float(best % CELLS), float(best // CELLS)))
        best = parents[best]
    return np.array(route[::-1]), best_left


@compiled
def _straight_left(room: np.ndarray, start: np.ndarray, goal: np.ndarray) -> float:
    length = math.hypot(goal[0] - start[0], goal[1] - start[1])
    for step in range(1, int(length)):
        x = start[0] + (goal[0] - start[0]) * step / length
        y = start[1] + (goal[1] - start[1]) * step / length
        if room[int(y + 0.5), int(x + 0.5)] < 0:
            return length - step
    return 0.0

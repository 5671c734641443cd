"""Which space around the robot a sensor has lately seen, and where that ends."""

import math

import numpy as np

from safety_filter_ros.models.footprint import Footprint, Outline, distance_from
from safety_filter_ros.obstacles.readings import Pose
from safety_filter_ros.obstacles.view import View, beam_before, beams_beside, bridged
from safety_filter_ros.support.jit import compiled

SIDE = 256  # cells; the grid wraps round, and a cell expires long before its index is reused
SHELF_LIFE = 2.0  # m of mileage
METRES_PER_SECOND = 0.1
FINEST_CELL = 0.04


class SeenSpace:
    """Its clock is the mileage: metres driven, plus a little for each second that passes."""

    def __init__(self, footprint: Footprint, radius: float) -> None:
        self._footprint, self._radius = footprint, radius
        self.cell = max(FINEST_CELL, radius / 72)
        self._seen_at = np.full((SIDE, SIDE), -np.inf)
        self._latest: tuple[Pose, float] | None = None  # of a view that the frontier lacks
        self._frontier = np.empty((0, 3))

    def add(self, view: View, pose: Pose, mileage: float) -> None:
        view = view._replace(free=bridged(view.free, view.increment))
        _mark_view(self._seen_at, self.cell, view, pose, self._radius, mileage)
        _mark_body(self._seen_at, self.cell, self._footprint.shape, pose, mileage)
        self._latest = pose, mileage

    def frontier(self) -> np.ndarray:
        """Rows of x, y and radius: the unseen cells that touch seen ones, at the latest view."""
        if self._latest is not None:
            (pose, mileage), reach = self._latest, self._radius + SHELF_LIFE / 2
            self._frontier = _frontier(self._seen_at, self.cell, pose, reach, mileage - SHELF_LIFE)
            self._latest = None
        return self._frontier


@compiled
def _mark_view(
    seen_at: np.ndarray, cell: float, view: View, pose: Pose, radius: float, mileage: float
) -> None:
    # One cell past a surface counts, or the frontier would thicken every wall.
    limits = np.full(len(view.free) + 1, -1.0)  # squared, after each beam; the last is for none
    for beam in range(len(view.free)):
        before, after = beams_beside(view, beam)
        free = min(view.free[before], view.free[after])
        if free > 0:
            limits[beam] = (free + cell) ** 2
    beams = np.empty(SIDE, np.int32)
    for row in range(math.ceil((pose[1] - radius) / cell), math.ceil((pose[1] + radius) / cell)):
        half = math.sqrt(max(radius**2 - (row * cell - pose[1]) ** 2, 0.0))
        first, end = math.ceil((pose[0] - half) / cell), math.ceil((pose[0] + half) / cell)
        dy, ages = row * cell - view.y, seen_at[row & (SIDE - 1)]
        for column in range(first, end):  # apart from the look-ups, so that it becomes vector code
            beams[column - first] = beam_before(view, column * cell - view.x, dy)
        for column in range(first, end):
            if (column * cell - view.x) ** 2 + dy * dy <= limits[beams[column - first]]:
                ages[column & (SIDE - 1)] = mileage


@compiled
def _mark_body(seen_at: np.ndarray, cell: float, body: Outline, pose: Pose, mileage: float) -> None:
    x, y, outer = pose[0], pose[1], body.outer_radius
    for row in range(math.ceil((y - outer) / cell), math.ceil((y + outer) / cell)):
        for column in range(math.ceil((x - outer) / cell), math.ceil((x + outer) / cell)):
            if distance_from(body, pose, column * cell, row * cell) <= 0:
                seen_at[row & (SIDE - 1), column & (SIDE - 1)] = mileage


@compiled
def _frontier(
    seen_at: np.ndarray, cell: float, pose: Pose, reach: float, oldest: float
) -> np.ndarray:
    half = min(int(reach / cell) + 2, SIDE // 2 - 1)
    top, left, size = round(pose[1] / cell) - half, round(pose[0] / cell) - half, 2 * half + 1
    seen = np.zeros((size + 2, size + 2), np.uint8)
    for row in range(size):
        ages = seen_at[(top + row) & (SIDE - 1)]
        for column in range(size):
            seen[row + 1, column + 1] = ages[(left + column) & (SIDE - 1)] >= oldest
    found = []
    for row in range(1, size + 1):
        above, here, below = seen[row - 1], seen[row], seen[row + 1]
        for column in range(1, size + 1):
            if (above[column] | below[column] | here[column - 1] | here[column + 1]) > here[column]:
                found.append((left + column - 1, top + row - 1))
    result = np.empty((len(found), 3))
    for index, (x, y) in enumerate(found):
        result[index] = x * cell, y * cell, cell
    return result

"""Which space around the robot a sensor has lately seen, and where that ends."""

import math

import numpy as np

from safety_filter_ros.jit import compiled
from safety_filter_ros.models.footprint import Footprint, point_distance
from safety_filter_ros.obstacles.readings import Pose
from safety_filter_ros.obstacles.view import View, beams_around, bridged

SIDE = 256  # cells; the grid wraps round, and a cell expires long before its index is reused
SHELF_LIFE = 2.0  # metres of wear
WEAR_PER_SECOND = 0.1
FINEST_CELL = 0.04


class SeenSpace:
    """Ages are in *wear*: metres driven, plus a little for each second that passes."""

    def __init__(self, footprint: Footprint, radius: float) -> None:
        self._footprint, self._radius = footprint, radius
        self.cell = max(FINEST_CELL, radius / 72)
        self._seen_at = np.full((SIDE, SIDE), -np.inf)

    def clear(self) -> None:
        self._seen_at.fill(-np.inf)

    def add(self, view: View, pose: Pose, wear: float) -> None:
        view = view._replace(free=bridged(view.free, view.increment))
        _mark_view(self._seen_at, self.cell, view, pose, self._radius, wear)
        body = self._footprint
        _mark_body(
            self._seen_at, self.cell, body.vertices, body.radius, body.outer_radius, pose, wear
        )

    def frontier(self, pose: Pose, wear: float) -> np.ndarray:
        """Rows of x, y and pad: the unseen cells that touch seen ones."""
        reach = self._radius + SHELF_LIFE / 2
        return _frontier(self._seen_at, self.cell, pose, reach, wear - SHELF_LIFE)


@compiled
def _mark_view(
    seen_at: np.ndarray, cell: float, view: View, pose: Pose, radius: float, wear: float
) -> None:
    for row in range(math.ceil((pose[1] - radius) / cell), math.ceil((pose[1] + radius) / cell)):
        half = math.sqrt(max(radius**2 - (row * cell - pose[1]) ** 2, 0.0))
        for column in range(math.ceil((pose[0] - half) / cell), math.ceil((pose[0] + half) / cell)):
            dx, dy = column * cell - view.x, row * cell - view.y
            before, after = beams_around(view, dx, dy)
            free = min(view.free[before], view.free[after]) if before >= 0 else 0.0
            # One cell past a surface counts, or the frontier would thicken every wall.
            if free > 0 and dx * dx + dy * dy <= (free + cell) ** 2:
                seen_at[row & (SIDE - 1), column & (SIDE - 1)] = wear


@compiled
def _mark_body(
    seen_at: np.ndarray,
    cell: float,
    vertices: np.ndarray,
    radius: float,
    outer: float,
    pose: Pose,
    wear: float,
) -> None:
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    for row in range(math.ceil((pose[1] - outer) / cell), math.ceil((pose[1] + outer) / cell)):
        for column in range(
            math.ceil((pose[0] - outer) / cell), math.ceil((pose[0] + outer) / cell)
        ):
            dx, dy = column * cell - pose[0], row * cell - pose[1]
            if point_distance(vertices, radius, cos * dx + sin * dy, cos * dy - sin * dx) <= 0:
                seen_at[row & (SIDE - 1), column & (SIDE - 1)] = wear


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
        result[index, 0], result[index, 1], result[index, 2] = x * cell, y * cell, cell
    return result

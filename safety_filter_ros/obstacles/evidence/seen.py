"""Which space around the robot a sensor has lately seen, and where that ends."""

import math

import numpy as np

from safety_filter_ros.models.footprint import Footprint, Outline, distance_from
from safety_filter_ros.models.robot import compose, placed
from safety_filter_ros.obstacles.readings import Pose
from safety_filter_ros.obstacles.view import View, beam_before, beams_beside, bridged
from safety_filter_ros.support.jit import compiled, inlined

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
        self._pose, self._mileage = (0.0, 0.0, 0.0), 0.0  # at the latest view
        self._stale = False  # whether the frontier lacks that view
        self._frontier = np.empty((0, 3))
        self._views: dict[int, View] = {}  # the latest of each source

    def add(self, source: int, view: View, pose: Pose, mileage: float) -> None:
        view = self._views[source] = view._replace(free=bridged(view.free, view.increment))
        _mark_view(self._seen_at, self.cell, view, pose, self._radius, mileage)
        _mark_body(self._seen_at, self.cell, self._footprint.shape, pose, mileage)
        self._pose, self._mileage, self._stale = pose, mileage, True

    def move(self, change: Pose) -> None:
        """Carries what was seen around the robot along with a jump of the odometry frame."""
        x, y, _ = pose = compose(change, self._pose)
        steps = np.arange(-SIDE // 2, SIDE // 2)
        cells = np.stack(np.meshgrid(round(x / self.cell) + steps, round(y / self.cell) + steps), 2)
        before = placed(cells * self.cell - change[:2], (0.0, 0.0, -change[2]))
        near = np.abs(before - self._pose[:2]).max(axis=2) < self.cell * SIDE / 2
        old, new = np.rint(before / self.cell).astype(int) % SIDE, cells % SIDE
        ages = np.where(near, self._seen_at[old[..., 1], old[..., 0]], -np.inf)
        self._seen_at[new[..., 1], new[..., 0]] = ages
        self._pose, self._views, self._stale = pose, {}, True

    def frontier(self) -> np.ndarray:
        """Rows of x, y and radius: the unseen cells that touch seen ones, at the latest view."""
        if self._stale:
            reach, oldest = self._radius + SHELF_LIFE / 2, self._mileage - SHELF_LIFE
            self._frontier = _frontier(self._seen_at, self.cell, self._pose, reach, oldest)
            for view in self._views.values():  # the rim of the grid is no edge of what is seen
                self._frontier = _out_of(view, self._frontier)
            self._stale = False
        return self._frontier


@compiled
def _out_of(view: View, cells: np.ndarray) -> np.ndarray:
    """Those of `cells` that the view does not show as free."""
    count = 0
    for row in range(len(cells)):
        dx, dy = cells[row, 0] - view.x, cells[row, 1] - view.y
        before, after = beams_beside(view, beam_before(view, dx, dy))
        if before < 0 or min(view.free[before], view.free[after]) ** 2 <= dx * dx + dy * dy:
            cells[count, 0], cells[count, 1] = cells[row, 0], cells[row, 1]
            count += 1
    return cells[:count]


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
    seen, start = np.zeros((size + 2, size + 2), np.uint8), left & (SIDE - 1)
    unwrapped = min(size, SIDE - start)
    for row in range(size):  # in two straight runs, so that it becomes vector code
        ages, flags = seen_at[(top + row) & (SIDE - 1)], seen[row + 1]
        _compare(ages[start : start + unwrapped], oldest, flags[1:])
        _compare(ages[: size - unwrapped], oldest, flags[1 + unwrapped :])
    flat, width = seen.ravel(), size + 2
    edges = np.zeros((size * width + 7) // 8 * 8, np.uint8)
    above, below, before, after = flat, flat[2 * width :], flat[width - 1 :], flat[width + 1 :]
    here, count = flat[width:], 0
    for index in range(size * width):
        edges[index] = (above[index] | below[index] | before[index] | after[index]) > here[index]
        count += edges[index]
    result, words, count = np.empty((count, 3)), edges.view(np.uint64), 0
    for word in range(len(words)):
        for index in range(8 * word, 8 * word + 8 if words[word] else 0):
            if edges[index] and 0 < index % width <= size:
                x, y = left + index % width - 1, top + index // width
                result[count, 0], result[count, 1], result[count, 2] = x * cell, y * cell, cell
                count += 1
    return result[:count]


@inlined
def _compare(ages: np.ndarray, oldest: float, flags: np.ndarray) -> None:
    for index in range(len(ages)):
        flags[index] = ages[index] >= oldest

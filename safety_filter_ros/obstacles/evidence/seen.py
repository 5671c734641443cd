"""Which space around the robot a sensor has lately seen. All other space is unseen."""

import cmath
import math

import numpy as np

from safety_filter_ros.models.footprint import Footprint, Outline, distance_from
from safety_filter_ros.models.robot import compose, placed
from safety_filter_ros.obstacles.readings import Pose
from safety_filter_ros.obstacles.view import Sight, View, beam_before, bridged, is_all_round
from safety_filter_ros.support.jit import compiled, inlined

SIDE = 256  # cells; the grid wraps round, and a cell expires long before its index is reused
RADIUS_CELLS = 85  # at most
FINEST_CELL = 0.04  # m
SHELF_LIFE = 2.0  # m of mileage
METRES_PER_SECOND = 0.1


class SeenSpace:
    """A grid of the mileage at which each cell was last seen, or covered by the body.

    Mileage is the metres driven, plus a little for each second that passes. The grid is valid
    within `radius` of its centre, which is the robot's pose at the latest view.
    """

    def __init__(self, radius: float) -> None:
        self.radius, self.cell = radius, _cell_for(radius)
        self._seen_at = np.full((SIDE, SIDE), -np.inf)
        self._centre, self._mileage = (0.0, 0.0, 0.0), 0.0
        self._frontier: np.ndarray | None = None  # until it is needed
        self._views: dict[int, tuple[Sight, Pose, float]] = {}  # the latest of each source

    def add(self, source: int, sight: Sight, body: Footprint, pose: Pose, mileage: float) -> None:
        view = sight.view._replace(free=bridged(sight.view.free, sight.view.increment))
        self._views[source] = Sight(view, sight.blind), pose, mileage
        self._mark(*self._views[source])
        _mark_body(self._seen_at, self.cell, body.shape, pose, mileage)
        self.recentre(pose, mileage)

    def recentre(self, pose: Pose, mileage: float) -> None:
        """Let the views age, and the grid follow the robot. `add` does this too."""
        self._centre, self._mileage, self._frontier = pose, mileage, None

    def forget(self, source: int) -> None:
        """Drop what a source has seen. Of the other sources, only the latest views can be kept."""
        self._views.pop(source, None)
        self._seen_at.fill(-np.inf)
        self._mark_latest_views()

    def expire(self) -> None:
        """Let all that was seen so far end with the next view. The robot may be somewhere else."""
        np.minimum(self._seen_at, self._mileage - SHELF_LIFE, out=self._seen_at)
        self._views = {}

    def resize(self, radius: float) -> None:
        """Finer cells start afresh, since coarse ones do not say which of them were seen."""
        if (cell := _cell_for(radius)) < self.cell:
            self._seen_at.fill(-np.inf)
        elif cell > self.cell:
            self._resample((0.0, 0.0, 0.0), cell)
        self.radius, self.cell = radius, cell
        self._mark_latest_views()

    def move(self, change: Pose) -> None:
        """Carry what was seen along with a jump of the odometry frame, until the next view."""
        self._resample(change, self.cell)
        self.expire()
        self.recentre(compose(change, self._centre), self._mileage)

    def mapped(self, pose: Pose) -> float:
        """Return the radius round `pose` within which `unseen` is complete."""
        return self.radius - self.cell - math.dist(pose[:2], self._centre[:2])

    def unseen(self, body: Footprint, pose: Pose, band: float) -> np.ndarray:
        """Return discs (x, y, radius) that the body cannot leave seen space without touching.

        They are the unseen cells that border on seen ones, and all unseen cells near the body:
        within two cells, plus the `band` in metres that it may creep before a plan acts.
        """
        grid, oldest = (self._seen_at, self.cell), self._mileage - SHELF_LIFE
        near = _around_body(*grid, body.shape, pose, band + 2 * self.cell, self._mileage)
        if self._frontier is None:
            self._frontier = _frontier(*grid, self._centre, self.radius, oldest)
        return np.concatenate([self._frontier, near]) if len(near) else self._frontier

    def unseen_along(self, corners: np.ndarray) -> np.ndarray:
        """Return discs (x, y, radius) on the unseen parts of a polygon's edges."""
        ring = np.vstack([corners, corners[:1]])
        lengths = np.r_[0.0, np.hypot(*np.diff(ring, axis=0).T).cumsum()]
        marks = np.arange(0.0, lengths[-1], self.cell)
        points = np.column_stack([np.interp(marks, lengths, axis) for axis in ring.T])
        points = points[np.hypot(*(points - self._centre[:2]).T) < self.radius]
        columns, rows = np.rint(points / self.cell).astype(int).T % SIDE
        points = points[self._seen_at[rows, columns] < self._mileage - SHELF_LIFE]
        return np.column_stack([points, np.full(len(points), self.cell)])

    def _mark(self, sight: Sight, pose: Pose, mileage: float) -> None:
        _mark_view(self._seen_at, self.cell, *sight, pose, self.radius, mileage)

    def _mark_latest_views(self) -> None:
        for view in sorted(self._views.values(), key=lambda view: view[-1]):
            self._mark(*view)
        self._frontier = None

    def _resample(self, change: Pose, cell: float) -> None:
        """Fill cells of a new size, in a frame in which the old one lies at `change`."""
        (x, y, _), steps = compose(change, self._centre), np.arange(-SIDE // 2, SIDE // 2)
        cells = np.stack(np.meshgrid(round(x / cell) + steps, round(y / cell) + steps), 2)
        before = placed(cells * cell - change[:2], (0.0, 0.0, -change[2]))
        near = np.abs(before - self._centre[:2]).max(axis=2) < self.cell * SIDE / 2
        old, new = np.rint(before / self.cell).astype(int) % SIDE, cells % SIDE
        ages = np.where(near, self._seen_at[old[..., 1], old[..., 0]], -np.inf)
        self._seen_at[new[..., 1], new[..., 0]] = ages


def _cell_for(radius: float) -> float:
    return max(FINEST_CELL, radius / RADIUS_CELLS)


@compiled
def _box_round(view: View, pad: float) -> tuple[float, float, float, float]:
    """Return the left, right, bottom and top of a box that holds the free space and `pad` more."""
    ray, step = cmath.exp(1j * view.first_bearing), cmath.exp(1j * view.increment)
    left, right, bottom, top = 0.0, 0.0, 0.0, 0.0
    for free in view.free:
        reach = min(free, 1e6) + pad
        x, y, width = reach * ray.real, reach * ray.imag, reach * abs(view.increment)
        left, right = min(left, x - width), max(right, x + width)
        bottom, top = min(bottom, y - width), max(top, y + width)
        ray *= step
    return view.x + left, view.x + right, view.y + bottom, view.y + top


@compiled
def _mark_view(
    seen_at: np.ndarray,
    cell: float,
    view: View,
    blind: np.ndarray,
    pose: Pose,
    radius: float,
    mileage: float,
) -> None:
    # One cell past a surface counts, or the frontier would thicken every wall.
    limits = np.full(len(view.free) + 1, -1.0)  # squared, after each beam; the last is for none
    starts, last = np.zeros(len(limits)), 0 if is_all_round(view) else len(view.free) - 1
    for beam in range(len(view.free)):
        after = beam + 1 if beam + 1 < len(view.free) else last
        free = min(view.free[beam], view.free[after])
        if free > 0:
            starts[beam], limits[beam] = max(blind[beam], blind[after]) ** 2, (free + cell) ** 2
    left, right, bottom, top = _box_round(view, cell)
    bottom, top = max(bottom, pose[1] - radius), min(top, pose[1] + radius)
    beams = np.empty(SIDE, np.int32)
    for row in range(math.ceil(bottom / cell), math.ceil(top / cell)):
        half = math.sqrt(max(radius**2 - (row * cell - pose[1]) ** 2, 0.0))
        first = math.ceil(max(pose[0] - half, left) / cell)
        end = math.ceil(min(pose[0] + half, right) / cell)
        dy, ages = row * cell - view.y, seen_at[row & (SIDE - 1)]
        for column in range(first, end):  # apart from the look-ups, so that it becomes vector code
            beams[column - first] = beam_before(view, column * cell - view.x, dy)
        for column in range(first, end):
            beam = beams[column - first]
            if starts[beam] <= (column * cell - view.x) ** 2 + dy * dy <= limits[beam]:
                ages[column & (SIDE - 1)] = mileage


@compiled
def _mark_body(seen_at: np.ndarray, cell: float, body: Outline, pose: Pose, mileage: float) -> None:
    x, y, outer = pose[0], pose[1], body.outer_radius
    for row in range(math.ceil((y - outer) / cell), math.ceil((y + outer) / cell)):
        for column in range(math.ceil((x - outer) / cell), math.ceil((x + outer) / cell)):
            if distance_from(body, pose, column * cell, row * cell) <= 0:
                seen_at[row & (SIDE - 1), column & (SIDE - 1)] = mileage


@compiled
def _around_body(
    seen_at: np.ndarray, cell: float, body: Outline, pose: Pose, band: float, mileage: float
) -> np.ndarray:
    """Return the unseen cells within `band` of the body, and mark those under it as seen."""
    x, y, outer = pose[0], pose[1], min(body.outer_radius + band, RADIUS_CELLS * cell)
    rows = range(math.ceil((y - outer) / cell), math.ceil((y + outer) / cell))
    columns = range(math.ceil((x - outer) / cell), math.ceil((x + outer) / cell))
    result, count = np.empty((len(rows) * len(columns), 3)), 0
    for row in rows:
        for column in columns:
            if seen_at[row & (SIDE - 1), column & (SIDE - 1)] < mileage - SHELF_LIFE:
                gap = distance_from(body, pose, column * cell, row * cell)
                if gap <= 0:
                    seen_at[row & (SIDE - 1), column & (SIDE - 1)] = mileage
                elif gap <= band:
                    result[count], count = (column * cell, row * cell, cell), count + 1
    return result[:count]


@compiled
def _frontier(
    seen_at: np.ndarray, cell: float, centre: Pose, radius: float, oldest: float
) -> np.ndarray:
    """Return the unseen cells within `radius` that have a seen neighbour, as x, y and radius."""
    half = int(radius / cell) + 1
    top, left, size = round(centre[1] / cell) - half, round(centre[0] / cell) - half, 2 * half + 1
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
                x, y = (left + index % width - 1) * cell, (top + index // width) * cell
                if (x - centre[0]) ** 2 + (y - centre[1]) ** 2 < (radius - 1e-6) ** 2:
                    result[count, 0], result[count, 1], result[count, 2] = x, y, cell
                    count += 1
    return result[:count]


@inlined
def _compare(ages: np.ndarray, oldest: float, flags: np.ndarray) -> None:
    for index in range(len(ages)):
        flags[index] = ages[index] >= oldest

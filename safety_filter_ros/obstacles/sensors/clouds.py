"""Point clouds into remembered points, and the points that a cloud sees through."""

import math

import numpy as np

from safety_filter_ros.errors import InputError
from safety_filter_ros.models.robot import compose
from safety_filter_ros.obstacles import memory
from safety_filter_ros.obstacles.columns import XY, X, Y
from safety_filter_ros.obstacles.liveness import Freezing, Outlook, Vanishing
from safety_filter_ros.obstacles.memory import (
    BANDS,
    COLUMNS,
    GROUND,
    HIGH,
    LOW,
    MAX_REMEMBERED,
    SEEN_AT,
    Memory,
    Placement,
)
from safety_filter_ros.obstacles.readings import Cloud
from safety_filter_ros.obstacles.sensors import depth_image
from safety_filter_ros.obstacles.sensors.depth_image import BEARINGS, column_of
from safety_filter_ros.obstacles.sensors.ground import (
    ROUGHNESS,
    Floor,
    find_ground,
    level_at,
)
from safety_filter_ros.obstacles.sensors.thinning import CELL, Shot, cell_of, extend, thin
from safety_filter_ros.obstacles.sensors.traits import Traits
from safety_filter_ros.obstacles.specks import Specks
from safety_filter_ros.obstacles.view import View
from safety_filter_ros.support.jit import compiled, inlined

DEPTH_BLIND = 0.5  # metres within which "no return" may mean "too close"


class CloudMemory(Memory):
    cell = CELL

    def __init__(self, traits: Traits) -> None:
        super().__init__(traits.hold_time, traits.drift)
        self._traits, self._image = traits, depth_image.blank_image()
        self._bearings = depth_image.bearings()
        self._blind = traits.is_blind(self._bearings)
        self._has_echoed = np.zeros(BEARINGS, np.bool_)
        self.floor, self.specks = Floor(), Specks(traits.hold_time)
        self._vanishing, self._freezing = Vanishing(), Freezing()
        self._rows = np.zeros((0, 0), np.int32)  # of each cell's new point, plus one
        self._scratch = np.empty((MAX_REMEMBERED, COLUMNS))
        self._shot: Shot | None = None

    def add(
        self, cloud: Cloud, where: Placement, base_height: float | None, tracks: np.ndarray
    ) -> View:
        """With no `base_height` it looks for the floor. Raises InputError for a dead sensor."""
        points = np.asarray(cloud.points, np.float32).view()
        points.flags.writeable = False  # else Numba compiles once more for each kind
        mount, shot, furthest = self._look(points, float(cloud.stamp), where, base_height)
        x, y, _ = compose(where.pose, (*shot.eye[:2], 0.0))
        view = View(x, y, where.pose[2] + self._bearings[0], math.tau / BEARINGS, furthest)
        self._check_alive(shot, view, where.radius, tracks)

        side = 1 << (2 * int(where.radius / CELL) + 16).bit_length()
        if len(self._rows) != side:
            self._rows = np.zeros((side, side), np.int32)
        crop = self._traits.heights, where.radius, where.body.shape, self._blind
        fresh, lone = thin(points, mount, shot, *crop, self._rows, self._scratch)
        if fresh == MAX_REMEMBERED:
            self._rows.fill(0)
            raise InputError(f"over {MAX_REMEMBERED} obstacle cells; check obstacles.min_height")
        places = np.ascontiguousarray(self._scratch[lone, XY])
        dust = lone[self.specks.doubted(places, (x, y), self.points, shot.stamp)]
        keeping = where.radius, self.hold_time, where.odometer
        count = _merge(self.points, self._scratch, fresh, self._rows, shot, keeping, furthest)
        self.points = np.delete(self._scratch[:count], dust, axis=0)
        self._shot, self.stamp = shot, shot.stamp
        return view

    def clear_from(self, other: Memory) -> None:
        """End the points of another source that the latest cloud saw through."""
        if self._shot is not None:
            left = _clear(other.points, self._shot, other.stamp, other.hold_time)
            other.points = other.points[:left]

    def _look(
        self, points: np.ndarray, stamp: float, where: Placement, base_height: float | None
    ) -> tuple[np.ndarray, Shot, np.ndarray]:
        """The mount over the floor, the shot, and the furthest return on each bearing."""
        (low, high), mount = self._traits.heights, np.array(where.mount, order="C")
        x, y, z = mount[:3, 3].tolist()
        if math.hypot(x, y) > where.body.outer_radius + 1:  # given in a fixed frame
            x, y, z = 0.0, 0.0, low
        furthest = depth_image.look(points, mount, (x, y, z), high, self._blind, self._image)
        max_slope = self._traits.max_slope
        if low < 0:  # that is no height over a floor, so the user counts from the base frame
            base_height = max_slope = 0.0
        elif base_height is None:
            self.floor.learn(self._image, z, where.odometer)
            base_height = self.floor.base_height
        mount[2, 3] += base_height
        ground = find_ground(self._image, z + base_height, max_slope, where.radius)
        eye, blind = (x, y, z + base_height), self._traits.blind_range
        return mount, Shot(self._image, ground, where.pose, eye, blind, stamp), furthest

    def _check_alive(self, shot: Shot, view: View, radius: float, tracks: np.ndarray) -> None:
        angles = self._bearings + shot.pose[2]
        directions = np.column_stack([np.cos(angles), np.sin(angles)])

        def outlook(ranges: np.ndarray) -> Outlook:
            ends = (view.x, view.y) + ranges[:, None] * directions
            return Outlook(shot.stamp, view, ends, ranges > 0)

        everything, nearest = outlook(view.free), _nearest(shot, self._traits.heights)
        self._has_echoed |= everything.echoes
        span = max(shot.blind_range, 2 * DEPTH_BLIND), math.inf
        self._vanishing.check(everything, self._has_echoed & ~everything.echoes, span, tracks)
        self._freezing.check(outlook(nearest), nearest, shot.pose)


@inlined
def _polar(shot: Shot, x: float, y: float) -> tuple[int, float]:
    """The column and the range of a place in the odometry frame."""
    dx, dy = x - shot.pose[0], y - shot.pose[1]
    cos, sin = math.cos(shot.pose[2]), math.sin(shot.pose[2])
    ahead, aside = cos * dx + sin * dy - shot.eye[0], cos * dy - sin * dx - shot.eye[1]
    return column_of(ahead, aside), math.sqrt(ahead * ahead + aside * aside)


@compiled
def _nearest(shot: Shot, heights: tuple[float, float]) -> np.ndarray:
    """The range of the nearest obstacle on each bearing, or 0."""
    (depths, slopes), nearest = shot.image, np.zeros(BEARINGS)
    for column in range(BEARINGS):
        for row in range(depths.shape[1]):
            depth = depths[column, row]
            if depth < (nearest[column] or math.inf):
                z = shot.eye[2] + depth * slopes[column, row] - level_at(shot.ground, column, depth)
                if heights[0] <= z <= heights[1]:
                    nearest[column] = depth
    return nearest


@compiled
def _is_gone(points: np.ndarray, index: int, shot: Shot, hold_time: float) -> bool:
    column, flat = _polar(shot, points[index, X], points[index, Y])
    if flat < shot.blind_range:
        return False
    level, age = level_at(shot.ground, column, flat), shot.stamp - points[index, SEEN_AT]
    # From afar, the first returns from a ramp look like a kerb.
    was_ramp = abs(points[index, GROUND] + points[index, HIGH] - level) < ROUGHNESS
    place = column, flat, shot.eye[2] - level
    missed = (was_ramp and flat <= shot.ground.known[column]) or depth_image.sees_through(
        shot.image, points, index, place, DEPTH_BLIND, age
    )
    return missed and memory.released(points, index, shot.stamp, hold_time)


@compiled
def _merge(
    old: np.ndarray,
    points: np.ndarray,
    count: int,
    rows: np.ndarray,
    shot: Shot,
    keeping: tuple[float, float, float],
    furthest: np.ndarray,
) -> int:
    """Append the old points that still stand to the `count` new ones, and reset `rows`."""
    (radius, hold_time, odometer), fresh = keeping, count
    for index in range(len(old)):
        x, y = old[index, X], old[index, Y]
        if (x - shot.pose[0]) ** 2 + (y - shot.pose[1]) ** 2 > radius * radius:
            continue
        row = rows[cell_of(len(rows), x, y)] - 1
        if row >= 0:  # its foot may have left the view
            below = int(old[index, BANDS]) & (2 * memory.band_of(points[row, HIGH]) - 1)
            extend(points, row, old[index, LOW], points[row, HIGH], below)
        elif not _is_gone(old, index, shot, hold_time) and count < len(points):
            memory.copy_row(old, index, points, count)
            count += 1
    for index in range(fresh):
        memory.begin(points, index, shot.stamp, odometer)
        rows[cell_of(len(rows), points[index, X], points[index, Y])] = 0
        column, flat = _polar(shot, points[index, X], points[index, Y])
        furthest[column] = min(furthest[column], flat)  # what lies behind an obstacle is unseen
        if flat <= shot.ground.known[column]:
            points[index, GROUND] = math.nan
    return count


@compiled
def _clear(points: np.ndarray, shot: Shot, latest: float, hold_time: float) -> int:
    """Moves the points that last to the front. Those of their source's `latest` reading all do."""
    count = 0
    for index in range(len(points)):
        if points[index, SEEN_AT] >= latest or not _is_gone(points, index, shot, hold_time):
            memory.copy_row(points, index, points, count)
            count += 1
    return count

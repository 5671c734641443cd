"""Point clouds into remembered points: cropped by height, and thinned to a fine grid."""

import math

import numpy as np

from safety_filter_ros.errors import InputError
from safety_filter_ros.models.footprint import Footprint, Outline, covers
from safety_filter_ros.models.robot import compose
from safety_filter_ros.obstacles.columns import X, Y
from safety_filter_ros.obstacles.memory import (
    COLUMNS,
    MAX_REMEMBERED,
    MISSES,
    ODOMETER,
    SAME_SURFACE,
    SEEN_AT,
    Memory,
    Z,
    released,
)
from safety_filter_ros.obstacles.readings import Cloud, Pose
from safety_filter_ros.obstacles.view import View, bearing_of
from safety_filter_ros.support.jit import compiled, inlined

CELL = 0.014  # the disc around a cell errs by at most its diagonal: under 2 cm
DIRECTIONS = 360  # round the horizon, and half as many from below to above
LOOKED_AT = 30_000  # points that say what is free; every point can be an obstacle
DEPTH_BLIND = 0.5  # metres within which "no return" may mean "too close"


class CloudMemory(Memory):
    pad = CELL / math.sqrt(2)

    def __init__(self, hold_time: float, drift: float, heights: tuple[float, float]) -> None:
        super().__init__(hold_time, drift)
        self._heights = heights
        self._taken = np.zeros((0, 0), np.bool_)
        self._depths = np.empty((DIRECTIONS // 2, DIRECTIONS), np.float32)
        self._in_view = np.zeros(self._depths.shape, np.bool_)  # has ever had a return
        self._scratch = np.empty((MAX_REMEMBERED, COLUMNS))

    def add(
        self,
        cloud: Cloud,
        mount: np.ndarray,
        pose: Pose,
        body: Footprint,
        radius: float,
        odometer: float,
    ) -> View:
        side = 2 * int(radius / CELL) + 8
        if len(self._taken) != side:
            self._taken = np.zeros((side, side), np.bool_)
        eye = mount[:3, 3].copy()
        if math.hypot(eye[0], eye[1]) > body.outer_radius + 1:  # given in a fixed frame
            eye[:] = 0.0, 0.0, self._heights[0]
        points, mount = np.asarray(cloud.points, np.float32).view(), np.ascontiguousarray(mount)
        points.flags.writeable = False  # else Numba compiles once more for each kind
        times = (float(cloud.stamp), self.hold_time, odometer)
        furthest = _look(points, mount, eye, self._heights[1], self._depths, self._in_view)
        crop = self._heights, radius, body.shape
        count = _thin(points, mount, pose, *crop, self._taken, self._scratch)
        if count == MAX_REMEMBERED:
            self._taken.fill(False)
            raise InputError(f"over {MAX_REMEMBERED} obstacle cells; check obstacles.min_height")
        sight = (self._depths, self._in_view, furthest)
        count = _merge(
            self.points, self._scratch, count, self._taken, pose, eye, radius, sight, times
        )
        self.points = self._scratch[:count].copy()
        x, y, _ = compose(pose, (eye[0], eye[1], 0.0))
        step = math.tau / DIRECTIONS
        return View(float(x), float(y), pose[2] - math.pi + step / 2, step, furthest)


@inlined
def _mounted(points: np.ndarray, index: int, mount: np.ndarray, axis: int) -> float:
    x, y, z = points[index, 0], points[index, 1], points[index, 2]
    return mount[axis, 0] * x + mount[axis, 1] * y + mount[axis, 2] * z + mount[axis, 3]


@inlined
def _direction(x: float, y: float, z: float) -> tuple[int, int, float]:
    """The row and column in the depth image, and the distance over the ground."""
    flat, scale = math.sqrt(x * x + y * y), DIRECTIONS / math.tau
    row = min(max(int((bearing_of(z, flat) + math.pi / 2) * scale), 0), DIRECTIONS // 2 - 1)
    return row, min(max(int((bearing_of(y, x) + math.pi) * scale), 0), DIRECTIONS - 1), flat


@inlined
def _cell(taken: np.ndarray, x: float, y: float) -> tuple[int, int]:
    return round(y / CELL) % len(taken), round(x / CELL) % len(taken)


@compiled
def _look(
    points: np.ndarray,
    mount: np.ndarray,
    eye: np.ndarray,
    top: float,
    depths: np.ndarray,
    in_view: np.ndarray,
) -> np.ndarray:
    """Fill in the nearest return in each direction. Returns the furthest on each bearing."""
    depths[:] = np.inf
    furthest = np.zeros(DIRECTIONS)
    stride = 1
    for prime in (3, 7, 11, 23, 47, 139):  # so as not to fall in step with an image's rows
        stride = prime if len(points) > LOOKED_AT * stride else stride
    for index in range(0, len(points), stride):
        x, y = _mounted(points, index, mount, 0), _mounted(points, index, mount, 1)
        z = _mounted(points, index, mount, 2)
        if abs(x) + abs(y) + abs(z) < 1e6:
            row, column, flat = _direction(x - eye[0], y - eye[1], z - eye[2])
            if flat > 1e-3:
                depths[row, column], in_view[row, column] = min(depths[row, column], flat), True
                furthest[column] = max(furthest[column], flat if z <= top else 0.0)
    return furthest


@compiled
def _thin(
    points: np.ndarray,
    mount: np.ndarray,
    pose: Pose,
    heights: tuple[float, float],
    radius: float,
    body: Outline,
    taken: np.ndarray,
    result: np.ndarray,
) -> int:
    cos, sin, count = math.cos(pose[2]), math.sin(pose[2]), 0
    for index in range(len(points)):
        z = _mounted(points, index, mount, 2)
        if not heights[0] <= z <= heights[1]:
            continue
        ahead, aside = _mounted(points, index, mount, 0), _mounted(points, index, mount, 1)
        if not ahead * ahead + aside * aside <= radius * radius:
            continue
        x, y = pose[0] + cos * ahead - sin * aside, pose[1] + sin * ahead + cos * aside
        row, column = _cell(taken, x, y)
        at_sensor = points[index, 0] == 0 and points[index, 1] == 0 and points[index, 2] == 0
        if taken[row, column] or at_sensor or covers(body, ahead, aside):
            continue
        taken[row, column] = True
        result[count, X], result[count, Y] = round(x / CELL) * CELL, round(y / CELL) * CELL
        result[count, Z] = z
        count += 1
        if count == len(result):
            break
    return count


@compiled
def _merge(
    old: np.ndarray,
    points: np.ndarray,
    count: int,
    taken: np.ndarray,
    pose: Pose,
    eye: np.ndarray,
    radius: float,
    sight: tuple[np.ndarray, np.ndarray, np.ndarray],
    times: tuple[float, float, float],
) -> int:
    """Append the old points that still stand to the `count` new ones, and reset `taken`."""
    (depths, in_view, furthest), (stamp, hold_time, odometer) = sight, times
    cos, sin, fresh = math.cos(pose[2]), math.sin(pose[2]), count
    points[:fresh, SEEN_AT], points[:fresh, ODOMETER], points[:fresh, MISSES] = stamp, odometer, 0
    for index in range(len(old)):
        dx, dy = old[index, X] - pose[0], old[index, Y] - pose[1]
        if dx * dx + dy * dy > radius * radius or taken[_cell(taken, old[index, X], old[index, Y])]:
            continue
        ahead, aside = cos * dx + sin * dy - eye[0], cos * dy - sin * dx - eye[1]
        row, column, flat = _direction(ahead, aside, old[index, Z] - eye[2])
        depth = depths[row, column]
        looked = depth < np.inf or (in_view[row, column] and flat > DEPTH_BLIND)
        if looked and depth > flat - SAME_SURFACE and released(old, index, stamp, hold_time):
            continue
        if count < len(points):
            points[count] = old[index]
            count += 1
    for index in range(fresh):
        taken[_cell(taken, points[index, X], points[index, Y])] = False
        dx, dy = points[index, X] - pose[0], points[index, Y] - pose[1]
        _, column, flat = _direction(
            cos * dx + sin * dy - eye[0], cos * dy - sin * dx - eye[1], 0.0
        )
        furthest[column] = min(furthest[column], flat)  # what lies behind an obstacle is unseen
    return count

"""One source's obstacle points, and the ways in which each of them ends.

A point ends when a sensor sees through it, when its own short life is over, or when it is both old
and far from the robot. Age alone ends nothing nearby: a kerb under the bumper is still there.
"""

import math
from typing import NamedTuple

import numpy as np

from safety_filter_ros.models.footprint import Footprint, Outline, distance_from
from safety_filter_ros.obstacles.columns import PAD, RADIUS, VX, VY, X, Y
from safety_filter_ros.obstacles.readings import Pose
from safety_filter_ros.support.jit import compiled, inlined

# A point's columns after X and Y. LOW and HIGH are above the ground, and BANDS has a bit for each
# occupied BAND of height. GROUND is the level that was assumed where no ground was in sight.
LOW, HIGH, BANDS, GROUND, SEEN_AT, ODOMETER, MISSES, EXPIRES, ORIGIN, COLUMNS = range(2, 12)
# MUFFLED: it came too near to measure, and then blocked the beam. GUESSED: only -inf told of it.
MEASURED, WALKER, MUFFLED, GUESSED = range(4)

BAND, TOP_BAND = 0.1, 50
SOLID = float(2 ** (TOP_BAND + 1) - 1)
GRAZING = 0.02  # m; a ray this near the top of a thing may have passed over it
SAME_SURFACE = 0.05  # metres of range; a return this near replaces a remembered point
MOST_DRIFT = 0.1
MAX_REMEMBERED = 200_000
AT_HAND = 1.0  # m from the body, within which age ends no point
WALKING, WALKERS_LIFE = 0.4, 1.5  # m/s and s; who was walking is not where they were last seen
LIMB = 0.1  # m that an arm or a foot reaches past a track


class Placement(NamedTuple):
    """Where a reading was taken."""

    mount: np.ndarray  # (4, 4), the sensor in the base frame
    pose: Pose
    last_pose: Pose  # at a scan's last beam
    body: Footprint
    radius: float  # within which points are kept
    odometer: float
    margin: float


class Memory:
    cell = 0.0  # the side of the square that a point stands for

    def __init__(self, hold_time: float, drift: float) -> None:
        self.hold_time, self._drift = hold_time, drift
        self.points = np.empty((0, COLUMNS))  # newest first
        self.stamp = -math.inf  # of the latest reading

    def expire(self, where: Placement, tracks: np.ndarray, memory_time: float) -> None:
        """Also drops what is inside the robot: only drift puts it there, out of every view."""
        body, times = where.body.shape, (self.stamp, memory_time)
        self.points = self.points[: _expire(self.points, body, where.pose, tracks, times)]

    def discs(self, odometer: float) -> np.ndarray:
        return _discs(self.points, odometer, self._drift, self.cell)


@inlined
def begin(points: np.ndarray, index: int, stamp: float, odometer: float) -> None:
    points[index, SEEN_AT], points[index, ODOMETER] = stamp, odometer
    points[index, MISSES], points[index, EXPIRES], points[index, ORIGIN] = 0, math.inf, MEASURED


@inlined
def copy_row(source: np.ndarray, index: int, target: np.ndarray, row: int) -> None:
    for column in range(COLUMNS):
        target[row, column] = source[index, column]


@inlined
def band_of(height: float) -> int:
    return 1 << min(max(int(height * (1 / BAND)), 0), TOP_BAND)


@inlined
def fills(points: np.ndarray, index: int, height: float) -> bool:
    """Whether a ray at this height would have hit the point, and not the gap in a shelf."""
    within = points[index, LOW] <= height <= points[index, HIGH] - GRAZING
    return within and int(points[index, BANDS]) & band_of(height) != 0


@inlined
def released(points: np.ndarray, index: int, stamp: float, hold_time: float) -> bool:
    """Count one reading that saw through a point. One alone may be a dropout.

    The hold is against flicker. A walker's trail needs none.
    """
    points[index, MISSES] += 1
    held = stamp - points[index, SEEN_AT] < hold_time and points[index, ORIGIN] != WALKER
    return points[index, MISSES] >= 2 and not held


@inlined
def is_within(body: Outline, pose: Pose, x: float, y: float, gap: float) -> bool:
    if (x - pose[0]) ** 2 + (y - pose[1]) ** 2 > (body.outer_radius + gap) ** 2:
        return False
    return distance_from(body, pose, x, y) <= gap


@compiled
def _expire(
    points: np.ndarray, body: Outline, pose: Pose, tracks: np.ndarray, times: tuple[float, float]
) -> int:
    """Moves the points that last to the front, and counts them."""
    (stamp, memory_time), count = times, 0
    for index in range(len(points)):
        x, y, age = points[index, X], points[index, Y], stamp - points[index, SEEN_AT]
        if stamp > points[index, EXPIRES] or is_within(body, pose, x, y, 0.0):
            continue
        if age > memory_time and not is_within(body, pose, x, y, AT_HAND):
            continue
        for track in range(len(tracks) if age == 0 else 0):
            apart = (x - tracks[track, X]) ** 2 + (y - tracks[track, Y]) ** 2
            walks = tracks[track, VX] ** 2 + tracks[track, VY] ** 2 > WALKING**2
            if walks and apart < (tracks[track, RADIUS] + LIMB) ** 2:
                points[index, EXPIRES] = min(points[index, EXPIRES], stamp + WALKERS_LIFE)
                points[index, ORIGIN] = max(points[index, ORIGIN], WALKER)
        if count < index:
            copy_row(points, index, points, count)
        count += 1
    return count


@compiled
def _discs(points: np.ndarray, odometer: float, drift: float, cell: float) -> np.ndarray:
    discs = np.zeros((len(points), 4))
    for index in range(len(points)):
        x, y, driven = points[index, X], points[index, Y], odometer - points[index, ODOMETER]
        if cell:
            x, y = round(x / cell) * cell, round(y / cell) * cell
        discs[index, X], discs[index, Y] = x, y
        discs[index, PAD] = cell / math.sqrt(2) + min(drift * driven, MOST_DRIFT)
    return discs

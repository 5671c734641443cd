"""One sensor's obstacle points, each kept until that sensor sees that it is gone."""

import numpy as np

from safety_filter_ros.models.footprint import Footprint, Outline, distance_from
from safety_filter_ros.obstacles.columns import PAD, X, Y
from safety_filter_ros.obstacles.readings import Pose
from safety_filter_ros.support.jit import compiled, inlined

Z, SEEN_AT, ODOMETER, MISSES, COLUMNS = range(2, 7)  # a point's columns after X and Y
SAME_SURFACE = 0.05  # metres of range; a return this near replaces a remembered point
MOST_DRIFT = 0.1
MAX_REMEMBERED = 200_000


class Memory:
    pad = 0.0

    def __init__(self, hold_time: float, drift: float) -> None:
        self.hold_time, self._drift = hold_time, drift
        self.points = np.empty((0, COLUMNS))  # newest first

    def drop_inside(self, body: Footprint, pose: Pose) -> None:
        """Only drift puts a point inside the robot, where no sensor could ever clear it."""
        inside = self.near(body, pose, 0.0)
        if inside.any():
            self.points = self.points[~inside]

    def near(self, body: Footprint, pose: Pose, gap: float) -> np.ndarray:
        """Which points are within `gap` of the body."""
        return _near(self.points, body.shape, pose, gap)

    def discs(self, odometer: float) -> np.ndarray:
        return _discs(self.points, odometer, self._drift, self.pad)


@inlined
def released(points: np.ndarray, index: int, stamp: float, hold_time: float) -> bool:
    """Count one reading that saw through a point. One alone may be a dropout."""
    points[index, MISSES] += 1
    return points[index, MISSES] >= 2 and stamp - points[index, SEEN_AT] >= hold_time


@compiled
def _discs(points: np.ndarray, odometer: float, drift: float, pad: float) -> np.ndarray:
    discs = np.zeros((len(points), 4))
    for index in range(len(points)):
        driven = odometer - points[index, ODOMETER]
        discs[index, X], discs[index, Y] = points[index, X], points[index, Y]
        discs[index, PAD] = pad + min(drift * driven, MOST_DRIFT)
    return discs


@compiled
def _near(points: np.ndarray, body: Outline, pose: Pose, gap: float) -> np.ndarray:
    near = np.zeros(len(points), np.bool_)
    for index in range(len(points)):
        x, y = points[index, X], points[index, Y]
        if (x - pose[0]) ** 2 + (y - pose[1]) ** 2 <= (body.outer_radius + gap) ** 2:
            near[index] = distance_from(body, pose, x, y) <= gap
    return near

"""A scan or a cloud as a few hundred points on the plane."""

import math
from typing import NamedTuple

import numpy as np

from safety_filter_ros.obstacles.readings import Cloud, Scan

POINTS, NEAREST, FARTHEST, OVER_FLOOR = 600, 0.5, 6.0, 0.15  # of a reading; m


class Points(NamedTuple):
    stamp: float
    sweep_time: float
    places: np.ndarray  # complex, in the base frame
    shares: np.ndarray  # of the sweep, at which each was taken


def points_of(reading: Scan | Cloud, mount: np.ndarray) -> Points:
    if isinstance(reading, Scan):
        beams, ranges = np.arange(len(reading.ranges)), reading.ranges
        angles = reading.angle_min + reading.angle_increment * beams
        ranges = np.where(ranges < min(reading.range_max, FARTHEST), ranges, 0.0).clip(0.0)
        own = np.column_stack([ranges * np.cos(angles), ranges * np.sin(angles), 0 * beams])
        shares, sweep, lowest = beams / max(len(beams) - 1, 1), reading.duration, -math.inf
    else:
        own = np.nan_to_num(
            reading.points[:: len(reading.points) // 20_000 + 1], posinf=0, neginf=0
        )
        shares, sweep, lowest = np.zeros(len(own)), 0.0, OVER_FLOOR
    x, y, z = (own @ mount[:3, :3].T + mount[:3, 3]).T
    ranges = np.linalg.norm(own, axis=1)
    usable = np.flatnonzero((ranges > NEAREST) & (ranges < FARTHEST) & (z > lowest))
    usable = usable[:: len(usable) // POINTS + 1]
    return Points(reading.stamp, sweep, (x + 1j * y)[usable], shares[usable])

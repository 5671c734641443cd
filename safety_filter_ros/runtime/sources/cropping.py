"""Applies a source's `min_range` and `use_global_height` to its readings."""

from dataclasses import replace

import numpy as np

from safety_filter_ros.errors import InputError
from safety_filter_ros.obstacles.readings import Cloud, Range, Scan
from safety_filter_ros.runtime.configuration.obstacle_settings import SourceSettings
from safety_filter_ros.runtime.zones.returns import masked


def cropped(reading: Scan | Cloud | Range, source: SourceSettings) -> Scan | Cloud | Range:
    """The reading without its returns under `min_range`. It keeps `heights` only if they count."""
    if isinstance(reading, Cloud):
        if source.use_global_height and reading.heights is None and len(reading.points):
            raise InputError("use_global_height needs a float field 'height', which it lacks")
        if not source.use_global_height and reading.heights is not None:
            reading = replace(reading, heights=None)
    if not source.min_range:
        return reading
    if isinstance(reading, Cloud):
        return masked(reading, np.linalg.norm(reading.points, axis=1) < source.min_range)
    ranges = np.atleast_1d(reading.range if isinstance(reading, Range) else reading.ranges)
    return masked(reading, (ranges > 0) & (ranges < source.min_range))


def at_given_heights(cloud: Cloud, mount: np.ndarray, base_height: float) -> Cloud:
    """Moves each point up or down, until it is as high over the floor as its `heights` say."""
    if cloud.heights is None:
        return cloud
    up = mount[2, :3]
    with np.errstate(all="ignore"):
        lift = cloud.heights - base_height - (cloud.points @ up + mount[2, 3])
        points = (cloud.points + lift[:, None] * up).astype(cloud.points.dtype)
    return Cloud(cloud.stamp, cloud.frame, points)

"""Turns a reading into points, as Collision Monitor counts them."""

import math
from dataclasses import replace

import numpy as np

from safety_filter_ros.obstacles.readings import Cloud, Grid, Range, Scan
from safety_filter_ros.runtime.zones.shapes import Shape

ARC_STEP = math.radians(1)  # between the points of a range sensor's echo
NO_MEASUREMENT = -1.0  # by REP 117; NaN would not do, as some drivers mean open space by it


def returns(reading: Scan | Cloud | Range, mount: np.ndarray) -> np.ndarray:
    """(n, 3) in the base frame, a row for each beam or point. It is NaN where there is none."""
    with np.errstate(all="ignore"):
        points = reading.points if isinstance(reading, Cloud) else _beam_ends(reading)
        mount = mount.astype(np.result_type(points.dtype, np.float32))
        return (mount[:3, :3] @ points.T + mount[:3, 3:]).T


def _beam_ends(reading: Scan | Range) -> np.ndarray:
    if isinstance(reading, Scan):
        ranges, low, high = np.asarray(reading.ranges, float), reading.range_min, reading.range_max
        angles = reading.angle_min + reading.angle_increment * np.arange(len(ranges))
    else:
        half = min(reading.field_of_view, math.tau) / 2
        angles = np.append(np.arange(-half, half - 1e-6, ARC_STEP), half)
        ranges, low, high = (
            np.full(len(angles), reading.range),
            reading.min_range,
            reading.max_range,
        )
    valid = np.isfinite(ranges) & (ranges > 0) & (ranges >= low) & (ranges <= high)
    ranges = np.where(valid, ranges, np.nan)
    return np.column_stack([ranges * np.cos(angles), ranges * np.sin(angles), 0 * ranges])


def masked(reading: Scan | Cloud | Range, hidden: np.ndarray) -> Scan | Cloud | Range:
    """The reading without its `hidden` returns. What lies behind them stays unseen."""
    if not hidden.any():
        return reading
    if isinstance(reading, Cloud):
        heights = None if reading.heights is None else reading.heights[~hidden]
        return replace(reading, points=reading.points.compress(~hidden, axis=0), heights=heights)
    if isinstance(reading, Range):  # the echo may have come from any part of the arc
        silent = replace(reading, min_range=0.0, max_range=reading.range, range=math.inf)
        return silent if hidden.all() else reading
    ranges = np.where(hidden, NO_MEASUREMENT, reading.ranges)
    if (hidden | np.isnan(ranges)).all():  # which would pass for a broken sensor
        nearest = float(np.asarray(reading.ranges)[hidden].min())
        ranges[hidden] = np.inf
        return replace(reading, ranges=ranges, range_min=0.0, range_max=nearest)
    return replace(reading, ranges=ranges)


def blocked_cells(grid: Grid, around: Shape, threshold: int, unknown_blocks: bool) -> np.ndarray:
    """Centres (n, 2) of the blocked cells in the box `around` a shape, both in the grid's axes."""
    low, high = (np.clip(end / grid.resolution, 0, 1e9).astype(int) for end in around.bounds())
    cells = grid.cells[low[1] : high[1] + 1, low[0] : high[0] + 1]
    blocked = (cells >= threshold) | ((cells < 0) & unknown_blocks)
    return (np.argwhere(blocked)[:, ::-1] + low + 0.5) * grid.resolution

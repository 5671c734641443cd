"""Crops a cloud by height over the ground, and thins it to one point for each cell of a grid."""

import math
from typing import NamedTuple

import numpy as np

from safety_filter_ros.models.footprint import Outline, covers
from safety_filter_ros.models.robot import compose
from safety_filter_ros.obstacles.columns import X, Y
from safety_filter_ros.obstacles.evidence import points as pt
from safety_filter_ros.obstacles.evidence.points import BANDS, GROUND, HIGH, LOW
from safety_filter_ros.obstacles.readings import Pose
from safety_filter_ros.obstacles.sensors.depth_image import (
    DepthImage,
    column_of,
    mount_row,
    mounted,
)
from safety_filter_ros.obstacles.sensors.ground import Ground, step_of
from safety_filter_ros.support.jit import compiled, inlined

CELL = 0.014  # the disc around a cell errs by at most its diagonal: under 2 cm
SCATTER, SCATTER_STEPS = 0.045, 4  # m of range, each way
_POSITIVE = 2.0**36 + 0.5  # added to a count of cells, so that cutting it off rounds it
SUPPORT, ROOM = 8, 0.1  # points that make a surface even in rain, and about the m that they span


class Shot(NamedTuple):
    """What one cloud covers."""

    image: DepthImage
    ground: Ground
    pose: Pose
    eye: tuple[float, float, float]  # in the base frame, but over the floor
    blind_range: float
    stamp: float


@inlined
def cell_of(side: int, x: float, y: float) -> tuple[int, int]:
    """The grid wraps round. Its side is a power of two, which spares each point two divisions."""
    last = side - 1
    return int(y * (1 / CELL) + _POSITIVE) & last, int(x * (1 / CELL) + _POSITIVE) & last


@compiled
def thin(
    points: np.ndarray,
    mount: np.ndarray,
    shot: Shot,
    heights: tuple[float, float],
    radius: float,
    body: Outline,
    blind: np.ndarray,
    rows: np.ndarray,
    result: np.ndarray,
) -> int:
    """Writes one point for each cell to `result`, and returns their count."""
    pose, ground, count = shot.pose, shot.ground, 0
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    plain = ground.lowest == ground.highest and not blind.any()
    bands, counts = np.empty(len(result), np.int64), np.empty(len(result), np.int64)
    lowest, highest = heights[0] + ground.lowest, heights[1] + ground.highest
    # Numba counts references to each array that a call is given, so this loop passes numbers.
    forward, left, up = mount_row(mount, 0), mount_row(mount, 1), mount_row(mount, 2)
    (eye_x, eye_y, _), levels, side = shot.eye, ground.levels, len(rows)
    for index in range(len(points)):
        own = points[index, 0], points[index, 1], points[index, 2]
        z, level = mounted(up, own), 0.0
        if not lowest <= z <= highest:
            continue
        ahead, aside = mounted(forward, own), mounted(left, own)
        if not ahead * ahead + aside * aside <= radius * radius:
            continue
        if not plain:
            dx, dy = ahead - eye_x, aside - eye_y
            column = column_of(dx, dy)
            level = levels[column, step_of(math.sqrt(dx * dx + dy * dy), levels.shape[1])]
            if blind[column] or not heights[0] <= z - level <= heights[1]:
                continue
        x, y = pose[0] + cos * ahead - sin * aside, pose[1] + sin * ahead + cos * aside
        (down, across), z = cell_of(side, x, y), z - level
        row = rows[np.uint64(down), np.uint64(across)] - 1
        if row < 0:
            near = ahead * ahead + aside * aside <= body.outer_radius**2
            if own[0] == own[1] == own[2] == 0 or (near and covers(body, ahead, aside)):
                continue
            row, count, rows[down, across] = count, count + 1, count + 1
            result[row, X], result[row, Y], result[row, GROUND] = x, y, level
            result[row, LOW], result[row, HIGH], bands[row], counts[row] = z, z, 0, 0
            if count == len(result):
                break
        slot = np.uint64(row)  # spares the test for a negative index
        result[slot, LOW], result[slot, HIGH] = (
            min(result[slot, LOW], z),
            max(result[slot, HIGH], z),
        )
        bands[slot] |= pt.band_of(z)
        counts[slot] += 1
    for row in range(count):
        result[row, BANDS], result[row, pt.CELL], result[row, pt.EXPIRES] = (
            bands[row],
            CELL,
            math.inf,
        )
    _mark_lone(result[:count], counts, pose, radius)
    eye_x, eye_y, _ = compose(pose, (eye_x, eye_y, 0.0))
    _join_along_rays(result[:count], rows, eye_x, eye_y)
    return count


@inlined
def _join_along_rays(cells: np.ndarray, rows: np.ndarray, eye_x: float, eye_y: float) -> None:
    """Range noise scatters one upright thing over several cells. Each takes the heights of all, so
    that a ray through any part of the thing ends it."""
    own = cells.copy()
    for row in range(len(cells)):
        x, y = own[row, X], own[row, Y]
        scale = SCATTER / SCATTER_STEPS / (math.hypot(x - eye_x, y - eye_y) + 1e-9)
        for step in range(-SCATTER_STEPS, SCATTER_STEPS + 1):
            share = step * scale
            other = rows[cell_of(len(rows), x + share * (x - eye_x), y + share * (y - eye_y))] - 1
            if other >= 0:
                extend(cells, row, own[other, LOW], own[other, HIGH], int(own[other, BANDS]))


@inlined
def _mark_lone(result: np.ndarray, counts: np.ndarray, pose: Pose, radius: float) -> None:
    """`crowded[x, y, n]` has a bit for each height band near which a square has over n points."""
    count, side = len(result), 2 * int(radius / ROOM) + 6
    crowded, spots = np.zeros((side, side, SUPPORT), np.int64), np.empty((count, 2), np.int64)
    for row in range(count):
        x = spots[row, X] = int((result[row, X] - pose[0]) / ROOM + side / 2)
        y = spots[row, Y] = int((result[row, Y] - pose[1]) / ROOM + side / 2)
        bands = int(result[row, BANDS])
        bands |= bands << 1 | bands >> 1
        for over in range(SUPPORT - 1, -1, -1):
            crowded[x, y, over] |= bands & (
                crowded[x, y, over - counts[row]] if over >= counts[row] else -1
            )
    for row in range(count):
        around, bands = 0 if counts[row] < SUPPORT else SUPPORT, int(result[row, BANDS])
        for near in range(9):
            x, y = spots[row, X] + near // 3 - 1, spots[row, Y] + near % 3 - 1
            for over in range(SUPPORT if around < SUPPORT else 0):
                around += crowded[x, y, over] & bands != 0
        few = pt.LONE if around < SUPPORT // 2 else pt.SPARSE
        result[row, pt.KIND] = few if around < SUPPORT else pt.SURFACE


@inlined
def extend(points: np.ndarray, row: int, low: float, high: float, bands: int) -> None:
    points[row, LOW], points[row, HIGH] = min(points[row, LOW], low), max(points[row, HIGH], high)
    points[row, BANDS] = int(points[row, BANDS]) | bands

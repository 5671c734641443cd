"""A cloud as the rays that it came along, and the map's points that they pass through."""

import math
from typing import NamedTuple

import numpy as np

from safety_filter_ros.obstacles.evidence.points import (
    HIGH,
    HIT,
    LOW,
    SAME_SURFACE,
    THROUGH,
    UNSEEN,
    fills,
)
from safety_filter_ros.obstacles.view import bearing_of
from safety_filter_ros.support.jit import compiled, inlined

BEARINGS, ELEVATIONS = 360, 180
LOOKED_AT = 30_000  # points that say what is free; every point can be an obstacle
RAY_GAP = 3  # degrees between the rings or columns of a sparse sensor, at most
BETWEEN_RAYS = 3.0  # s after which rays on both sides end a point that none has crossed
ON_RAY, ON_RAY_SHARE = 0.01, 0.01  # m of height, and a share of the range


class DepthImage(NamedTuple):
    """By bearing from the base's heading, then by elevation."""

    depths: np.ndarray  # over the ground, to the nearest return; inf for none
    slopes: np.ndarray  # of the last ray that returned; NaN where none ever has


def blank_image() -> DepthImage:
    shape = BEARINGS, ELEVATIONS
    return DepthImage(np.full(shape, np.inf, np.float32), np.full(shape, np.nan, np.float32))


def bearings() -> np.ndarray:
    return (np.arange(BEARINGS) + 0.5) * math.tau / BEARINGS - math.pi


@inlined
def mount_row(mount: np.ndarray, axis: int) -> tuple[float, float, float, float]:
    return mount[axis, 0], mount[axis, 1], mount[axis, 2], mount[axis, 3]


@inlined
def mounted(row: tuple[float, float, float, float], point: tuple[float, float, float]) -> float:
    return row[0] * point[0] + row[1] * point[1] + row[2] * point[2] + row[3]


@inlined
def column_of(x: float, y: float) -> int:
    return min(max(int((bearing_of(y, x) + math.pi) * BEARINGS / math.tau), 0), BEARINGS - 1)


@inlined
def row_of(flat: float, z: float) -> int:
    row = int((bearing_of(z, flat) + math.pi / 2) * ELEVATIONS / math.pi)
    return min(max(row, 0), ELEVATIONS - 1)


@compiled
def look(
    points: np.ndarray,
    mount: np.ndarray,
    eye: tuple[float, float, float],
    top: float,
    blind: np.ndarray,
    image: DepthImage,
) -> np.ndarray:
    """Fill in the image. Returns the furthest return under `top` on each bearing."""
    depths, slopes = image
    depths[:] = np.inf
    furthest, stride = np.zeros(BEARINGS), 1
    for prime in (3, 7, 11, 23, 47, 139):  # so as not to fall in step with an image's rows
        stride = prime if len(points) > LOOKED_AT * stride else stride
    forward, left, up = mount_row(mount, 0), mount_row(mount, 1), mount_row(mount, 2)
    for index in range(0, len(points), stride):
        own = points[index, 0], points[index, 1], points[index, 2]
        x, y = mounted(forward, own) - eye[0], mounted(left, own) - eye[1]
        z, flat = mounted(up, own), math.sqrt(x * x + y * y)
        if 1e-3 < flat < 1e6 and abs(z) < 1e6:
            column, row = column_of(x, y), row_of(flat, z - eye[2])
            if not blind[column]:
                furthest[column] = max(furthest[column], flat if z <= top else 0.0)
                if flat < depths[column, row]:
                    depths[column, row], slopes[column, row] = flat, (z - eye[2]) / flat
    return furthest


@inlined
def _ray(image: DepthImage, column: int, row: int) -> tuple[float, float]:
    """Its depth and slope. Between the columns of a sparse sensor, the shorter neighbour's."""
    depths, slopes = image
    if not math.isnan(slopes[column, row]):
        return depths[column, row], slopes[column, row]
    left = right = -1
    for step in range(RAY_GAP, 0, -1):
        if not math.isnan(slopes[(column + step) % BEARINGS, row]):
            left = (column + step) % BEARINGS
        if not math.isnan(slopes[(column - step) % BEARINGS, row]):
            right = (column - step) % BEARINGS
    if left < 0 or right < 0:
        return math.inf, math.nan
    nearer = left if depths[left, row] < depths[right, row] else right
    return depths[nearer, row], slopes[nearer, row]


@inlined
def verdict(
    image: DepthImage,
    points: np.ndarray,
    index: int,
    place: tuple[int, float, float],
    dead_zone: float,
    age: float,
) -> int:
    """Whether the rays pass through a point, or end on newer points that stand for it.

    `place` is its column, its range, and the sensor's height over the ground there. A ray that
    only skims a point proves nothing unless another looks under it, as a low box leaves the view.
    """
    (column, flat, eye), low, high = place, points[index, LOW], points[index, HIGH]
    slack = ON_RAY + ON_RAY_SHARE * flat
    stopped = skimmed = crossed = over = under = foot_in_view = False
    first, last = row_of(flat, low - eye) - RAY_GAP, row_of(flat, high - eye) + RAY_GAP
    for row in range(max(first, 0), min(last + 1, ELEVATIONS)):
        depth, slope = _ray(image, column, row)
        if math.isnan(slope) or (depth == math.inf and flat <= dead_zone):
            continue
        height, beyond = eye + slope * flat, depth > flat + SAME_SURFACE
        foot_in_view |= height <= low + 0.002
        if height < low - slack:
            under = beyond
        elif height > high + slack:
            over |= beyond
        elif beyond:
            skimmed, crossed = True, crossed or fills(points, index, height)
        else:
            stopped |= depth > flat - SAME_SURFACE
        if stopped and height > low:  # no higher ray can change the answer
            break
    if stopped or (skimmed and not crossed):
        return (HIT if stopped else THROUGH) if foot_in_view else UNSEEN
    return THROUGH if crossed or (over and under and age > BETWEEN_RAYS) else UNSEEN

"""Distances and rays. Circles are rows of (x, y, radius), and walls rows of (x1, y1, x2, y2).

A body is a polygon in its own frame, grown by a radius. A round one has the single vertex (0, 0).
"""

import math

import numpy as np
from numba import njit

FINEST_ADVANCE = 1e-5  # m; a graze less than half as deep as this can go unnoticed


@njit(cache=True, inline="always")
def _offset_to_segment(
    x: float, y: float, x1: float, y1: float, x2: float, y2: float
) -> tuple[float, float]:
    dx, dy = x2 - x1, y2 - y1
    along = ((x - x1) * dx + (y - y1) * dy) / max(dx * dx + dy * dy, 1e-30)
    along = min(max(along, 0.0), 1.0)
    return x1 + along * dx - x, y1 + along * dy - y


@njit(cache=True, inline="always")
def _to_segment(x: float, y: float, x1: float, y1: float, x2: float, y2: float) -> float:
    dx, dy = _offset_to_segment(x, y, x1, y1, x2, y2)
    return math.sqrt(dx * dx + dy * dy)


@njit(cache=True)
def to_polygon(x: float, y: float, polygon: np.ndarray) -> float:
    """Zero inside."""
    nearest, inside = math.inf, False
    for i in range(len(polygon)):
        x1, y1, x2, y2 = polygon[i - 1, 0], polygon[i - 1, 1], polygon[i, 0], polygon[i, 1]
        nearest = min(nearest, _to_segment(x, y, x1, y1, x2, y2))
        if (y1 > y) != (y2 > y) and x < x1 + (y - y1) / (y2 - y1) * (x2 - x1):
            inside = not inside
    return 0.0 if inside else nearest


@njit(cache=True)
def _wall_to_polygon(x1: float, y1: float, x2: float, y2: float, polygon: np.ndarray) -> float:
    nearest = min(to_polygon(x1, y1, polygon), to_polygon(x2, y2, polygon))
    for i in range(len(polygon)):
        ax, ay, bx, by = polygon[i - 1, 0], polygon[i - 1, 1], polygon[i, 0], polygon[i, 1]
        side_a = (x2 - x1) * (ay - y1) - (y2 - y1) * (ax - x1)
        side_b = (x2 - x1) * (by - y1) - (y2 - y1) * (bx - x1)
        side_1 = (bx - ax) * (y1 - ay) - (by - ay) * (x1 - ax)
        side_2 = (bx - ax) * (y2 - ay) - (by - ay) * (x2 - ax)
        if side_a * side_b < 0 and side_1 * side_2 < 0:
            return 0.0
        nearest = min(nearest, _to_segment(bx, by, x1, y1, x2, y2))
    return nearest


@njit(cache=True)
def clearance(
    x: float,
    y: float,
    yaw: float,
    polygon: np.ndarray,
    radius: float,
    circles: np.ndarray,
    walls: np.ndarray,
) -> float:
    """The gap between the body at this pose and the nearest obstacle. Zero or less is a contact."""
    cos, sin = math.cos(yaw), math.sin(yaw)
    gap = math.inf
    for i in range(len(circles)):
        dx, dy = circles[i, 0] - x, circles[i, 1] - y
        distance = to_polygon(cos * dx + sin * dy, cos * dy - sin * dx, polygon)
        gap = min(gap, distance - circles[i, 2])
    for i in range(len(walls)):
        ax, ay, bx, by = walls[i, 0] - x, walls[i, 1] - y, walls[i, 2] - x, walls[i, 3] - y
        ax, ay = cos * ax + sin * ay, cos * ay - sin * ax
        bx, by = cos * bx + sin * by, cos * by - sin * bx
        gap = min(gap, _wall_to_polygon(ax, ay, bx, by, polygon))
    return gap - radius


@njit(cache=True)
def sweep(
    poses: np.ndarray, polygon: np.ndarray, radius: float, circles: np.ndarray, walls: np.ndarray
) -> tuple[float, int]:
    """The least clearance along `poses`, and the first leg with a contact, or -1.

    Conservative advancement: the body moves on only as far as the gap it has, so it cannot step
    over anything, however thin.
    """
    reach = np.sqrt(polygon[:, 0] ** 2 + polygon[:, 1] ** 2).max()
    least = math.inf
    for leg in range(len(poses) - 1):
        x, y, yaw = poses[leg, 0], poses[leg, 1], poses[leg, 2]
        dx, dy, turn = poses[leg + 1, 0] - x, poses[leg + 1, 1] - y, poses[leg + 1, 2] - yaw
        travel = max(math.hypot(dx, dy) + reach * abs(turn), 1e-30)
        last = leg == len(poses) - 2
        done = 0.0
        while True:
            gap = clearance(
                x + done * dx, y + done * dy, yaw + done * turn, polygon, radius, circles, walls
            )
            least = min(least, gap)
            if gap <= 0.0:
                return least, leg
            if done == 1.0:
                break
            done = min(done + max(gap, FINEST_ADVANCE) / travel, 1.0)
            if done == 1.0 and not last:  # the next leg starts there
                break
    return least, -1


@njit(cache=True)
def near(
    x: float, y: float, reach: float, circles: np.ndarray, walls: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The circles and walls that come within `reach` of a point."""
    keep_circles = np.empty(len(circles), np.bool_)
    for i in range(len(circles)):
        dx, dy = circles[i, 0] - x, circles[i, 1] - y
        keep_circles[i] = dx * dx + dy * dy <= (reach + circles[i, 2]) ** 2
    keep_walls = np.empty(len(walls), np.bool_)
    for i in range(len(walls)):
        dx, dy = _offset_to_segment(x, y, walls[i, 0], walls[i, 1], walls[i, 2], walls[i, 3])
        keep_walls[i] = dx * dx + dy * dy <= reach * reach
    return circles[keep_circles], walls[keep_walls]


@njit(cache=True)
def nearest_bearing(x: float, y: float, circles: np.ndarray, walls: np.ndarray) -> float:
    """The direction from a point to the nearest obstacle, in the world's frame."""
    least, best_x, best_y = math.inf, 1.0, 0.0
    for i in range(len(circles)):
        dx, dy = circles[i, 0] - x, circles[i, 1] - y
        distance = math.sqrt(dx * dx + dy * dy) - circles[i, 2]
        if distance < least:
            least, best_x, best_y = distance, dx, dy
    for i in range(len(walls)):
        dx, dy = _offset_to_segment(x, y, walls[i, 0], walls[i, 1], walls[i, 2], walls[i, 3])
        distance = math.sqrt(dx * dx + dy * dy)
        if distance < least:
            least, best_x, best_y = distance, dx, dy
    return math.atan2(best_y, best_x)


@njit(cache=True, inline="always")
def _beams_between(start: float, span: float, increment: float, lap: int) -> tuple[int, int]:
    """The beams in an arc. One that crosses the first beam's direction goes on in lap 1."""
    start = start % math.tau - lap * math.tau
    return max(math.ceil(start / increment - 1e-9), 0), math.floor(
        (start + span) / increment + 1e-9
    )


@njit(cache=True, error_model="numpy")
def cast(
    x: float,
    y: float,
    first_angle: float,
    increment: float,
    beams: int,
    circles: np.ndarray,
    walls: np.ndarray,
) -> np.ndarray:
    """Each beam's range, or inf. An obstacle is tested only against the beams that point at it."""
    angles = first_angle + increment * np.arange(beams)
    cos, sin = np.cos(angles), np.sin(angles)
    ranges = np.full(beams, np.inf)
    for i in range(len(circles)):
        dx, dy, radius = circles[i, 0] - x, circles[i, 1] - y, circles[i, 2]
        square = dx * dx + dy * dy
        if square <= radius * radius:
            return np.zeros(beams)
        half = math.asin(radius / math.sqrt(square))
        start = math.atan2(dy, dx) - half - first_angle
        for lap in range(2):
            low, high = _beams_between(start, 2 * half, increment, lap)
            for beam in range(low, min(high + 1, beams)):
                along = dx * cos[beam] + dy * sin[beam]
                depth = math.sqrt(max(radius * radius - square + along * along, 0.0))
                ranges[beam] = min(ranges[beam], along - depth)
    for i in range(len(walls)):
        ax, ay, bx, by = walls[i, 0] - x, walls[i, 1] - y, walls[i, 2] - x, walls[i, 3] - y
        area = ax * by - ay * bx
        if area < 0:
            ax, ay, bx, by, area = bx, by, ax, ay, -area
        if area < 1e-12:  # seen edge-on
            continue
        start = math.atan2(ay, ax) - first_angle
        span = math.atan2(area, ax * bx + ay * by)
        for lap in range(2):
            low, high = _beams_between(start, span, increment, lap)
            for beam in range(low, min(high + 1, beams)):
                distance = area / (cos[beam] * (by - ay) - sin[beam] * (bx - ax))
                if 0.0 < distance < ranges[beam]:
                    ranges[beam] = distance
    return ranges

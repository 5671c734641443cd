"""The truth about obstacles: the surface points that rays have hit, while the manual keeps them."""

import math

import numpy as np
from numba import njit

from safety_filter_ros.bench.soak.audit.scene import Sensor
from safety_filter_ros.bench.soak.audit.sensing import Rays
from safety_filter_ros.obstacles.readings import Pose
from safety_filter_ros.sim.base import YAW, X, Y
from safety_filter_ros.sim.geometry import to_polygon

# The manual's figures, each a little in the filter's favour.
KEPT_WITHIN, ALWAYS_KEPT_WITHIN, SAME_SURFACE = 4.8, 0.9, 0.05  # m
LEAST_BEAMS = 5  # on one surface; fewer are an isolated return, which the filter may doubt
SPACING = 0.02  # m between the points that are kept
# The columns of a point, after its x and y. FAR is 1 once it has been beyond KEPT_WITHIN.
SEEN_AT, SOURCE, BEAM_GAP, FAR, COLUMNS = range(2, 7)


class MemoryTruth:
    def __init__(self) -> None:
        self.points = np.empty((0, COLUMNS))

    def add(self, source: int, sensor: Sensor, rays: Rays, time: float) -> None:
        """Add the surfaces that `rays` hit, and drop the points that they hit again or pass by."""
        reach = sensor.range_max * 0.85  # a camera's slanted rays end sooner
        self.points = _updated(self.points, *rays, sensor.range_min, reach, source, time)

    def forget(self, source: int) -> None:
        self.points = self.points[self.points[:, SOURCE] != source]

    def age(self, pose: Pose, reach: float, expired: float, in_view: float) -> None:
        """Drop the far points seen before `in_view`, and most of those seen before `expired`."""
        x, y, seen_at = self.points[:, : SEEN_AT + 1].T
        away = np.hypot(x - pose[0], y - pose[1])
        old = (seen_at < expired) & (away > reach + ALWAYS_KEPT_WITHIN)
        self.points[away >= KEPT_WITHIN, FAR] = 1.0
        self.points = self.points[~old & ((self.points[:, FAR] == 0) | (seen_at >= in_view))]

    def forgotten(self, believed: np.ndarray, turn: int) -> np.ndarray | None:
        """Return a point that has none of the `believed` (n, 2) near it, if there is one.

        Each `turn` checks another eighth of the points.
        """
        points = self.points[turn % 8 :: 8]
        points = points[points[:, FAR] == 0]
        row = _first_unmatched(points, believed)
        return points[row] if row >= 0 else None

    def worst_approach(
        self, states: np.ndarray, body: tuple[np.ndarray, float], keep: float, share: float
    ) -> tuple[float, float]:
        """Return the clearance that falls furthest short along `states`, and the one promised.

        The promise is a `share` of `keep`, or of the clearance at the first state if that is less.
        """
        return _worst_approach(states, self.points, *body, keep, share)


@njit(cache=True)
def _updated(
    points: np.ndarray,
    eye_x: float,
    eye_y: float,
    first: float,
    increment: float,
    ranges: np.ndarray,
    least: float,
    most: float,
    source: int,
    time: float,
) -> np.ndarray:
    result, count = np.empty((len(points) + len(ranges), COLUMNS)), 0
    lap = round(math.tau / increment)
    for point in points:
        distance = math.sqrt((point[0] - eye_x) ** 2 + (point[1] - eye_y) ** 2)
        beam = int((math.atan2(point[1] - eye_y, point[0] - eye_x) - first) % math.tau / increment)
        in_view = beam + 1 < len(ranges) or len(ranges) == lap
        if in_view and least < distance < most / 0.85:
            before, after = ranges[beam % len(ranges)], ranges[(beam + 1) % len(ranges)]
            if min(before, after) > distance - SPACING or distance > most:  # or echoes come and go
                continue
        result[count], count = point, count + 1
    last_x = last_y = math.inf
    for beam in range(LEAST_BEAMS // 2, len(ranges) - LEAST_BEAMS // 2):
        near = ranges[beam - LEAST_BEAMS // 2 : beam + LEAST_BEAMS // 2 + 1]
        distance, angle = ranges[beam], first + increment * beam
        step = SAME_SURFACE + 2 * distance * increment
        if near.min() > least and near.max() < most and np.abs(near - distance).max() < step:
            x, y = eye_x + distance * math.cos(angle), eye_y + distance * math.sin(angle)
            if (x - last_x) ** 2 + (y - last_y) ** 2 > SPACING**2:
                result[count] = x, y, time, float(source), distance * increment, 0.0
                last_x, last_y, count = x, y, count + 1
    return result[:count]


@njit(cache=True)
def _first_unmatched(points: np.ndarray, believed: np.ndarray) -> int:
    for row in range(len(points)):
        near, matched = 2 * SAME_SURFACE + points[row, BEAM_GAP], False
        for x, y in believed:
            if (x - points[row, 0]) ** 2 + (y - points[row, 1]) ** 2 < near * near:
                matched = True
                break
        if not matched:
            return row
    return -1


@njit(cache=True)
def _worst_approach(
    states: np.ndarray,
    points: np.ndarray,
    polygon: np.ndarray,
    radius: float,
    keep: float,
    share: float,
) -> tuple[float, float]:
    reach = np.sqrt(polygon[:, 0] ** 2 + polygon[:, 1] ** 2).max() + radius + keep
    worst, cos, sin = (math.inf, 0.0), np.cos(states[:, YAW]), np.sin(states[:, YAW])
    for point in points:
        promised = keep * share
        for row in range(len(states)):
            dx, dy = point[0] - states[row, X], point[1] - states[row, Y]
            if dx * dx + dy * dy < reach * reach:
                ahead, aside = cos[row] * dx + sin[row] * dy, cos[row] * dy - sin[row] * dx
                gap = _signed_distance(ahead, aside, polygon) - radius
                promised = min(promised, gap * share) if row == 0 else promised
                if gap + point[BEAM_GAP] / 2 - promised < worst[0] - worst[1]:
                    worst = gap + point[BEAM_GAP] / 2, promised
    return worst


@njit(cache=True)
def _signed_distance(x: float, y: float, polygon: np.ndarray) -> float:
    outside = to_polygon(x, y, polygon)
    if outside > 0:
        return outside
    inside, edge = math.inf, np.empty((2, 2))
    for corner in range(len(polygon)):
        edge[0], edge[1] = polygon[corner - 1], polygon[corner]
        inside = min(inside, to_polygon(x, y, edge))
    return -inside

"""Sonars and infrared rangers, whose echo may come from anywhere across a cone.

The whole arc blocks, though one spot of it is real. So an arc is remembered only while nothing
else accounts for its echo.
"""

import math
from typing import NamedTuple

import numpy as np

from safety_filter_ros.obstacles.columns import XY, X, Y
from safety_filter_ros.obstacles.evidence import points as pt
from safety_filter_ros.obstacles.evidence.points import (
    EXPIRES,
    SEEN_AT,
    SOURCE,
    Observation,
    Placement,
    Rays,
)
from safety_filter_ros.obstacles.evidence.rule import OCCUPIED
from safety_filter_ros.obstacles.readings import Pose, Range, Scan
from safety_filter_ros.obstacles.sensors.scans import ScanSensor
from safety_filter_ros.obstacles.sensors.traits import Traits
from safety_filter_ros.support.jit import compiled

ON_ARC = 0.08  # m by which two sensors may differ on one surface
STILL, RECEDED, READINGS = 0.02, 0.1, 3  # m or rad; m; in a row, as one may be a lost echo
SAME_THING = 0.6  # m from an echo that has left, within which older arcs were of it too


class Arc(NamedTuple):
    stamp: float
    x: float  # the sensor
    y: float
    heading: float
    half_width: float
    radius: float


def range_as_scan(reading: Range) -> Scan:
    width = max(reading.field_of_view, 1e-3)
    beams = int(np.clip(width * min(reading.max_range, 4.0) / 0.02, 2, 256)) + 1
    limits = reading.min_range, reading.max_range
    ranges = np.full(beams, reading.range)
    return Scan(reading.stamp, reading.frame, -width / 2, width / (beams - 1), *limits, ranges)


class RangeSensor(ScanSensor):
    def __init__(self, traits: Traits, sharp_sources: int) -> None:
        """The sources that are numbered under `sharp_sources` are scans and clouds."""
        super().__init__(traits)
        self._sharp_sources = sharp_sources
        self._unexplained: list[Arc] = []
        self._closest: tuple[Arc, Pose] | None = None  # since the robot last moved
        self._receded = 0

    def observe(self, rays: Rays, where: Placement, points: np.ndarray, source: int) -> Observation:
        seen, own = self._cast(rays, where, points, source), points[:, SOURCE] == source
        # A smooth surface at an angle sends a sonar no echo, so it clears no other sensor's points.
        seen.verdicts[~own] = pt.UNSEEN
        seen.returns[seen.returns[:, pt.KIND] == pt.LONE, pt.KIND] = pt.SURFACE
        fan, middle = rays.fan, len(rays.echoes) // 2
        if rays.echoes[middle] or rays.silent[middle]:
            half = fan.increment * (len(rays.echoes) - 1) / 2
            radius = float(fan.free[middle]) if rays.echoes[middle] else math.inf
            arc = Arc(rays.stamp, fan.x, fan.y, fan.first_bearing + half, abs(half), radius)
            self._notice_leaving(arc, where.pose, points, own)
            self._unexplained += [arc] * (radius < math.inf)
        waiting = []
        for arc in self._unexplained:
            if _touches(points, self._sharp_sources, arc):  # then it ends with the next reading
                points[own & (points[:, SEEN_AT] == arc.stamp), EXPIRES] = arc.stamp
                waiting += [arc] * (arc.stamp == rays.stamp)
            elif rays.stamp - arc.stamp < pt.ESTABLISHED:
                waiting.append(arc)
        self._unexplained = waiting
        return seen

    def _check(self, scan: Scan, kinds: np.ndarray, furthest: float, silent: bool) -> None:
        """One range may well be the least that it can measure."""
        super()._check(scan, kinds, math.inf, silent)

    def _notice_leaving(self, arc: Arc, pose: Pose, points: np.ndarray, own: np.ndarray) -> None:
        """An echo that recedes from a robot at rest takes its arcs along, also out of the cone."""
        closest, then = self._closest or (arc, (math.inf, 0.0, 0.0))
        if math.dist(pose, then) > STILL or arc.radius <= closest.radius:
            self._closest, self._receded = (arc, pose), 0
            return
        self._receded = self._receded + 1 if arc.radius > closest.radius + RECEDED else 0
        if self._receded >= READINGS:
            ahead = closest.radius * np.array([np.cos(closest.heading), np.sin(closest.heading)])
            apart = np.hypot(*(points[:, XY] - ahead - (closest.x, closest.y)).T)
            left = own & (apart < SAME_THING)
            points[left, EXPIRES] = points[left, SEEN_AT] + self._traits.hold_time
            self._closest, self._receded = (arc, pose), 0


@compiled
def _touches(points: np.ndarray, sources: int, arc: Arc) -> bool:
    """Whether one of the first `sources` has an occupied point on the arc."""
    cos, sin = math.cos(arc.heading), math.sin(arc.heading)
    within = math.cos(min(arc.half_width + ON_ARC / 2 / arc.radius, math.pi))
    for row in range(len(points)):
        if points[row, SOURCE] < sources and points[row, pt.EVIDENCE] >= OCCUPIED:
            dx, dy = points[row, X] - arc.x, points[row, Y] - arc.y
            distance = math.sqrt(dx * dx + dy * dy)
            if abs(distance - arc.radius) <= ON_ARC and cos * dx + sin * dy >= within * distance:
                return True
    return False

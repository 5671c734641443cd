"""Sonars and infrared rangers, whose echo may come from anywhere across a cone.

The whole arc blocks, though one spot of it is real. So an arc is remembered only while nothing
else accounts for its echo.
"""

import math
from typing import NamedTuple

import numpy as np

from safety_filter_ros.obstacles.columns import XY, X, Y
from safety_filter_ros.obstacles.memory import EXPIRES, SEEN_AT, Memory, Placement
from safety_filter_ros.obstacles.readings import Pose, Range, Scan
from safety_filter_ros.obstacles.sensors.beams import ECHO, SILENT, Beams
from safety_filter_ros.obstacles.sensors.credit import Credit
from safety_filter_ros.obstacles.sensors.scans import ScanMemory
from safety_filter_ros.obstacles.sensors.traits import Traits
from safety_filter_ros.support.jit import compiled

ON_ARC = 0.08  # m by which two sensors may differ on one surface
PATIENCE = 0.5  # s that an arc waits for another sensor to account for it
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


class RangeMemory(ScanMemory):
    def __init__(self, traits: Traits) -> None:
        super().__init__(traits)
        self.credit = Credit(one_range=True)
        self._unexplained: list[Arc] = []
        self._nearest: tuple[Arc, Pose] | None = None  # since the robot last moved
        self._receded = 0

    def add(self, scan: Scan, where: Placement, base_height: float, tracks: np.ndarray) -> Beams:
        beams = super().add(scan, where, base_height, tracks)
        view, middle = beams.view, len(beams.kinds) // 2
        if beams.kinds[middle] in (ECHO, SILENT):
            half = view.increment * (len(beams.kinds) - 1) / 2
            radius = float(view.free[middle]) if beams.kinds[middle] == ECHO else math.inf
            arc = Arc(self.stamp, view.x, view.y, view.first_bearing + half, abs(half), radius)
            self._notice_leaving(arc, where.pose)
            if radius < math.inf:
                self._unexplained.append(arc)
        return beams

    def explain_by(self, others: list[Memory]) -> None:
        """An arc on which a sharper sensor has a point ends with the next reading."""
        waiting = []
        for arc in self._unexplained:
            if any(_touches(other.points, arc) for other in others):
                self.points[self.points[:, SEEN_AT] == arc.stamp, EXPIRES] = arc.stamp
            elif self.stamp - arc.stamp < PATIENCE:
                waiting.append(arc)
        self._unexplained = waiting

    def clear_from(self, other: Memory) -> None:
        """Nothing: a smooth surface at an angle sends a sonar no echo."""

    def _screen(
        self,
        scan: Scan,
        beams: Beams,
        where: Placement,
        span: tuple[float, float],
        tracks: np.ndarray,
    ) -> np.ndarray:
        """One range makes no scene, and no speck."""
        return np.empty(0, np.int64)

    def _notice_leaving(self, arc: Arc, pose: Pose) -> None:
        """An echo that recedes from a robot at rest takes its arcs along, also out of the cone."""
        nearest, then = self._nearest or (arc, (math.inf, 0.0, 0.0))
        if math.dist(pose, then) > STILL or arc.radius <= nearest.radius:
            self._nearest, self._receded = (arc, pose), 0
            return
        self._receded = self._receded + 1 if arc.radius > nearest.radius + RECEDED else 0
        if self._receded >= READINGS:
            ahead = nearest.radius * np.array(
                [math.cos(nearest.heading), math.sin(nearest.heading)]
            )
            apart = np.hypot(*(self.points[:, XY] - ahead - (nearest.x, nearest.y)).T)
            left = (apart < SAME_THING) & (self.points[:, SEEN_AT] < self.stamp)
            self.points[left, EXPIRES] = self.points[left, SEEN_AT] + self.hold_time
            self._nearest, self._receded = (arc, pose), 0


@compiled
def _touches(points: np.ndarray, arc: Arc) -> bool:
    cos, sin = math.cos(arc.heading), math.sin(arc.heading)
    within = math.cos(min(arc.half_width + ON_ARC / 2 / arc.radius, math.pi))
    for index in range(len(points)):
        dx, dy = points[index, X] - arc.x, points[index, Y] - arc.y
        distance = math.sqrt(dx * dx + dy * dy)
        if abs(distance - arc.radius) <= ON_ARC and cos * dx + sin * dy >= within * distance:
            return True
    return False

"""How far round the robot the map must reach, and which of that space is unseen."""

import math

import numpy as np

from safety_filter_ros.models.footprint import Footprint
from safety_filter_ros.models.robot import speed_of
from safety_filter_ros.obstacles.evidence.seen import METRES_PER_SECOND, SeenSpace
from safety_filter_ros.obstacles.readings import Pose
from safety_filter_ros.obstacles.view import Sight
from safety_filter_ros.runtime.estimation.estimator import Estimator
from safety_filter_ros.runtime.settings import Settings

LEAST_RANGE = 5.0  # m within which obstacles are kept; a way round them needs this much
BETWEEN_READINGS = 0.1  # s
SPARE = 1.1  # the map grows in steps of this factor, and shrinks once it is twice too large
_NOWHERE = np.empty((0, 3))


class Coverage:
    def __init__(self, settings: Settings, estimator: Estimator, outline: Footprint) -> None:
        self.settings, self.outline, self._estimator = settings, outline, estimator
        self.radius = self._needed_radius(1 / settings.control_rate)  # m that a backup can reach
        watching = settings.obstacles.watch_unseen and settings.sensors
        self.seen = SeenSpace(self.radius) if watching else None
        self._view_due = -math.inf  # the time at which the latest view's source times out

    @property
    def range(self) -> float:
        """The metres within which obstacles are kept."""
        return max(LEAST_RANGE, 1.5 * self.radius)

    def fit(self, late: float) -> None:
        """Follow the base's figures, what was learned of it, and ticks that may come `late`."""
        needed = self._needed_radius(late)
        # A finer grid starts blank, so it waits until no stop depends on the old one.
        if needed > self.radius or (needed < self.radius / 2 and self._estimator.is_standing):
            self.radius = SPARE * needed
            if self.seen is not None:
                self.seen.resize(self.radius)

    def add(self, source: int, sight: Sight, pose: Pose, stamp: float, timeout: float) -> None:
        if self.seen is not None:
            self.seen.add(source, sight, self.outline, pose, self._mileage(stamp))
            self._view_due = stamp + timeout

    def unseen(self, now: float) -> tuple[np.ndarray, float]:
        """Return discs (x, y, radius) that close off unseen space, and the mapped radius."""
        if self.seen is None or (latest := self._estimator.latest) is None:
            return _NOWHERE, self.range
        if now > self._view_due:
            self.seen.recentre(latest.pose, self._mileage(now))
        crept = self.settings.creep_speed * (now - latest.time + self._estimator.family.latest)
        return self.seen.unseen(self.outline, latest.pose, crept), self.seen.mapped(latest.pose)

    def _needed_radius(self, late: float) -> float:
        robot, family, latest = self.settings.robot, self._estimator.family, self._estimator.latest
        sideways = robot.max_lateral_speed * (robot.model == "omni")
        top = math.hypot(max(robot.max_speed, robot.max_reverse_speed), sideways)
        top = max(top, speed_of(latest.motion) / SPARE if latest else 0.0)
        delay = family.latest + family.lag + late + 1 / self.settings.control_rate
        # A base that turns as it brakes may take twice the way of a straight stop.
        way = top * (top / family.max_decel + delay + BETWEEN_READINGS)
        return SPARE * (way + self.outline.outer_radius + self.settings.margin)

    def _mileage(self, time: float) -> float:
        return self._estimator.odometer + METRES_PER_SECOND * time

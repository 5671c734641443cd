"""Slows a command for what is no obstacle yet. The verifier still judges what comes of it."""

import math
from collections.abc import Mapping

import numpy as np

from safety_filter_ros.models.footprint import Outline, point_distance
from safety_filter_ros.models.robot import Robot
from safety_filter_ros.obstacles.columns import RADIUS, X, Y
from safety_filter_ros.obstacles.readings import Pose, Twist
from safety_filter_ros.obstacles.tracking.tracker import Tracker
from safety_filter_ros.runtime.estimation.estimator import Fix
from safety_filter_ros.runtime.sensing.course import first_met
from safety_filter_ros.runtime.settings import Settings
from safety_filter_ros.support.jit import compiled

BRAKING_SHARE = 0.7
# Beside a person, the robot keeps to a speed that it can lose in BESIDE seconds. Each metre of gap
# allows PER_METRE more, up to AMONG: someone may step out from behind anyone within COMPANY metres.
BESIDE, PER_METRE, AMONG, COMPANY = 0.35, 0.9, 0.9, 5.0
BRISK, HESITATION = 2.0, 0.35  # m/s at which a stranger may be coming, and s lost in stopping
PASSED = 0.3  # m behind the base's origin, from where a person no longer counts


class Caution:
    def __init__(self, settings: Settings, robot: Robot) -> None:
        self._robot, self._margin = robot, settings.margin
        self._minds_people = settings.obstacles.slow_near_people
        self._braking = BRAKING_SHARE * settings.robot.max_decel
        self._max_decel = settings.robot.max_decel
        self._reaction = settings.robot.lag + settings.robot.latency_spread + robot.dt

    def slowed(
        self, fix: Fix, command: Twist, specks: Mapping[str, np.ndarray], trackers: list[Tracker]
    ) -> tuple[Twist, list[str]]:
        """The command on its own arc, and the reason if it is slower."""
        forward, sideways, turn = bounded = self._robot.bound(command)
        speed = math.hypot(forward, sideways)
        if not speed:
            return command, []
        limits = [
            (self._before_specks(fix.pose, bounded, places), f"a lone return of {topic}")
            for topic, places in specks.items()
            if len(places)
        ]
        if self._minds_people:
            limits += [(self._near_people(fix, bounded, one), "a person") for one in trackers]
        limit, what = min(limits, default=(math.inf, ""))
        if limit >= speed:
            return command, []
        share = limit / speed
        return (share * forward, share * sideways, share * turn), [f"slowing for {what}"]

    def _near_people(self, fix: Fix, twist: Twist, tracker: Tracker) -> float:
        body, limit = self._robot.footprint.shape, math.inf
        beside, nearest = _gaps(body, fix.pose, twist, tracker.people)
        if nearest < COMPANY:
            limit = self._max_decel * min(BESIDE + PER_METRE * beside, AMONG)
        if len(tracker.strangers):
            _, nearest = _gaps(body, fix.pose, twist, tracker.strangers)
            at_rest_in_time = self._max_decel * max(nearest / BRISK - HESITATION, 0.0)
            # They are known in a moment, so only the speed that is within reach by then counts.
            soon = math.hypot(*fix.motion[:2]) + self._robot.law.max_accel * self._reaction
            limit = min(limit, at_rest_in_time) if at_rest_in_time < soon else limit
        return limit

    def _before_specks(self, pose: Pose, twist: Twist, places: np.ndarray) -> float:
        speed = math.hypot(*twist[:2])
        discs = np.column_stack([places, np.zeros(len(places))])
        seconds = self._reaction + speed / (2 * self._braking)
        time, row = first_met(self._robot.footprint, pose, twist, discs, self._margin, seconds)
        if row < 0:
            return math.inf
        lost = self._braking * self._reaction
        return math.sqrt(lost**2 + 2 * self._braking * speed * time) - lost


@compiled
def _gaps(body: Outline, pose: Pose, twist: Twist, people: np.ndarray) -> tuple[float, float]:
    """From the body to the nearest person whom it has not yet passed, and to the nearest of all."""
    cos, sin, beside, nearest = math.cos(pose[2]), math.sin(pose[2]), math.inf, math.inf
    for person in people:
        dx, dy = person[X] - pose[0], person[Y] - pose[1]
        x, y = cos * dx + sin * dy, cos * dy - sin * dx
        gap = max(point_distance(body.vertices, body.radius, x, y) - person[RADIUS], 0.0)
        nearest = min(nearest, gap)
        if x * twist[0] + y * twist[1] > -PASSED * math.hypot(twist[0], twist[1]):
            beside = min(beside, gap)
    return beside, nearest

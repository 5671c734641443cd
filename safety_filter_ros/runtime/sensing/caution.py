"""Slows a command for what is no obstacle yet. The verifier still judges what comes of it."""

import math
from collections.abc import Mapping

import numpy as np

from safety_filter_ros.models.robot import Robot, placed
from safety_filter_ros.obstacles.columns import RADIUS, XY
from safety_filter_ros.obstacles.readings import Pose, Twist
from safety_filter_ros.runtime.estimation.estimator import Fix
from safety_filter_ros.runtime.sensing.course import first_met
from safety_filter_ros.runtime.settings import Settings

BRAKING_SHARE = 0.7
# Beside a person, the robot keeps to a speed that it can lose in BESIDE seconds. Each metre of gap
# allows PER_METRE more: part of the time that someone who steps out there needs to arrive.
BESIDE, PER_METRE = 0.3, 0.4
PASSED = 0.3  # m behind the base's origin, from where a person no longer counts


class Caution:
    def __init__(self, settings: Settings, robot: Robot) -> None:
        self._robot, self._margin = robot, settings.margin
        self._minds_people = settings.obstacles.slow_near_people
        self._braking = BRAKING_SHARE * settings.robot.max_decel
        self._max_decel = settings.robot.max_decel
        self._reaction = settings.robot.lag + settings.robot.latency_spread + robot.dt

    def slowed(
        self, fix: Fix, command: Twist, specks: Mapping[str, np.ndarray], people: list[np.ndarray]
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
            limits += [
                (self._beside(fix.pose, bounded, rows), "a person") for rows in people if len(rows)
            ]
        limit, what = min(limits, default=(math.inf, ""))
        if limit >= speed:
            return command, []
        share = limit / speed
        return (share * forward, share * sideways, share * turn), [f"slowing for {what}"]

    def _beside(self, pose: Pose, twist: Twist, people: np.ndarray) -> float:
        places = placed(people[:, XY] - pose[:2], (0.0, 0.0, -pose[2]))
        ahead = places @ twist[:2] > -PASSED * math.hypot(*twist[:2])
        gaps = self._robot.footprint.distances(places) - people[:, RADIUS]
        gap = max(float(gaps[ahead].min(initial=math.inf)), 0.0)
        return self._max_decel * (BESIDE + PER_METRE * gap)

    def _before_specks(self, pose: Pose, twist: Twist, places: np.ndarray) -> float:
        speed = math.hypot(*twist[:2])
        discs = np.column_stack([places, np.zeros(len(places))])
        seconds = self._reaction + speed / (2 * self._braking)
        time, row = first_met(self._robot.footprint, pose, twist, discs, self._margin, seconds)
        if row < 0:
            return math.inf
        lost = self._braking * self._reaction
        return math.sqrt(lost**2 + 2 * self._braking * speed * time) - lost

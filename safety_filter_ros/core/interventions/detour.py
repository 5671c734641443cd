"""Notices a stall, after which `detour` follows a longer way round, safe command or not."""

import math
from collections import deque

import numpy as np

from safety_filter_ros.core.interventions.intent import Intent
from safety_filter_ros.core.robot_problem import RobotProblem
from safety_filter_ros.models.robot import REST, speed_of

STALL_TIME, STALL_DISTANCE = 1.5, 0.15  # s, m
DETOUR_TIME, DETOUR_LENGTH, DETOUR_PATIENCE = 6.0, 4.0, 8.0  # s, m, and as in `Intent.plan`
SPARE = 0.02  # m on each side; noise closes a narrower gap as the robot comes near
ARRIVED = 0.3  # m from the route's end
ESCAPE_SPEED = 0.5  # m/s, at most, of what the driver asked for before the stall
MEMORY, STRAIGHT = 5.0, 0.3  # s for which a push counts; rad/s under which it shows the course


class Detour:
    def __init__(self) -> None:
        self._pace = self._course = 0.0  # the speed and the bearing that the driver pushed for
        self._pushed = self._aimed = self._overridden = self._until = -math.inf
        self._places: deque[tuple[float, float, float, float]] = deque()
        self._spare = 0.0

    def speed(self, problem: RobotProblem, intent: Intent, pace: float, overriding: bool) -> float:
        """The speed at which to follow the way round; 0 if there is no detour now."""
        now = intent.time
        if intent.asked == REST or intent.asked[0] < 0 or problem.creeping:  # no stall of ours
            self._places.clear()
            self._pace, self._pushed, self._until = 0.0, -math.inf, -math.inf
            return 0.0
        self._overridden = now if overriding else self._overridden
        self._remember_the_push(intent, pace)
        if self._stalled(problem, now) and self._pace:
            # If a detour stalls too, its gap was too narrow, so the next one wants a wider gap.
            self._spare = (
                self._spare + SPARE if now <= self._until else SPARE * (not problem.real.exact)
            )
            intent.bearing, self._until = self._course, now + DETOUR_TIME
            self._places.clear()
            intent.plan(problem, DETOUR_LENGTH, DETOUR_PATIENCE, self._spare)
        if now > self._until or np.hypot(*intent.way_round(problem).T).max(initial=0.0) < ARRIVED:
            self._until = -math.inf
            return 0.0
        intent.bearing = self._course
        return max(self._pace, pace)

    def _remember_the_push(self, intent: Intent, pace: float) -> None:
        """Many drivers ask for no speed while they face away, as they will on the way out."""
        now, straight = intent.time, abs(intent.asked[2]) < STRAIGHT
        if now > self._until and now - self._pushed > MEMORY:
            self._pace = 0.0
        if speed_of(intent.asked) > 1e-3:
            self._pace, self._pushed = min(max(self._pace, pace), ESCAPE_SPEED), now
            if now > self._until and (straight or now - self._aimed > MEMORY):
                self._course = intent.bearing
            self._aimed = now if straight else self._aimed

    def _stalled(self, problem: RobotProblem, now: float) -> bool:
        self._places.append((now, *problem.pose))
        if now - self._places[0][0] < STALL_TIME:
            return False
        since, *place = self._places.popleft()
        if now <= self._until:  # on a detour, turning on the spot is progress too
            return math.dist(problem.pose, place) < SPARE
        return math.dist(problem.pose[:2], place[:2]) < STALL_DISTANCE and self._overridden > since

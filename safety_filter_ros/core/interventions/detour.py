"""`detour`: as `steer`; after a stall it follows the way round for a while, safe command or not."""

import math
from collections import deque

import numpy as np

from safety_filter_ros.core.interventions.easing.choices import roomiest
from safety_filter_ros.core.interventions.easing.gentle import Gentle
from safety_filter_ros.core.interventions.easing.room import Room, speed_of
from safety_filter_ros.core.interventions.interface import Choice, Intervention, Shaped
from safety_filter_ros.core.interventions.steer import STILL, Steer, wrapped
from safety_filter_ros.core.robot_problem import RobotProblem
from safety_filter_ros.models.arithmetic import Triple
from safety_filter_ros.models.robot import REST

STALL_TIME, STALL_DISTANCE = 1.5, 0.15
DETOUR_TIME = 6.0
DETOUR_LENGTH = 4.0
DETOUR_PATIENCE = 8.0
ROLLING_SPEED = 0.3  # m/s kept through turns, since the command may not ask for speed again
ROLLING_ANGLE = 1.5  # rad; a sharper turn is made on the spot
BLOCKED_TIME = 0.4
SPARE = 0.02  # m on each side; range noise closes a narrower gap as the robot comes near
ESCAPE_SPEED = 0.5  # m/s, at most, of what the driver asked for before the stall
MEMORY, STRAIGHT = 5.0, 0.3  # s for which a push counts; rad/s under which it shows the course
ESCAPING = "getting free after a stall"


class Detour(Steer):
    def __init__(self) -> None:
        super().__init__()
        self._pace = self._course = 0.0  # the speed and the bearing that the driver pushed for
        self._pushed = self._aimed = -math.inf
        self._escaping: Triple | None = None
        self._places: deque[tuple[float, float, float]] = deque()
        self._stopped = self._until = -math.inf
        self._spin, self._spun = 0.0, 0.0  # the way to turn while at rest, and when it last did

    def shape(self, problem: RobotProblem, command: Triple) -> Shaped | None:
        self._observe(problem, command)
        self._escaping = guide = self._way_out(problem)
        if guide is None or not problem.real.gentle_braking:
            return Gentle.shape(self, problem, command)
        room = Room(problem, max(speed_of(guide), speed_of(command)), to_turn=True)
        aside = self._stepping_aside(problem, room, self._bearing(problem) or self._travel)
        target = aside or roomiest(problem, room, guide, own_turn=True)
        return Shaped(self.towards(problem, room, target), "detour", ESCAPING)

    def pre_empt(self, problem: RobotProblem, command: Triple, backup: np.ndarray) -> Choice | None:
        if self._escaping is None or problem.real.gentle_braking:
            return None
        plan = self._nearest_verified(problem, self._escaping, own_turn=True)
        return None if plan is None else Choice(plan, "detour", ESCAPING)

    def _way_out(self, problem: RobotProblem) -> Triple | None:
        if self._asked == REST or self._asked[0] < 0:  # the driver has other plans
            self._places.clear()
            self._pace, self._pushed = 0.0, -math.inf
            self._until = -math.inf
            return None
        self._remember_the_push()
        if self._time > self._until and self._stalled(problem) and self._pace:
            self._intent = self._course
            self._places.clear()
            self._plan(
                problem, DETOUR_LENGTH, DETOUR_PATIENCE, SPARE * bool(problem.real.gentle_braking)
            )
            self._until, self._spin = self._time + DETOUR_TIME, 0.0
        bearing = self._bearing(problem) if self._time <= self._until else None
        if bearing is None:
            self._until = -math.inf
            return None
        self._planned = self._time
        return self._escape(problem, bearing)

    def _remember_the_push(self) -> None:
        """Many drivers ask for no speed while they face away, as they will on the way out."""
        turn = self._asked[2]
        if self._time > self._until and self._time - self._pushed > MEMORY:
            self._pace = 0.0
        if speed_of(self._asked) > STILL:
            self._pace = min(max(self._pace, speed_of(self._asked)), ESCAPE_SPEED)
            if abs(turn) < STRAIGHT or self._time - self._aimed > MEMORY:
                self._course = self._intent
            self._pushed = self._time
            self._aimed = self._time if abs(turn) < STRAIGHT else self._aimed

    def _granted(self) -> Triple:
        slower = self._escaping is not None and speed_of(self._asked) < self._pace
        return (self._pace, 0.0, self._asked[2]) if slower else self._asked

    def applied(
        self, problem: RobotProblem, command: Triple, choice: Choice, by: Intervention
    ) -> None:
        super().applied(problem, command, choice, by)
        if choice.status in ("intervene", "emergency"):
            self._stopped = self._time
        if by.creeps:  # that is no stall
            self._places.clear()

    def _escape(self, problem: RobotProblem, bearing: float) -> Triple:
        guide, robot = self._guide(problem, bearing), problem.robot
        if robot.moves_sideways or not robot.turns_on_the_spot:
            return guide
        error = wrapped(bearing - self._travel)
        forward = (
            max(guide[0], self._pace * math.cos(error), min(self._pace, ROLLING_SPEED))
            if abs(error) < ROLLING_ANGLE
            else 0.0
        )
        if speed_of(problem.motion) > STILL or problem.real.gentle_braking:
            self._spin = 0.0
            return forward, 0.0, guide[2]
        # At rest, turn on until there is a way forward; the other way if this one is blocked.
        if not self._spin or abs(self._trend[2]) > 0.05:
            self._spin, self._spun = self._spin or math.copysign(1.0, error), self._time
        elif self._time - self._spun > BLOCKED_TIME:
            self._spin, self._spun = -self._spin, self._time
        return forward, 0.0, self._spin * min(problem.law.max_turn_rate, 1.5)

    def _stalled(self, problem: RobotProblem) -> bool:
        places = self._places
        places.append((self._time, *problem.pose[:2]))
        if self._time - places[0][0] < STALL_TIME:
            return False
        since, x, y = places.popleft()
        moved = math.hypot(problem.pose[0] - x, problem.pose[1] - y)
        return moved < STALL_DISTANCE and self._stopped > since

"""Slows a command for people, lone returns and sensors in doubt. The verifier still judges it."""

import cmath
import math

import numpy as np

from safety_filter_ros.models.footprint import Outline, point_distance
from safety_filter_ros.models.robot import Robot
from safety_filter_ros.obstacles.columns import RADIUS, VX, VY, X, Y
from safety_filter_ros.obstacles.readings import Pose, Twist
from safety_filter_ros.runtime.estimation.estimator import Fix
from safety_filter_ros.runtime.sensing.course import first_met
from safety_filter_ros.runtime.settings import Settings
from safety_filter_ros.support.jit import compiled

BRAKING_SHARE = 0.7  # of the hardest braking, for what is probably dust
# Beside a person, the robot keeps to a speed that it can lose in BESIDE seconds. Each metre of gap
# allows PER_METRE more, up to AMONG: someone may step out from behind anyone within COMPANY metres.
BESIDE, PER_METRE, AMONG, COMPANY = 0.35, 0.9, 0.9, 5.0
BRISK, HESITATION = 2.0, 0.35  # m/s at which a stranger may be coming, and s lost in stopping
PASSED = 0.3  # m behind the base's origin, from where a person no longer counts
FOLLOWING = 0.6  # m/s by which a follower's velocity may differ from the robot's


class Caution:
    def __init__(self, settings: Settings, robot: Robot) -> None:
        self._robot, self._creep = robot, settings.creep_speed
        self._minds_people = settings.obstacles.slow_near_people
        self._max_decel, self._margin = settings.robot.max_decel, settings.margin
        self._topics = settings.sensors
        self._reaction = settings.robot.lag + settings.robot.latency_spread + robot.dt

    def slowed(
        self,
        fix: Fix,
        command: Twist,
        doubts: list[str],
        lone: np.ndarray,
        people: np.ndarray,
        strangers: np.ndarray,
    ) -> tuple[Twist, list[str]]:
        """The command on its own arc, and the reason if it is slower.

        `lone` returns have the columns x, y and source. The verifier is not told of them: they
        turn up too near to stop for, and it would answer each raindrop with a swerve.
        """
        forward, sideways, turn = bounded = self._robot.bound(command)
        speed = math.hypot(forward, sideways)
        rim = speed + self._robot.footprint.arm * abs(turn)
        shares = [(self._creep / rim, f"creeping: {doubt}") for doubt in doubts if rim]
        if speed and len(lone):
            shares.append(self._before_lone_returns(fix.pose, bounded, lone))
        if self._minds_people and speed:
            limit = self._near_people(fix, bounded, people, strangers)
            shares.append((limit / speed, "slowing for a person"))
        share, why = min(shares, default=(1.0, ""))
        if share >= 1.0:
            return command, []
        return (share * forward, share * sideways, share * turn), [why]

    def _before_lone_returns(self, pose: Pose, twist: Twist, lone: np.ndarray) -> tuple[float, str]:
        """The share of the speed from which the robot can be at a creep when it meets the first."""
        speed, braking = math.hypot(*twist[:2]), BRAKING_SHARE * self._max_decel
        discs, seconds = lone * (1.0, 1.0, 0.0), self._reaction + speed / (2 * braking)
        time, row = first_met(self._robot.footprint, pose, twist, discs, self._margin, seconds)
        if row < 0:
            return 1.0, ""
        lost = braking * self._reaction
        limit = max(math.sqrt(lost**2 + 2 * braking * speed * time) - lost, self._creep)
        return limit / speed, f"slowing for a lone return of {self._topics[int(lone[row, -1])]}"

    def _near_people(
        self, fix: Fix, twist: Twist, people: np.ndarray, strangers: np.ndarray
    ) -> float:
        body, limit = self._robot.footprint.shape, math.inf
        beside, nearest = _gaps(body, fix.pose, twist, people)
        if nearest < COMPANY:
            limit = self._max_decel * min(BESIDE + PER_METRE * beside, AMONG)
        if len(strangers):
            _, nearest = _gaps(body, fix.pose, twist, strangers)
            at_rest_in_time = self._max_decel * max(nearest / BRISK - HESITATION, 0.0)
            # They are known in a moment, so only the speed that is within reach by then counts.
            soon = math.hypot(*fix.motion[:2]) + self._robot.law.max_accel * self._reaction
            limit = min(limit, at_rest_in_time) if at_rest_in_time < soon else limit
        return limit


def follows(tracks: np.ndarray, pose: Pose, twist: Twist, reach: float) -> np.ndarray:
    """Which tracks are behind a moving robot of this `reach`, in its lane and at its pace."""
    velocity = complex(*twist[:2]) * cmath.exp(1j * pose[2])
    if not velocity:
        return np.zeros(len(tracks), np.bool_)
    offsets = (tracks[:, X] + 1j * tracks[:, Y] - complex(*pose[:2])) * abs(velocity) / velocity
    behind = (offsets.real < -reach) & (abs(offsets.imag) < reach + tracks[:, RADIUS])
    return behind & (abs(tracks[:, VX] + 1j * tracks[:, VY] - velocity) < FOLLOWING)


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

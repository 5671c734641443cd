"""Holds odometry's twist against its poses, and takes the velocity from them where it is wrong."""

import cmath
import math
from collections import deque

from safety_filter_ros.obstacles.readings import Pose, Twist

BLOCK, LONGEST_GAP = 0.045, 1.0  # s between the readings that are compared
MEMORY = 1.0  # s over which a disagreement adds up
IN_A_ROW = 3  # blocks, so that a jump of the pose is not taken for one
SCALE_ERROR, TWIST_LAG = 0.1, 0.15  # a share, and s, by which a good twist may be off
OUTRUN = 1.4  # times the twist's speed, which noise in the poses does not reach
LINEAR_NOISE, ANGULAR_NOISE = 0.025, 0.06  # m and rad
FORGIVEN_AFTER = 30.0  # s of motion in agreement
BASELINE = 0.09  # s over which poses give a velocity


class _Account:
    """Of one velocity. Complex numbers hold x and y."""

    def __init__(self, noise: float) -> None:
        self._noise = noise
        self._error = self._mean = 0j
        self._travel = self._agreed = 0.0
        self._growing = 0
        self.wrong = self.pose_stands = False
        self.outrun = False  # by the poses; whether it is wrong or only lags takes a while to tell
        self._pace = 0.0  # of the poses in the latest block

    def add(self, moved: complex, velocity: complex, seconds: float) -> None:
        error, travel = moved - velocity * seconds, max(abs(moved), abs(velocity) * seconds)
        weight, fading = min(self._noise / (abs(error) + 1e-12), 1.0), math.exp(-seconds / MEMORY)
        self._error = self._error * fading + weight * error
        self._travel = self._travel * fading + weight * travel
        self._mean = velocity + (self._mean - velocity) * fading
        adds = (error * self._error.conjugate()).real > SCALE_ERROR * travel * abs(self._error)
        self._growing = self._growing + 1 if adds else 0
        excess = abs(self._error) - self._noise - SCALE_ERROR * self._travel
        doubted = self._growing >= IN_A_ROW and excess > 0
        pace = min(self._pace, abs(moved) / seconds)  # of two blocks, as one may hold a jump
        along = (velocity * moved.conjugate()).real / (abs(moved) + 1e-12)  # the poses' way
        self.outrun = doubted and pace > OUTRUN * max(along, 0.0)
        self._pace = abs(moved) / seconds
        if doubted and excess > TWIST_LAG * abs(velocity - self._mean):
            self.pose_stands, self._agreed = not moved, 0.0
            self.wrong |= bool(moved)
        elif abs(moved) > self._noise * seconds:
            self._agreed, self.pose_stands = self._agreed + seconds, False
            self.wrong &= self._agreed < FORGIVEN_AFTER


class TwistCheck:
    """Whatever is wrong with the twist: it may be missing, unsigned, scaled or in another frame."""

    def __init__(self, moves_sideways: bool) -> None:
        self._moves_sideways = moves_sideways
        self._linear, self._angular = _Account(LINEAR_NOISE), _Account(ANGULAR_NOISE)
        self._judged: tuple[float, Pose, Twist] | None = None
        self._recent: deque[tuple[float, Pose]] = deque(maxlen=200)

    @property
    def warnings(self) -> list[str]:
        found = []
        for name, account in ("linear", self._linear), ("angular", self._angular):
            if account.pose_stands:
                found.append(
                    f"odom's pose stands still while its twist.{name} moves: mend the driver"
                )
            elif account.wrong:
                found.append(
                    f"odom's twist.{name} disagrees with its poses, so the speed is taken from "
                    "them: it must be signed, in SI units and in the child frame"
                )
        return found

    def checked(self, stamp: float, pose: Pose, twist: Twist) -> Twist:
        recent = self._recent
        if self._judged is None or not -LONGEST_GAP < stamp - self._judged[0] < LONGEST_GAP:
            self._judged = stamp, pose, twist
            recent.clear()
        then, before, earlier = self._judged
        if stamp - then >= BLOCK:
            shift, turn = _step(before, pose)
            velocity = complex(twist[0] + earlier[0], twist[1] + earlier[1]) / 2
            if not self._moves_sideways:
                shift, velocity = complex(shift.real), complex(velocity.real)
            self._linear.add(shift, velocity, stamp - then)
            self._angular.add(turn, (twist[2] + earlier[2]) / 2, stamp - then)
            self._judged = stamp, pose, twist
        recent.append((stamp, pose))
        while len(recent) > 2 and stamp - recent[1][0] >= BASELINE:
            recent.popleft()
        seconds = stamp - recent[0][0]
        from_poses = self._linear.wrong or self._linear.outrun  # slower poses need more proof
        if not (from_poses or self._angular.wrong) or seconds < BLOCK:
            return twist
        shift, turn = _step(recent[0][1], pose)
        linear = shift / seconds if from_poses else complex(*twist[:2])
        return linear.real, linear.imag, turn / seconds if self._angular.wrong else twist[2]


def _step(before: Pose, after: Pose) -> tuple[complex, float]:
    """The shift in the base's frame, and the turn."""
    turn = math.remainder(after[2] - before[2], math.tau)
    shift = complex(after[0] - before[0], after[1] - before[1])
    return shift * cmath.exp(-1j * (before[2] + turn / 2)), turn


def twist_between(before: Pose, after: Pose, seconds: float) -> Twist:
    shift, turn = _step(before, after)
    return shift.real / seconds, shift.imag / seconds, turn / seconds

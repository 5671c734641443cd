"""Keeps the driver in charge: counts the turn that the filter adds, and limits it."""

import math
from typing import NamedTuple

from safety_filter_ros.decision import tuning
from safety_filter_ros.models.arithmetic import Triple, clip
from safety_filter_ros.models.robot import Robot, speed_of

ROUNDING = 1e-6


class TurnLimits(NamedTuple):
    """What the filter may add to the driver's command. The default limits nothing."""

    right: float = math.inf  # rad/s
    left: float = math.inf
    curvature: float = math.inf  # rad/s for each m/s
    sidestep: float = math.inf  # rad, of a holonomic base's direction

    def allow(self, twist: Triple, nominal: Triple) -> bool:
        added, speed = added_turn(twist[2], nominal[2]), speed_of(twist)
        most = min(self.left if added > 0 else self.right, self.curvature * (speed + ROUNDING))
        return (
            abs(added) <= most + ROUNDING and sidestep(twist, nominal) <= self.sidestep + ROUNDING
        )


def limits_for(robot: Robot, deviation: float, max_deviation: float) -> TurnLimits:
    """Return the limits that keep the `deviation` so far within `max_deviation`, both in rad."""
    if robot.moves_sideways:  # it gets round things without turning
        return TurnLimits(0.0, 0.0, 0.0, max_deviation)
    seconds = max(tuning.EASING_OUT_TIME, robot.dt)
    right, left = (max(max_deviation + side * deviation, 0.0) / seconds for side in (1, -1))
    return TurnLimits(right, left, 1 / tuning.TIGHTEST_TURN)


def added_turn(sent: float, asked: float) -> float:
    """Return the part of the turn rate `sent` that lies beyond both zero and the one `asked`."""
    return sent - clip(sent, min(asked, 0.0), max(asked, 0.0))


def sidestep(twist: Triple, nominal: Triple) -> float:
    """Return the angle between the directions in which two twists move the base."""
    along = twist[0] * nominal[0] + twist[1] * nominal[1]
    return abs(math.atan2(twist[1] * nominal[0] - twist[0] * nominal[1], along + 0.0))


def after_tick(deviation: float, sent: float, asked: float, dt: float) -> float:
    """Return the deviation once the turn rate `sent` has run for `dt`. Turning back repays it."""
    added = added_turn(sent, asked)
    deviation, drivers_own = deviation + added * dt, (sent - added) * dt
    if drivers_own * deviation < 0:
        return math.copysign(max(abs(deviation) - abs(drivers_own), 0.0), deviation)
    return deviation

"""Gives control back to the driver without a jolt."""

import math

import numpy as np

from safety_filter_ros.models.arithmetic import Triple
from safety_filter_ros.models.robot import speed_of

OPPOSING = 0.1  # 1/m of curvature that the driver did not ask for
HELD_UP = 0.1  # of the commanded speed
JOLT, EASING = 0.2, 2.4  # m/s of a change that may come at once; m/s^2 at which a larger one does
TURN_TIME = 0.5  # s; a change of turn counts as the sideways speed that it gives by then


def steers_against(sent: Triple, command: Triple, did: bool) -> bool:
    """If the tick before `did`, that lasts for as long as the command's turn would be a jolt."""
    if did and abs(sent[2] - command[2]) * speed_of(sent) * TURN_TIME > JOLT:
        return True
    apart = max(min(command[2], 0.0) - sent[2], sent[2] - max(command[2], 0.0))
    return apart > OPPOSING * speed_of(sent)


def holds_up(speed: float, command: Triple, did: bool) -> bool:
    """If the tick before `did`, that lasts for as long as the command's speed would be a jolt."""
    asked = speed_of(command)
    return speed < HELD_UP * asked or (did and asked - speed > JOLT)


def with_commanded_speed(sent: Triple, command: Triple) -> Triple:
    """For a base that gathers speed so slowly that only a change of turn can be a jolt."""
    onwards = speed_of(command) >= speed_of(sent) and sent[0] * command[0] >= 0
    return (command[0], command[1], sent[2]) if onwards else sent


def towards(sent: Triple, command: Triple, speed: float, dt: float) -> Triple | None:
    """The next step from `sent` to `command`, or None if the command may follow at once."""
    if sent[0] * command[0] + sent[1] * command[1] < 0 or speed_of(command) < speed_of(sent):
        return None  # a driver who backs off is followed at once
    gap = np.subtract(command, sent)
    jolt = math.hypot(gap[0], gap[1], gap[2] * speed * TURN_TIME)
    if jolt <= max(JOLT, EASING * dt):
        return None
    forward, sideways, turn = (sent + gap * (EASING * dt / jolt)).tolist()
    return forward, sideways, turn

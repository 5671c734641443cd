"""The share of a twist that leaves room for a gentle stop."""

import math
from typing import NamedTuple

import numpy as np

from safety_filter_ros.core.interventions.easing.arcs import free_time
from safety_filter_ros.models.arithmetic import Triple
from safety_filter_ros.models.footprint import Outline
from safety_filter_ros.obstacles.columns import X, Y
from safety_filter_ros.support.jit import compiled, inlined

# Metres to spare beyond the margin, and the speed at which the robot may pass with less.
SQUEEZES = ((0.09, 1.0), (0.04, 0.35))
NUDGE = 0.15  # m/s; a slower command may use up the room to turn
STILL = 0.015  # m/s; any less would only let range noise inch the robot on


class GentleStop(NamedTuple):
    decel: float
    turn_decel: float
    reaction: float  # s
    to_turn: bool  # whether it leaves room to turn on the spot


@compiled
def share_of(body: Outline, discs: np.ndarray, stop: GentleStop, twist: Triple) -> float:
    """`discs` are from `nearby`."""
    pace, share = math.hypot(twist[0], twist[1]) + body.arm * abs(twist[2]), 1.0
    if pace < 1e-9:
        return share
    for spare, squeezing in SQUEEZES:
        if squeezing < pace * share:
            roomy = _stoppable(body, discs, stop, twist, pace, spare)
            if roomy == 1.0:
                return share
            share = min(share, max(roomy, squeezing / pace))
    share = min(share, _stoppable(body, discs, stop, twist, pace, 0.0))
    return share if share == 1.0 or share * pace > STILL else 0.0


@inlined
def _stoppable(
    body: Outline, discs: np.ndarray, stop: GentleStop, twist: Triple, pace: float, spare: float
) -> float:
    speed = math.hypot(twist[0], twist[1])
    stopping = max(speed / stop.decel, abs(twist[2]) / stop.turn_decel, 1e-9)
    standoff = _standoff(body, twist) * speed / pace**2 if stop.to_turn and speed > NUDGE else 0.0
    needed = stop.reaction + stopping / 2 + standoff
    free = free_time(body, discs, spare, twist, needed)
    if free >= needed:
        return 1.0
    # A share k of the twist uses up k x reaction + k^2 x stopping / 2 of its free seconds.
    root = math.sqrt(stop.reaction**2 + 2 * stopping * max(free - standoff, 0.0))
    return (root - stop.reaction) / stopping


@inlined
def _standoff(body: Outline, twist: Triple) -> float:
    """A polygon that stops this much sooner can still turn on the spot."""
    front = -math.inf
    for corner in range(len(body.vertices)):
        front = max(
            front, body.vertices[corner, X] * twist[0] + body.vertices[corner, Y] * twist[1]
        )
    return body.arm - front / math.hypot(twist[0], twist[1]) + 0.02

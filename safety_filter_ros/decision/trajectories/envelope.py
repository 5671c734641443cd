"""Where the bases of a family may be, around the fastest one that takes the middle turn."""

from typing import NamedTuple

import numpy as np

from safety_filter_ros.decision.trajectories.layout import Pose
from safety_filter_ros.models.arithmetic import TINY, Value, most, root, sine_ratios
from safety_filter_ros.support.jit import inlined

# The table has a row for each base that a rollout checks. After the pose at time 0 come:
# the base's turn, from -1 (rightmost) to 1; its slowness, from 0 to 1; 1 if the upper bound on the
# speed is the fastest, else 0; and at time 0, the half angle and the slowest base's lead.
SIDE, SLOWNESS, FORWARDS, HALF_ANGLE, LEAD = range(4, 9)
# Sides and slownesses. A polygon's corner can pass a thing at one speed and touch it at another.
CHECKED = ((0, 0), (-1, 0), (1, 0), (-1, 1), (1, 1), (-1, 0.5), (1, 0.5))
FASTEST = 3  # of those, at the start


class Envelope(NamedTuple):
    left_x: Value  # from the middle base to the leftmost
    left_y: Value
    half_angle: Value
    slow_x: Value  # from the middle base to the slowest
    slow_y: Value
    way: Value  # the metres that the fastest has driven


@inlined
def envelope_at_start(table: np.ndarray, base: int, pose: Pose, zero: Value) -> Envelope:
    lead = zero + table[base, LEAD]
    half_angle = zero + table[base, HALF_ANGLE]
    return Envelope(zero, zero, half_angle, lead * pose[2], lead * pose[3], abs(lead))


@inlined
def widened(envelope: Envelope, before: Pose, pose: Pose, angle: Value, lead: Value) -> Envelope:
    """After a step in which the half angle grew by `angle`, and the slowest's lead by `lead`."""
    dx, dy, mean = pose[0] - before[0], pose[1] - before[1], envelope.half_angle + angle * 0.5
    return Envelope(
        envelope.left_x - dy * mean,
        envelope.left_y + dx * mean,
        envelope.half_angle + angle,
        envelope.slow_x + lead * (before[2] + pose[2]) * 0.5,
        envelope.slow_y + lead * (before[3] + pose[3]) * 0.5,
        envelope.way + root(dx * dx + dy * dy),
    )


@inlined
def extent(envelope: Envelope, arm: Value) -> Value:
    """No point of any base's outline is further than this from the same point of the middle one."""
    aside = root(envelope.left_x * envelope.left_x + envelope.left_y * envelope.left_y)
    return aside + _behind(envelope) + arm * envelope.half_angle


@inlined
def pose_in(envelope: Envelope, middle: Pose, table: np.ndarray, base: int) -> Pose:
    (x, y, cos, sin), side, slowness = middle, table[base, SIDE], table[base, SLOWNESS]
    angle = envelope.half_angle * side
    along, across = sine_ratios(angle)
    turn_cos, turn_sin = 1.0 - across * angle, along * angle
    # A slower base has not got as far to the side.
    aside = (1.0 - _behind(envelope) / most(envelope.way, TINY) * slowness) * side
    return (
        x + envelope.left_x * aside + envelope.slow_x * slowness,
        y + envelope.left_y * aside + envelope.slow_y * slowness,
        cos * turn_cos - sin * turn_sin,
        sin * turn_cos + cos * turn_sin,
    )


@inlined
def _behind(envelope: Envelope) -> Value:
    return root(envelope.slow_x * envelope.slow_x + envelope.slow_y * envelope.slow_y)

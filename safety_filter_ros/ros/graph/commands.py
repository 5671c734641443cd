"""The message types of a velocity command, to and from a twist."""

import math

from geometry_msgs.msg import Twist, TwistStamped
from rclpy.clock import Clock

from safety_filter_ros.errors import InputError
from safety_filter_ros.obstacles import readings
from safety_filter_ros.ros.graph.cdr import Writer

try:
    from ackermann_msgs.msg import AckermannDriveStamped
except ImportError:
    ACKERMANN: tuple[type, ...] = ()
else:
    ACKERMANN = (AckermannDriveStamped,)


def command_types(choice: str, model: str) -> tuple[type, ...]:
    """The types that a `cmd_vel_*_type` allows, the likeliest first."""
    if choice == "ackermann" and not ACKERMANN:
        raise InputError("the message type ackermann needs the ROS package ackermann_msgs")
    automatic = (Twist, TwistStamped, *(ACKERMANN if model == "car" else ()))
    named = {"twist": (Twist,), "twist_stamped": (TwistStamped,), "ackermann": ACKERMANN}
    return named.get(choice, automatic)


def serialize(
    kind: type, twist: readings.Twist, clock: Clock, frame: str, wheelbase: float
) -> bytes:
    out, (forward, sideways, turn) = Writer(), twist
    if kind is not Twist:
        out.header(clock.now().seconds_nanoseconds(), frame)
    if kind in ACKERMANN:  # the zeros for its rates mean "as fast as possible"
        angle = math.atan(wheelbase * turn / forward) if forward else 0.0
        out.pack("fffff", angle, 0.0, forward, 0.0, 0.0)
    else:
        out.pack("dddddd", forward, sideways, 0.0, 0.0, 0.0, turn)
    return out.message()

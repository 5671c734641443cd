"""The message types of a velocity command, to and from a twist."""

import math
from typing import Any

from geometry_msgs.msg import Twist, TwistStamped
from std_msgs.msg import Header

from safety_filter_ros.errors import InputError
from safety_filter_ros.obstacles import readings
from safety_filter_ros.ros.graph.outgoing import twist_message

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


def command_message(kind: type, twist: readings.Twist, header: Header, wheelbase: float) -> Any:
    if kind is Twist:
        return twist_message(twist)
    message = kind(header=header)
    if kind is TwistStamped:
        message.twist = twist_message(twist)
    elif twist[0]:  # the zeros for acceleration and steering rate mean "as fast as possible"
        message.drive.speed = float(twist[0])
        message.drive.steering_angle = math.atan(wheelbase * twist[2] / twist[0])
    return message

"""Our own CDR, held to rclpy's."""

import dataclasses
import random

import numpy as np
import pytest
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.clock import Clock
from rclpy.serialization import deserialize_message, serialize_message
from ros_rig import WHEELBASE, command_message
from sensor_msgs.msg import LaserScan
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from safety_filter_ros.errors import InputError
from safety_filter_ros.obstacles import messages, readings
from safety_filter_ros.ros.graph import outgoing
from safety_filter_ros.ros.graph.commands import ACKERMANN, serialize
from safety_filter_ros.ros.graph.incoming import decode

pytestmark = pytest.mark.ros

FRAMES = ["x" * length for length in range(9)] + ["robot_1/ödom"]  # every alignment
STAMP, TWIST, POSE = Time(sec=1_700_000_000, nanosec=987_654_321), (0.3, -0.2, 0.1), (1, -2, 3)
CONVERT = {
    Twist: messages.to_twist,
    TwistStamped: messages.to_twist,
    Odometry: messages.to_odometry,
    TFMessage: messages.to_transforms,
    LaserScan: lambda message: dataclasses.astuple(messages.to_scan(message)),
}


def example(kind, frame="odom"):
    if kind is Odometry:
        reading = readings.Odometry(0.0, frame, frame + "b", POSE, TWIST)
        message = outgoing.odometry_message(reading, STAMP)
        message.pose.covariance[:], message.twist.covariance[:] = 7.0, 9.0
        return message
    if kind is TFMessage:
        edges = [outgoing.transform_message(frame, child, POSE, STAMP) for child in FRAMES]
        return TFMessage(transforms=edges)
    if kind is LaserScan:
        ranges = np.array([1.5, np.inf, np.nan, 0.0, -np.inf], np.float32)
        scan = readings.Scan(0.0, frame, -1.0, 0.5, 0.1, 30.0, ranges, 0.001)
        message = outgoing.scan_message(scan, STAMP)
        message.intensities, message.scan_time = [1.0] * 5, 0.1
        return message
    return command_message(kind, TWIST, Header(stamp=STAMP, frame_id=frame))


@pytest.mark.parametrize("kind", CONVERT)
def test_messages_are_read_as_rclpy_reads_them(kind):
    for frame in FRAMES:
        data = serialize_message(example(kind, frame))
        ours, theirs = decode(data, kind), deserialize_message(data, kind)
        assert not isinstance(ours, kind)
        np.testing.assert_equal(CONVERT[kind](ours), CONVERT[kind](theirs))


def test_a_big_endian_message_is_left_to_rclpy():
    data = bytes(4) + np.array([0.3, -0.2, 0, 0, 0, 0.1], ">f8").tobytes()
    assert messages.to_twist(decode(data, Twist)) == TWIST


@pytest.mark.parametrize("kind", CONVERT)
def test_damaged_bytes_give_a_value_or_an_input_error(kind):
    whole, draw, refused = serialize_message(example(kind)), random.Random(0), 0
    for _ in range(500):
        data = bytearray(whole[: draw.choice([None, draw.randrange(2, len(whole))])])
        for _ in range(draw.randrange(4) * (len(data) > 4)):
            data[draw.randrange(4, len(data))] = draw.choice([0, 0xFF, draw.randrange(256)])
        try:
            CONVERT[kind](decode(bytes(data), kind))
        except InputError:
            refused += 1
    assert 0 < refused < 500


@pytest.mark.parametrize("kind", [Twist, TwistStamped, *ACKERMANN])
@pytest.mark.parametrize("twist", [(0.5, -0.25, 1), (-1, 0, np.float32(0.5)), (0, 0, 0.5)])
def test_rclpy_reads_back_a_command(kind, twist):
    for frame in FRAMES:
        read = deserialize_message(serialize(kind, twist, Clock(), frame, WHEELBASE), kind)
        header = Header() if kind is Twist else Header(stamp=read.header.stamp, frame_id=frame)
        expected = serialize_message(command_message(kind, twist, header))
        assert read == deserialize_message(expected, kind)
        assert kind is Twist or read.header.stamp.sec > 0

"""Readings into ROS messages. Every number goes through float(): rclpy corrupts any other type."""

import array
import math

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, Pose, Quaternion, TransformStamped, Twist, Vector3
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import LaserScan
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from safety_filter_ros.obstacles import readings

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
# Long enough that a listener who is slow to find the simulator still gets its whole path.
POSE_HISTORY = QoSProfile(depth=500, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def time_message(seconds: float) -> Time:
    sec, nanosec = divmod(round(seconds * 1e9), 1_000_000_000)
    return Time(sec=sec, nanosec=nanosec)


def twist_message(twist: readings.Twist) -> Twist:
    message = Twist()
    message.linear.x, message.linear.y, message.angular.z = map(float, twist)
    return message


def pose_message(pose: readings.Pose) -> Pose:
    x, y, yaw = map(float, pose)
    orientation = Quaternion(z=math.sin(yaw / 2), w=math.cos(yaw / 2))
    return Pose(position=Point(x=x, y=y), orientation=orientation)


def odometry_message(odometry: readings.Odometry, stamp: Time) -> Odometry:
    header = Header(stamp=stamp, frame_id=odometry.frame)
    message = Odometry(header=header, child_frame_id=odometry.child_frame)
    message.pose.pose = pose_message(odometry.pose)
    message.twist.twist = twist_message(odometry.twist)
    return message


def scan_message(scan: readings.Scan, stamp: Time) -> LaserScan:
    return LaserScan(
        header=Header(stamp=stamp, frame_id=scan.frame),
        angle_min=float(scan.angle_min),
        angle_max=float(scan.angle_min + scan.angle_increment * (len(scan.ranges) - 1)),
        angle_increment=float(scan.angle_increment),
        time_increment=float(scan.time_increment),
        range_min=float(scan.range_min),
        range_max=float(scan.range_max),
        ranges=array.array("f", np.asarray(scan.ranges, np.float32).tobytes()),
    )


def transform_message(
    parent: str, child: str, pose: readings.Pose, stamp: Time
) -> TransformStamped:
    message = TransformStamped(header=Header(stamp=stamp, frame_id=parent), child_frame_id=child)
    placed = pose_message(pose)
    message.transform.translation = Vector3(x=placed.position.x, y=placed.position.y)
    message.transform.rotation = placed.orientation
    return message


class RobotTopics:
    """Publishes what a base with one lidar does: odometry, scans and transforms."""

    def __init__(self, node: Node, base: str, lidar: str, mount: readings.Pose) -> None:
        self._odometry = node.create_publisher(Odometry, "odom", 10)
        self._scan = node.create_publisher(LaserScan, "scan", 10)
        self._tf = node.create_publisher(TFMessage, "/tf", 100)
        fixed = TFMessage(transforms=[transform_message(base, lidar, mount, Time())])
        node.create_publisher(TFMessage, "/tf_static", LATCHED).publish(fixed)

    def odometry(self, reading: readings.Odometry, stamp: Time) -> None:
        self._odometry.publish(odometry_message(reading, stamp))
        edge = transform_message(reading.frame, reading.child_frame, reading.pose, stamp)
        self._tf.publish(TFMessage(transforms=[edge]))

    def scan(self, reading: readings.Scan | None, stamp: Time) -> None:
        if reading is not None:
            self._scan.publish(scan_message(reading, stamp))

"""Messages out of their bytes. rclpy is slow to build a message's nested objects.

The frequent types are read here into tuples with the same field names, less the fields that nothing
uses. Every other type, and every other encoding, is left to rclpy.
"""

import struct
from collections import namedtuple
from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import LaserScan
from tf2_msgs.msg import TFMessage

from safety_filter_ros.errors import InputError
from safety_filter_ros.ros.graph.cdr import LITTLE_ENDIAN, Reader

_Time = namedtuple("_Time", "sec nanosec")
_Header = namedtuple("_Header", "stamp frame_id")
_Vector = namedtuple("_Vector", "x y z")
_Quaternion = namedtuple("_Quaternion", "x y z w")
_Twist = namedtuple("_Twist", "linear angular")
_Pose = namedtuple("_Pose", "position orientation")
_WithTwist = namedtuple("_WithTwist", "twist")
_WithPose = namedtuple("_WithPose", "pose")
_Odometry = namedtuple("_Odometry", "header child_frame_id pose twist")
_Transform = namedtuple("_Transform", "translation rotation")
_TransformStamped = namedtuple("_TransformStamped", "header child_frame_id transform")
_Transforms = namedtuple("_Transforms", "transforms")
_Scan = namedtuple(
    "_Scan",
    "header angle_min angle_max angle_increment time_increment scan_time range_min range_max "
    "ranges",
)

_TIME, _TWIST, _POSE, _SCAN = map(struct.Struct, ("<iI", "<6d", "<7d", "<7f"))
_COVARIANCE = "288x"
_POSE_AND_TWIST = struct.Struct(f"<7d{_COVARIANCE}6d{_COVARIANCE}")


def decode(data: bytes, kind: type) -> Any:
    read = _READERS.get(kind)
    if read is None or data[:2] != LITTLE_ENDIAN[:2]:
        return deserialize_message(data, kind)
    try:
        return read(Reader(data))
    except (ValueError, struct.error):
        raise InputError(f"a {kind.__name__} of {len(data)} bytes is cut short") from None


def _header(reader: Reader) -> _Header:
    return _Header(_Time(*reader.unpack(_TIME, 4)), reader.string())


def _twist(reader: Reader) -> _Twist:
    values = reader.unpack(_TWIST, 8)
    return _Twist(_Vector(*values[:3]), _Vector(*values[3:]))


def _twist_stamped(reader: Reader) -> _WithTwist:
    _header(reader)
    return _WithTwist(_twist(reader))


def _odometry(reader: Reader) -> _Odometry:
    header, child, values = _header(reader), reader.string(), reader.unpack(_POSE_AND_TWIST, 8)
    pose = _Pose(_Vector(*values[:3]), _Quaternion(*values[3:7]))
    twist = _Twist(_Vector(*values[7:10]), _Vector(*values[10:]))
    return _Odometry(header, child, _WithPose(pose), _WithTwist(twist))


def _transforms(reader: Reader) -> _Transforms:
    transforms = []
    for _ in range(reader.count()):
        header, child, values = _header(reader), reader.string(), reader.unpack(_POSE, 8)
        transform = _Transform(_Vector(*values[:3]), _Quaternion(*values[3:]))
        transforms.append(_TransformStamped(header, child, transform))
    return _Transforms(transforms)


def _scan(reader: Reader) -> _Scan:
    return _Scan._make((_header(reader), *reader.unpack(_SCAN, 4), reader.floats()))


_READERS: dict[type, Callable[[Reader], Any]] = {
    Twist: _twist,
    TwistStamped: _twist_stamped,
    Odometry: _odometry,
    TFMessage: _transforms,
    LaserScan: _scan,
}

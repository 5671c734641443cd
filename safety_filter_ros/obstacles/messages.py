"""ROS messages into readings. Only field names are used, so rclpy and rosbags both fit.

A malformed or oversized message raises InputError. Non-finite velocities and poses pass through:
the tick has to hear of them in order to brake.
"""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from safety_filter_ros.errors import InputError
from safety_filter_ros.obstacles.readings import (
    MAX_BEAMS,
    MAX_CLOUD_POINTS,
    MAX_MAP_CELLS,
    Cloud,
    Grid,
    Odometry,
    Outline,
    Pose,
    Range,
    Scan,
    Transform,
    Twist,
    frame_name,
)

MIN_RESOLUTION, MAX_RESOLUTION = 0.001, 10.0  # m, a map cell's side
_FULL_LOCK = 1.5  # rad; past a right angle the tangent would steer the other way
_FLOAT_TYPES = {7: "f4", 8: "f8"}  # PointField.FLOAT32 and FLOAT64


def to_scan(message: Any) -> Scan:
    """From sensor_msgs/LaserScan."""
    beams = len(message.ranges)
    if not 0 < beams <= MAX_BEAMS:
        raise InputError(f"scan has {beams} beams; it needs 1 to {MAX_BEAMS}")
    first, step = float(message.angle_min), float(message.angle_increment)
    if not (math.isfinite(first) and math.isfinite(step)) or (step == 0.0 and beams > 1):
        raise InputError(f"scan has angle_min {first:g} and angle_increment {step:g}")
    low, high = float(message.range_min), float(message.range_max)
    if not 0.0 <= low < high:
        raise InputError(f"scan has range_min {low:g} and range_max {high:g}")
    ranges = np.asarray(message.ranges, dtype=np.float32)
    between = float(getattr(message, "time_increment", 0.0))
    return Scan(_stamp(message), _frame(message), first, step, low, high, ranges, between)


def to_cloud(message: Any) -> Cloud:
    """From sensor_msgs/PointCloud2. The points are a view of the message where possible."""
    rows, columns = int(message.height), int(message.width)
    count = rows * columns
    if count > MAX_CLOUD_POINTS:
        raise InputError(f"cloud has {count} points; the limit is {MAX_CLOUD_POINTS}")
    if count == 0:
        return Cloud(_stamp(message), _frame(message), np.empty((0, 3), np.float32))

    data = np.frombuffer(message.data, np.uint8)
    point_step = int(message.point_step)
    # Some drivers leave row_step at 0, or stale after a crop, although their rows are packed.
    row_step = columns * point_step
    if len(data) != count * point_step:
        row_step = max(row_step, int(message.row_step))
    needed = (rows - 1) * row_step + columns * point_step
    if len(data) < needed:
        raise InputError(f"cloud has {len(data)} bytes; its {count} points need {needed}")

    axes = [_coordinate(message, name) for name in "xyz"]
    (kind, x), (_, y), (_, z) = axes
    points: np.ndarray
    if y - x == z - y and all(other == kind for other, _ in axes):
        points = np.ndarray((rows, columns, 3), kind, data, x, (row_step, point_step, y - x))
    else:
        strides = (row_step, point_step)
        planes = [np.ndarray((rows, columns), own, data, start, strides) for own, start in axes]
        points = np.stack(planes, axis=-1)
    points = points.reshape(count, 3).astype(points.dtype.newbyteorder("="), copy=False)
    heights = None
    with suppress(InputError):  # few clouds have this field
        kind, start = _coordinate(message, "height")
        heights = np.ndarray((rows, columns), kind, data, start, (row_step, point_step)).reshape(-1)
    return Cloud(_stamp(message), _frame(message), points, heights)


def to_range(message: Any) -> Range:
    """From sensor_msgs/Range."""
    cone = float(message.field_of_view)
    if not 0.0 <= cone <= math.tau + 1e-6:
        raise InputError(f"range has field_of_view {cone:g}; it must be 0 to 2 pi radians")
    low, high = float(message.min_range), float(message.max_range)
    if not (0.0 <= low <= high and high > 0.0):  # equal for a sensor that only switches
        raise InputError(f"range has min_range {low:g} and max_range {high:g}")
    return Range(_stamp(message), _frame(message), cone, low, high, float(message.range))


def to_outline(message: Any) -> Outline:
    """From geometry_msgs/PolygonInstanceStamped."""
    corners = np.array([(point.x, point.y) for point in message.polygon.polygon.points])
    return Outline(_stamp(message), _frame(message), int(message.polygon.id), corners)


def to_grid(message: Any) -> Grid:
    """From nav_msgs/OccupancyGrid."""
    rows, columns = int(message.info.height), int(message.info.width)
    if not 0 < rows * columns <= MAX_MAP_CELLS:
        raise InputError(f"map has {columns} x {rows} cells; it needs 1 to {MAX_MAP_CELLS}")
    if len(message.data) != rows * columns:
        raise InputError(f"map of {columns} x {rows} cells holds {len(message.data)} values")
    resolution = float(message.info.resolution)
    if not MIN_RESOLUTION <= resolution <= MAX_RESOLUTION:
        raise InputError(
            f"map has resolution {resolution:g}; "
            f"it must be {MIN_RESOLUTION:g} to {MAX_RESOLUTION:g} m"
        )
    # Map publishers often leave the orientation at all zeros, and Nav2 reads that as no rotation.
    origin = _planar(message.info.origin)
    if not all(map(math.isfinite, origin)):
        raise InputError("map has an origin that is not finite")
    cells = np.asarray(message.data, dtype=np.int8).reshape(rows, columns)
    return Grid(_frame(message), resolution, origin, cells)


def to_odometry(message: Any) -> Odometry:
    """From nav_msgs/Odometry."""
    pose = message.pose.pose
    if not any(_quaternion(pose.orientation)):
        raise InputError("odometry has an orientation of all zeros")
    child = frame_name(message.child_frame_id)
    return Odometry(_stamp(message), _frame(message), child, _planar(pose), to_twist(message.twist))


def to_pose(message: Any) -> tuple[float, Pose]:
    """From geometry_msgs/PoseStamped, with its stamp."""
    return _stamp(message), _planar(message.pose)


def to_twist(message: Any) -> Twist:
    """From geometry_msgs/Twist or TwistStamped."""
    twist = getattr(message, "twist", message)
    return float(twist.linear.x), float(twist.linear.y), float(twist.angular.z)


def to_command(message: Any, wheelbase: float) -> Twist:
    """From those, or from ackermann_msgs/AckermannDriveStamped."""
    if not hasattr(message, "drive"):
        return to_twist(message)
    speed, angle = float(message.drive.speed), float(message.drive.steering_angle)
    if not math.isfinite(angle):
        return math.nan, 0.0, math.nan
    angle = min(max(angle, -_FULL_LOCK), _FULL_LOCK)
    return speed, 0.0, speed * math.tan(angle) / wheelbase


def to_transforms(message: Any) -> list[Transform]:
    """From tf2_msgs/TFMessage. FrameBuffer checks each, so that one bad one costs no others."""
    transforms = []
    for stamped in message.transforms:
        shift = stamped.transform.translation
        transforms.append(
            Transform(
                _stamp(stamped),
                _frame(stamped),
                frame_name(stamped.child_frame_id),
                (float(shift.x), float(shift.y), float(shift.z)),
                _quaternion(stamped.transform.rotation),
            )
        )
    return transforms


def yaw_of(quaternion: tuple[float, float, float, float]) -> float:
    """The heading of a quaternion (x, y, z, w) of any length; NaN if it is not finite."""
    if not all(map(math.isfinite, quaternion)):
        return math.nan
    x, y, z, w = quaternion
    return math.atan2(2.0 * (w * z + x * y), w * w + x * x - y * y - z * z)


def _coordinate(message: Any, name: str) -> tuple[np.dtype, int]:
    field = next((field for field in message.fields if field.name == name), None)
    if field is None:
        raise InputError(f"cloud has no field '{name}'")
    if field.datatype not in _FLOAT_TYPES:
        raise InputError(f"cloud field '{name}' is neither FLOAT32 nor FLOAT64")
    kind = np.dtype((">" if message.is_bigendian else "<") + _FLOAT_TYPES[field.datatype])
    if field.offset + kind.itemsize > message.point_step:
        raise InputError(f"cloud field '{name}' ends past point_step {message.point_step}")
    return kind, int(field.offset)


def _stamp(message: Any) -> float:
    return float(message.header.stamp.sec + 1e-9 * message.header.stamp.nanosec)


def _frame(message: Any) -> str:
    return frame_name(message.header.frame_id)


def _quaternion(rotation: Any) -> tuple[float, float, float, float]:
    return float(rotation.x), float(rotation.y), float(rotation.z), float(rotation.w)


def _planar(pose: Any) -> Pose:
    return float(pose.position.x), float(pose.position.y), yaw_of(_quaternion(pose.orientation))

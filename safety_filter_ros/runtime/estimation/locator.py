"""Where the base, its sensors and the map are: odometry and the transform tree together."""

import math

import numpy as np

from safety_filter_ros.errors import InputError
from safety_filter_ros.models.robot import compose
from safety_filter_ros.obstacles.readings import Odometry, Pose, frame_name
from safety_filter_ros.runtime.estimation.estimator import Estimator
from safety_filter_ros.runtime.estimation.frames import FrameBuffer, FrameError
from safety_filter_ros.runtime.estimation.stamps import trusted_stamp

IMPOSSIBLE_SPEED = 200.0
IMPOSSIBLE_PLACE = 1e8


class Locator:
    def __init__(self, estimator: Estimator, base_frame: str) -> None:
        self.estimator, self.frames = estimator, FrameBuffer()
        self._named_base = frame_name(base_frame)
        self.base_frame, self.odom_frame = self._named_base or "base_link", ""

    def clear(self) -> None:
        self.estimator.clear()
        self.frames.clear()

    def odometry(self, reading: Odometry, now: float) -> bool:
        """False if the odometry was reset. Raises InputError or FrameError if it is unusable."""
        x, y, yaw, forward, sideways, turn = map(float, (*reading.pose, *reading.twist))
        if not math.isfinite(x + y + yaw + forward + sideways + turn):
            raise InputError("a value is not finite")
        if (
            math.hypot(forward, sideways, turn) > IMPOSSIBLE_SPEED
            or math.hypot(x, y) > IMPOSSIBLE_PLACE
        ):
            raise InputError("its pose or velocity is impossibly large")
        stamp, pose = trusted_stamp(reading.stamp, now), (x, y, yaw)
        child = frame_name(reading.child_frame) or self.base_frame
        base = self._named_base or child
        if base != child:
            offset = planar(self.frames.lookup(child, base))
            pose = compose(pose, offset)
            at_base = (forward - turn * offset[1], sideways + turn * offset[0], 0.0)
            forward, sideways, _ = compose((0.0, 0.0, -offset[2]), at_base)
        frames = (base, frame_name(reading.frame) or "odom")
        renamed = self.estimator.latest is not None and frames != (self.base_frame, self.odom_frame)
        if renamed:
            self.estimator.clear()
        self.base_frame, self.odom_frame = frames
        return self.estimator.measured(stamp, pose, (forward, sideways, turn)) and not renamed

    def sensor(self, frame: str, stamp: float) -> tuple[np.ndarray, Pose]:
        """The sensor in the base frame, and the base in the odometry frame, at `stamp`."""
        fix = self.estimator.at(stamp)
        if fix is None:
            raise FrameError(f"no odometry of '{self.base_frame}' at the reading's stamp")
        if frame_name(frame) != self.odom_frame:
            return self.frames.lookup(self.base_frame, frame or self.base_frame, stamp), fix.pose
        x, y, yaw = inverse(fix.pose)
        cos, sin = math.cos(yaw), math.sin(yaw)
        return np.array([[cos, -sin, 0, x], [sin, cos, 0, y], [0, 0, 1, 0], [0, 0, 0, 1]]), fix.pose

    def pose_in(self, frame: str, pose: Pose) -> Pose:
        """A pose of the odometry frame, in a frame that is fixed to the world."""
        if frame_name(frame) in (self.odom_frame, ""):
            return pose
        if frame_name(frame) == self.base_frame:
            raise InputError(f"its frame '{frame}' moves with the robot; use the odometry frame")
        return compose(planar(self.frames.lookup(frame, self.odom_frame)), pose)


def planar(matrix: np.ndarray) -> Pose:
    return float(matrix[0, 3]), float(matrix[1, 3]), math.atan2(matrix[1, 0], matrix[0, 0])


def inverse(pose: Pose) -> Pose:
    return compose((0.0, 0.0, -pose[2]), (-pose[0], -pose[1], 0.0))

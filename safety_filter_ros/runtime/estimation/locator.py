"""Where the base, its sensors and the map are: odometry and the transform tree together."""

import math

import numpy as np

from safety_filter_ros.errors import InputError
from safety_filter_ros.models.robot import compose
from safety_filter_ros.obstacles.readings import Odometry, Pose, Twist, frame_name
from safety_filter_ros.runtime.estimation.clock import OdometryClock
from safety_filter_ros.runtime.estimation.estimator import Estimator
from safety_filter_ros.runtime.estimation.frames import FrameBuffer, FrameError
from safety_filter_ros.runtime.estimation.monitor import FamilyMonitor
from safety_filter_ros.runtime.estimation.stamps import Arrivals, trusted_stamp
from safety_filter_ros.runtime.estimation.twist_check import TwistCheck

IMPOSSIBLE_SPEED = 200.0
IMPOSSIBLE_PLACE = 1e8
LATE_ODOMETRY = 0.15  # s; more than a driver and a network take


class Locator:
    def __init__(self, estimator: Estimator, base_frame: str) -> None:
        self.estimator, self.frames = estimator, FrameBuffer()
        self._named_base = frame_name(base_frame)
        self.base_frame, self.odom_frame = self._named_base or "base_link", ""
        self._twist_check = TwistCheck(estimator.robot.moves_sideways)
        self.clear()

    def clear(self) -> None:
        self.estimator.clear()
        self.frames.clear()
        self.arrivals, self.clock = Arrivals("odom"), OdometryClock()

    @property
    def warnings(self) -> list[str]:
        clock = self.arrivals.warning(LATE_ODOMETRY)
        if clock and self.clock.shift:
            clock += f"; the filter adds {self.clock.shift:.2f} s meanwhile"
        return [*self._twist_check.warnings, *filter(None, [clock])]

    def base_height(self) -> float | None:
        """Over the floor, if the robot has a base_footprint, which REP 120 puts on it."""
        prefix, slash, _ = self.base_frame.rpartition("/")
        try:
            height = self.frames.lookup(f"{prefix}{slash}base_footprint", self.base_frame)[2, 3]
        except FrameError:
            return None
        return float(height) if height > 0 else None  # many put both frames in one place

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
        self.arrivals.add(reading.stamp or now, now)
        forward, sideways, turn = self._twist_check.checked(stamp, pose, (forward, sideways, turn))
        stamp = min(stamp + self._clock_shift(stamp, (forward, sideways, turn)), now)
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

    def _clock_shift(self, stamp: float, twist: Twist) -> float:
        before, estimator = self.clock.shift, self.estimator
        late = self.arrivals.delay if self.arrivals.delay > LATE_ODOMETRY else 0.0
        self.clock.compare(stamp, twist, late, estimator.robot, estimator.latency)
        if self.clock.shift != before:  # what seemed to be the base's fault was the clock's
            estimator.monitor = FamilyMonitor(estimator.monitor.configured)
        return self.clock.shift

    def sensor(self, frame: str, stamp: float, shift: float = 0.0) -> tuple[np.ndarray, Pose]:
        """The sensor in the base frame, and the base in the odometry frame, at `stamp`.

        The clock of the sensor's own transforms is `shift` behind.
        """
        fix = self.estimator.at(stamp)
        if fix is None:
            raise FrameError(f"no odometry of '{self.base_frame}' at the reading's stamp")
        if frame_name(frame) != self.odom_frame:
            mount = self.frames.lookup(self.base_frame, frame or self.base_frame, stamp - shift)
            return mount, fix.pose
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

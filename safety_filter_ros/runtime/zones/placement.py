"""Looks up the pose of a zone's or a polygon's frame in the base frame."""

from safety_filter_ros.models.robot import compose
from safety_filter_ros.obstacles.readings import Pose, frame_name
from safety_filter_ros.runtime.estimation.frames import FrameError
from safety_filter_ros.runtime.estimation.locator import Locator, inverse, planar

_AGES = (0.0, 0.1, 0.25, 0.5, 0.75, 1.0)  # shares of the time-out at which a transform is sought


def frame_in_base(locator: Locator, frame: str, stamp: float, timeout: float) -> Pose:
    """Uses a transform up to `timeout` old, and odometry since then. Raises FrameError.

    The transform tree comes first: Nav2 places things by it, and behind an EKF its `odom` is not
    that of the wheels' topic.
    """
    frame, base = frame_name(frame), locator.base_frame
    if frame in ("", base):
        return 0.0, 0.0, 0.0
    if (fix := locator.estimator.at(stamp)) is None:
        raise FrameError(f"no odometry to place the frame '{frame}' by")
    for anchor in base, locator.odom_frame:
        for time in (stamp - share * timeout for share in _AGES):
            try:
                pose = planar(locator.frames.lookup(anchor, frame, time))
            except FrameError:
                continue
            if anchor == base:
                pose = compose((locator.estimator.at(time) or fix).pose, pose)
            return compose(inverse(fix.pose), pose)
    raise FrameError(f"no transform from '{frame}' to '{base}' in the last {timeout:g} s")


def is_fixed_to_world(locator: Locator, frame: str) -> bool:
    """Whether the frame is reached from the base only by way of the odometry frame."""
    frame, base, odom = frame_name(frame), locator.base_frame, locator.odom_frame
    if frame in ("", base):
        return False
    above_base, above_frame = locator.frames.ancestry(base), locator.frames.ancestry(frame)
    joint = next((name for name in above_base if name in above_frame), None)
    return joint is None or odom in above_base[: above_base.index(joint) + 1]

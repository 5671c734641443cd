"""`brake`: slow down along the commanded arc, and never leave it."""

import numpy as np

from safety_filter_ros.core.robot_scene import PLAIN_BRAKING, RobotScene
from safety_filter_ros.models.arithmetic import Triple, clip

SPEEDS = 16


def on_arc(scene: RobotScene, first: Triple) -> np.ndarray | None:
    """`first` and then braking on its arc, if that is verified."""
    return scene.verified(np.array([first]), PLAIN_BRAKING)


def slower_on_arc(scene: RobotScene, first: Triple) -> np.ndarray | None:
    """The same for the largest share of `first` that is."""
    robot, motion = scene.robot, scene.motion
    asked = robot.asked_twist(motion, first)
    axis = int(abs(asked[1]) > abs(asked[0])) if asked[0] or asked[1] else 2
    if not asked[axis]:
        return None
    low, high = sorted(clip(end[axis] / asked[axis], 0.0, 1.0) for end in robot.window(motion))
    shares = [*np.linspace(high, low, SPEEDS).tolist(), 0.0]
    targets = [(asked[0] * share, asked[1] * share, asked[2] * share) for share in shares]
    firsts = [robot.command_to(motion, robot.motion_of(target)) for target in targets]
    return scene.verified(np.array(firsts), PLAIN_BRAKING)

"""`brake`: slow down along the commanded arc, and never leave it."""

import numpy as np

from safety_filter_ros.core.interventions.easing.gentle import Gentle
from safety_filter_ros.core.interventions.easing.room import Room, scaled
from safety_filter_ros.core.interventions.interface import NO_BACKUP, Choice
from safety_filter_ros.core.robot_problem import PLAIN_BRAKING, RobotProblem
from safety_filter_ros.models.arithmetic import Triple, clip

SPEEDS = 16


class Brake(Gentle):
    """On one arc the hardest braking is the best backup, so there is nothing to sample."""

    samples = swerves = False

    def towards(self, problem: RobotProblem, room: Room, target: Triple) -> Triple:
        """Only the share of the arc changes gradually."""
        axis, step = _main_axis(target), super().towards(problem, room, target)
        if not target[axis] or step[axis] / target[axis] < 0:
            return step
        return problem.robot.bound(scaled(target, step[axis] / target[axis]))

    def override(self, problem: RobotProblem, command: Triple) -> Choice | None:
        """The largest share of `command` that braking makes safe."""
        robot, motion = problem.robot, problem.motion
        asked = robot.asked_twist(motion, command)
        if not asked[axis := _main_axis(asked)]:
            return None
        low, high = sorted(clip(end[axis] / asked[axis], 0.0, 1.0) for end in problem.window())
        targets = [
            scaled(asked, share) for share in (*np.linspace(high, low, SPEEDS).tolist(), 0.0)
        ]
        commands = [robot.command_to(motion, robot.motion_of(target)) for target in targets]
        plan = problem.verified(np.array(commands), PLAIN_BRAKING)
        return None if plan is None else Choice(plan, "intervene", f"{NO_BACKUP}; slowing down")


def _main_axis(twist: Triple) -> int:
    return int(abs(twist[1]) > abs(twist[0])) if twist[0] or twist[1] else 2

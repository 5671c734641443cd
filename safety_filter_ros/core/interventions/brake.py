"""`brake`: slow down along the commanded arc, and never leave it."""

import numpy as np

from safety_filter_ros.core.interventions.interface import NO_BACKUP, Choice, Intervention
from safety_filter_ros.core.robot_problem import PLAIN_BRAKING, RobotProblem
from safety_filter_ros.models.arithmetic import Triple, clip

SPEEDS = 16


class Brake(Intervention[RobotProblem]):
    """On one arc the hardest braking is the best backup, so there is nothing to sample."""

    samples = swerves = False

    def override(self, problem: RobotProblem, command: Triple) -> Choice | None:
        """The largest share of `command` that braking makes safe."""
        robot, motion = problem.robot, problem.motion
        asked = robot.asked_twist(motion, command)
        axis = int(abs(asked[1]) > abs(asked[0])) if asked[0] or asked[1] else 2
        if not asked[axis]:
            return None
        low, high = sorted(clip(end[axis] / asked[axis], 0.0, 1.0) for end in robot.window(motion))
        shares = [*np.linspace(high, low, SPEEDS).tolist(), 0.0]
        targets = [(asked[0] * share, asked[1] * share, asked[2] * share) for share in shares]
        commands = [robot.command_to(motion, robot.motion_of(target)) for target in targets]
        plan = problem.verified(np.array(commands), PLAIN_BRAKING)
        return None if plan is None else Choice(plan, "intervene", f"{NO_BACKUP}; slowing down")

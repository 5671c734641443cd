"""Come to rest whatever is commanded: at once after a fault, gently when commands just end."""

from dataclasses import dataclass

import numpy as np

from safety_filter_ros.core.interventions.backup import fall_back
from safety_filter_ros.core.interventions.interface import Choice, Intervention
from safety_filter_ros.core.robot_problem import RobotProblem
from safety_filter_ros.models.arithmetic import Triple


@dataclass
class Halt(Intervention[RobotProblem]):
    why: str
    status: str = "fault"
    swerves: bool = True
    begun: bool = False  # then it goes on with its plan, which ends whatever the odometry says
    samples = False

    def pre_empt(self, problem: RobotProblem, command: Triple, backup: np.ndarray) -> Choice:
        if self.begun:
            plan = problem.continued(backup)
        elif self.status == "fault":
            plan = problem.continued(backup[:0])
        else:
            plan = problem.braking()
        if plan is not None:
            return Choice(plan, self.status, self.why)
        return fall_back(problem, backup, self.status, self.why, self.swerves)

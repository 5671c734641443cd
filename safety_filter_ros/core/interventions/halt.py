"""After a fault: come to rest whatever is commanded, along the present path if that is safe."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from safety_filter_ros.core.interventions.backup import fall_back
from safety_filter_ros.core.interventions.interface import Choice, Intervention
from safety_filter_ros.core.problem import Problem


@dataclass
class Halt(Intervention[Problem]):
    why: str
    swerves: bool = True
    samples = False

    def pre_empt(self, problem: Problem, command: Any, backup: np.ndarray) -> Choice:
        if (plan := problem.resumed(backup[:0])) is not None:
            return Choice(plan, "fault", self.why)
        return fall_back(problem, backup, "fault", self.why, self.swerves)

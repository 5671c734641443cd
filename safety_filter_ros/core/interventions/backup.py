"""The stored backup: the paper's intervention, and what every other one falls back on."""

import numpy as np

from safety_filter_ros.core.decision import Choice
from safety_filter_ros.core.problem import Problem


def fall_back(problem: Problem, backup: np.ndarray, status: str, swerve: bool) -> Choice:
    """The stored backup if it still holds; else harder braking; else the least harm."""
    if (plan := problem.resumed(backup)) is not None:
        return Choice(plan, status, note="running the backup")
    plan, verified = problem.last_resort(backup, swerve)
    if verified:
        return Choice(plan, status, note="braking hard")
    return Choice(plan, "emergency", note="no verified way to stop; braking hard")

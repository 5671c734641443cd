"""`backup`, the paper's intervention, which is also what every other one falls back on."""

import numpy as np

from safety_filter_ros.core.interventions.interface import NO_BACKUP, Choice, Intervention
from safety_filter_ros.core.problem import Problem


class Backup(Intervention[Problem]):
    may_speed_up = True


def fall_back(problem: Problem, backup: np.ndarray, status: str, why: str, swerve: bool) -> Choice:
    """The stored backup if it still holds; else harder braking; else the least harm."""
    if (plan := problem.resumed(backup)) is not None:
        return Choice(plan, status, f"{why}; running the backup")
    plan, verified = problem.last_resort(backup, swerve)
    if verified:
        return Choice(plan, status, f"{why}; braking hard")
    why = "" if why == NO_BACKUP else f"{why}; "
    return Choice(plan, "emergency", f"{why}no verified way to stop; braking hard")

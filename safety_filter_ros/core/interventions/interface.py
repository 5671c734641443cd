"""What every intervention offers to Algorithm 1. Each kind overrides what it needs."""

from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from safety_filter_ros.core.problem import Problem

P = TypeVar("P", bound=Problem)
NO_BACKUP = "no way to stop after this command"


class Choice(NamedTuple):
    plan: np.ndarray  # verified, unless the status is emergency
    status: str
    reason: str = ""


class Shaped(NamedTuple):
    """A command that stands in for the nominal one, and what to report if it passes."""

    command: Any
    status: str
    reason: str = ""
    person: int | None = None  # the row of `Obstacles.people` that it is for; else it is for discs


class Intervention(Generic[P]):
    samples = True  # else the only backup is plain braking
    swerves = True  # whether the last resort may steer
    may_speed_up = False  # whether backups may, on a model that allows it
    creeps = False  # whether it is slow for another reason than an obstacle

    def shape(self, problem: P, command: Any) -> Shaped | None:
        """Sees every command, and may put a gentler one through Algorithm 1 in its place."""

    def pre_empt(self, problem: P, command: Any, backup: np.ndarray) -> Choice | None:
        """What it returns is sent even if the command is safe."""

    def override(self, problem: P, command: Any) -> Choice | None:
        """What to send for a command that has no backup. None runs the stored backup."""

    def applied(self, problem: P, command: Any, choice: Choice, by: "Intervention[P]") -> None:
        """Hears what became of each command, also when another intervention had the tick."""

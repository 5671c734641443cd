"""What Algorithm 1 asks of the world during one tick, for a robot and for a user's system alike.

A plan is an array of commands that begins now and ends at rest.
"""

from functools import cached_property
from typing import Any, Protocol

import numpy as np

from safety_filter_ros.decision.backups.search import BackupSearch
from safety_filter_ros.sampling.draws import Draws


class Problem(Protocol):
    clearance: float

    def bound(self, nominal: Any) -> tuple[Any, bool]:
        """The nominal control as a command within the limits, and whether that changed it."""

    def draw(self, first: Any) -> Draws: ...

    def best_verified(self, first: Any, draws: Draws) -> np.ndarray | None:
        """The plan of the cheapest draw that the verifier accepts."""

    def extra_verified(self, first: Any, backup: np.ndarray) -> np.ndarray | None:
        """A verified plan from `first` and a backup that was not sampled."""

    def braking_after(self, first: Any) -> np.ndarray | None:
        """`first` and then plain braking, if that is verified."""

    def count_safe(self, first: Any, draws: Draws, count: int) -> int:
        """How many of `count` more draws like these cost less than zero and are verified."""

    def resumed(self, backup: np.ndarray) -> np.ndarray | None:
        """The backup, if it is still verified from here."""

    def last_resort(self, backup: np.ndarray, swerve: bool) -> tuple[np.ndarray, bool]:
        """The least harmful way to rest, and whether it is verified."""

    def controls(self, plan: np.ndarray) -> np.ndarray:
        """A plan in the user's own layout."""

    def paths(self, first: Any, samples: np.ndarray) -> np.ndarray: ...

    def path(self, plan: np.ndarray) -> np.ndarray: ...


class ModelSearch(BackupSearch):
    """The paper's search. Unless it `samples`, the only backup is braking.

    Given the `stored` backup, it also tries that and some fixed manoeuvres.
    """

    def __init__(
        self, problem: Problem, command: Any, samples: bool, stored: np.ndarray | None
    ) -> None:
        self._problem, self._command, self._samples, self._stored = (
            problem,
            command,
            samples,
            stored,
        )

    def succeeds(self) -> bool:
        problem, command = self._problem, self._command
        if self.draws is None:
            self.plan = problem.braking_after(command)
        elif (plan := problem.best_verified(command, self.draws)) is not None:
            self.plan = plan
        elif self._stored is not None:
            self.plan = problem.extra_verified(command, self._stored)
        return self.plan is not None

    @cached_property
    def draws(self) -> Draws | None:
        return self._problem.draw(self._command) if self._samples else None

    def count_safe(self, count: int) -> int:
        assert self.draws is not None
        return self._problem.count_safe(self._command, self.draws, count)

    def paths(self, samples: np.ndarray) -> np.ndarray:
        return self._problem.paths(self._command, samples)

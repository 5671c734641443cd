"""What Algorithm 1 asks of the world during one tick, for a robot and for a user's system alike.

A plan is an array of commands that begins now and ends at rest.
"""

from typing import Any, Protocol

import numpy as np

from safety_filter_ros.core.sampling.draws import Draws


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

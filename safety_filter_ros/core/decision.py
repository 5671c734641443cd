"""What one tick decided."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

OVERRIDES = ("intervene", "detour", "emergency", "fault")


class Rollouts(NamedTuple):
    """Paths for drawing: (x, y) for a robot, whole states for a `System`."""

    samples: np.ndarray  # (n, horizon + 1, 2)
    safe: np.ndarray  # (n,)
    particles: np.ndarray
    backup: np.ndarray  # (steps + 1, 2)


@dataclass(frozen=True)
class Decision:
    control: np.ndarray
    status: str  # pass, limited, intervene, detour, emergency or fault
    reason: str
    backup: np.ndarray  # the controls that lead to rest after `control`; unverified in emergency
    clearance: float = math.inf  # of the state given, in metres; for a `System`, its level
    safe_samples: int = 0
    epsilon: float = 1.0  # what this tick's samples certify; 1 when it drew none
    _rollouts: Callable[[int | None], Rollouts] | None = field(default=None, repr=False)

    @property
    def intervened(self) -> bool:
        return self.status in OVERRIDES

    def rollouts(self, limit: int | None = None) -> Rollouts | None:
        """The paths of the first `limit` samples, or None if the tick drew none."""
        return self._rollouts(limit) if self._rollouts else None

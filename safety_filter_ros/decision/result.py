"""What one tick decided."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import NamedTuple

import numpy as np

OVERRIDES = ("intervene", "detour", "emergency", "fault")


class Reason(str, Enum):
    """Why the filter overrode a command."""

    NO_BACKUP = "no way to stop after this command"
    NO_GENTLE_BACKUP = "no gentle way to stop after this command"
    GIVING_WAY = "giving way to a person"
    WAY_ON = "keeping a way on"
    DETOUR = "getting free after a stall"
    OVERTURNED = "coming to rest after a backup that turned beyond max_deviation"
    HANDING_BACK = "handing control back"

    @property
    def is_exception(self) -> bool:
        """Whether the command may well have had a backup, so that no bound covers the override."""
        return self not in (Reason.NO_BACKUP, Reason.NO_GENTLE_BACKUP)


class Choice(NamedTuple):
    """What is sent, and why."""

    plan: np.ndarray  # verified, unless the status is emergency
    status: str
    reason: Reason | None = None
    note: str = ""
    person: int | None = None
    trajectory: Callable[[], np.ndarray] | None = (
        None  # gives the path (1, steps, 2) that was chosen
    )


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
    backups: str = ""  # the kind that `safe_samples` and `epsilon` speak of: gentle or hard
    grounds: Reason | None = None  # of an override that is no fault
    person: int | None = None  # to whom it gives way, as a row of the obstacles' `people`
    _course: Callable[[], np.ndarray] | None = field(default=None, repr=False)

    @property
    def intervened(self) -> bool:
        return self.status in OVERRIDES

    def rollouts(self, limit: int | None = None) -> Rollouts | None:
        """The paths of the first `limit` samples, or None if the tick drew none."""
        return self._rollouts(limit) if self._rollouts else None

    @classmethod
    def of(cls, choice: Choice, controls: np.ndarray, clearance: float) -> "Decision":
        """Describe a choice whose plan is `controls`, in the layout of the user's controls."""
        reason = choice.reason.value if choice.reason and choice.status != "emergency" else ""
        words = "; ".join(filter(None, [reason, choice.note]))
        return cls(
            controls[0],
            choice.status,
            words,
            controls[1:],
            clearance,
            grounds=choice.reason,
            person=choice.person,
            _course=choice.trajectory,
        )

    def with_notes(self, notes: list[str]) -> "Decision":
        """Add the reasons for which the command was slowed. A pass then counts as limited."""
        if not any(notes):
            return self
        status = "limited" if self.status == "pass" else self.status
        return replace(self, status=status, reason="; ".join(filter(None, [self.reason, *notes])))

    def course(self) -> np.ndarray | None:
        """The path (steps, 2) of the sample that replaced the command, if one did."""
        return self._course()[0] if self._course else None

"""Compares the base with its family. If it falls outside, the family widens to hold it.

Nothing is learned while someone else drives, and a widened figure is dropped once the base has
done better than that figure allows.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from safety_filter_ros.models.arithmetic import Triple
from safety_filter_ros.models.family import Family, bounds_at

WINDOW = 1.2  # s of odometry that is judged at once
INTERVAL = 0.045  # s, at least, between the readings that are kept
IN_A_ROW = 3  # readings outside the family, before it counts
NOISE, NOISE_SHARE = np.array([0.05, 0.05, 0.3]), np.array([0.1, 0.1, 0.25])
FORWARD, TURN = 0, 2
ROLLING = 0.3  # m/s; a slower base may be held by an emergency stop, and need not turn


class Figure(NamedTuple):
    advice: str
    factors: tuple[float, ...] = ()
    additions: tuple[float, ...] = ()

    def widened(self, value: float) -> list[float]:
        return [value * factor for factor in self.factors] + [
            value + more for more in self.additions
        ]


_WEAKER = (0.85, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1)
_LONGER = (0.03, 0.06, 0.1, 0.15, 0.2, 0.3, 0.4, 0.6)
FIGURES = {
    "max_decel": Figure("brakes at about {:.2f} m/s^2: lower robot.max_decel", _WEAKER),
    "latest": Figure("answers up to {:.2f} s late: raise robot.latency", additions=_LONGER),
    "lag": Figure("lags by about {:.2f} s: raise robot.lag", additions=(*_LONGER, 1.0, 1.5)),
    "max_accel": Figure(
        "speeds up at about {:.2f} m/s^2: raise robot.max_accel", (1.5, 2, 3, 5, 10)
    ),
    "max_turn_accel": Figure(
        "changes its turn slowly: lower robot.max_turn_accel or robot.max_steering_rate",
        _WEAKER[:6],
    ),
    "min_turn_gain": Figure("makes {:.2f} of a turn: lower robot.min_turn_gain", _WEAKER[:5]),
    "max_turn_gain": Figure("makes {:.2f} of a turn: raise robot.max_turn_gain", (1.15, 1.3, 1.5)),
}


class FamilyMonitor:
    def __init__(self, family: Family) -> None:
        self.configured = self.family = family
        self._found: dict[str, float] = {}
        self.forget()

    def forget(self) -> None:
        """The readings, but not what they showed."""
        self._readings: deque[tuple[float, Triple]] = deque()
        self._judged = -math.inf
        self._earlier, self._outside = dict(self._found), math.inf  # since when
        self._driven = False  # by someone else

    @property
    def warnings(self) -> list[str]:
        return [
            f"the base {FIGURES[name].advice.format(value)}; the filter allows for that meanwhile"
            for name, value in self._found.items()
        ]

    def add(self, time: float, motion: Triple, timeline: Callable[[], np.ndarray]) -> None:
        readings = self._readings
        if readings and time - readings[-1][0] < INTERVAL:
            return
        readings.append((time, motion))
        while time - readings[0][0] > WINDOW:
            readings.popleft()
        if len(readings) <= IN_A_ROW or 0 <= time - self._judged < 2 * INTERVAL:
            return
        self._judged = time
        times, motions = zip(*readings, strict=True)
        record = _Record(np.array(times), np.array(motions), timeline())
        # One manoeuvre is judged afresh as it goes on, since its start fits several figures.
        if time - self._outside > WINDOW / 2:
            self._earlier, self._outside = dict(self._found), math.inf
        known = self.configured._replace(**self._earlier)
        excess = record.excess(known)
        if self._driven or (excess.max() > 1 and record.outruns_commands()):
            # What this manoeuvre seemed to show goes too. It ends when the base obeys again.
            self._driven, self._found = bool(excess.max() > 1), dict(self._earlier)
        elif (excess[-IN_A_ROW:] > 1).all():
            self._found = self._earlier | record.best_fit(known)
            self._outside = min(self._outside, time)
        elif self._found and self._outside == math.inf:
            self._narrow(record)
        self.family = self.configured._replace(**self._found)

    def _narrow(self, record: "_Record") -> None:
        """Drops each figure that the readings speak against."""
        for name in list(self._found):
            told = self.family._replace(**{name: getattr(self.configured, name)})
            if record.tells_apart(self.family, told):
                del self._found[name]
        self._earlier = dict(self._found)


class _Record(NamedTuple):
    times: np.ndarray
    motions: np.ndarray
    timeline: np.ndarray

    def excess(self, family: Family) -> np.ndarray:
        """How far each reading lies outside the family, in units of its noise."""
        return self._beyond(family).max(axis=1)

    def outruns_commands(self) -> bool:
        """Whether the base gathered speed that no command asked for. No late or weak base can."""
        asked = np.vstack([np.nan_to_num(self.timeline[:, 1:]), self.motions[0]])[:, :TURN]
        latest = self.motions[-IN_A_ROW + 1 :, :TURN]
        noise = 2 * (NOISE + NOISE_SHARE * np.abs(self.motions).max(axis=0))[:TURN]
        beyond = np.maximum(
            latest - asked.max(axis=0).clip(0), asked.min(axis=0).clip(None, 0) - latest
        )
        return bool((beyond > noise).all(axis=0).any())

    def tells_apart(self, wide: Family, narrow: Family) -> bool:
        """Whether the readings fit `narrow` in a manoeuvre where `wide` would allow much more."""
        if self.excess(narrow).max() > 0.5:
            return False
        return bool(np.max(self._beyond(narrow, *self._bounds(wide))) > 2)

    def best_fit(self, family: Family) -> dict[str, float]:
        """The one figure that, widened until it holds the readings, follows them most closely."""
        axis, best, closest = int(self._beyond(family)[-1].argmax()), {}, math.inf
        for name in [name for name in FIGURES if ("turn" in name) == (axis == TURN)]:
            for value in FIGURES[name].widened(getattr(family, name)):
                beyond = self._beyond(family._replace(**{name: value}))[:, axis]
                if beyond[-IN_A_ROW:].mean() < 0.2:
                    if (misfit := np.abs(beyond).mean()) < closest:
                        best, closest = {name: value}, misfit
                    break
        return best

    def _bounds(self, family: Family) -> tuple[np.ndarray, np.ndarray]:
        first, motions = tuple(self.motions[0].tolist()), self.motions
        low, high = (
            bounds_at(family, side, first, self.timeline, self.times) for side in (-1.0, 1.0)
        )
        rolling = np.abs(motions[:, FORWARD]).min() > ROLLING
        for bound, side in (low, -1.0), (high, 1.0):
            outward = side * bound > 0
            # Being slower than told does no harm, but turning less does.
            gain = family.min_turn_gain if rolling else 0.0
            bound *= np.where(outward, (1.0, 1.0, family.max_turn_gain), (0.0, 0.0, gain))
        return low, high

    def _beyond(self, family: Family, *span: np.ndarray) -> np.ndarray:
        """How far the readings, or else a `span` of lowest and highest motions, lie outside."""
        (low, high), motions = self._bounds(family), self.motions
        lowest, highest = span or (motions, motions)
        noise = NOISE + NOISE_SHARE * np.abs(motions).max(axis=0)
        beyond = np.maximum(highest - high, low - lowest) / noise
        rolling = np.abs(motions[:, FORWARD]).min() > ROLLING
        # A slow car's omega / v says little, and busy motors excuse any turn.
        if not rolling if family.max_curvature else np.ptp(motions[:, FORWARD]) > ROLLING:
            beyond[:, TURN] = 0.0
        return beyond

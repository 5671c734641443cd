"""What the filter did on each tick of a replay."""

import math
import re
from dataclasses import dataclass, field
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np

from safety_filter_ros.obstacles.readings import Pose, Twist
from safety_filter_ros.runtime.sensing.causes import Cause

if TYPE_CHECKING:
    from safety_filter_ros.runtime.supervisor import Report

STATES = ("idle", "pass", "limited", "intervene", "detour", "emergency", "fault")
_SAME_EVENT = 0.5  # s between two spells of one state that still count as one event
_SKETCH_PERIOD, _SKETCH_CELL = 0.25, 0.03  # s and m at which obstacles are kept for the picture
_NOWHERE = (math.nan, math.nan, math.nan)


@dataclass(frozen=True)
class Tick:
    time: float  # s from the start, with pauses cut short
    state: str
    reason: str
    intervening: bool
    pose: Pose
    clearance: float
    recorded: Twist
    filtered: Twist
    cause: Cause | None = None
    zone: str = ""


@dataclass(frozen=True)
class Event:
    """A run of ticks in which the filter would have stepped in."""

    time: float
    duration: float
    state: str
    reason: str
    pose: Pose


@dataclass
class Record:
    period: float
    outline: np.ndarray
    ticks: list[Tick] = field(default_factory=list)
    tracks: list[np.ndarray] = field(default_factory=list)  # of the ticks that had any
    _warnings: dict[str, str] = field(default_factory=dict)
    _cells: dict[str, set[complex]] = field(default_factory=dict)  # for each class of point

    def add(self, report: "Report", recorded: Twist) -> None:
        count = len(self.ticks)
        self.ticks.append(
            Tick(
                count * self.period,
                report.state,
                report.reason,
                report.intervening,
                report.pose or _NOWHERE,
                report.clearance,
                recorded,
                report.command or _NOWHERE,
                report.cause,
                report.zone,
            )
        )
        for warning in report.warnings:  # one of each kind, whatever figures it quotes
            if not warning.endswith(" yet"):  # every recording starts with one topic
                self._warnings.setdefault(re.sub(r"[\d.]+", "", warning), warning)
        if len(report.tracks):
            self.tracks.append(report.tracks)
        if count % math.ceil(_SKETCH_PERIOD / self.period) == 0:
            for name in "points", "doubtful", "unseen":
                x, y = np.round(getattr(report, name) / _SKETCH_CELL).T
                self._cells.setdefault(name, set()).update((x + 1j * y).tolist())

    def states(self) -> dict[str, int]:
        return {state: sum(tick.state == state for tick in self.ticks) for state in STATES}

    def overridden_share(self) -> float | None:
        """The share of overrides among the ticks in which the robot was told to move."""
        moving = [tick.intervening for tick in self.ticks if any(tick.recorded)]
        return sum(moving) / len(moving) if moving else None

    def limited_share(self) -> float:
        """The share of those ticks that were slowed without an override."""
        moving = [tick.state == "limited" for tick in self.ticks if any(tick.recorded)]
        return sum(moving) / max(len(moving), 1)

    def min_clearance(self) -> float | None:
        clearances = (tick.clearance for tick in self.ticks)
        return min(filter(math.isfinite, clearances), default=None)

    def warnings(self) -> list[str]:
        return list(self._warnings.values())

    def obstacles(self, name: str = "points") -> np.ndarray:
        """(n, 2) everywhere that a report had `points`, or `doubtful` or `unseen` ones."""
        cells = _SKETCH_CELL * np.array(list(self._cells.get(name, ())), dtype=complex)
        return np.column_stack([cells.real, cells.imag])

    def events(self) -> list[Event]:
        events: list[Event] = []
        stepped_in = (tick for tick in self.ticks if tick.intervening)
        for state, ticks in groupby(stepped_in, lambda tick: tick.state):
            spells: list[list[Tick]] = []
            for tick in ticks:
                if not spells or tick.time - spells[-1][-1].time > _SAME_EVENT:
                    spells.append([])
                spells[-1].append(tick)
            for spell in spells:
                first, duration = spell[0], spell[-1].time - spell[0].time + self.period
                events.append(Event(first.time, duration, state, first.reason, first.pose))
        return events

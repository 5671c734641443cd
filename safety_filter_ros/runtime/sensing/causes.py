"""Names what an override kept the robot from."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from safety_filter_ros.models.footprint import Footprint, distance_from
from safety_filter_ros.obstacles.circles import Obstacles
from safety_filter_ros.obstacles.columns import RADIUS, XY, X, Y
from safety_filter_ros.obstacles.memory import GUESSED, ORIGIN, SEEN_AT, Memory
from safety_filter_ros.obstacles.readings import Pose, Twist
from safety_filter_ros.runtime.sensing.course import first_met
from safety_filter_ros.runtime.settings import Settings
from safety_filter_ros.support.jit import compiled

# The verifier allows for turns that come out wrong, so what it minded may lie beside the course.
WIDENINGS = (0.0, 0.1, 0.4)  # m
SLOWEST = 0.1  # m/s at which a course is followed
FORESIGHT = 1.0  # s beyond a stop, as gentle braking starts early
PREFER_FRESH = 0.05  # m of course by which a return may lie behind a memory and still be named
_NO_TIMES = np.empty(0)


@dataclass(frozen=True)
class Cause:
    kind: (
        str  # return, too near, remembered point, track, unseen space, map cell, polygon or circle
    )
    source: str  # the topic; empty for unseen space
    place: tuple[float, float]  # in the odometry frame
    distance: float  # m from the footprint
    bearing: float  # rad, to the left of ahead
    age: float = 0.0  # s, of a remembered point

    def __str__(self) -> str:
        what = {
            "too near": f"something too near for {self.source} to measure",
            "remembered point": f"a remembered point of {self.source}, {self.age:.1f} s old",
            "unseen space": "unseen space",
        }.get(self.kind, f"a {self.kind} of {self.source}")
        return f"{what}, {self.distance:.2f} m away at {round(math.degrees(self.bearing))} deg"


class Blocker(NamedTuple):
    time: float
    group: str  # the field of `Obstacles`
    row: int


def blocker(
    body: Footprint,
    pose: Pose,
    twists: tuple[Twist, Twist],
    obstacles: Obstacles,
    settings: Settings,
) -> Blocker | None:
    """What the body would first come too near, under the command or else as it is moving."""
    paces = [math.hypot(*twist[:2]) + body.arm * abs(twist[2]) for twist in twists]
    # The course is the command's, but the base is no faster than it is.
    pace, robot = max(paces[1], SLOWEST), settings.robot
    stopping = pace / robot.max_decel + robot.lag + robot.latency_spread
    for widening in WIDENINGS:
        for (forward, sideways, turn), own in zip(twists, paces, strict=True):
            share = pace / own if own > 1e-6 else 0.0
            course, first = (share * forward, share * sideways, share * turn), None
            for group, margin, seconds in (
                ("moving", settings.margin, stopping + widening),
                ("discs", settings.margin, stopping + FORESIGHT),
                ("unseen", 0.0, stopping + FORESIGHT),
            ):
                # The edge of seen space runs just behind every surface.
                seconds = min(seconds, first.time - 0.1 / pace) if first else seconds
                discs = getattr(obstacles, group)
                time, row = first_met(body, pose, course, discs, margin + widening, seconds)
                first = Blocker(time, group, row) if row >= 0 else first
            if first:
                return first
    return None


class _Entry(NamedTuple):
    kind: str
    source: str
    discs: np.ndarray
    points: np.ndarray | None = None  # of a memory, row for row
    stamp: float = 0.0  # of its latest reading


class Ledger:
    """A tick's obstacles, and where each came from."""

    def __init__(self) -> None:
        self._entries: dict[str, list[_Entry]] = {"discs": [], "moving": [], "people": []}

    def add_fixed(self, kind: str, source: str, discs: np.ndarray) -> None:
        self._entries["discs"].append(_Entry(kind, source, discs))

    def add_memory(self, source: str, memory: Memory, odometer: float) -> None:
        entry = _Entry("return", source, memory.discs(odometer), memory.points, memory.stamp)
        self._entries["discs"].append(entry)

    def add_tracks(self, group: str, source: str, rows: np.ndarray) -> None:
        self._entries[group].append(_Entry("track", source, rows))

    def obstacles(self) -> Obstacles:
        groups = {name: [entry.discs for entry in group] for name, group in self._entries.items()}
        return Obstacles(**{name: np.concatenate(group) for name, group in groups.items() if group})

    def cause(
        self, found: Blocker, obstacles: Obstacles, body: Footprint, pose: Pose, now: float
    ) -> Cause:
        disc = getattr(obstacles, found.group)[found.row]
        x, y = disc[XY].tolist()
        size = 0.0 if found.group == "unseen" else float(disc[RADIUS])
        distance = max(float(distance_from(body.shape, pose, x, y)) - size, 0.0)
        bearing = math.remainder(math.atan2(y - pose[1], x - pose[0]) - pose[2], math.tau)
        kind, source, age = self._origin(found.group, (x, y), now)
        return Cause(kind, source, (x, y), distance, bearing, age)

    def _origin(self, group: str, place: tuple[float, float], now: float) -> tuple[str, str, float]:
        """By place and not by row, so that others may drop or add discs after `obstacles`."""
        found = ("unseen space" if group == "unseen" else "circle"), "", 0.0
        for kind, source, discs, points, stamp in self._entries.get(group, ()):
            seen_at = _NO_TIMES if points is None else points[:, SEEN_AT].copy()
            row, square, latest = nearest_disc(np.ascontiguousarray(discs), seen_at, *place)
            if row < 0:
                continue
            if points is None:
                found = (kind, source, 0.0) if square == 0 else found
            elif points[row, ORIGIN] == GUESSED:
                return "too near", source, 0.0
            elif latest == stamp:
                return "return", source, 0.0
            elif square == 0:
                found = "remembered point", source, now - float(points[row, SEEN_AT])
        return found


@compiled
def nearest_disc(
    discs: np.ndarray, seen_at: np.ndarray, x: float, y: float
) -> tuple[int, float, float]:
    """Of the discs at (x, y): the nearest or -1, its squared distance, and the latest sighting."""
    nearest, least, latest = -1, math.inf, -math.inf
    for row in range(len(discs)):
        square = (discs[row, X] - x) ** 2 + (discs[row, Y] - y) ** 2
        if square <= PREFER_FRESH**2:
            latest = max(latest, seen_at[row]) if len(seen_at) else latest
            if square < least:
                nearest, least = row, square
    return nearest, least, latest

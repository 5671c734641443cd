"""Names what an override kept the robot from."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from safety_filter_ros.models.footprint import Footprint, distance_from
from safety_filter_ros.obstacles.circles import Obstacles
from safety_filter_ros.obstacles.columns import RADIUS, XY, X, Y
from safety_filter_ros.obstacles.encounter import first_met
from safety_filter_ros.obstacles.evidence import points as pt
from safety_filter_ros.obstacles.evidence.map import EvidenceMap
from safety_filter_ros.obstacles.evidence.rule import DOUBTFUL, OCCUPIED
from safety_filter_ros.obstacles.readings import Pose, Twist
from safety_filter_ros.runtime.settings import Settings
from safety_filter_ros.support.jit import compiled

# The verifier allows for turns that come out wrong, so what it minded may lie beside the course.
WIDENINGS = (0.0, 0.1, 0.4)  # m
SLOWEST = 0.1  # m/s at which a course is followed
FORESIGHT = 1.0  # s beyond a stop, as gentle braking starts early
PREFER_FRESH = 0.05  # m of course by which a return may lie behind a memory and still be named
_KINDS = {pt.TOO_NEAR: "too near", pt.DROP: "drop", pt.PANE: "pane"}


@dataclass(frozen=True)
class Cause:
    # return, too near, remembered point, doubtful point, drop, pane, track, unseen space,
    # map cell, polygon or circle
    kind: str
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


class Origins:
    """Where a tick's obstacles came from. It goes by place, as zones may drop some of them."""

    def __init__(self, evidence: EvidenceMap, topics: tuple[str, ...]) -> None:
        self._evidence, self._topics = evidence, topics
        self._others: dict[str, list[tuple[str, str, np.ndarray]]] = {}

    def add(self, group: str, kind: str, source: str, rows: np.ndarray) -> None:
        """`rows` belong to the field `group` of the obstacles, and are not the map's."""
        self._others.setdefault(group, []).append((kind, source, rows))

    def rows(self, group: str, first: np.ndarray) -> np.ndarray:
        others = [rows for _, _, rows in self._others.get(group, ()) if len(rows)]
        return np.concatenate([first, *others]) if others else first

    def cause(
        self, found: Blocker, obstacles: Obstacles, body: Footprint, pose: Pose, now: float
    ) -> Cause:
        disc = getattr(obstacles, found.group)[found.row]
        x, y = disc[XY].tolist()
        size = 0.0 if found.group == "unseen" else float(disc[RADIUS])
        distance = max(float(distance_from(body.shape, pose, x, y)) - size, 0.0)
        bearing = math.remainder(math.atan2(y - pose[1], x - pose[0]) - pose[2], math.tau)
        kind, source, age = self._origin(found.group, x, y, now)
        return Cause(kind, source, (x, y), distance, bearing, age)

    def _origin(self, group: str, x: float, y: float, now: float) -> tuple[str, str, float]:
        for kind, source, rows in self._others.get(group, ()):
            if ((rows[:, X] == x) & (rows[:, Y] == y)).any():
                return kind, source, 0.0
        doubt, points = group == "unseen", self._evidence.points
        near, evidence = (0.0, (DOUBTFUL, OCCUPIED)) if doubt else (PREFER_FRESH, (OCCUPIED, 1e9))
        row = newest_near(points, x, y, near, evidence)
        if row < 0:
            return "unseen space" if doubt else "circle", "", 0.0
        kind, source, seen_at = points[row, [pt.KIND, pt.SOURCE, pt.SEEN_AT]].tolist()
        topic = self._topics[int(source)]
        if doubt or kind in _KINDS:
            return "doubtful point" if doubt else _KINDS[kind], topic, 0.0
        if seen_at == self._evidence.latest[int(source)]:
            return "return", topic, 0.0
        return "remembered point", topic, now - seen_at


@compiled
def newest_near(
    points: np.ndarray, x: float, y: float, near: float, evidence: tuple[float, float]
) -> int:
    """The last row within `near` of (x, y) whose evidence lies between two bounds, or -1."""
    for row in range(len(points) - 1, -1, -1):
        square = (points[row, X] - x) ** 2 + (points[row, Y] - y) ** 2
        if square <= near * near and evidence[0] <= points[row, pt.EVIDENCE] < evidence[1]:
            return row
    return -1

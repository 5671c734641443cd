"""The local map, which every sensor updates. Its points are occupied, doubtful or as yet free."""

import math
from typing import NamedTuple

import numpy as np

from safety_filter_ros.models.robot import placed
from safety_filter_ros.obstacles.columns import PAD, RADIUS, XY, X, Y
from safety_filter_ros.obstacles.evidence import points as pt
from safety_filter_ros.obstacles.evidence import rule
from safety_filter_ros.obstacles.evidence.points import (
    COLUMNS,
    EVIDENCE,
    KIND,
    SOURCE,
    Observation,
    Placement,
    Rays,
)
from safety_filter_ros.obstacles.evidence.reliability import Reliability
from safety_filter_ros.obstacles.evidence.rule import DOUBTFUL, OCCUPIED, Update
from safety_filter_ros.obstacles.evidence.seen import FINEST_CELL
from safety_filter_ros.obstacles.readings import Pose
from safety_filter_ros.support.jit import compiled

MOST_DRIFT = 0.1  # m
NOT_RETRACED = np.empty((2, 0))
LONGEST_GAP = 1.0  # s between readings that is taken as time in which things may have left
FEW = 3  # lone returns that a sensor's first reading is believed about; more are weather


class Classes(NamedTuple):
    """The points that count. Both `fading` and `lone` ones are doubtful."""

    occupied: np.ndarray  # x, y, radius and pad
    fading: np.ndarray  # x, y and radius, of points that were occupied
    lone: np.ndarray  # x, y and source, of lone returns that have not lasted yet


class EvidenceMap:
    """Points in the odometry frame, each where it was measured. Sources are numbered from 0."""

    def __init__(self, sources: int, hold_time: float, memory_time: float, drift: float) -> None:
        self._times, self._drift = (float(hold_time), float(memory_time)), float(drift)
        self._store = np.empty((0, COLUMNS))
        self.points = self._store[:0]  # oldest first
        self.latest = np.full(sources, math.nan)  # the stamp of each source's newest reading
        self.settled_at = -math.inf  # when the body last passed through a doubtful point
        self._resumed_at = -math.inf  # when readings last came again after a gap

    def update(
        self,
        source: int,
        rays: Rays,
        seen: Observation,
        reliability: Reliability,
        where: Placement,
        tracks: np.ndarray,
        repeated: bool,
    ) -> None:
        """Takes in one reading, and teaches its sensor's `reliability` what the reading showed."""
        body = where.outline.shape, where.chassis.shape, where.pose
        limits = where.odometer, where.radius, float(where.margin), *self._lifetimes(rays.stamp)
        now = Update(source, rays.stamp, rays.fan, *body, *limits)
        points, returns = self.points, seen.returns
        weights = rule.lone_weights(reliability, repeated)
        if first := math.isnan(self.latest[source]):
            lone = returns[:, KIND] == pt.LONE
            weights[:] = OCCUPIED if np.count_nonzero(lone) <= FEW else rule.LONE_MISS
        rule.add_hits(points, seen, weights, tracks, now)
        if first:  # what is there from the start is taken to have been there before
            returns[~lone, pt.FIRST_SEEN] -= pt.ESTABLISHED

        tally = reliability.blank_tally(len(rays.echoes))
        trust = reliability.detection, reliability.echoed_at
        rule.subtract_misses(points, seen, *trust, self.latest, now, tally)
        dead = reliability.learn(rays, tally)
        if dead.any():  # what their silence took away is given back
            silenced = (seen.verdicts == pt.SILENCE) & (points[:, pt.DOUBTED] > 0)
            points[silenced & dead[seen.beams], EVIDENCE] = OCCUPIED

        count, settled = rule.prune(points, now)
        self._append(count, returns)
        self.latest[source] = rays.stamp
        self.settled_at = rays.stamp if settled else self.settled_at

    def _lifetimes(self, stamp: float) -> tuple[float, float]:
        """Return the hold and memory times. A gap, such as a step of the clock, ages no point."""
        hold_time, memory_time = self._times
        if stamp - np.fmax.reduce(self.latest) > LONGEST_GAP:
            self._resumed_at = stamp
        return hold_time, math.inf if stamp - self._resumed_at < memory_time else memory_time

    def forget(self, source: int) -> None:
        """Make a source's obstacles doubtful, and drop its other points."""
        own = self.points[:, SOURCE] == source
        lasting = (self.points[:, EVIDENCE] >= rule.FORGOTTEN) & (
            self.points[:, pt.EXPIRES] == np.inf
        )
        self.points[own, EVIDENCE] = rule.FORGOTTEN
        self._append(0, self.points[~own | lasting])
        self.latest[source] = math.nan

    def keep_since(self, stamp: float) -> None:
        """Drop the points that were last seen before `stamp`."""
        self._append(0, self.points[self.points[:, pt.SEEN_AT] >= stamp])

    def move(self, change: Pose) -> None:
        """Carries the points along with a jump of the odometry frame."""
        self.points[:, XY] = placed(self.points[:, XY], change)

    def scenery(self, source: int) -> np.ndarray:
        """(n, 2) the points that a source has established since the last doubt was settled."""
        points = self.points
        lasted = points[:, pt.SEEN_AT] - points[:, pt.FIRST_SEEN] >= pt.ESTABLISHED - 1e-6
        solid = (points[:, KIND] == pt.SURFACE) & (points[:, pt.SEEN_AT] > self.settled_at)
        return points[lasted & solid & (points[:, SOURCE] == source), XY]

    def classes(
        self, odometer: float, margin: float, retraced: np.ndarray = NOT_RETRACED
    ) -> Classes:
        """`retraced` (2, n) has odometer readings, and the metres retraced since each."""
        return Classes(*_classes(self.points, odometer, retraced, self._drift, float(margin)))

    def _append(self, count: int, returns: np.ndarray) -> None:
        """After the first `count` points. In a full map, the oldest make room."""
        first, total = max(count + len(returns) - pt.MOST_POINTS, 0), count + len(returns)
        if first or total > len(self._store):
            kept = self._store[first:count]
            self._store = np.empty((min(2 * total, pt.MOST_POINTS + len(returns)), COLUMNS))
            self._store[: len(kept)], count = kept, len(kept)
        self._store[count : count + len(returns)] = returns
        self.points = self._store[: count + len(returns)]


@compiled
def _classes(
    points: np.ndarray, odometer: float, retraced: np.ndarray, drift: float, margin: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    discs, doubts = np.empty((len(points), 4)), np.empty((2, len(points), 3))
    occupied = fading = lone = 0
    for row in range(len(points)):
        x, y, cell = points[row, X], points[row, Y], points[row, pt.CELL]
        if points[row, EVIDENCE] >= OCCUPIED:
            if cell:
                x, y = round(x / cell) * cell, round(y / cell) * cell
            driven = odometer - points[row, pt.ODOMETER]
            mark = np.searchsorted(retraced[0], points[row, pt.ODOMETER])
            driven -= retraced[1, mark] if mark < retraced.shape[1] else 0.0
            drifted = min(drift * driven, MOST_DRIFT)
            discs[occupied, X], discs[occupied, Y], discs[occupied, RADIUS] = x, y, 0.0
            discs[occupied, PAD] = cell / math.sqrt(2) + drifted
            occupied += 1
        elif points[row, EVIDENCE] >= DOUBTFUL and points[row, KIND] == pt.LONE:
            doubts[1, lone] = x, y, points[row, SOURCE]
            lone += 1
        elif points[row, EVIDENCE] >= DOUBTFUL:
            doubts[0, fading] = x, y, max(margin, FINEST_CELL)
            fading += 1
    return discs[:occupied], doubts[0, :fading], doubts[1, :lone]

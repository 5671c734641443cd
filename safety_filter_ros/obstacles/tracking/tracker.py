"""Finds what moves in successive scans, and how fast."""

import math
from collections import deque

import numpy as np

from safety_filter_ros.obstacles.tracking.blobs import APPEARED_RETURNS, find_blobs
from safety_filter_ros.obstacles.tracking.people import everyone, predicted, sort_out
from safety_filter_ros.obstacles.tracking.sightlines import DOUBT, STAMP, TRAVEL, TURN, Sightlines
from safety_filter_ros.obstacles.tracking.slip import has_slipped
from safety_filter_ros.obstacles.tracking.tracks import COAST, COLUMNS, LINGER, follow
from safety_filter_ros.support.jit import compiled

MISTIMING, SETTLING = 0.15, 0.2  # s by which a stamp may be off unnoticed, and for doubt to fade
_STARTING = 0.45  # s until the first scans can show what moves


class Tracker:
    """Tracks for one scan topic, in the odometry frame, for things up to `max_speed` m/s."""

    def __init__(self, max_speed: float = 3.0) -> None:
        self._max_speed = float(max_speed)
        self.clear()

    def clear(self) -> None:
        self._sightlines = Sightlines()
        self._tracks = np.empty((0, COLUMNS))
        self._view: np.ndarray | None = None  # stamp, x, y, total travel, total turning
        self._rays, self._edges = np.empty((0, 2)), np.array([np.iinfo(np.int64).max, -1])
        self.people = np.empty((0, 3))  # x, y and radius of all that may be one
        self.strangers = np.empty((0, 3))  # the same, of torsos whose velocity is not yet known
        # The latest views, each with its rays and hits.
        self._earlier: deque[tuple[np.ndarray, np.ndarray, np.ndarray]] = deque()
        self._last_walker, self._began = -math.inf, math.inf

    def update(
        self,
        stamp: float,
        origin: tuple[float, float] | np.ndarray,
        ends: np.ndarray,
        hits: np.ndarray,
    ) -> None:
        """Take one scan, seen from `origin`.

        `ends` (n, 2) are the beams' end points in beam order, NaN for an invalid beam.
        `hits` (n,) is False where a beam ended in open space.
        """
        view = np.array([stamp, origin[0], origin[1], 0.0, 0.0, 0.0])
        if not np.isfinite(view).all():
            return
        if self._view is not None and not abs(stamp - self._view[0]) < COAST:
            self.clear()
        last = view if self._view is None else self._view
        if last is not view and stamp <= last[0]:
            return

        rays = np.empty((len(ends), 2))
        rays[:, 0], rays[:, 1] = ends[:, 0] - view[1], ends[:, 1] - view[2]
        hits = np.ascontiguousarray(hits, dtype=np.bool_)
        travel, turn = math.dist(view[1:3], last[1:3]), _turn_between(self._rays, rays)
        elapsed = max(float(stamp - last[STAMP]), 1e-3)
        view[TRAVEL], view[TURN] = last[TRAVEL] + travel, last[TURN] + turn
        view[DOUBT] = max(MISTIMING * turn / elapsed, last[DOUBT] * math.exp(-elapsed / SETTLING))
        labels = self._sightlines.judge(view, rays, hits)
        blobs, wall_moved = find_blobs(rays, hits, labels, self._edges)
        earlier = self._earlier
        earlier.append((view, rays, hits))
        while len(earlier) > 2 and stamp - earlier[1][0][STAMP] >= SETTLING - 1e-6:
            earlier.popleft()
        then, shift = earlier[0][1:], tuple(view[1:3] - earlier[0][0][1:3])
        if wall_moved or has_slipped(*then, rays, hits, shift):  # wheels spun, or the nose dipped
            self._sightlines, blobs[:, APPEARED_RETURNS] = Sightlines(), 0.0
        self._tracks = follow(self._tracks, blobs, view, elapsed, travel, turn, self._max_speed)
        self._view, self._rays = view, rays
        self._note_people(stamp, (view[1], view[2]), blobs)

    def _note_people(self, stamp: float, eye: tuple[float, float], blobs: np.ndarray) -> None:
        """Where people walk, a thing of a person's shape is one who may set off."""
        self._began = min(self._began, stamp)
        among_walkers, starting = (
            stamp - self._last_walker < LINGER,
            stamp - self._began < _STARTING,
        )
        self.people, self.strangers, walker = sort_out(
            self._tracks, blobs, eye, among_walkers, starting
        )
        self._last_walker = stamp if walker else self._last_walker

    def tracks(self, now: float) -> np.ndarray:
        """Rows of x, y, radius, vx, vy, predicted to `now`."""
        if self._view is None:
            return np.empty((0, 5))
        return predicted(self._tracks, float(self._view[STAMP]), float(now))

    def everyone(self, tracks: np.ndarray) -> np.ndarray:
        """`tracks`, and then with no velocity the other `people`."""
        return everyone(tracks, self.people)


@compiled
def _turn_between(before: np.ndarray, after: np.ndarray) -> float:
    """How far the sensor turned: the angle by which one and the same beam did."""
    for beam in range(min(len(before), len(after))):
        cross = before[beam, 0] * after[beam, 1] - before[beam, 1] * after[beam, 0]
        dot = before[beam, 0] * after[beam, 0] + before[beam, 1] * after[beam, 1]
        if 0.0 < abs(cross) + abs(dot) < math.inf:
            return abs(math.atan2(cross, dot))
    return 0.0

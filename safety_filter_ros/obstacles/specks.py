"""Tells dust from a thin pole: the pole is there again.

A speck is no obstacle until then, so the robot does not swerve. It does slow for one in its path.
"""

import math

import numpy as np

from safety_filter_ros.obstacles.columns import XY, X, Y
from safety_filter_ros.support.jit import compiled, inlined

SEEN_AT, SIGHTINGS, COLUMNS = range(2, 5)
CONFIRMED = 3  # sightings; one in the very next reading counts twice
PATIENCE = 1.0  # s that a speck waits to be seen again
SAME_SPECK, ON_KNOWN, RANGE_SHARE = 0.03, 0.06, 0.02  # m, and the share of the range added
MOST_SPECKS = 512  # more than this is a surface that the sensor samples sparsely


class Specks:
    def __init__(self, hold_time: float) -> None:
        self._hold_time = hold_time
        self._waiting = np.empty((0, COLUMNS))
        self._stamp = -math.inf

    def doubted(
        self, places: np.ndarray, eye: tuple[float, float], known: np.ndarray, stamp: float
    ) -> np.ndarray:
        """Which of a reading's lone returns (n, 2) nothing confirms. A first reading is trusted."""
        previous, self._stamp = self._stamp, stamp
        if previous == -math.inf or len(places) > MOST_SPECKS:
            return np.zeros(len(places), np.bool_)
        doubted, self._waiting = _sift(places, eye, known, self._waiting, previous, stamp)
        return doubted

    @property
    def places(self) -> np.ndarray:
        """(n, 2) where the robot should be able to stop."""
        waiting = self._waiting
        if not len(waiting):
            return waiting[:, XY]
        recent = waiting[:, SEEN_AT] >= self._stamp - self._hold_time / 2
        return waiting[recent | (waiting[:, SIGHTINGS] > 1), XY]


@inlined
def _first_within(rows: np.ndarray, x: float, y: float, distance: float) -> int:
    for row in range(len(rows)):
        if (rows[row, X] - x) ** 2 + (rows[row, Y] - y) ** 2 <= distance * distance:
            return row
    return -1


@compiled
def _sift(
    places: np.ndarray,
    eye: tuple[float, float],
    known: np.ndarray,
    old: np.ndarray,
    previous: float,
    stamp: float,
) -> tuple[np.ndarray, np.ndarray]:
    doubted, met = np.zeros(len(places), np.bool_), np.zeros(len(old), np.bool_)
    waiting, count = np.empty((len(places) + len(old), COLUMNS)), 0
    for index in range(len(places)):
        x, y = places[index, X], places[index, Y]
        slack = RANGE_SHARE * math.sqrt((x - eye[0]) ** 2 + (y - eye[1]) ** 2)
        if _first_within(known, x, y, ON_KNOWN + slack) >= 0:
            continue
        earlier, sightings = _first_within(old, x, y, SAME_SPECK + slack), 1.0
        if earlier >= 0:
            met[earlier] = True
            sightings += old[earlier, SIGHTINGS] + (old[earlier, SEEN_AT] == previous)
        if sightings < CONFIRMED:
            doubted[index] = True
            waiting[count, X], waiting[count, Y] = x, y
            waiting[count, SEEN_AT], waiting[count, SIGHTINGS] = stamp, sightings
            count += 1
    for index in range(len(old)):
        if not met[index] and stamp - old[index, SEEN_AT] <= PATIENCE:
            for column in range(COLUMNS):
                waiting[count, column] = old[index, column]
            count += 1
    return doubted, waiting[: min(count, 4 * MOST_SPECKS)]

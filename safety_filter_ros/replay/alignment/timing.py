"""Fits when a sensor's readings were really taken: the times that make still things stand still."""

from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from safety_filter_ros.replay.alignment.points import Points
from safety_filter_ros.replay.alignment.track import Track

OFFSETS = np.arange(-0.5, 0.301, 0.02)  # s
APART = 0.6  # s between the two readings of a pair
PAIRS, LEAST_PAIRS = 30, 3
LEAST_CHANGE = 0.2  # rad/s between them; at a steady rate, every offset fits alike
OUTLIER = 0.1  # m
CLEARLY_BETTER = 0.93  # the share of the misfit that a figure must get under


class Timing(NamedTuple):
    stamp_offset: float
    sweep_time: float | None  # None where the messages' own is as good


def fit_timing(readings: list[Points], track: Track, sweeps: bool) -> Timing | None:
    """Returns the timing, or None if the turn rate changed too seldom to show it."""
    order = np.argsort(track.times)
    times, places = track.times[order], (track.xs + 1j * track.ys)[order]
    yaws = np.unwrap(track.yaws[order])
    pairs = _telling_pairs(readings, times, yaws)
    if len(pairs) < LEAST_PAIRS:
        return None

    def placed(points: Points, offset: float, sweep: float, stride: int) -> np.ndarray:
        taken = points.stamp + offset + sweep * points.shares[::stride]
        turned = points.places[::stride] * np.exp(1j * np.interp(taken, times, yaws))
        return (turned + np.interp(taken, times, places)).view(float).reshape(-1, 2)

    def misfit(middle: float, sweep: float) -> float:
        total, timing = 0.0, (middle - sweep / 2, sweep)
        for first, second in pairs:
            gaps, _ = cKDTree(placed(first, *timing, 1)).query(placed(second, *timing, 3))
            total += float(np.minimum(gaps, OUTLIER).mean())
        return total

    stated = float(np.median([points.sweep_time for points in readings]))
    coarse = [misfit(middle, stated) for middle in OFFSETS]
    if min(coarse) > CLEARLY_BETTER * np.median(coarse):
        return None
    period = abs(stated) or min(float(np.median(np.diff([p.stamp for p in readings]))), 1.0)
    fine = OFFSETS[np.argmin(coarse)] + np.arange(-0.04, 0.041, 0.005)
    fits = {
        sweep: min((misfit(middle, sweep), float(middle)) for middle in fine)
        for sweep in ({stated, 0.0, period, -period} if sweeps else {stated})
    }
    best = min(fits, key=lambda sweep: fits[sweep][0] * (CLEARLY_BETTER if sweep == stated else 1))
    offset = round(fits[best][1] - best / 2, 3) + 0.0
    return Timing(offset, None if best == stated else round(best, 3))


def _telling_pairs(
    readings: list[Points], times: np.ndarray, yaws: np.ndarray
) -> list[tuple[Points, Points]]:
    readings = sorted((p for p in readings if len(p.places) >= 10), key=lambda p: p.stamp)
    stamps = np.array([points.stamp for points in readings])
    rates = (np.interp(stamps + 0.1, times, yaws) - np.interp(stamps - 0.1, times, yaws)) / 0.2
    firsts = np.flatnonzero((stamps > times[0] + 0.5) & (stamps + 2 * APART < times[-1]))
    seconds = np.searchsorted(stamps, stamps[firsts] + APART).clip(max=len(stamps) - 1)
    changes = np.abs(rates[seconds] - rates[firsts])
    best = (index for index in np.argsort(-changes) if changes[index] > LEAST_CHANGE)
    return [(readings[firsts[index]], readings[seconds[index]]) for index in islice(best, PAIRS)]

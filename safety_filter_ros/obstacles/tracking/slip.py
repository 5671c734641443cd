"""Notices wheels that spin: odometry says that the sensor moved, and the scene says it did not."""

import math

import numpy as np

from safety_filter_ros.support.jit import compiled

_CHORD, _SHIFT = 0.15, 0.05  # m of surface that give a normal, and m along it that noise does not
_COMPANY = 1.0  # m of surface; two people who walk along with the robot show less


@compiled
def has_slipped(
    before: np.ndarray,
    hit_before: np.ndarray,
    after: np.ndarray,
    hit_after: np.ndarray,
    travel: tuple[float, float],
) -> bool:
    """Whether most surfaces that should have come nearer, or gone further, kept their range.

    Each scan is its rays (n, 2) from the sensor, and which of them ended on something.
    """
    stuck = shifted = 0.0
    first = -1
    for beam in range(len(after) if len(before) == len(after) else 0):
        x, y = after[beam, 0], after[beam, 1]
        dx, dy = x - after[first, 0], y - after[first, 1]
        square = dx * dx + dy * dy if first >= 0 else math.inf
        if square < _CHORD**2 or not (hit_before[beam] and hit_after[beam]):
            continue
        chord, change = (
            math.sqrt(square),
            math.hypot(x, y) - math.hypot(before[beam, 0], before[beam, 1]),
        )
        first, expected = beam, abs(dx * travel[1] - dy * travel[0]) / chord
        if chord < 2 * _CHORD and expected > max(_SHIFT, math.hypot(travel[0], travel[1]) / 2):
            stuck += chord * (abs(change) < expected / 2)
            shifted += chord * (abs(change) >= expected / 2)
    return stuck > max(shifted, _COMPANY)

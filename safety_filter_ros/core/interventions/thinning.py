"""Fewer obstacles, for ranking plans when none is safe. It never decides that one is."""

import math

import numpy as np

from safety_filter_ros.core.verify.geometry import Geometry
from safety_filter_ros.obstacles.columns import KEEP, X, Y
from safety_filter_ros.support.jit import compiled

CELL = 0.02  # m


def thinned(geometry: Geometry) -> Geometry:
    """One disc a cell, so that the density of points does not raise the cost."""
    return geometry._replace(discs=_one_a_cell(geometry.discs))


@compiled
def _one_a_cell(discs: np.ndarray) -> np.ndarray:
    """In each cell, the disc that comes nearest to the robot."""
    size = 1 << int(math.log2(2 * len(discs) + 1) + 1)
    cells, rows = np.empty(size, np.int64), np.full(size, -1, np.int32)  # a hash table
    gaps, kept, count = np.empty(len(discs)), np.empty(len(discs), np.int64), 0
    for disc in range(len(discs)):
        x, y = discs[disc, X], discs[disc, Y]
        cell = math.floor(x / CELL) * 1_000_003 + math.floor(y / CELL)
        slot, gap = (cell * 40_503 >> 4) & (size - 1), math.sqrt(x * x + y * y) - discs[disc, KEEP]
        while rows[slot] >= 0 and cells[slot] != cell:
            slot = (slot + 1) & (size - 1)
        if rows[slot] < 0:
            cells[slot], rows[slot], gaps[count] = cell, count, math.inf
            count += 1
        if gap < gaps[rows[slot]]:
            gaps[rows[slot]], kept[rows[slot]] = gap, disc
    return discs[kept[:count]]

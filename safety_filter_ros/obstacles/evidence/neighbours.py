"""Finds the points near a place, through grids that wrap round."""

import math

import numpy as np

from safety_filter_ros.obstacles.columns import X, Y
from safety_filter_ros.obstacles.evidence import points as pt
from safety_filter_ros.obstacles.evidence.points import SAME_SURFACE
from safety_filter_ros.support.jit import compiled, inlined

STRIDE = 0.3  # m; a thing that moves is seen again within one or two of these
AROUND = 9  # cells, of which the first is the place's own
_SIDE = 128


@inlined
def cell_near(x: float, y: float, size: float, which: int) -> int:
    across = math.floor(x * (1 / size)) + (which + 1) % 3 - 1
    down = math.floor(y * (1 / size)) + (which // 3 + 1) % 3 - 1
    return (across & (_SIDE - 1)) * _SIDE + (down & (_SIDE - 1))


@compiled
def index_of(points: np.ndarray, source: int) -> tuple[np.ndarray, np.ndarray]:
    """A source's newest point in each cell of SAME_SURFACE, and each point's next older one."""
    newest, older = np.full(_SIDE**2, -1, np.int32), np.empty(len(points), np.int32)
    for row in range(len(points)):
        if points[row, pt.SOURCE] == source and points[row, pt.KIND] != pt.PANE:
            cell = cell_near(points[row, X], points[row, Y], SAME_SURFACE, 0)
            older[row], newest[cell] = newest[cell], row
    return newest, older


@inlined
def is_beside(returns: np.ndarray, x: float, y: float) -> bool:
    for row in range(len(returns)):
        if (returns[row, X] - x) ** 2 + (returns[row, Y] - y) ** 2 < (2 * SAME_SURFACE) ** 2:
            return True
    return False


@inlined
def arrivals_of(returns: np.ndarray) -> np.ndarray:
    """For each cell of one STRIDE, when the newest of the things in it was first seen."""
    arrivals = np.full(_SIDE**2, -math.inf)
    for row in range(1, len(returns)):
        x, y = returns[row, X], returns[row, Y]
        apart = (x - returns[row - 1, X]) ** 2 + (y - returns[row - 1, Y]) ** 2
        if apart < (2 * SAME_SURFACE) ** 2 and returns[row, pt.KIND] <= pt.WALKER:  # dust is single
            cell = cell_near(x, y, STRIDE, 0)
            arrivals[cell] = max(arrivals[cell], returns[row, pt.FIRST_SEEN])
    return arrivals


@inlined
def newest_arrival(arrivals: np.ndarray, x: float, y: float) -> float:
    newest = -math.inf
    for which in range(AROUND):
        newest = max(newest, arrivals[cell_near(x, y, STRIDE, which)])
    return newest

"""Keeps a costmap up to date. One with a fixed origin is sent once, and then as patches."""

from collections import deque
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from safety_filter_ros.errors import InputError
from safety_filter_ros.obstacles.readings import Grid

KEPT_PATCHES = 8


class Patch(NamedTuple):
    stamp: float  # 0 on Humble
    column: int
    row: int
    cells: np.ndarray


def stamp_of(message: Any) -> float:
    return float(message.header.stamp.sec + 1e-9 * message.header.stamp.nanosec)


def to_patch(message: Any) -> Patch:
    """From map_msgs/OccupancyGridUpdate."""
    rows, columns = int(message.height), int(message.width)
    if len(message.data) != rows * columns:
        raise InputError(f"update of {columns} x {rows} cells holds {len(message.data)} values")
    cells = np.asarray(message.data, np.int8).reshape(rows, columns)
    return Patch(stamp_of(message), int(message.x), int(message.y), cells)


class PatchedMap:
    """Maps and patches come on two topics, so either may overtake the other."""

    def __init__(self) -> None:
        self._grid: Grid | None = None
        self._stamp = 0.0
        self._recent: deque[Patch] = deque(maxlen=KEPT_PATCHES)

    def whole(self, grid: Grid, stamp: float) -> Grid:
        if stamp < self._stamp:  # the clock jumped back
            self._recent.clear()
        self._grid, self._stamp = grid, stamp
        for patch in self._recent:
            if patch.stamp > stamp > 0 and _fits(patch, grid):
                self._grid = _patched(self._grid, patch)
        return self._grid

    def patch(self, patch: Patch) -> Grid | None:
        """Applies the patch and returns the new map, or None if there is none to use."""
        self._recent.append(patch)
        if self._grid is None or 0 < patch.stamp < self._stamp:
            return None
        if not _fits(patch, self._grid):
            raise InputError("an update lies outside the map, so a whole map is needed")
        self._grid = _patched(self._grid, patch)
        return self._grid

    def lose(self) -> None:
        """A message was unusable, so later patches would go onto a map that is out of date."""
        self._grid = None


def _fits(patch: Patch, grid: Grid) -> bool:
    corner = np.array([patch.row, patch.column])
    return bool((corner >= 0).all() and (corner + patch.cells.shape <= grid.cells.shape).all())


def _patched(grid: Grid, patch: Patch) -> Grid:
    cells, (rows, columns) = grid.cells.copy(), patch.cells.shape
    cells[patch.row : patch.row + rows, patch.column : patch.column + columns] = patch.cells
    return replace(grid, cells=cells)

"""An occupancy grid as discs along the edges of its obstacles."""

import math

import numpy as np

from safety_filter_ros.obstacles.readings import Grid

MAX_OVERHANG = 0.02  # m by which a disc may reach past its cell
_MAX_SQUARE = MAX_OVERHANG / (math.sqrt(0.5) - 0.5)  # the largest square that one disc may cover
_BLOCK = 16  # cells; windows snap to blocks, so that a moving robot keeps one for many ticks

_Window = tuple[int, int, int, int]  # left, right, bottom, top, in cells; right and top excluded


class GridObstacles:
    """Cells at or above `occupied_threshold` block. Space beyond the map's edge is unknown.

    Only the window around a query is ever read, so a new costmap or a huge map costs nothing.
    """

    def __init__(self, grid: Grid, occupied_threshold: int, unknown_is_obstacle: bool) -> None:
        self.grid = grid
        self._threshold = occupied_threshold
        self._unknown_blocks = unknown_is_obstacle
        self._splits = math.ceil(grid.resolution / _MAX_SQUARE)
        self._pad = math.sqrt(0.5) * grid.resolution / self._splits
        self._window: _Window | None = None
        self._edge = np.empty((2, 0))

    def near(self, x: float, y: float, reach: float) -> tuple[np.ndarray, float]:
        """Centres (n, 2) and the radius of discs that cover all edges within `reach` of (x, y).

        Positions are in the grid's frame. If (x, y) is itself blocked, a disc covers it too:
        deep inside an obstacle there is no edge to touch.
        """
        origin_x, origin_y, yaw = self.grid.origin
        cos, sin = math.cos(yaw), math.sin(yaw)
        column = (cos * (x - origin_x) + sin * (y - origin_y)) / self.grid.resolution
        row = (cos * (y - origin_y) - sin * (x - origin_x)) / self.grid.resolution
        reach += self._pad

        window = self._window_around(column, row, reach / self.grid.resolution)
        if window != self._window:
            self._window, self._edge = window, self._to_frame(self._edge_squares(window))
        xs, ys = self._edge
        centres = self._edge.compress((xs - x) ** 2 + (ys - y) ** 2 <= reach * reach, axis=1)

        if self._is_blocked(math.floor(column), math.floor(row)):
            under = (np.floor(np.array([[column], [row]]) * self._splits) + 0.5) / self._splits
            centres = np.hstack([centres, self._to_frame(under)])
        return np.ascontiguousarray(centres.T), self._pad

    def _window_around(self, column: float, row: float, reach: float) -> _Window:
        def span(centre: float, size: int) -> tuple[int, int]:
            low = math.floor(max(centre - reach, -1.0) / _BLOCK) * _BLOCK
            high = math.ceil(min(centre + reach, size + 1.0) / _BLOCK) * _BLOCK
            return min(max(low, -1), size + 1), min(max(high, -1), size + 1)

        rows, columns = self.grid.cells.shape
        return (*span(column, columns), *span(row, rows))

    def _is_blocked(self, column: int, row: int) -> bool:
        rows, columns = self.grid.cells.shape
        value = self.grid.cells[row, column] if 0 <= row < rows and 0 <= column < columns else -1
        return bool(self._unknown_blocks if value < 0 else value >= self._threshold)

    def _blocked(self, window: _Window) -> np.ndarray:
        left, right, bottom, top = window
        blocked = np.full((top - bottom, right - left), self._unknown_blocks)
        row, column = max(bottom, 0), max(left, 0)
        cells = self.grid.cells[row:top, column:right]
        # Read as unsigned, unknown (-1) is above every threshold.
        values = cells.view(np.uint8) if self._unknown_blocks else cells
        inside = blocked[row - bottom :, column - left :]
        inside[: cells.shape[0], : cells.shape[1]] = values >= self._threshold
        return blocked

    def _edge_squares(self, window: _Window) -> np.ndarray:
        """Centres (2, n), in cells, of the blocked squares that share a side with free space."""
        left, right, bottom, top = window
        blocked = self._blocked((left - 1, right + 1, bottom - 1, top + 1))
        beside = [blocked[1:-1, :-2], blocked[1:-1, 2:], blocked[:-2, 1:-1], blocked[2:, 1:-1]]
        on_edge = blocked[1:-1, 1:-1] & ~(beside[0] & beside[1] & beside[2] & beside[3])
        rows, columns = np.divmod(np.flatnonzero(on_edge), max(right - left, 1))
        corners = np.array([columns + left, rows + bottom], dtype=np.float64)
        if self._splits == 1:
            return corners + 0.5

        along = (np.arange(self._splits) + 0.5) / self._splits
        first, last = np.full_like(along, along[0]), np.full_like(along, along[-1])
        sides = np.array([(first, along), (last, along), (along, first), (along, last)])
        squares = [
            (corners[:, ~neighbour[rows, columns], None] + side[:, None, :]).reshape(2, -1)
            for neighbour, side in zip(beside, sides, strict=True)
        ]
        return np.hstack(squares)

    def _to_frame(self, cells: np.ndarray) -> np.ndarray:
        x, y, yaw = self.grid.origin
        cos, sin = self.grid.resolution * math.cos(yaw), self.grid.resolution * math.sin(yaw)
        return np.array([x + cos * cells[0] - sin * cells[1], y + sin * cells[0] + cos * cells[1]])

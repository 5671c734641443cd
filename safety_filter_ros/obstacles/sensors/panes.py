"""Finds glass, which echoes only where a beam meets it squarely.

Such a glint is flat, faces the sensor, and keeps its angle as the robot moves. So it slides along
the pane, or shrinks as it comes nearer. A small flat thing does neither, and a leg that walks by
changes its bearing.
"""

import math

import numpy as np

from safety_filter_ros.obstacles.evidence.points import SAME_SURFACE, Rays
from safety_filter_ros.support.jit import compiled

WIDEST = math.radians(15)  # of a glint
SLID = 0.1  # m that a glint must have slid or shrunk by
EXTENT = 2.0  # m that a pane is taken to go on, to each side of its glint
_ALONG = np.arange(-EXTENT, EXTENT, SAME_SURFACE / 2)
# A glint's columns: its beams, its middle and its normal's bearing, and how it was when it began.
START, END, X, Y, NORMAL = range(5)
FIRST_X, FIRST_Y, FIRST_NORMAL, FIRST_WIDTH, FIRST_RANGE, CONFIRMED, COLUMNS = range(5, 12)


class Panes:
    def __init__(self) -> None:
        self._glints = np.empty((0, COLUMNS))
        self.beams: list[slice] = []  # of the latest scan's glints that lie on a pane

    def update(self, rays: Rays, radius: float) -> np.ndarray:
        """(n, 2) points along the panes that this scan's glints lie on."""
        self._glints, confirmed = _follow(self._glints, rays, radius)
        self.beams = []
        if not confirmed:
            return self._glints[:0, X:NORMAL]
        glints = self._glints[self._glints[:, CONFIRMED] > 0]
        self.beams = [slice(int(start), int(end)) for start, end in glints[:, :X]]
        x, y, normal = glints[:, X:FIRST_X].T[..., None]
        places = np.stack([x - _ALONG * np.sin(normal), y + _ALONG * np.cos(normal)], 2)
        return places.reshape(-1, 2)


@compiled
def _follow(old: np.ndarray, rays: Rays, radius: float) -> tuple[np.ndarray, bool]:
    """The glints of one scan, each with the history of the one that it continues."""
    fan, echoes = rays.fan, rays.echoes
    ranges, step, count = fan.free, abs(fan.increment), len(echoes)
    glints, found, first, confirmed = np.empty((count // 3 + 1, COLUMNS)), 0, 0, False
    beside = int(WIDEST / step) + 1
    for end in range(1, count + 1):
        if end < count and echoes[end] and abs(ranges[end] - ranges[end - 1]) < SAME_SURFACE:
            continue
        start, first, middle = first, end, (first + end - 1) // 2
        apart = ranges[middle]
        glint = echoes[start] and 3 <= end - start <= beside and apart < radius
        glint = glint and start >= beside and end + beside <= count
        for beam in range(start - beside, end + beside if glint else 0):
            depth = ranges[beam] * math.cos((beam - middle) * step) - apart
            # It is flat, and the beams beside it pass the plane that it lies in.
            glint &= abs(depth) < SAME_SURFACE if start <= beam < end else depth > SAME_SURFACE
            if not glint:
                break
        if not glint:
            continue
        normal = fan.first_bearing + fan.increment * (start + end - 1) / 2
        cos, sin, width = math.cos(normal), math.sin(normal), apart * step * (end - start)
        x, y, new = fan.x + apart * cos, fan.y + apart * sin, glints[found]
        new[START], new[END], new[X], new[Y], new[NORMAL] = start, end, x, y, normal
        new[FIRST_X], new[FIRST_Y], new[FIRST_NORMAL] = x, y, normal
        new[FIRST_WIDTH], new[FIRST_RANGE], new[CONFIRMED] = width, apart, 0.0
        for row in range(len(old)):
            dx, dy = x - old[row, FIRST_X], y - old[row, FIRST_Y]
            near = math.hypot(x - old[row, X], y - old[row, Y]) < width + 2 * SLID
            in_plane = abs(cos * dx + sin * dy) < SAME_SURFACE + WIDEST / 8 * math.hypot(dx, dy)
            if near and in_plane and math.cos(normal - old[row, NORMAL]) > math.cos(WIDEST / 4):
                for column in range(FIRST_X, COLUMNS):
                    new[column] = old[row, column]
                # What a change of bearing explains is no slide: then the thing itself has moved.
                swung = apart * abs(math.sin(normal - new[FIRST_NORMAL]))
                slid = abs(cos * dy - sin * dx) - width - swung > SLID
                # Lost echoes shrink a thing too, but not in step with its range.
                share = max(width / new[FIRST_WIDTH], apart / new[FIRST_RANGE])
                shrunk = (1 - share) * new[FIRST_WIDTH] > min(SLID, width) + swung
                new[CONFIRMED] = 1.0 if slid or shrunk else new[CONFIRMED]
        confirmed |= new[CONFIRMED] > 0
        found += 1
    return glints[:found], confirmed

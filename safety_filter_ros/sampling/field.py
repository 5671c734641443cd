"""The obstacles as samplers see them, at a cost that barely grows with their number."""

import math
from typing import NamedTuple

import numpy as np

from safety_filter_ros.models.arithmetic import Value, clip, where
from safety_filter_ros.obstacles.columns import KEEP, X, Y
from safety_filter_ros.support.jit import compiled, inlined, vectorised
from safety_filter_ros.verify.geometry import Geometry

CELLS = 96  # a side
MAX_CHECKS = 64  # listed discs x probes; beyond it a field is cheaper
MAX_MOVING = 32
FAR = 1e4
LEVEL_CAP = 0.5  # metres; more room than this is no safer
LARGE = 0.4  # m; such a disc can be the nearest without owning the cell of its centre
ROOM = 3  # the plane after those of the nearest disc's X, Y and KEEP
STEPS = 1023  # a packed length is a whole number of units, up to this


class CostMap(NamedTuple):
    probes: np.ndarray  # the footprint's circles
    discs: np.ndarray  # checked one by one: x, y, distance to keep
    moving: np.ndarray
    field: np.ndarray  # (CELLS x CELLS,): of the other discs, the one nearest to each cell, packed
    half_side: float  # of the field; 0 when there is none
    unit: float


@inlined
def unpacked(code: Value) -> tuple[Value, Value, Value]:
    """A disc's x, y and distance to keep, in units. One look-up fetches all three."""
    return code >> 21, ((code >> 10) & 2047) - STEPS, code & STEPS


class CostMapper:
    """Owns the field's memory, so that a tick allocates none."""

    def __init__(
        self, probes: np.ndarray, field: np.ndarray | None = None, most_listed: int | None = None
    ) -> None:
        """It fills `field`, or one of its own, when there are more than `most_listed` discs."""
        self._probes, self._most_listed = probes, most_listed or MAX_CHECKS // len(probes)
        self._planes = np.full((2, 4, CELLS, CELLS), FAR, np.float32)
        self._field = np.zeros(CELLS * CELLS, np.int32) if field is None else field

    def room(self, discs: np.ndarray, half_side: float) -> np.ndarray:
        """The distance from each cell, by (y, x), to the nearest of `discs`."""
        _fill(self._planes, discs, half_side)
        return self._planes[1, ROOM]

    def __call__(self, geometry: Geometry, reach: float) -> CostMap:
        discs, moving = geometry.discs, geometry.moving
        if len(moving) > MAX_MOVING:  # the verifier still checks them all
            moving = moving[np.argsort(np.hypot(moving[:, X], moving[:, Y]))[:MAX_MOVING]]
        half_side = unit = 0.0
        if len(discs) > self._most_listed:
            discs, rest, widest = _split(discs)
            if len(rest):
                half_side = max(reach, 0.1)
                # A disc that is out of range is drawn in, though not so near that it would count.
                unit = (half_side + LEVEL_CAP + widest) / STEPS
                _fill(self._planes, rest, half_side)
                _pack(self._planes[1].reshape(4, -1), unit, self._field)
        return CostMap(self._probes, discs, moving, self._field, half_side, unit)


@compiled
def _split(discs: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The large discs, the rest, and the largest distance to keep among the rest."""
    large, count, widest = np.zeros(len(discs), np.bool_), 0, 0.0
    for disc in range(len(discs)):
        if discs[disc, KEEP] > LARGE and count < MAX_CHECKS:
            large[disc], count = True, count + 1
        else:
            widest = max(widest, discs[disc, KEEP])
    return discs[large], discs[~large] if count else discs, widest


@vectorised
def _pack(planes: np.ndarray, unit: float, field: np.ndarray) -> None:
    scale, top, half = np.float32(1 / unit), np.float32(STEPS), np.float32(0.5)
    xs, ys, keeps = planes[X], planes[Y], planes[KEEP]
    for cell in range(len(field)):
        x = np.int32(clip(xs[cell] * scale, -top, top) + top + half)
        y = np.int32(clip(ys[cell] * scale, -top, top) + top + half)
        field[cell] = (x - STEPS) << 21 | y << 10 | np.int32(keeps[cell] * scale + half)


@vectorised
def _sweep(planes: np.ndarray, across: np.ndarray, along_x: bool) -> None:
    """Offer each cell the discs of its three neighbours in the row before; then back again."""
    width, size = CELLS + 2, CELLS * CELLS
    before, after = np.full(4 * width, FAR, np.float32), np.full(4 * width, FAR, np.float32)
    for turn in range(2 * CELLS - 1):
        index = min(turn, 2 * CELLS - 2 - turn)
        row, level = planes.reshape(-1)[index * CELLS :], across[index]
        # It writes to a row of its own, since masked stores into `row` would be slow.
        for cell in range(CELLS):
            x, y = row[X * size + cell], row[Y * size + cell]
            keep, room = row[KEEP * size + cell], row[ROOM * size + cell]
            cell_x, cell_y = (level, across[cell]) if along_x else (across[cell], level)
            for shift in range(3):
                at = cell + shift
                its_x, its_y = before[X * width + at], before[Y * width + at]
                dx, dy, its_keep = its_x - cell_x, its_y - cell_y, before[KEEP * width + at]
                its_room = np.float32(math.sqrt(dx * dx + dy * dy) - its_keep)
                nearer = its_room < room
                x, y = where(nearer, its_x, x), where(nearer, its_y, y)
                keep, room = where(nearer, its_keep, keep), where(nearer, its_room, room)
            after[X * width + cell + 1], after[Y * width + cell + 1] = x, y
            after[KEEP * width + cell + 1], after[ROOM * width + cell + 1] = keep, room
        for plane in range(4):
            for cell in range(CELLS):
                row[plane * size + cell] = after[plane * width + cell + 1]
        before, after = after, before


@compiled
def _fill(planes: np.ndarray, discs: np.ndarray, half_side: float) -> None:
    """Seed each disc's cell, then sweep along x and along y. The result is planes[1], by (y, x)."""
    scale = CELLS / (2 * half_side)
    across = ((np.arange(CELLS) + 0.5) / scale - half_side).astype(np.float32)
    seeds = planes[0]
    seeds[:], seeds[KEEP] = FAR, 0.0
    for disc in range(len(discs)):
        x, y, keep = discs[disc, X], discs[disc, Y], discs[disc, KEEP]
        row = int(min(max((x + half_side) * scale, 0.0), CELLS - 1.0))
        column = int(min(max((y + half_side) * scale, 0.0), CELLS - 1.0))
        room = math.sqrt((x - across[row]) ** 2 + (y - across[column]) ** 2) - keep
        if room < seeds[ROOM, row, column]:
            seeds[X, row, column], seeds[Y, row, column] = x, y
            seeds[KEEP, row, column], seeds[ROOM, row, column] = keep, room
    _sweep(seeds, across, True)
    for plane in range(4):
        for row in range(CELLS):
            for column in range(CELLS):
                planes[1, plane, row, column] = seeds[plane, column, row]
    _sweep(planes[1], across, False)

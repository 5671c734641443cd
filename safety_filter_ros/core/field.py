"""The obstacles as samplers see them: float32, and at a cost that barely grows with their number."""

import math
from typing import NamedTuple

import numpy as np

from safety_filter_ros.core.verifier import Geometry
from safety_filter_ros.jit import inlined, vectorised

CELLS = 96  # a side
MAX_CHECKS = 64  # listed discs x probes; beyond it a field is cheaper
MAX_MOVING = 32
FAR = 1e4


class Sketch(NamedTuple):
    probes: np.ndarray  # the footprint's circles
    discs: np.ndarray  # checked one by one: x, y, distance to keep
    moving: np.ndarray
    field: np.ndarray  # (3, CELLS x CELLS): of the other discs, the one nearest to each cell
    half_side: float  # of the field; 0 when there is none


class Sketcher:
    """Owns the field's memory, so that a tick allocates none."""

    def __init__(self, probes: np.ndarray) -> None:
        self._probes = probes
        self._planes = np.full((2, 4, CELLS, CELLS), FAR, np.float32)
        self._field = self._planes[1, :3].reshape(3, -1)

    def room(self, discs: np.ndarray, half_side: float) -> np.ndarray:
        """The distance from each cell, by (y, x), to the nearest of `discs`."""
        _fill(self._planes, discs, half_side)
        return self._planes[1, 3]

    def __call__(self, geometry: Geometry, reach: float) -> Sketch:
        discs, moving = geometry.discs, geometry.moving
        if len(moving) > MAX_MOVING:  # the verifier still checks them all
            moving = moving[np.argsort(np.hypot(moving[:, 0], moving[:, 1]))[:MAX_MOVING]]
        half_side = 0.0
        if len(discs) * len(self._probes) > MAX_CHECKS:
            half_side = max(reach, 0.1)
            _fill(self._planes, discs, half_side)
            # A large disc can be the nearest without owning the cell of its centre.
            discs = discs[np.flatnonzero(discs[:, 2] > 0.4)[:MAX_CHECKS]]
        listed, moving = discs.astype(np.float32), moving.astype(np.float32)
        return Sketch(self._probes, listed, moving, self._field, half_side)


@inlined
def _adopt(
    planes: np.ndarray, row: int, source: int, shift: int, across: np.ndarray, flip: bool
) -> None:
    """Offer each cell of `row` the disc of a neighbour in row `source`."""
    size = CELLS * CELLS
    start = max(0, -shift)
    here, there = np.uint64(row * CELLS + start), np.uint64(source * CELLS + start + shift)
    one, two, three = np.uint64(size), np.uint64(2 * size), np.uint64(3 * size)
    along = across[row]
    for step in range(CELLS - abs(shift)):
        cell, other = here + np.uint64(step), there + np.uint64(step)
        x, y, keep = planes[other], planes[one + other], planes[two + other]
        aside = across[np.uint64(start + step)]
        dx, dy = (x - aside, y - along) if flip else (x - along, y - aside)
        room = math.sqrt(dx * dx + dy * dy) - keep
        if room < planes[three + cell]:
            planes[cell], planes[one + cell], planes[two + cell] = x, y, keep
            planes[three + cell] = room


@vectorised
def _sweep(planes: np.ndarray, across: np.ndarray, flip: bool) -> None:
    for row in range(1, CELLS):
        for shift in (-1, 0, 1):
            _adopt(planes, row, row - 1, shift, across, flip)
    for row in range(CELLS - 2, -1, -1):
        for shift in (-1, 0, 1):
            _adopt(planes, row, row + 1, shift, across, flip)


@vectorised
def _fill(planes: np.ndarray, discs: np.ndarray, half_side: float) -> None:
    """Seed each disc's cell, then sweep along x and along y. The result is planes[1], by (y, x)."""
    scale = CELLS / (2 * half_side)
    across = ((np.arange(CELLS) + 0.5) / scale - half_side).astype(np.float32)
    seeds = planes[0]
    seeds[:2], seeds[2], seeds[3] = FAR, 0.0, FAR
    for disc in range(len(discs)):
        x, y, keep = discs[disc, 0], discs[disc, 1], discs[disc, 2]
        row = int(min(max((x + half_side) * scale, 0.0), CELLS - 1.0))
        column = int(min(max((y + half_side) * scale, 0.0), CELLS - 1.0))
        room = math.sqrt((x - across[row]) ** 2 + (y - across[column]) ** 2) - keep
        if room < seeds[3, row, column]:
            seeds[0, row, column], seeds[1, row, column] = x, y
            seeds[2, row, column], seeds[3, row, column] = keep, room
    _sweep(seeds.reshape(-1), across, False)
    for plane in range(4):
        for row in range(CELLS):
            for column in range(CELLS):
                planes[1, plane, row, column] = seeds[plane, column, row]
    _sweep(planes[1].reshape(-1), across, True)

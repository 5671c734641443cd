"""Groups a scan's returns into blobs the size of a person: a torso, or a pair of legs."""

import math

import numpy as np

from safety_filter_ros.obstacles.tracking.sightlines import APPEARED, MAX_RANGE, STAYED
from safety_filter_ros.support.jit import compiled, inlined

# A blob's columns. HIDDEN is 1 where something nearer cuts it off, which shifts its centre.
# STILL is 1 where most of it has stayed put, and ROUND where it bulges as a leg or torso does.
X, Y, RADIUS, RETURNS, APPEARED_RETURNS, HIDDEN, STILL, ROUND = range(8)

_MAX_BLOBS = 256
_GAP = 0.12  # m between neighbouring returns on one surface, on top of the beams' spacing
_MAX_WIDTH = 0.7  # m; a wider surface is cut into pieces
_MAX_STRIDE = 0.8  # m across everything that is joined into one blob
_MIN_BULGE = 0.25  # of the radius, from the chord to the mean return; a disc has about 0.6
_MOST_PADDING = 0.1  # of the beams, at either end
_WALL = 3.0  # m; an unbroken surface this long is part of the building


@compiled
def find_blobs(
    rays: np.ndarray, hits: np.ndarray, labels: np.ndarray, edges: np.ndarray
) -> tuple[np.ndarray, bool]:
    """One row for each blob, placed relative to the sensor, and whether a wall seems to move.

    `edges` are the first and last beams that have ever echoed, and this scan widens them.
    """
    beams = np.empty(len(rays), np.int64)
    count = 0
    for beam in range(len(rays)):
        if hits[beam] and rays[beam, 0] ** 2 + rays[beam, 1] ** 2 < MAX_RANGE**2:
            beams[count] = beam
            count += 1
        if hits[beam]:
            edges[0], edges[1] = min(edges[0], beam), max(edges[1], beam)
    # Some drivers pad a scan with beams that never measure.
    padding, last = int(_MOST_PADDING * len(rays)), len(rays) - 1
    field = (
        edges[0] if edges[0] < padding else 0,
        edges[1] if 0 <= last - edges[1] < padding else last,
    )

    blobs = np.zeros((_MAX_BLOBS, 8))
    found = first = 0
    shifted = 0.0  # m of wall
    while first < count:
        end = first + 1
        while end < count and _continues(rays, beams[end - 1], beams[end]):
            end += 1
        if _distance(rays, beams[first], beams[end - 1]) > _WALL:
            for index in range(first + 1, end):
                if labels[beams[index]] == labels[beams[index - 1]] == APPEARED:
                    shifted += _distance(rays, beams[index - 1], beams[index])
            first = end
        while first < end:
            cut = end
            while _distance(rays, beams[first], beams[cut - 1]) > _MAX_WIDTH:
                cut = _deepest(rays, beams, first, cut)
            if found < _MAX_BLOBS:
                _describe(rays, labels, beams[first:cut], field, blobs[found])
                found += not _join(blobs, found)
            first = cut
    return blobs[:found], shifted > _WALL / 2


@inlined
def _distance(rays: np.ndarray, first: int, second: int) -> float:
    x, y = rays[first, 0] - rays[second, 0], rays[first, 1] - rays[second, 1]
    return math.sqrt(x * x + y * y)


@inlined
def _length(rays: np.ndarray, beam: int) -> float:
    return math.sqrt(rays[beam, 0] ** 2 + rays[beam, 1] ** 2)


@inlined
def _continues(rays: np.ndarray, first: int, second: int) -> bool:
    cross = rays[first, 0] * rays[second, 1] - rays[first, 1] * rays[second, 0]
    spacing = abs(cross) / (_length(rays, first) + 1e-9) / (second - first)
    return second - first <= 3 and _distance(rays, first, second) < _GAP + 1.5 * spacing


@inlined
def _deepest(rays: np.ndarray, beams: np.ndarray, first: int, end: int) -> int:
    """Where to cut a surface: at the notch between two people who walk side by side."""
    left, right = beams[first], beams[end - 1]
    along_x, along_y = rays[right, 0] - rays[left, 0], rays[right, 1] - rays[left, 1]
    away = math.copysign(1.0, along_x * rays[left, 1] - along_y * rays[left, 0])
    skip = max((end - first) // 4, 1)
    cut, deepest = first + skip, -math.inf
    for index in range(first + skip, end - skip):
        depth = away * (along_x * rays[beams[index], 1] - along_y * rays[beams[index], 0])
        if depth > deepest:
            cut, deepest = index, depth
    return cut


@inlined
def _describe(
    rays: np.ndarray,
    labels: np.ndarray,
    beams: np.ndarray,
    field: tuple[int, int],
    blob: np.ndarray,
) -> None:
    """Fill in `blob` for one piece of surface."""
    x = y = 0.0
    appeared = stayed = 0
    for beam in beams:
        x += rays[beam, 0] / len(beams)
        y += rays[beam, 1] / len(beams)
        appeared += int(labels[beam] == APPEARED)
        stayed += int(labels[beam] == STAYED)
    blob[STILL] = 2 * stayed > len(beams)

    left, right = beams[0], beams[-1]
    radius = 0.5 * _distance(rays, left, right)
    along_x, along_y = rays[right, 0] - rays[left, 0], rays[right, 1] - rays[left, 1]
    chord = abs(along_x * rays[left, 1] - along_y * rays[left, 0])
    bulge = (chord - abs(along_x * y - along_y * x)) / (2.0 * radius + 1e-9)
    blob[ROUND] = len(beams) >= 4 and bulge > _MIN_BULGE * radius
    # The visible half of a disc has its mean a quarter of pi radii before the centre.
    stretch = 1.0 + 0.25 * math.pi * radius / (math.sqrt(x * x + y * y) + 1e-9)
    blob[X], blob[Y], blob[RADIUS] = stretch * x, stretch * y, radius
    # A lone return proves nothing: a thin pole slips between beams, and seems to appear again.
    blob[RETURNS], blob[APPEARED_RETURNS] = len(beams), appeared if len(beams) > 1 else 0
    blob[HIDDEN] = (
        left <= field[0]
        or right >= field[1]
        or _length(rays, left - 1) < _length(rays, left) - _GAP
        or _length(rays, right + 1) < _length(rays, right) - _GAP
    )


@inlined
def _join(blobs: np.ndarray, new: int) -> bool:
    """Merge blob `new` into the nearest earlier one, if one person could be both."""
    nearest, least = -1, _MAX_STRIDE
    for old in range(new):
        if blobs[old, STILL] != blobs[new, STILL] or abs(blobs[old, X] - blobs[new, X]) > least:
            continue
        across = _distance(blobs, old, new) + blobs[old, RADIUS] + blobs[new, RADIUS]
        if across < least:
            nearest, least = old, across
    if nearest < 0:
        return False
    whole, part = blobs[nearest], blobs[new]
    share = part[RETURNS] / (whole[RETURNS] + part[RETURNS])
    whole[X] += share * (part[X] - whole[X])
    whole[Y] += share * (part[Y] - whole[Y])
    whole[RADIUS] = max(whole[RADIUS], part[RADIUS], 0.5 * least)
    whole[RETURNS] += part[RETURNS]
    whole[APPEARED_RETURNS] += part[APPEARED_RETURNS]
    if share > 0.5:
        whole[HIDDEN], whole[ROUND] = part[HIDDEN], part[ROUND]
    return True

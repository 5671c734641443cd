"""Echoes that ended between two scans: did a thing leave, or did the beams fail?"""

import math

import numpy as np

from safety_filter_ros.obstacles.liveness import SCENERY
from safety_filter_ros.support.jit import compiled, inlined

STRIDE, STRIDE_ANGLE = 0.4, math.radians(45)  # what a moving thing uncovers in one scan, at most
NARROWEST_DOOR, FLAT = 0.6, 0.05  # m
STEP = 0.15  # m between neighbouring echoes of one surface, on top of the beams' spacing
DROPOUTS = 3  # beams in a row that a surface may lack


@compiled
def unexplained(
    before: np.ndarray, now: np.ndarray, spacing: float, all_round: bool, at_rest: bool
) -> np.ndarray:
    """The beams whose lost echo no departure explains.

    Both scans are ranges, 0 without an echo. Each run of beams that now lack one is judged whole.
    """
    count = len(now)
    failed, lost, found = np.zeros(count, np.bool_), np.empty(count, np.int64), 0
    start = int(np.argmax(now > 0)) if all_round else 0  # so that no run is cut at the seam
    for beam in range(start, start + count + 1):
        if beam < start + count and not now[beam % count]:
            lost[found] = beam
            found += before[beam % count] > 0
        elif found:
            if not _may_have_left(lost[:found], before, now, spacing, all_round, at_rest):
                failed[lost[:found] % count] = True
            found = 0
    return failed


@inlined
def _may_have_left(
    lost: np.ndarray,
    before: np.ndarray,
    now: np.ndarray,
    spacing: float,
    all_round: bool,
    at_rest: bool,
) -> bool:
    """A little may, or one whole thing. Of a longer surface, only a door before a robot at rest."""
    count, width, pieces = len(now), 0.0, 1
    for index, beam in enumerate(lost):
        width += before[beam % count] * spacing
        if index:
            last = lost[index - 1]
            pieces += not _adjoin(before[last % count], before[beam % count], beam - last, spacing)
    if width < STRIDE and len(lost) * spacing < STRIDE_ANGLE:
        return True
    first, last = lost[0], lost[-1]
    near, far, angle = before[first % count], before[last % count], (last - first) * spacing
    chord = math.sqrt(near * near + far * far - 2 * near * far * math.cos(angle))
    if pieces > 1 or angle >= math.pi or max(width, chord) >= SCENERY:
        return False
    cuts = _goes_on(now, first, -1, near, spacing, all_round)
    cuts += _goes_on(now, last, 1, far, spacing, all_round)
    if cuts == 0 or not at_rest or chord < NARROWEST_DOOR:
        return cuts == 0
    bulge = 0.0  # from the straight line between its ends
    for beam in lost:
        turned = (beam - first) * spacing
        across = far * math.sin(angle - turned) + near * math.sin(turned)
        bulge = max(
            bulge, abs(before[beam % count] * across - near * far * math.sin(angle)) / chord
        )
    return bulge < FLAT


@inlined
def _goes_on(
    now: np.ndarray, edge: int, side: int, distance: float, spacing: float, all_round: bool
) -> int:
    """1 if the surface that beam `edge` had at `distance` is still there beside it."""
    for apart in range(1, DROPOUTS + 2):
        beam = edge + side * apart
        if (all_round or 0 <= beam < len(now)) and now[beam % len(now)]:
            return 1 if _adjoin(distance, now[beam % len(now)], apart, spacing) else 0
    return 0


@inlined
def _adjoin(first: float, second: float, beams: int, spacing: float) -> bool:
    return beams <= DROPOUTS + 1 and abs(first - second) < STEP + 4 * beams * spacing * first

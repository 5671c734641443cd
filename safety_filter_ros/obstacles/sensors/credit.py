"""How far a scanner's "no return" can be believed, going by what it has shown that it can see."""

import math

import numpy as np

from safety_filter_ros.obstacles.liveness import SCENERY
from safety_filter_ros.obstacles.sensors.beams import ECHO, MUTE, SILENT, TOO_NEAR, Beams
from safety_filter_ros.obstacles.view import BRIDGED_GAP
from safety_filter_ros.support.jit import compiled

# Drivers understate their dead zone. It ends at or under the nearest echo that there has been.
USUAL_DEAD_ZONE, LARGEST_DEAD_ZONE, RANGE_NOISE = 0.19, 0.35, 0.03  # m
NEARBY = 5.0  # m; further off, a small turn sweeps metres of surface out of a beam
BUSY = 0.25  # the share of beams that echo while a turn counts as a look round
NEVER, LAPSED, PROVEN = range(3)


class Credit:
    def __init__(self) -> None:
        self.standing = np.zeros(0, np.uint8)
        self.tells_too_near = False  # it has sent -inf, so its silence does not mean that
        self._latest = np.zeros(0)  # each beam's echo in the last scan, or 0
        self._nearest = math.inf
        self._has_been_silent = False
        self.nan_share = 0.0  # of the latest scan, in wide gaps that may mean "nothing in range"
        self._yaw: float | None = None
        self._turned = self._leftmost = self._rightmost = 0.0

    def _resize(self, beams: int) -> None:
        """Some lidars send a few beams more or less in each turn."""
        known = len(self.standing)
        if known != beams:
            nearest = np.linspace(0, known - 1, beams).round().astype(int)
            self.standing = self.standing[nearest] if known else np.full(beams, NEVER, np.uint8)
            self._latest = self._latest[nearest] if known else np.zeros(beams)

    def update(self, beams: Beams, yaw: float) -> None:
        """Also mutes the beams that found nothing while the others saw a whole turn of scenery."""
        self._resize(len(beams.kinds))
        step = abs(beams.view.increment)
        nearest, echoes, silent, too_near, gaps = _update(
            beams.kinds, beams.ranges, step, self.standing, self._latest
        )
        self._nearest = min(self._nearest, nearest)
        self.tells_too_near |= too_near > 0
        self._has_been_silent |= silent > 0
        self.nan_share = 0.0 if self._has_been_silent else gaps / len(beams.kinds)
        if self._yaw is not None and echoes >= BUSY * len(beams.kinds):
            self._turned += math.remainder(yaw - self._yaw, math.tau)
            self._leftmost = max(self._leftmost, self._turned)
            self._rightmost = min(self._rightmost, self._turned)
        self._yaw = yaw
        if silent and self._leftmost - self._rightmost >= math.tau:
            masked = (self.standing == NEVER) & (beams.kinds == SILENT)
            beams.kinds[masked], beams.view.free[masked], beams.ends[masked] = MUTE, 0.0, math.nan

    def dead_zone(self, declared: float) -> float:
        """The range under which "no return" may mean "too near"."""
        if self.tells_too_near:
            return 0.0
        usual = max(min(self._nearest, USUAL_DEAD_ZONE), declared) + RANGE_NOISE
        return max(usual, min(self._nearest - RANGE_NOISE, LARGEST_DEAD_ZONE))


@compiled
def _update(
    kinds: np.ndarray, ranges: np.ndarray, step: float, standing: np.ndarray, latest: np.ndarray
) -> tuple[float, int, int, int, int]:
    """The nearest echo; how many beams echo, are silent, are too near, and lie in gaps of NaN."""
    nearest, echoes, silent, too_near, gaps = math.inf, 0, 0, 0, 0
    lost, first_lost, first_nan = 0.0, 0, 0
    for beam in range(len(kinds) + 1):
        kind = kinds[beam] if beam < len(kinds) else ECHO
        if kind == SILENT:
            lost += min(latest[beam], NEARBY) * step
        elif kind != MUTE:
            for other in range(first_lost, beam if lost >= SCENERY else first_lost):
                standing[other] = min(standing[other], LAPSED)  # a sector has gone blind
            lost, first_lost = 0.0, beam + 1
        if beam == len(kinds) or not math.isnan(ranges[beam]):
            gaps += (beam - first_nan) * ((beam - first_nan) * step > BRIDGED_GAP)
            first_nan = beam + 1
        if beam < len(kinds):
            latest[beam] = ranges[beam] if kind == ECHO else 0.0
            if kind in (ECHO, TOO_NEAR):
                standing[beam] = PROVEN
            if kind == ECHO:
                nearest = min(nearest, ranges[beam])
            echoes += kind == ECHO
            silent += kind == SILENT
            too_near += kind == TOO_NEAR
    return nearest, echoes, silent, too_near, gaps

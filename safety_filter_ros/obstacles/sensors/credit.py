"""How far a scanner's "no return" can be believed, going by what it has shown that it can see."""

import math

import numpy as np

from safety_filter_ros.obstacles.liveness import NEARBY, SCENERY
from safety_filter_ros.obstacles.readings import Pose
from safety_filter_ros.obstacles.sensors.beams import ECHO, MUTE, SILENT, TOO_NEAR, Beams
from safety_filter_ros.obstacles.sensors.losses import unexplained
from safety_filter_ros.obstacles.view import BRIDGED_GAP, View, is_all_round
from safety_filter_ros.support.jit import compiled

# Drivers understate their dead zone. It ends at or under the nearest echo that there has been.
USUAL_DEAD_ZONE, LARGEST_DEAD_ZONE, RANGE_NOISE = 0.19, 0.35, 0.03  # m
BUSY = 0.25  # the share of beams that echo while a turn counts as a look round
STILL = 0.01  # m or rad between two scans
STEADY = 0.4  # s; a briefer echo may be of the ground, which a bump takes out of sight
# A beam's record: its echo in the last scan or 0, when its echoes began, and when the last one was.
RANGE, SINCE, ECHOED_AT, HEALTH = range(4)
UNTRIED, WORKING, FAILED = range(3)


class Credit:
    def __init__(self, one_range: bool = False) -> None:
        self._one_range = one_range  # its beams are copies, so they all end together
        self.tells_too_near = False  # it has sent -inf, so its silence does not mean that
        self.nan_share = 0.0  # of the latest scan, in wide gaps that may mean "nothing in range"
        self.failed_angle = 0.0  # of the beams that lost their scenery and have not echoed since
        self._records = np.array([[0.0], [math.inf], [-math.inf], [UNTRIED]])
        self._nearest = math.inf
        self._has_been_silent = False
        self._pose: Pose | None = None
        self._turned = self._leftmost = self._rightmost = 0.0

    @property
    def echoed_at(self) -> np.ndarray:
        """When each beam last showed that it works; -inf if it has not, or is in doubt."""
        return self._records[ECHOED_AT]

    def update(self, beams: Beams, pose: Pose, stamp: float, span: tuple[float, float]) -> None:
        """Also mutes the silent beams that have failed, or found nothing in a whole turn.

        Outside the `span` of ranges, an echo may end with nothing wrong.
        """
        kinds, view, step = beams.kinds, beams.view, abs(beams.view.increment)
        if (known := self._records.shape[1]) != len(kinds):  # some lidars vary from turn to turn
            self._records = self._records.take(
                np.linspace(0.5, known - 0.5, len(kinds)).astype(int), 1
            )
        before, self._pose = self._pose or pose, pose
        turn = math.remainder(pose[2] - before[2], math.tau)
        at_rest = max(math.dist(pose[:2], before[:2]), abs(turn)) < STILL
        if not self._one_range:
            _doubt(self._records, kinds, beams.ranges, view, stamp, span, abs(turn), at_rest)
        nearest, echoes, silent, too_near, gaps, failed = _update(
            self._records, kinds, beams.ranges, step, stamp
        )
        self._nearest, self.failed_angle = min(self._nearest, nearest), failed * step
        self.tells_too_near |= too_near > 0
        self._has_been_silent |= silent > 0
        self.nan_share = 0.0 if self._has_been_silent else gaps / len(kinds)
        if echoes >= BUSY * len(kinds):
            self._turned += turn
            self._leftmost = max(self._leftmost, self._turned)
            self._rightmost = min(self._rightmost, self._turned)
        looked_round = self._leftmost - self._rightmost >= math.tau
        if failed or (silent and looked_round):
            health = self._records[HEALTH]
            muted = (health != WORKING if looked_round else health == FAILED) & (kinds == SILENT)
            kinds[muted], view.free[muted], beams.ends[muted] = MUTE, 0.0, math.nan

    def dead_zone(self, declared: float) -> float:
        """The range under which "no return" may mean "too near"."""
        if self.tells_too_near:
            return 0.0
        usual = max(min(self._nearest, USUAL_DEAD_ZONE), declared) + RANGE_NOISE
        return max(usual, min(self._nearest - RANGE_NOISE, LARGEST_DEAD_ZONE))


@compiled
def _doubt(
    records: np.ndarray,
    kinds: np.ndarray,
    ranges: np.ndarray,
    view: View,
    stamp: float,
    span: tuple[float, float],
    turn: float,
    at_rest: bool,
) -> None:
    """Beams lose their credit with an echo that cannot have left, and fail with a whole wall."""
    count, step = len(kinds), abs(view.increment)
    before, now = np.zeros(count), np.zeros(count)
    for beam in range(count):
        if kinds[beam] == ECHO:
            now[beam] = ranges[beam]
        elif kinds[beam] == SILENT and span[0] < records[RANGE, beam] < span[1]:
            before[beam] = records[RANGE, beam]
    doubted = unexplained(before, now, step, is_all_round(view), at_rest)
    # A turn alone takes scenery out of the beams that it sweeps.
    lost, swept, first = 0.0, turn * NEARBY, 0
    for beam in range(count + 1):
        if beam == count or now[beam]:
            for other in range(first, beam if lost >= SCENERY + swept else first):
                if doubted[other]:
                    records[HEALTH, other] = FAILED
            lost, first = 0.0, beam + 1
        elif doubted[beam]:
            records[ECHOED_AT, beam] = -math.inf
            if before[beam] < NEARBY and stamp - records[SINCE, beam] > STEADY:
                lost += before[beam] * step


@compiled
def _update(
    records: np.ndarray, kinds: np.ndarray, ranges: np.ndarray, step: float, stamp: float
) -> tuple[float, int, int, int, int, int]:
    """The nearest echo; how many beams echo, are silent, too near, in gaps of NaN, and failed."""
    nearest, echoes, silent, too_near, gaps, failed, first_nan = math.inf, 0, 0, 0, 0, 0, 0
    for beam in range(len(kinds) + 1):
        if beam == len(kinds) or not math.isnan(ranges[beam]):
            gaps += (beam - first_nan) * ((beam - first_nan) * step > BRIDGED_GAP)
            first_nan = beam + 1
    for beam, kind in enumerate(kinds):
        records[RANGE, beam] = ranges[beam] if kind == ECHO else 0.0
        if kind in (ECHO, TOO_NEAR):
            records[ECHOED_AT, beam], records[HEALTH, beam] = stamp, WORKING
            records[SINCE, beam] = min(records[SINCE, beam], stamp)
        elif kind == SILENT:
            records[SINCE, beam] = math.inf
        if kind == ECHO:
            nearest = min(nearest, ranges[beam])
        echoes += kind == ECHO
        silent += kind == SILENT
        too_near += kind == TOO_NEAR
        failed += records[HEALTH, beam] == FAILED
    return nearest, echoes, silent, too_near, gaps, failed

"""How far one sensor is believed: how often it echoes where it should, and where it should not."""

import math
from typing import NamedTuple

import numpy as np

from safety_filter_ros.obstacles.evidence.points import Rays
from safety_filter_ros.obstacles.view import View, bearing_of, is_all_round
from safety_filter_ros.support.jit import compiled, inlined

SECTORS = 12
TRIALS_KEPT = 10  # about so many of a beam's latest trials make its detection rate
CLUTTER_KEPT = 30  # and so many readings make a sector's rate of false returns
NEW_THINGS = 0.04  # thin things that are presumed to come into a sector with each reading
VOTES = 2  # points that must agree on a gap; one may be the noise of its edge
DEAD, FORGIVEN = 2.0, 60.0  # failed trials of a beam that never echoes, and s in which they fade
WIDE = math.radians(45)  # of lost echoes, from which the sensor is in doubt


class Tally(NamedTuple):
    """What one reading showed of its sensor."""

    lost: np.ndarray  # (bearings,) silent on an established point, with no echo since
    failed: np.ndarray  # (bearings,) silent on such a point for the first time
    votes: np.ndarray  # (bearings,) points that its silence was right about, less the others
    false_returns: np.ndarray  # (SECTORS,) lone returns that did not last


class Reliability:
    def __init__(self) -> None:
        self._beams = np.array([[0.0], [0.0], [0.0], [-math.inf]])  # echoes, trials, votes, stamp
        self._clutter = np.zeros(SECTORS)  # false returns in a reading
        self._stamp = -math.inf
        self.lost_angle = 0.0  # of the bearings in doubt that have echoed before
        self.lost = np.zeros(0, np.bool_)  # the bearings that should have echoed, and did not
        self.muted = np.zeros(0, np.bool_)  # the bearings that show no free space

    @property
    def detection(self) -> np.ndarray:
        """The chance that each bearing echoes from a thing. It starts at 0, and is earned.

        A bearing that has lost its echo vouches for its neighbours, where that thing's edges were.
        """
        earned = self._beams[0] / (self._beams[1] + 1.0)
        if len(self.lost) != len(earned) or not self.lost.any():
            return earned
        vouching = earned * self.lost
        return np.maximum(earned, np.maximum(np.roll(vouching, 1), np.roll(vouching, -1)))

    @property
    def echoed_at(self) -> np.ndarray:
        return self._beams[3]

    @property
    def precision(self) -> np.ndarray:
        """The chance that a new lone return in each sector is a thing."""
        return NEW_THINGS / (NEW_THINGS + self._clutter)

    def blank_tally(self, bearings: int) -> Tally:
        if (known := self._beams.shape[1]) != bearings:  # some lidars vary from turn to turn
            self._beams = self._beams.take(np.linspace(0.5, known - 0.5, bearings).astype(int), 1)
        lost, failed = np.zeros((2, bearings), np.bool_)
        return Tally(lost, failed, np.zeros(bearings), np.zeros(SECTORS))

    def learn(self, rays: Rays, tally: Tally) -> np.ndarray:
        """Returns the bearings that have just been found dead."""
        self._clutter += (tally.false_returns - self._clutter) / CLUTTER_KEPT
        fading = math.exp(min(self._stamp - rays.stamp, 0.0) / FORGIVEN)
        self._stamp, self.lost = rays.stamp, tally.lost
        dead, self.muted, self.lost_angle = _learn(self._beams, rays, tally, fading)
        return dead


@inlined
def sector_of(fan: View, x: float, y: float) -> int:
    turned = bearing_of(y - fan.y, x - fan.x) - fan.first_bearing
    return math.floor(turned * (SECTORS / math.tau)) % SECTORS


@compiled
def _learn(
    beams: np.ndarray, rays: Rays, tally: Tally, fading: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """A gap in the echoes is either in the world, like an open door, or in the sensor.

    Once the robot moves, points cross the gap's edge. If working beams miss them too, the gap is
    real. If they echo again, the gap moves with the sensor, and its beams are dead.
    """
    echoes, trials, votes, echoed_at = beams[0], beams[1], beams[2], beams[3]
    count, kept = len(echoes), 1.0 - 1.0 / TRIALS_KEPT
    dead, muted, lost, first = np.zeros(count, np.bool_), np.zeros(count, np.bool_), 0, 0
    for beam in range(count):
        if rays.echoes[beam] or tally.failed[beam]:
            echoes[beam] = kept * echoes[beam] + rays.echoes[beam]
            trials[beam] = kept * trials[beam] + 1.0
        if rays.echoes[beam]:
            echoed_at[beam], votes[beam] = rays.stamp, 0.0
            first = beam if is_all_round(rays.fan) else 0  # so that no gap is cut at the seam
        elif not echoes[beam]:
            trials[beam] *= fading
        lost += tally.lost[beam] and echoed_at[beam] > -math.inf

    start, stop, total = first, first + count, 0.0
    for end in range(first, stop + 1):
        if end < stop and not rays.echoes[end % count]:
            votes[end % count] += tally.votes[end % count]
            total += votes[end % count]
            continue
        for place in range(start, end if abs(total) >= VOTES else start):
            beam = place % count
            votes[beam] = 0.0
            if tally.lost[beam] and total < 0:
                echoes[beam], trials[beam], dead[beam] = 0.0, TRIALS_KEPT, True
            elif tally.lost[beam] and echoed_at[beam] > -math.inf:  # as good as an echo
                echoes[beam], trials[beam], echoed_at[beam] = 1.0, 1.0, rays.stamp
        start, total = end + 1, 0.0

    angle = lost * abs(rays.fan.increment)
    for beam in range(count):
        never = not echoes[beam] and trials[beam] > DEAD
        muted[beam] = rays.silent[beam] and (never or (tally.lost[beam] and angle > WIDE))
    return dead, muted, angle if angle > WIDE else 0.0

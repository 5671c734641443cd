"""What the last scans saw in each direction, to tell returns that moved from returns that stayed.

A return has appeared if earlier beams passed through its place. A wall that comes out of a shadow
has not, however fast its visible part slides.
"""

import math

import numpy as np

from safety_filter_ros.support.jit import compiled, inlined

UNKNOWN, APPEARED, STAYED = 0, 1, 2
MAX_RANGE = 12.0  # m; farther returns are not judged
DRIFT = 0.08  # the share of the sensor's travel and turning that odometry may get wrong

_SCANS, _SPACING = 8, 0.19  # scans kept, and the least time between them in s
_SETTLED = 0.5  # s; a walker's foot stays put for about this long
_RANGE_SLACK, _RANGE_SHARE = 0.06, 0.025  # m, or this share of the range if that is more
_SAME_PLACE = 0.04  # m; returns this close share one verdict, which saves most of the work
_SECTORS = 1440
_MAX_BEAM_GAP = 3  # beams; longer runs of invalid ones leave their directions unseen
_STAMP, _X, _Y, _TRAVEL, _TURN = range(5)


class Sightlines:
    def __init__(self) -> None:
        self._depths = np.zeros((_SCANS, _SECTORS), np.float32)
        self._views = np.zeros((_SCANS, 5))
        self._kept = 0

    def judge(self, view: np.ndarray, rays: np.ndarray, hits: np.ndarray) -> np.ndarray:
        """Label each beam of a scan, then remember the scan.

        `view` is the stamp, the sensor's position, and its total travel and turning so far.
        `rays` (n, 2) run from the sensor to the end of each beam.
        """
        kept = min(self._kept, _SCANS)
        labels = _judge(self._depths[:kept], self._views[:kept], view, rays, hits)
        if not kept or view[_STAMP] - self._views[(self._kept - 1) % _SCANS, _STAMP] >= _SPACING:
            slot = self._kept % _SCANS
            self._views[slot] = view
            _record(rays, self._depths[slot])
            self._kept += 1
        return labels


@inlined
def _sector(x: float, y: float) -> int:
    """A direction's index. It grows with the angle as atan2 does, at a tenth of the cost."""
    slope = y / (abs(x) + abs(y) + 1e-12)
    quarters = 1.0 + slope if x >= 0.0 else 3.0 - slope
    return min(int(quarters * (_SECTORS / 4)), _SECTORS - 1)


@compiled
def _record(rays: np.ndarray, depths: np.ndarray) -> None:
    """How far each sector is free: between two beams, as far as the shorter. 0 where unseen."""
    depths[:] = 0.0
    last_beam, last_sector, last_length = -_MAX_BEAM_GAP - 1, 0, 0.0
    for beam in range(len(rays)):
        x, y = rays[beam, 0], rays[beam, 1]
        length = math.sqrt(x * x + y * y)
        if not length < 1e30:
            continue
        sector = _sector(x, y)
        if beam - last_beam <= _MAX_BEAM_GAP:
            span = (sector - last_sector + _SECTORS // 2) % _SECTORS - _SECTORS // 2
            first, depth = min(last_sector, last_sector + span), min(length, last_length)
            for offset in range(abs(span) + 1):
                index = (first + offset) % _SECTORS
                if depths[index] == 0.0 or depth < depths[index]:
                    depths[index] = depth
        last_beam, last_sector, last_length = beam, sector, length


@compiled
def _judge(
    depths: np.ndarray, views: np.ndarray, view: np.ndarray, rays: np.ndarray, hits: np.ndarray
) -> np.ndarray:
    labels = np.zeros(len(rays), np.uint8)
    last = -1
    for beam in range(len(rays)):
        if not (hits[beam] and rays[beam, 0] ** 2 + rays[beam, 1] ** 2 < MAX_RANGE**2):
            continue
        step = abs(rays[beam, 0] - rays[last, 0]) + abs(rays[beam, 1] - rays[last, 1])
        if last >= 0 and step < _SAME_PLACE:
            labels[beam] = labels[last]
            continue
        last = beam
        free = occupied = 0
        for scan in range(len(views)):
            x = rays[beam, 0] + view[_X] - views[scan, _X]
            y = rays[beam, 1] + view[_Y] - views[scan, _Y]
            distance, sector = math.sqrt(x * x + y * y), _sector(x, y)
            beyond = depths[scan, sector] - distance
            noise = max(_RANGE_SLACK, _RANGE_SHARE * distance)
            slack = noise + DRIFT * (view[_TRAVEL] - views[scan, _TRAVEL])
            if beyond > slack:
                # Odometry may have misplaced it, so the directions around must be free too.
                angle = slack / (distance + 1e-6) + DRIFT * (view[_TURN] - views[scan, _TURN])
                density = _SECTORS / 4 * (distance / (abs(x) + abs(y) + 1e-12)) ** 2  # a radian
                width = 1 + int(min(angle, 1.0) * density)
                free += 1
                for offset in range(-width, width + 1):
                    if depths[scan, (sector + offset) % _SECTORS] < distance + slack:
                        free -= 1
                        break
            elif abs(beyond) < noise and view[_STAMP] - views[scan, _STAMP] > _SETTLED:
                occupied += 1
        if occupied >= 2 and 2 * occupied >= free:
            labels[beam] = STAYED
        elif free >= (2 if len(views) > 2 else 1):
            labels[beam] = APPEARED
    return labels

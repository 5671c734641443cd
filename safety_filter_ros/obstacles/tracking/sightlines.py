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
# Among dark or shiny things, a scan has gaps that close again. Such a gap, if narrower than an
# opening, shows free space only to a share of the nearer return beside it.
_PATCHY, _FORGETTING = 0.2, 0.1  # dropouts in a scan, and the weight of the latest
_ENCLOSED, _OPENING, _VOUCHED = 0.33, math.radians(60), 0.8
# A view's columns. TRAVEL and TURN are totals, and DOUBT is the angle that bad timing may cause.
STAMP, X, Y, TRAVEL, TURN, DOUBT, VIEW_COLUMNS = range(7)


class Sightlines:
    def __init__(self) -> None:
        self._depths = np.zeros((_SCANS, _SECTORS), np.float32)
        self._views = np.zeros((_SCANS, VIEW_COLUMNS))
        self._kept = 0
        self._dropouts = 1.0  # in a recent scan, on average

    def judge(self, view: np.ndarray, rays: np.ndarray, hits: np.ndarray) -> np.ndarray:
        """Label each beam of a scan, then remember the scan.

        `rays` (n, 2) run from the sensor to the end of each beam.
        """
        kept = min(self._kept, _SCANS)
        labels = _judge(self._depths[:kept], self._views[:kept], view, rays, hits)
        if not kept or view[STAMP] - self._views[(self._kept - 1) % _SCANS, STAMP] >= _SPACING:
            slot = self._kept % _SCANS
            self._views[slot] = view
            wary, dropouts = _distrust_silence(rays, hits, labels)
            self._dropouts += _FORGETTING * (dropouts - self._dropouts)
            patchy = self._dropouts > _PATCHY and np.count_nonzero(hits) > _ENCLOSED * len(hits)
            _record(wary if patchy else rays, self._depths[slot])
            self._kept += 1
        return labels


@inlined
def _sector(x: float, y: float) -> int:
    """A direction's index. It grows with the angle as atan2 does, at a tenth of the cost."""
    slope = y / (abs(x) + abs(y) + 1e-12)
    quarters = 1.0 + slope if x >= 0.0 else 3.0 - slope
    return min(int(quarters * (_SECTORS / 4)), _SECTORS - 1)


@compiled
def _distrust_silence(
    rays: np.ndarray, hits: np.ndarray, labels: np.ndarray
) -> tuple[np.ndarray, int]:
    """The rays with those in gaps cut short, and the count of dropouts within one surface."""
    wary, dropouts, last = rays.copy(), 0, -1
    lengths = np.sqrt(rays[:, 0] ** 2 + rays[:, 1] ** 2)
    for beam in range(len(rays) + 1):
        if beam < len(rays) and (not hits[beam] or labels[beam] == APPEARED):
            continue  # a walker is no edge of the gap behind them
        before, after = (last if last >= 0 else beam), (beam if beam < len(rays) else last)
        if beam - last > 1 and after >= 0:
            silent, turned = 0, 0.0
            for gap in range(last + 1, beam):
                silent += not hits[gap] and lengths[gap] < math.inf
                if gap > last + 1 and lengths[gap] + lengths[gap - 1] < math.inf:
                    cross = rays[gap, 0] * rays[gap - 1, 1] - rays[gap, 1] * rays[gap - 1, 0]
                    turned += abs(cross) / (lengths[gap] * lengths[gap - 1] + 1e-12)
            flush = before != after and abs(lengths[before] - lengths[after]) < 2 * _RANGE_SLACK
            dropouts += flush and 0 < silent <= _MAX_BEAM_GAP
            for gap in range(last + 1, beam if turned < _OPENING else 0):
                share = _VOUCHED * min(lengths[before], lengths[after]) / (lengths[gap] + 1e-12)
                share = 1.0 if hits[gap] else share
                wary[gap, 0], wary[gap, 1] = share * rays[gap, 0], share * rays[gap, 1]
        last = beam
    return wary, dropouts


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
            x = rays[beam, 0] + view[X] - views[scan, X]
            y = rays[beam, 1] + view[Y] - views[scan, Y]
            distance, sector = math.sqrt(x * x + y * y), _sector(x, y)
            beyond = depths[scan, sector] - distance
            noise = max(_RANGE_SLACK, _RANGE_SHARE * distance)
            slack = noise + DRIFT * (view[TRAVEL] - views[scan, TRAVEL])
            if beyond > slack:
                # Odometry may have misplaced it, so the directions around must be free too.
                angle = slack / (distance + 1e-6) + DRIFT * (view[TURN] - views[scan, TURN])
                angle += max(view[DOUBT], views[scan, DOUBT])
                density = _SECTORS / 4 * (distance / (abs(x) + abs(y) + 1e-12)) ** 2  # a radian
                width = 1 + int(min(angle, 1.0) * density)
                free += 1
                for offset in range(-width, width + 1):
                    if depths[scan, (sector + offset) % _SECTORS] < distance + slack:
                        free -= 1
                        break
            elif abs(beyond) < noise and view[STAMP] - views[scan, STAMP] > _SETTLED:
                occupied += 1
        if occupied >= 2 and 2 * occupied >= free:
            labels[beam] = STAYED
        elif free >= (2 if len(views) > 2 else 1):
            labels[beam] = APPEARED
    return labels

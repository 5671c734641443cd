"""The geometry of a level scan: its returns, and which of the map's points its beams cover."""

import math
from typing import NamedTuple

import numpy as np

from safety_filter_ros.errors import InputError
from safety_filter_ros.obstacles.columns import X, Y
from safety_filter_ros.obstacles.evidence import points as pt
from safety_filter_ros.obstacles.evidence.points import (
    KIND,
    SAME_SURFACE,
    SOURCE,
    Observation,
    Placement,
    Rays,
)
from safety_filter_ros.obstacles.evidence.rule import OCCUPIED
from safety_filter_ros.obstacles.readings import Cloud, Scan
from safety_filter_ros.obstacles.sensors.beams import (
    ECHO,
    SILENT,
    TOO_NEAR,
    is_lone,
    ranges_of,
    read_beams,
)
from safety_filter_ros.obstacles.sensors.panes import Panes
from safety_filter_ros.obstacles.sensors.traits import Traits
from safety_filter_ros.obstacles.view import (
    BRIDGED_GAP,
    View,
    beam_before,
    is_all_round,
)
from safety_filter_ros.support.jit import compiled, inlined

LEVEL = math.cos(math.radians(4))  # a scan tilted more than this is treated as a cloud
SAME_PLANE = 0.03  # m of height
# Drivers understate their dead zone. It ends at or under the nearest echo that there has been.
USUAL_DEAD_ZONE, LARGEST_DEAD_ZONE, RANGE_NOISE = 0.19, 0.35, 0.03  # m
BESIDE_BEAM = 0.01  # m from a beam, within which a point lies on it
BEHIND = 1e-4  # m; an exact sensor that stands still repeats its ranges more closely than this
RELIABLE_RANGE = 0.9  # of range_max; an echo from further off comes and goes


class Sweep(NamedTuple):
    """What one scan covers."""

    fan: View
    kinds: np.ndarray
    blind_range: float  # as declared
    dead_zone: float  # as suspected; 0 for a sensor that says when a thing is too near
    height: float


def is_level(mount: np.ndarray) -> bool:
    return bool(abs(mount[2, 2]) >= LEVEL)


def scan_as_cloud(scan: Scan, traits: Traits) -> Cloud:
    ranges = ranges_of(scan, traits)
    ranges[np.isneginf(ranges)] = scan.range_min
    valid = np.isfinite(ranges) & (ranges >= max(scan.range_min, 1e-6)) & (ranges <= scan.range_max)
    angles = scan.angle_min + scan.angle_increment * np.flatnonzero(valid)
    directions = np.column_stack([np.cos(angles), np.sin(angles), np.zeros(len(angles))])
    return Cloud(scan.stamp, scan.frame, (directions * ranges[valid, None]).astype(np.float32))


class ScanSensor:
    """Call `read` with each scan, and then `observe` if it is to go into the map."""

    def __init__(self, traits: Traits) -> None:
        self._traits, self.panes = traits, Panes()
        self._nearest = math.inf  # of all its echoes; 0 once it has sent -inf
        self._has_been_silent = False
        self.nan_share = 0.0  # of the latest scan, in wide gaps that may mean "nothing in range"

    @property
    def blind_range(self) -> float:
        """The declared range within which a thing may read as no return. 0 if it reads as -inf."""
        return self._sweep.blind_range if self._sweep.dead_zone else 0.0

    def read(self, scan: Scan, where: Placement) -> tuple[Rays, np.ndarray]:
        """The rays, and the ranges as measured. Raises InputError if they show no world."""
        fan, kinds, ends, ranges = read_beams(scan, where, self._traits)
        nearest, furthest, too_near, silent, gaps = _survey(kinds, ranges, abs(fan.increment))
        self._check(scan, kinds, furthest, silent)
        self._nearest = 0.0 if too_near else min(self._nearest, nearest)
        self._has_been_silent |= silent
        self.nan_share = 0.0 if self._has_been_silent else gaps / len(kinds)
        blind = max(float(scan.range_min), self._traits.blind_range)
        height = float(where.mount[2, 3]) + (where.base_height or 0.0)
        self._sweep = Sweep(fan, kinds, blind, self._dead_zone(blind), height)
        span = max(blind, self._sweep.dead_zone), RELIABLE_RANGE * float(scan.range_max)
        return Rays(float(scan.stamp), fan, kinds == ECHO, kinds == SILENT, ends, span), ranges

    def observe(self, rays: Rays, where: Placement, points: np.ndarray, source: int) -> Observation:
        seen = self._cast(rays, where, points, source)
        if len(pane := self.panes.update(rays, where.radius)):
            rows = pt.new_points(pane, pt.PANE, (0.0, 0.0))  # no ray clears it, so it is renewed
            rows[:, pt.EXPIRES] = rays.stamp + self._traits.hold_time
            seen.verdicts[(points[:, KIND] == pt.PANE) & (points[:, SOURCE] == source)] = pt.HIT
            return seen._replace(returns=np.vstack([seen.returns, rows]))
        return seen

    def _cast(self, rays: Rays, where: Placement, points: np.ndarray, source: int) -> Observation:
        verdicts, beams, explained, ends = _judge(points, source, self._sweep, rays.ends)
        expires = rays.stamp + self._traits.hold_time
        reach = where.radius + math.hypot(*where.mount[:2, 3])  # the radius is round the base
        returns = _returns(self._sweep, ends, explained, reach, expires)
        return Observation(returns, verdicts, beams)

    def _check(self, scan: Scan, kinds: np.ndarray, furthest: float, silent: bool) -> None:
        if not kinds.any():
            raise InputError("the scan has no valid range outside the footprint")
        if not silent and 0 < furthest < scan.range_min + RANGE_NOISE:
            raise InputError(
                f"every range is at range_min, {scan.range_min:g} m: it is covered or has failed"
            )

    def _dead_zone(self, declared: float) -> float:
        """The range under which "no return" may mean "too near"."""
        if not self._nearest:
            return 0.0
        usual = max(min(self._nearest, USUAL_DEAD_ZONE), declared) + RANGE_NOISE
        return max(usual, min(self._nearest - RANGE_NOISE, LARGEST_DEAD_ZONE))


@compiled
def _survey(
    kinds: np.ndarray, ranges: np.ndarray, step: float
) -> tuple[float, float, bool, bool, int]:
    """The nearest and furthest echo, if any beam is too near or silent, and those in NaN gaps."""
    nearest, furthest, too_near, silent, gaps, first_nan = math.inf, 0.0, False, False, 0, 0
    for beam in range(len(kinds) + 1):
        if beam == len(kinds) or not math.isnan(ranges[beam]):
            gaps += (beam - first_nan) * ((beam - first_nan) * step > BRIDGED_GAP)
            first_nan = beam + 1
    for beam, kind in enumerate(kinds):
        if kind == ECHO:
            nearest, furthest = min(nearest, ranges[beam]), max(furthest, ranges[beam])
        too_near |= kind == TOO_NEAR
        silent |= kind == SILENT
    return nearest, furthest, too_near, silent, gaps


@inlined
def _verdict(
    kinds: tuple[int, int], free: tuple[float, float], apart: float, dead_zone: float
) -> int:
    """Of a point this far `apart` from the sensor, by the two beams beside it."""
    silent = kinds[0] == SILENT or kinds[1] == SILENT
    ambiguous = silent and apart < dead_zone
    same = SAME_SURFACE / 2 if ambiguous else SAME_SURFACE
    if kinds[0] == ECHO and abs(free[0] - apart) < same:
        return pt.HIT
    if kinds[1] == ECHO and abs(free[1] - apart) < same:
        return pt.HIT
    if ambiguous or min(free[0], free[1]) <= apart:
        return pt.UNSEEN
    return pt.SILENCE if silent else pt.THROUGH


@compiled
def _judge(
    points: np.ndarray, source: int, sweep: Sweep, ends: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return each point's verdict and silent beam, and the beams whose -inf a point accounts for.

    Last come the beams' `ends`, as `_keep_edges` leaves them.
    """
    fan, kinds = sweep.fan, sweep.kinds
    halfway = View(fan.x, fan.y, fan.first_bearing - fan.increment / 2, fan.increment, fan.free)
    verdicts, beams = np.zeros(len(points), np.uint8), np.zeros(len(points), np.int64)
    explained = np.zeros(len(kinds), np.bool_)
    befores, free, blind_range = np.empty(len(points), np.int64), fan.free, sweep.blind_range
    for row in range(len(points)):  # apart from the look-ups, so that it becomes vector code
        befores[row] = beam_before(fan, points[row, X] - fan.x, points[row, Y] - fan.y)
    last = 0 if is_all_round(fan) else len(kinds) - 1
    for row, before in enumerate(befores):
        own, kind = points[row, SOURCE] == source, points[row, KIND]
        dx, dy = points[row, X] - fan.x, points[row, Y] - fan.y
        after, apart = before + 1 if before + 1 < len(kinds) else last, math.sqrt(dx * dx + dy * dy)
        if before < 0 or kind == pt.PANE:
            continue
        if not own and (apart < blind_range or not pt.fills(points, row, sweep.height)):
            continue
        pair, too_near = (kinds[before], kinds[after]), apart < blind_range - 1e-6
        # Some sensors look through what is too near. One that was blocked by it does not.
        if too_near and ECHO not in pair and (apart < sweep.dead_zone or SILENT not in pair):
            points[row, pt.BLOCKING] = 1
        if points[row, pt.BLOCKING] or not too_near:
            verdicts[row] = _verdict(pair, (free[before], free[after]), apart, sweep.dead_zone)
        if verdicts[row] == pt.SILENCE:
            nearer = after if beam_before(halfway, dx, dy) == after else before
            beams[row] = nearer if kinds[nearer] == SILENT else before + after - nearer
        measured = own and kind != pt.TOO_NEAR and points[row, pt.EVIDENCE] >= OCCUPIED
        if measured and not sweep.dead_zone and apart < sweep.blind_range + RANGE_NOISE:
            width = 1 + int(min(RANGE_NOISE / apart, 1.0) / abs(fan.increment))
            explained[max(before - width + 1, 0) : before + width + 1] = True
    return verdicts, beams, explained, _keep_edges(points, source, verdicts, befores, fan, ends)


@compiled
def _keep_edges(
    points: np.ndarray,
    source: int,
    verdicts: np.ndarray,
    befores: np.ndarray,
    fan: View,
    ends: np.ndarray,
) -> np.ndarray:
    """Keep an edge of the view that sweeps over a surface from wearing it away.

    A point at the edge of a shadow or a blind sector was hit by only one of its two beams. If it
    lies clearly beside that beam, its verdict is withdrawn. Otherwise the return that replaces it
    keeps the point's bearing. A point that has turned behind its own thing's edge stays too.
    The result is `ends` (beams, 2) with those returns moved.
    """
    result, last = ends.copy(), 0 if is_all_round(fan) else len(ends) - 1
    for row in range(len(points)):
        if verdicts[row] != pt.HIT or points[row, SOURCE] != source:
            continue
        dx, dy = points[row, X] - fan.x, points[row, Y] - fan.y
        before, apart = befores[row], math.sqrt(dx * dx + dy * dy)
        after = before + 1 if before + 1 < len(ends) else last
        dark = fan.free[before] < apart - pt.SHADOW, fan.free[after] < apart - pt.SHADOW
        if dark[0] != dark[1]:
            beam = after if dark[0] else before
            aside = dx * (ends[beam, Y] - fan.y) - dy * (ends[beam, X] - fan.x)
            if abs(aside) > BESIDE_BEAM * fan.free[beam]:
                verdicts[row] = pt.UNSEEN
            else:
                scale = fan.free[beam] / apart
                result[beam, X], result[beam, Y] = fan.x + dx * scale, fan.y + dy * scale
        else:
            near, far = (
                min(fan.free[before], fan.free[after]),
                max(fan.free[before], fan.free[after]),
            )
            behind = near < apart - BEHIND and far > apart + SAME_SURFACE
            if behind and pt.is_established(points, row):  # or a walker would leave a trail
                verdicts[row] = pt.UNSEEN
    return result


@compiled
def _returns(
    sweep: Sweep, ends: np.ndarray, explained: np.ndarray, radius: float, expires: float
) -> np.ndarray:
    rows, count, kinds = np.empty((len(ends), pt.COLUMNS)), 0, sweep.kinds
    for beam in range(len(ends)):
        guessed = kinds[beam] == TOO_NEAR and not explained[beam]
        if not (guessed or (kinds[beam] == ECHO and sweep.fan.free[beam] <= radius)):
            continue
        lone = not guessed and is_lone(sweep.fan.free, kinds, beam, abs(sweep.fan.increment))
        rows[count, X], rows[count, Y] = ends[beam, X], ends[beam, Y]
        rows[count, pt.LOW] = sweep.height - SAME_PLANE
        rows[count, pt.HIGH] = sweep.height + SAME_PLANE + pt.GRAZING
        rows[count, pt.BANDS], rows[count, pt.GROUND], rows[count, pt.CELL] = pt.SOLID, math.nan, 0
        rows[count, KIND] = pt.TOO_NEAR if guessed else pt.LONE if lone else pt.SURFACE
        rows[count, pt.EXPIRES] = expires if guessed else math.inf
        count += 1
    return rows[:count]

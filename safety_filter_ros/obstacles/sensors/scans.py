"""Level scans into remembered points, and the points that a scan sees through."""

import math
from typing import NamedTuple

import numpy as np

from safety_filter_ros.errors import InputError
from safety_filter_ros.models.footprint import Outline
from safety_filter_ros.obstacles import memory
from safety_filter_ros.obstacles.columns import XY, X, Y
from safety_filter_ros.obstacles.liveness import Freezing, Outlook, Vanishing
from safety_filter_ros.obstacles.memory import (
    COLUMNS,
    GUESSED,
    MISSES,
    MUFFLED,
    ORIGIN,
    SAME_SURFACE,
    SEEN_AT,
    Memory,
    Placement,
    copy_row,
    released,
)
from safety_filter_ros.obstacles.readings import Cloud, Pose, Scan
from safety_filter_ros.obstacles.sensors.beams import (
    ECHO,
    MUTE,
    SILENT,
    TOO_NEAR,
    Beams,
    lone_echoes,
    ranges_of,
    read_beams,
)
from safety_filter_ros.obstacles.sensors.credit import RANGE_NOISE, Credit
from safety_filter_ros.obstacles.sensors.traits import Traits
from safety_filter_ros.obstacles.specks import Specks
from safety_filter_ros.obstacles.view import View, beams_around
from safety_filter_ros.support.jit import compiled, inlined

LEVEL = math.cos(math.radians(4))  # a scan tilted more than this is treated as a cloud
SAME_PLANE = 0.03  # m of height
LATELY = 1.0  # s
_UNSEEN, _REPLACED, _MISSED = range(3)


class Sweep(NamedTuple):
    """What one scan can testify to."""

    fan: View  # Numba keeps the name `view` for itself
    kinds: np.ndarray
    echoed_at: np.ndarray
    blind_range: float  # as declared
    dead_zone: float  # as suspected; 0 for a sensor that says when a thing is too near
    height: float
    stamp: float


def is_level(mount: np.ndarray) -> bool:
    return bool(abs(mount[2, 2]) >= LEVEL)


def scan_as_cloud(scan: Scan, traits: Traits) -> Cloud:
    ranges = ranges_of(scan, traits)
    ranges[np.isneginf(ranges)] = scan.range_min
    valid = np.isfinite(ranges) & (ranges >= max(scan.range_min, 1e-6)) & (ranges <= scan.range_max)
    angles = scan.angle_min + scan.angle_increment * np.flatnonzero(valid)
    directions = np.column_stack([np.cos(angles), np.sin(angles), np.zeros(len(angles))])
    return Cloud(scan.stamp, scan.frame, (directions * ranges[valid, None]).astype(np.float32))


class ScanMemory(Memory):
    def __init__(self, traits: Traits) -> None:
        super().__init__(traits.hold_time, traits.drift)
        self._traits = traits
        self.credit, self.specks = Credit(), Specks(traits.hold_time)
        self._vanishing, self._freezing = Vanishing(), Freezing()
        self._sweep: Sweep | None = None

    def add(self, scan: Scan, where: Placement, base_height: float, tracks: np.ndarray) -> Beams:
        """Raises InputError, and changes no point, if the scan shows nothing of the world."""
        beams = read_beams(scan, where, self._traits)
        view, kinds = beams.view, beams.kinds
        if not kinds.any():
            raise InputError("the scan has no valid range outside the footprint")
        blind = max(float(scan.range_min), self._traits.blind_range)
        credit, height = self.credit, float(where.mount[2, 3]) + base_height
        span = credit.dead_zone(blind), 0.9 * float(scan.range_max)
        doubted = self._screen(scan, beams, where, span, tracks)
        self.stamp = float(scan.stamp)
        credit.update(beams, where.pose, self.stamp, span)
        limits = blind, credit.dead_zone(blind)
        self._sweep = Sweep(view, kinds, credit.echoed_at, *limits, height, self.stamp)
        keeping = where.radius, where.margin / 2, self.hold_time, where.odometer
        self.points = _merged(
            self.points, self._sweep, beams.ends, doubted, where.body.shape, where.pose, keeping
        )
        return beams

    def clear_from(self, other: Memory) -> None:
        """End the points of another source that the latest scan saw through."""
        if self._sweep is not None:
            left = _clear(other.points, self._sweep, other.stamp, other.hold_time)
            other.points = other.points[:left]

    def _screen(
        self,
        scan: Scan,
        beams: Beams,
        where: Placement,
        span: tuple[float, float],
        tracks: np.ndarray,
    ) -> np.ndarray:
        """Check that the scan is alive. Returns the beams whose echo may be dust."""
        view, kinds = beams.view, beams.kinds
        outlook = Outlook(scan.stamp, view, beams.ends, kinds == ECHO)
        self._vanishing.check(outlook, kinds == SILENT, span, tracks, self._lasting)
        self._freezing.check(outlook, beams.ranges, where.pose)
        lone = lone_echoes(view, kinds, where.radius)
        eye = view.x, view.y
        return lone[self.specks.doubted(beams.ends[lone], eye, self.points, float(scan.stamp))]

    def _lasting(self) -> np.ndarray:
        """The places of the points that are neither passing nor seen through."""
        points = self.points
        return points[np.isinf(points[:, memory.EXPIRES]) & (points[:, MISSES] == 0), XY]


@inlined
def _verdict(points: np.ndarray, index: int, sweep: Sweep) -> int:
    view, kinds = sweep.fan, sweep.kinds
    dx, dy = points[index, X] - view.x, points[index, Y] - view.y
    before, after = beams_around(view, dx, dy)
    if before < 0:
        return _UNSEEN
    distance, first, second = math.sqrt(dx * dx + dy * dy), kinds[before], kinds[after]
    silent = first == SILENT or second == SILENT
    ambiguous = silent and distance < sweep.dead_zone
    if distance < sweep.blind_range - 1e-6:
        # Some sensors look through what is this near. One that was blocked by it does not.
        if first != ECHO and second != ECHO and (ambiguous or not silent):
            points[index, ORIGIN] = max(points[index, ORIGIN], MUFFLED)
        if points[index, ORIGIN] != MUFFLED:
            return _UNSEEN
    same = SAME_SURFACE / 2 if ambiguous else SAME_SURFACE
    if first == ECHO and abs(view.free[before] - distance) < same:
        return _REPLACED
    if second == ECHO and abs(view.free[after] - distance) < same:
        return _REPLACED
    if ambiguous or min(view.free[before], view.free[after]) <= distance:
        return _UNSEEN
    # Beams that were already silent when others saw the point may be dead. They can only confirm a
    # miss, as the robot's own motion soon takes a point off the beams that saw it go.
    lately = points[index, SEEN_AT] - LATELY
    proofs = int(sweep.echoed_at[before] >= lately) + int(sweep.echoed_at[after] >= lately)
    # Beside an echo from beyond, a dead beam is the edge of a mask, which may hide a thin pole.
    proven = proofs >= (1 if first == second else 2)
    return _MISSED if proven or points[index, MISSES] else _UNSEEN


@inlined
def _explain(points: np.ndarray, index: int, sweep: Sweep, explained: np.ndarray) -> None:
    """Mark the beams that a measured point, now too near, accounts for."""
    view = sweep.fan
    dx, dy = points[index, X] - view.x, points[index, Y] - view.y
    if dx * dx + dy * dy < (sweep.blind_range + RANGE_NOISE) ** 2:
        beam, _ = beams_around(view, dx, dy)
        width = 1 + int(min(RANGE_NOISE / math.sqrt(dx * dx + dy * dy), 1.0) / abs(view.increment))
        if beam >= 0:
            explained[max(beam - width + 1, 0) : beam + width + 1] = True


@compiled
def _merged(
    old: np.ndarray,
    sweep: Sweep,
    ends: np.ndarray,
    doubted: np.ndarray,
    body: Outline,
    pose: Pose,
    keeping: tuple[float, float, float, float],
) -> np.ndarray:
    """A point within `close` of the body outlasts newer returns for `hold_time`. Otherwise each
    scan that happens to read long would let the robot inch on, until it touched."""
    (radius, close, hold_time, odometer), view, stamp = keeping, sweep.fan, sweep.stamp
    explained, lasts = np.zeros(len(ends), np.bool_), np.zeros(len(old), np.bool_)
    for index in range(len(old)):
        x, y = old[index, X], old[index, Y]
        if (x - view.x) ** 2 + (y - view.y) ** 2 > radius * radius:
            continue
        held = stamp - old[index, SEEN_AT] < hold_time and memory.is_within(body, pose, x, y, close)
        verdict = _UNSEEN if held else _verdict(old, index, sweep)
        ended = verdict == _MISSED and released(old, index, stamp, hold_time)
        lasts[index] = not ended and verdict != _REPLACED
        if not ended and sweep.dead_zone == 0 and old[index, ORIGIN] != GUESSED:
            _explain(old, index, sweep, explained)

    points, count, dust = np.empty((len(ends) + len(old), COLUMNS)), 0, 0
    for beam in range(len(ends)):
        kind = sweep.kinds[beam]
        if dust < len(doubted) and doubted[dust] == beam:
            dust += 1
            continue
        if kind in (MUTE, SILENT) or view.free[beam] > radius:
            continue
        if kind == TOO_NEAR and explained[beam]:
            continue
        memory.begin(points, count, stamp, odometer)
        points[count, X], points[count, Y] = ends[beam, X], ends[beam, Y]
        points[count, memory.LOW] = sweep.height - SAME_PLANE
        points[count, memory.HIGH] = sweep.height + SAME_PLANE + memory.GRAZING
        points[count, memory.BANDS], points[count, memory.GROUND] = memory.SOLID, math.nan
        if kind == TOO_NEAR:
            points[count, ORIGIN], points[count, memory.EXPIRES] = GUESSED, stamp + hold_time
        count += 1
    for index in range(len(old)):
        if lasts[index]:
            copy_row(old, index, points, count)
            count += 1
    return points[: min(count, memory.MAX_REMEMBERED)]


@compiled
def _clear(points: np.ndarray, sweep: Sweep, latest: float, hold_time: float) -> int:
    """Moves the points that last to the front. Those of their source's `latest` reading all do."""
    count = 0
    for index in range(len(points)):
        x, y = points[index, X] - sweep.fan.x, points[index, Y] - sweep.fan.y
        judged = points[index, SEEN_AT] < latest and x * x + y * y >= sweep.blind_range**2
        judged = judged and memory.fills(points, index, sweep.height)
        missed = judged and _verdict(points, index, sweep) == _MISSED
        if not (missed and released(points, index, sweep.stamp, hold_time)):
            copy_row(points, index, points, count)
            count += 1
    return count

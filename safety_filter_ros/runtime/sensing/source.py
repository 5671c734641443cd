"""One scan, cloud or range topic: its settings, its readings on their way in, and its health."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from safety_filter_ros.errors import InputError
from safety_filter_ros.obstacles import readings
from safety_filter_ros.obstacles.memory import Placement
from safety_filter_ros.obstacles.readings import Cloud, Range, Scan
from safety_filter_ros.obstacles.sensors.beams import ECHO
from safety_filter_ros.obstacles.sensors.clouds import CloudMemory
from safety_filter_ros.obstacles.sensors.ranges import RangeMemory, range_as_scan
from safety_filter_ros.obstacles.sensors.scans import ScanMemory, is_level, scan_as_cloud
from safety_filter_ros.obstacles.sensors.traits import Traits
from safety_filter_ros.obstacles.tracking.tracker import Tracker
from safety_filter_ros.obstacles.view import BRIDGED_GAP, View
from safety_filter_ros.runtime.configuration.obstacle_settings import SourceSettings, source_named
from safety_filter_ros.runtime.estimation.stamps import Arrivals, first_beam_time, trusted_stamp
from safety_filter_ros.runtime.settings import Settings

WAITING_READINGS = 16  # for a transform that comes late
LATE = 0.25  # s from a reading's end to its arrival, past which its clock is in doubt
SAME_CLOCK = 0.05  # s; a source on a clock that is behind can seem no more prompt than that
NAN_IS_OPEN = "if its driver sends NaN for nothing in range, set obstacles.nan_is_open"
_NO_TRACKS = np.empty((0, 5))


class Source:
    def __init__(self, topic: str, settings: Settings) -> None:
        self.topic, self._memory_time = topic, settings.obstacles.memory_time
        self._own = own = _own_settings(settings, topic)
        usual = settings.obstacles
        self._traits = Traits(
            usual.hold_time,
            usual.odom_drift,
            own.heights(usual),
            usual.max_slope,
            own.blind_range or 0.0,
            own.blind_sectors or (),
            usual.nan_is_open if own.nan_is_open is None else own.nan_is_open,
        )
        self.scans = (RangeMemory if topic in settings.range_topics else ScanMemory)(self._traits)
        self.clouds: CloudMemory | None = None
        self.tracker = Tracker() if settings.tracking and topic in settings.scans else None
        self.waiting: deque[Scan | Cloud] = deque(maxlen=WAITING_READINGS)
        self.shift = 0.0  # by which its clock is known to be behind
        self.rejected: str | None = None
        self.unplaced: str | None = None
        self._arrivals = Arrivals(topic)
        self._placed: float | None = None  # the end of the latest reading that was placed

    @property
    def memories(self) -> list[ScanMemory | CloudMemory]:
        return [self.scans, self.clouds] if self.clouds else [self.scans]

    @property
    def specks(self) -> np.ndarray:
        return (self.clouds or self.scans).specks.places

    @property
    def warnings(self) -> list[str]:
        clock = self._arrivals.warning(LATE)
        found = [f"{clock}, or set sources.{self.topic}.stamp_offset"] if clock else []
        if (share := self.scans.credit.nan_share) and not self._traits.nan_is_open:
            found.append(
                f"{self.topic}: {share:.0%} of its beams are NaN, which shows no free space: "
                f"{NAN_IS_OPEN}; if they are masked, sources.{self.topic}.blind_sectors"
            )
        if (angle := self.scans.credit.failed_angle) > BRIDGED_GAP:
            found.append(
                f"{self.topic}: {math.degrees(angle):.0f} deg of it lost every echo at once, and "
                "shows no free space until it echoes again: check its window"
            )
        return found

    def tracks(self, time: float) -> np.ndarray:
        return self.tracker.tracks(time) if self.tracker else _NO_TRACKS

    def timeout(self, settings: Settings) -> tuple[float, str]:
        """And the name of the parameter that sets it."""
        if own := _own_settings(settings, self.topic).timeout:
            return own, f"sources.{self.topic}.timeout"
        return settings.sensor_timeout, "sensor_timeout"

    def problem(self, settings: Settings, now: float) -> str | None:
        stale = self._arrivals.staleness(self._placed, now, *self.timeout(settings))
        cause = self.rejected or (self.unplaced if stale else None)
        return f"{self.topic}: {cause}" if cause else stale

    def receive(self, reading: Scan | Cloud | Range, now: float, odometry_shift: float) -> None:
        """Queue a reading under its true time. Raises InputError if it cannot be used."""
        reading = range_as_scan(reading) if isinstance(reading, Range) else reading
        _check(reading, self._traits.nan_is_open)
        offset, sweep = self._own.stamp_offset, self._own.sweep_time
        given = (reading.stamp or now) + (offset or 0.0)
        stamp, duration = trusted_stamp(given, now), 0.0
        if isinstance(reading, Scan):
            if sweep is not None:
                reading = replace(reading, time_increment=sweep / max(len(reading.ranges) - 1, 1))
            duration = max(reading.duration, 0.0)
            if offset is None:
                stamp = first_beam_time(reading, stamp, now)
        self._arrivals.add(given if given > now else min(stamp + duration, now), now)
        shares_clock = offset is None and self._arrivals.delay > odometry_shift - SAME_CLOCK
        self.shift = odometry_shift if shares_clock else 0.0
        self.waiting.append(replace(reading, stamp=min(stamp + self.shift, now - duration)))
        self.rejected = None

    def place(
        self,
        reading: Scan | Cloud,
        where: Placement,
        base_height: float | None,
        others: list["Source"],
    ) -> View:
        """Remember what a reading shows, and have `others` forget what it sees through."""
        witness: ScanMemory | CloudMemory
        tracks, duration = self.tracks(reading.stamp), 0.0
        if isinstance(reading, Scan) and is_level(where.mount):
            if base_height is None:
                floors = (other.clouds.floor for other in others if other.clouds)
                base_height = max((floor.base_height for floor in floors), default=0.0)
            witness, duration = self.scans, max(reading.duration, 0.0)
            people = self.tracker.everyone(tracks) if self.tracker else tracks
            view, kinds, ends, _ = witness.add(reading, where, base_height, people)
            if self.tracker:
                self.tracker.update(reading.stamp, (view.x, view.y), ends, kinds == ECHO)
        else:
            witness = self.clouds = self.clouds or CloudMemory(self._traits)
            cloud = scan_as_cloud(reading, self._traits) if isinstance(reading, Scan) else reading
            view = witness.add(cloud, where, base_height, tracks)
        if others:
            tracks = np.concatenate([tracks, *(other.tracks(reading.stamp) for other in others)])
        witness.expire(where, tracks, self._memory_time)
        foreign = [memory for other in others for memory in other.memories]
        for memory in foreign:
            witness.clear_from(memory)
        if isinstance(witness, RangeMemory):
            witness.explain_by(
                [memory for memory in foreign if not isinstance(memory, RangeMemory)]
            )
        self._placed, self.unplaced = reading.stamp + duration, None
        return view


def _own_settings(settings: Settings, topic: str) -> SourceSettings:
    return source_named(settings.named.get("sources", {}), topic)


def _check(reading: Scan | Cloud, nan_is_open: bool) -> None:
    if isinstance(reading, Cloud):
        if (count := len(reading.points)) > readings.MAX_CLOUD_POINTS:
            raise InputError(f"{count} points, over the limit of {readings.MAX_CLOUD_POINTS}")
        if np.shape(reading.points)[1:] != (3,) and count:
            raise InputError(f"its points have the shape {np.shape(reading.points)}, not (n, 3)")
        return
    if not 0 < len(reading.ranges) <= readings.MAX_BEAMS:
        raise InputError(f"{len(reading.ranges)} beams; it must have 1 to {readings.MAX_BEAMS}")
    if not math.isfinite(reading.angle_min + reading.angle_increment):
        raise InputError("its angles are not finite")
    if not 0 <= reading.range_min <= reading.range_max > 0 or math.isinf(reading.range_min):
        raise InputError(
            f"range_min {reading.range_min:g} and range_max {reading.range_max:g} are no interval"
        )
    if not nan_is_open and np.isnan(reading.ranges).all():
        raise InputError(f"every range is NaN; {NAN_IS_OPEN}")

"""One scan, cloud or range topic: its settings, its readings on their way in, and its health."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from safety_filter_ros.errors import InputError
from safety_filter_ros.obstacles import readings
from safety_filter_ros.obstacles.evidence.health import Blackout, Repeats
from safety_filter_ros.obstacles.evidence.map import EvidenceMap
from safety_filter_ros.obstacles.evidence.points import Placement, Rays
from safety_filter_ros.obstacles.evidence.reliability import Reliability
from safety_filter_ros.obstacles.readings import Cloud, Range, Scan
from safety_filter_ros.obstacles.sensors.clouds import CloudSensor
from safety_filter_ros.obstacles.sensors.drops import CliffSensor, looks_down
from safety_filter_ros.obstacles.sensors.ranges import RangeSensor, range_as_scan
from safety_filter_ros.obstacles.sensors.scans import ScanSensor, is_level, scan_as_cloud
from safety_filter_ros.obstacles.sensors.traits import Traits
from safety_filter_ros.obstacles.tracking.tracker import Tracker
from safety_filter_ros.obstacles.view import Sight
from safety_filter_ros.runtime.estimation.stamps import Arrivals, first_beam_time, trusted_stamp
from safety_filter_ros.runtime.settings import Settings

WAITING_READINGS = 16  # for a transform that comes late
LATE = 0.25  # s from a reading's end to its arrival, past which its clock is in doubt
SAME_CLOCK = 0.05  # s; a source on a clock that is behind can seem no more prompt than that
NAN_IS_OPEN = "if its driver sends NaN for nothing in range, set obstacles.nan_is_open"
_NO_TRACKS = np.empty((0, 5))


class Source:
    def __init__(self, topic: str, number: int, settings: Settings) -> None:
        """`number` stands for it in the map. Scans and clouds are numbered before ranges."""
        self.topic, self.number = topic, number
        self._own = own = settings.source(topic)
        usual = settings.obstacles
        self._traits = Traits(
            usual.hold_time,
            own.heights(usual),
            usual.max_slope,
            own.blind_range or 0.0,
            own.blind_sectors or (),
            usual.nan_is_open if own.nan_is_open is None else own.nan_is_open,
            usual.detect_drops,
        )
        self._is_range = topic in settings.range_topics
        sharp = len(settings.scans) + len(settings.cloud_topics)
        self._scans = (
            RangeSensor(self._traits, sharp) if self._is_range else ScanSensor(self._traits)
        )
        self._cliffs = CliffSensor(self._traits)
        self.clouds: CloudSensor | None = None
        self._reliability, self._blackout, self._repeats = Reliability(), Blackout(), Repeats()
        self.tracker = Tracker() if settings.tracking and topic in settings.scans else None
        self.waiting: deque[Scan | Cloud] = deque(maxlen=WAITING_READINGS)
        self.shift = 0.0  # by which its clock is known to be behind
        self.rejected: str | None = None
        self.unplaced: str | None = None
        self._arrivals = Arrivals(topic)
        self._placed: float | None = None  # the end of the latest reading that had a transform

    @property
    def doubt(self) -> str:
        """Why its readings are not believed for now, so that the robot may only creep."""
        return self._blackout.doubt or self._repeats.doubt

    @property
    def is_alive(self) -> bool:
        """Whether it has ever sent a reading that could be placed."""
        return self._placed is not None

    @property
    def warnings(self) -> list[str]:
        clock = self._arrivals.warning(LATE)
        found = [f"{clock}, or set sources.{self.topic}.stamp_offset"] if clock else []
        if (share := self._scans.nan_share) and not self._traits.nan_is_open:
            found.append(
                f"{self.topic}: {share:.0%} of its beams are NaN, which shows no free space: "
                f"{NAN_IS_OPEN}; if they are masked, sources.{self.topic}.blind_sectors"
            )
        if (angle := self._reliability.lost_angle) and not self._is_range:
            found.append(
                f"{self.topic}: {math.degrees(angle):.0f} deg of it lost every echo at once, and "
                "shows no free space for now: unless something has left there, check its window"
            )
        return found

    def tracks(self, time: float) -> np.ndarray:
        return self.tracker.tracks(time) if self.tracker else _NO_TRACKS

    def timeout(self, settings: Settings) -> tuple[float, str]:
        """And the name of the parameter that sets it."""
        if own := settings.source(self.topic).timeout:
            return own, f"sources.{self.topic}.timeout"
        return settings.sensor_timeout, "sensor_timeout"

    def problem(self, settings: Settings, now: float) -> str | None:
        stale = self._arrivals.staleness(self._placed, now, *self.timeout(settings))
        cause = self.rejected or (self.unplaced if stale else None)
        cause = cause or (None if stale else self._blackout.fault or self._repeats.fault)
        return f"{self.topic}: {cause}" if cause else stale

    def follow_jump(self) -> None:
        """Drops what it holds in the old odometry frame. What it has earned stays."""
        self._blackout, self._repeats = Blackout(), Repeats()
        if self.tracker:
            self.tracker.clear()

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

    def locatable(self, reading: Scan | Cloud) -> None:
        """The sensor's transform is known for this reading, so the source counts as alive."""
        self._placed, self.unplaced = max(end_of(reading), self._placed or -math.inf), None

    def place(
        self, reading: Scan | Cloud, where: Placement, evidence: EvidenceMap, tracks: np.ndarray
    ) -> Sight | None:
        """Updates the map, and returns the free space. None if the reading was not believed."""
        sensor: ScanSensor | CloudSensor | CliffSensor
        if isinstance(reading, Scan) and self._is_range and looks_down(where.mount):
            sensor, (rays, ranges) = self._cliffs, self._cliffs.read(reading, where)
        elif isinstance(reading, Scan) and is_level(where.mount):
            sensor, (rays, ranges) = self._scans, self._scans.read(reading, where)
        else:
            cloud = scan_as_cloud(reading, self._traits) if isinstance(reading, Scan) else reading
            sensor = self.clouds = self.clouds or CloudSensor(self._traits)
            rays, ranges = sensor.read(cloud, where)

        if not self._is_range:  # one range makes no scene, and may well repeat
            self._blackout.check(rays, lambda: evidence.scenery(self.number), evidence.settled_at)
            standing = sensor.standing(rays) if isinstance(sensor, CloudSensor) else (rays, ranges)
            self._repeats.check(*standing, where.odometer)
            if self._blackout.fault or self._repeats.ignored:
                return None
        seen = sensor.observe(rays, where, evidence.points, self.number)
        trust, repeated = self._reliability, self._repeats.repeated
        evidence.update(self.number, rays, seen, trust, where, tracks, repeated)
        if self.tracker and sensor is self._scans:
            self.tracker.update(rays.stamp, (rays.fan.x, rays.fan.y), *self._for_tracking(rays))
        if self._is_range:
            return Sight(rays.fan, np.zeros(len(rays.echoes)))
        view = rays.fan._replace(free=np.where(trust.muted, 0.0, rays.fan.free))
        if sensor is self._scans:  # an echo shows that nothing nearer blocks its beam
            return Sight(view, rays.silent * self._scans.blind_range)
        return Sight(view, np.full(len(view.free), float(self._traits.blind_range)))

    def _for_tracking(self, rays: Rays) -> tuple[np.ndarray, np.ndarray]:
        """The ends and hits without lost echoes and glints, which make still things move."""
        invalid = self._reliability.lost.copy()
        for beams in self._scans.panes.beams:
            invalid[beams] = True
        if not invalid.any():
            return rays.ends, rays.echoes
        return np.where(invalid[:, None], math.nan, rays.ends), rays.echoes & ~invalid


def end_of(reading: Scan | Cloud) -> float:
    return reading.stamp + (max(reading.duration, 0.0) if isinstance(reading, Scan) else 0.0)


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

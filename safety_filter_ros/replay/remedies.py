"""Lists the changes that might avoid a recording's overrides. `advice.py` tries each."""

import json
import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from safety_filter_ros.errors import InputError
from safety_filter_ros.obstacles.readings import Scan
from safety_filter_ros.replay.alignment.matching import Ratios
from safety_filter_ros.replay.alignment.sensor import RecordedSensor, needed_timeout
from safety_filter_ros.replay.alignment.timing import Timing
from safety_filter_ros.replay.bag import Bag
from safety_filter_ros.replay.motion import Motion
from safety_filter_ros.replay.record import Record, Tick
from safety_filter_ros.replay.survey import Survey
from safety_filter_ros.runtime.configuration.obstacle_settings import source_named
from safety_filter_ros.runtime.estimation.frames import FrameError
from safety_filter_ros.runtime.settings import Settings

COMMON = 0.03  # the share of the moving ticks from which a cause is worth a trial
RIDES_ALONG, DRIVEN = 0.05, 0.5  # m that a part of the robot strays, while the robot goes this far
_SAME_TIME = 0.02  # s


class Remedy(NamedTuple):
    text: str
    parameters: dict[str, Any]
    motion: Motion | None = None  # in place of the recorded odometry


class Remedies:
    def __init__(self, bag: Bag, found: Survey, settings: Settings, record: Record) -> None:
        self._bag, self._found, self._settings = bag, found, settings
        self._moving = [tick for tick in record.ticks if any(tick.recorded)]
        self._timed: dict[str, tuple[RecordedSensor, Timing]] = {}
        self.ratios, track = Ratios(), found.motion.track()
        for topic in (*settings.scans, *settings.cloud_topics):
            with suppress(FrameError):  # the replay has named that fault
                place = found.motion, found.mounts, settings.base_frame
                sensor = RecordedSensor.read(bag, topic, *place)
                if timing := sensor.timing(track):
                    self._timed[topic] = sensor, timing
                if self.ratios == Ratios():
                    self.ratios = sensor.ratios(track, timing)

    def __iter__(self) -> Iterator[Remedy]:
        if any(tick.state == "fault" for tick in self._moving):
            yield from self._timeouts()
        limited = [tick for tick in self._moving if tick.state == "limited" and not tick.zone]
        if self._common([tick for tick in self._moving if tick.intervening] + limited):
            yield from self._open_beams()
        if self._common(self._blocked_by("unseen space") + limited):
            text = (
                "the robot drives where no sensor looks: add one, or accept that risk with "
                "obstacles.watch_unseen: false"
            )
            yield Remedy(text, {"obstacles.watch_unseen": False})
        if not self._common([tick for tick in self._moving if tick.intervening]):
            return
        timings = self._timings()
        retimed = f"set {_spelled(timings)}"
        if timings:
            yield Remedy(f"readings are not taken when their stamps say: {retimed}", timings)
        if self.ratios != Ratios():  # then walls seem to move, and would be taken for people
            text = f"{self.ratios}: correct its wheel size, track or steering gain"
            motion = self._found.motion.scaled(*self.ratios)
            yield Remedy(f"{text}, and {retimed}" if timings else text, timings, motion)
        elif self._common(self._blocked_by("track")):
            half = self._settings.obstacles.velocity_uncertainty / 2
            text = "moving things are often in the way: if they keep their course, set"
            name = "obstacles.velocity_uncertainty"
            yield Remedy(f"{text} {name} to {half:g}", {name: half})
        if self._common(ticks := self._blocked_by("return", "too near")):
            yield self._riding_along(ticks) or self._better_brakes()

    def _blocked_by(self, *kinds: str) -> list[Tick]:
        return [tick for tick in self._moving if tick.cause and tick.cause.kind in kinds]

    def _common(self, ticks: list[Tick]) -> bool:
        return len(ticks) > COMMON * len(self._moving)

    def _timeout_of(self, topic: str) -> tuple[float, str]:
        if own := source_named(self._settings.named["sources"], topic).timeout:
            return own, f"sources.{topic}.timeout"
        return self._settings.sensor_timeout, "sensor_timeout"

    def _timeouts(self) -> Iterator[Remedy]:
        """They are tried together, since one stall of a link holds up all of its topics."""
        motion, settings = self._found.motion, self._settings
        odometry = _stamps_of(zip(motion.times, motion.readings, strict=True))
        streams = [(motion.source, odometry, settings.odom_timeout, "odom_timeout")]
        for topic in (*settings.scans, *settings.cloud_topics, *settings.range_topics):
            stamps = _stamps_of((time, item) for time, _, item in self._bag.read([topic]))
            stamps[1] += source_named(settings.named["sources"], topic).stamp_offset or 0.0
            streams.append((topic, stamps, *self._timeout_of(topic)))
        changes: dict[str, float] = {}
        late = []
        for topic, (times, stamps), allowed, name in streams:
            if (needed := needed_timeout(motion.robot_times(times), stamps, share=1.0)) > allowed:
                changes[name] = max(needed, changes.get(name, 0.0))
                late.append(topic)
        if changes:
            text = f"messages on {', '.join(late)} come late or seldom: mend that, or set"
            yield Remedy(f"{text} {_spelled(changes)}", dict(changes))

    def _open_beams(self) -> Iterator[Remedy]:
        scans = (item for _, _, item in self._bag.read(self._settings.scans))
        shares = [np.isnan(scan.ranges).mean() for scan in scans if isinstance(scan, Scan)]
        if shares and np.mean(shares) > COMMON and not self._settings.obstacles.nan_is_open:
            text = (
                f"{np.mean(shares):.0%} of the beams are NaN: if the driver sends that for nothing "
                "in range, set obstacles.nan_is_open"
            )
            yield Remedy(text, {"obstacles.nan_is_open": True})

    def _timings(self) -> dict[str, float]:
        changes: dict[str, float] = {}
        for topic, (sensor, timing) in self._timed.items():
            own = source_named(self._settings.named["sources"], topic)
            same_offset = abs(timing.stamp_offset - (own.stamp_offset or 0.0)) < _SAME_TIME
            if same_offset and timing.sweep_time in (None, own.sweep_time):
                continue
            figures = {key: value for key, value in timing._asdict().items() if value is not None}
            if (timeout := sensor.timeout(timing)) > self._timeout_of(topic)[0]:
                figures["timeout"] = timeout
            changes |= {f"sources.{topic}.{key}": value for key, value in figures.items()}
        return changes

    def _riding_along(self, ticks: list[Tick]) -> Remedy | None:
        """Looks for returns that move with the robot, which are then parts of it."""
        blocked = [(tick.pose, tick.cause) for tick in ticks if tick.cause]
        around = np.array([math.dist(p[:2], c.place) * np.exp(1j * c.bearing) for p, c in blocked])
        usual = complex(np.median(around.real), np.median(around.imag))
        there = np.abs(around - usual) < RIDES_ALONG
        places = np.array([pose[:2] for pose, _ in blocked])[there]
        if there.mean() <= 0.5 or np.ptp(places, axis=0).max() <= DRIVEN:
            return None
        corners = usual + 1.5 * RIDES_ALONG * np.array([1 + 1j, 1 - 1j, -1 - 1j, -1 + 1j])
        points = json.dumps(np.column_stack([corners.real, corners.imag]).round(2).tolist())
        text = (
            f"a return rides along at x = {usual.real:.2f}, y = {usual.imag:.2f}: put it inside "
            f'robot.footprint, or hide it with zones.own: {{action: exclude, points: "{points}"}}'
        )
        return Remedy(text, {"zones.own.action": "exclude", "zones.own.points": points})

    def _better_brakes(self) -> Remedy:
        harder = 2 * self._settings.robot.max_decel
        record = "" if self._found.command else "record commands too, and "
        text = (
            "the robot came nearer to things than its settings let it stop. This is the gain if "
            f"it really brakes at {harder:g} m/s^2: {record}measure that with "
            "`safety-filter calibrate`"
        )
        return Remedy(text, {"robot.max_decel": harder})


def _stamps_of(messages: Iterable[tuple[float, Any]]) -> np.ndarray:
    """(2, n) the times of recording and the stamps of the good messages."""
    good = [(time, item.stamp) for time, item in messages if not isinstance(item, InputError)]
    return np.reshape(good, (-1, 2)).T


def _spelled(changes: dict[str, float]) -> str:
    return " and ".join(
        f"{name.replace('./', '.')} to {value:g}" for name, value in changes.items()
    )

"""Feeds a recording to the node's own tick, on the recording's clock."""

import heapq
import math
import sys
from collections.abc import Iterator
from operator import itemgetter
from typing import Any

import numpy as np
from tqdm import tqdm

from safety_filter_ros.errors import InputError
from safety_filter_ros.obstacles.readings import Odometry, Twist
from safety_filter_ros.replay.bag import Bag
from safety_filter_ros.replay.commands import BASE_TIMEOUT
from safety_filter_ros.replay.motion import is_static
from safety_filter_ros.replay.record import Record
from safety_filter_ros.replay.survey import Survey
from safety_filter_ros.runtime.settings import Settings
from safety_filter_ros.runtime.supervisor import COMMAND, ODOMETRY, Supervisor

STOP = (0.0, 0.0, 0.0)
_PAUSE = 5.0  # s; the rest of a longer gap in the recording is skipped
_LEAD_IN = 1.0  # s in which a recorder subscribes to one topic after another
_STANDING = 0.01  # m/s or rad/s; driven velocities under this are noise


def play(bag: Bag, found: Survey, settings: Settings, title: str = "replay") -> Record:
    player = _Player(found, settings)
    period = 1.0 / settings.control_rate
    start, ticks = math.nan, 0
    for now, recorded, kind, topic, reading in _messages(bag, found, title):
        due = start + ticks * period
        while start + ticks * period < min(now, due + _PAUSE):
            player.tick(start + ticks * period)
            ticks += 1
        if not -_PAUSE < now - due < _PAUSE:
            start, ticks = now, 1
        player.hear(now, recorded, kind, topic, reading)
    return player.record


def _messages(bag: Bag, found: Survey, title: str) -> Iterator[tuple[float, float, str, str, Any]]:
    """The robot's time, the time of recording, the kind, the topic and the reading."""
    motion, clock = found.motion, found.motion.clock()
    topics = [*found.sensors, *bag.topics("transforms"), *filter(None, [found.command])]
    recorded = ((time, bag.kinds[name], name, item) for time, name, item in bag.read(topics))
    odometry = (
        (time, "odometry", ODOMETRY, reading)
        for time, reading in zip(motion.times.tolist(), motion.readings, strict=True)
    )
    for time, kind, topic, reading in tqdm(
        heapq.merge(odometry, recorded, key=itemgetter(0)),
        title,
        bag.count(topics) + len(motion.readings),
        unit=" messages",
        mininterval=0.1 if sys.stderr.isatty() else 30.0,
    ):
        lag = 0.0 if clock is None else float(np.interp(time, *clock))
        yield time - lag, time, kind, topic, reading


class _Player:
    def __init__(self, found: Survey, settings: Settings) -> None:
        self._supervisor = Supervisor(settings, real_time=False)
        self.record = Record(1.0 / settings.control_rate, self._supervisor.footprint.outline())
        self._unheard, self._began = set(found.sensors), math.inf
        self._has_commands = found.command is not None
        self._moves_sideways = settings.robot.model == "omni"
        self._command, self._command_time = STOP, -math.inf
        self._holds, self._lifetime = found.holds, BASE_TIMEOUT
        # A node is sent the static transforms as it starts, however late the recorder was.
        for transform in found.static_transforms:
            self._supervisor.transform(transform, static=True)

    def hear(self, now: float, recorded: float, kind: str, topic: str, reading: Any) -> None:
        supervisor, self._began = self._supervisor, min(self._began, now)
        self._unheard.discard(topic)
        if isinstance(reading, InputError):
            supervisor.reject(COMMAND if kind == "command" else topic, str(reading), now)
        elif kind == "transforms":
            for transform in reading:
                supervisor.transform(transform, is_static(topic))
        elif kind == "command":
            self._lifetime = self._holds.lifetime(recorded)
            self._take_command(reading, now)
        elif kind == "odometry":
            supervisor.odometry(reading, now)
            if not self._has_commands:
                self._take_command(self._driven(reading), now)
        else:
            supervisor.sense(topic, reading, now)

    def tick(self, now: float) -> None:
        followed = self._command if 0.0 <= now - self._command_time <= self._lifetime else STOP
        if self._lifetime > BASE_TIMEOUT and any(followed):
            self._supervisor.command(followed, now)
        self.record.add(self._supervisor.tick(now), followed)
        if all(map(math.isfinite, followed)):
            self._supervisor.sent(followed, now)  # the recorded robot never heard the filter

    def _take_command(self, twist: Twist, now: float) -> None:
        self._command, self._command_time = twist, now
        if not self._unheard or now - self._began > _LEAD_IN:
            self._supervisor.command(twist, now)

    def _driven(self, odometry: Odometry) -> Twist:
        vx, vy, omega = (0.0 if abs(part) < _STANDING else part for part in odometry.twist)
        return vx, vy if self._moves_sideways else 0.0, omega

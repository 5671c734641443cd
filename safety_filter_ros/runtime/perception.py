"""All obstacle sources as one set of obstacles in the odometry frame."""

import math
from collections import deque
from dataclasses import dataclass, field, replace

import numpy as np

from safety_filter_ros.errors import InputError
from safety_filter_ros.models.footprint import Footprint
from safety_filter_ros.models.robot import placed
from safety_filter_ros.obstacles import readings
from safety_filter_ros.obstacles.circles import Obstacles
from safety_filter_ros.obstacles.columns import GROWTH, RADIUS, XY
from safety_filter_ros.obstacles.readings import Cloud, Grid, Pose, Range, Reading, Scan
from safety_filter_ros.obstacles.seen import METRES_PER_SECOND, SeenSpace
from safety_filter_ros.obstacles.sensors.clouds import CloudMemory
from safety_filter_ros.obstacles.sensors.grid import GridObstacles
from safety_filter_ros.obstacles.sensors.scans import (
    ScanMemory,
    is_level,
    range_as_scan,
    scan_as_cloud,
)
from safety_filter_ros.obstacles.tracking.tracker import Tracker
from safety_filter_ros.runtime.estimation.frames import FrameError
from safety_filter_ros.runtime.estimation.locator import Locator
from safety_filter_ros.runtime.estimation.stamps import staleness, trusted_stamp
from safety_filter_ros.runtime.settings import Settings

WAITING_READINGS = 16  # a source, for a transform that comes late
LEAST_RANGE = 5.0  # m within which obstacles are kept; a way round them needs this much


@dataclass
class Source:
    scans: ScanMemory
    tracker: Tracker | None
    clouds: CloudMemory | None = None
    waiting: deque[Scan | Cloud] = field(default_factory=lambda: deque(maxlen=WAITING_READINGS))
    stamp: float | None = None  # of the latest reading that was placed
    rejected: str | None = None
    unplaced: str | None = None


class Perception:
    def __init__(self, settings: Settings, locator: Locator) -> None:
        self._locator, self._body = locator, locator.estimator.robot.footprint
        self._reach = self._body.outer_radius
        self._map: GridObstacles | None = None
        self.seen: SeenSpace | None
        self._map_rejected: str | None = None
        self._sources: dict[str, Source] = {}
        self.configure(settings)
        self.clear()

    def configure(self, settings: Settings) -> None:
        self._settings, robot = settings, self._locator.estimator.robot
        top = settings.robot.max_speed
        self._sight = top * (0.9 * robot.stopping_time + settings.robot.latency + 2 * robot.dt)
        self._sight += self._reach + settings.margin + 0.3
        self._range = max(LEAST_RANGE, 1.5 * self._sight)
        circles = np.reshape(settings.obstacles.circles, (-1, 3))
        self._circles = np.column_stack([circles, np.zeros(len(circles))])

    def resize(self, chassis: Footprint, reach: float) -> None:
        """Returns inside `chassis` are the robot's own. With its load it has this `reach`."""
        grown, self._body, self._reach = reach > self._reach, chassis, max(reach, self._reach)
        self.configure(self._settings)
        if grown and self.seen is not None:
            self.seen = SeenSpace(self._body, self._sight)

    def clear(self) -> None:
        """Forget all but the map, which is sent only once."""
        settings, options = self._settings, self._settings.obstacles
        self._sources = {
            topic: Source(
                ScanMemory(options.hold_time, options.odom_drift),
                Tracker() if settings.tracking and topic in settings.scans else None,
            )
            for topic in (*settings.scans, *settings.cloud_topics, *settings.range_topics)
        }
        watching = options.watch_unseen and self._sources
        self.seen = SeenSpace(self._body, self._sight) if watching else None

    def sense(self, topic: str, reading: Reading, now: float) -> None:
        """Raises InputError for a reading that cannot be used."""
        if isinstance(reading, Grid):
            options = self._settings.obstacles
            self._map = GridObstacles(
                reading, options.occupied_threshold, options.unknown_is_obstacle
            )
            self._map_rejected = None
            return
        reading = range_as_scan(reading) if isinstance(reading, Range) else reading
        _check(reading)
        source = self._sources[topic]
        stamp = trusted_stamp(reading.stamp, now)
        if isinstance(reading, Scan):  # no beam is from the future
            stamp = min(stamp, now - reading.duration)
        source.waiting.append(replace(reading, stamp=stamp))
        source.rejected = None
        self._place_waiting(source, now)

    def reject(self, topic: str, why: str) -> bool:
        """Hold the fault until the source's next good message. False if `topic` is no source."""
        if topic == self._settings.map_topic:
            self._map_rejected = why
        elif topic in self._sources:
            self._sources[topic].rejected = why
        return topic in self._sources or topic == self._settings.map_topic

    def gather(self, pose: Pose, now: float) -> tuple[Obstacles, list[str]]:
        """The obstacles for a tick whose command acts at `pose`, and what is wrong with them."""
        parts, problems = [self._circles], []
        odometer = self._locator.estimator.odometer
        for topic, source in self._sources.items():
            self._place_waiting(source, now)
            parts += [memory.discs(odometer) for memory in (source.scans, source.clouds) if memory]
            stale = staleness(topic, source.stamp, now, self._settings.sensor_timeout)
            cause = source.rejected or (source.unplaced if stale else None)
            if cause or stale:
                problems.append(f"{topic}: {cause}" if cause else str(stale))
        if topic := self._settings.map_topic:
            try:
                parts.append(self._map_discs(pose))
            except (FrameError, InputError) as error:
                problems.append(f"{topic}: {error}")
        obstacles = Obstacles(np.concatenate(parts), self._moving(now))
        if self.seen is not None:
            obstacles.unseen = self.seen.frontier(pose, self._mileage(now))
        return obstacles, problems

    def _moving(self, now: float) -> np.ndarray:
        latency, doubt = self._settings.robot.latency, self._settings.obstacles.velocity_uncertainty
        trackers = [source.tracker for source in self._sources.values() if source.tracker]
        tracks = np.concatenate([np.empty((0, 5)), *(t.tracks(now + latency) for t in trackers)])
        moving = np.full((len(tracks), 6), doubt)
        moving[:, :GROWTH] = tracks
        moving[:, RADIUS] += doubt * latency
        return moving

    def _map_discs(self, pose: Pose) -> np.ndarray:
        if self._map is None or self._map_rejected:
            raise InputError(self._map_rejected or "no map yet")
        robot_in_map = self._locator.pose_in(self._map.grid.frame, pose)
        points, pad = self._map.near(*robot_in_map[:2], self._range)
        discs = np.full((len(points), 4), (0.0, 0.0, 0.0, pad))
        discs[:, XY] = placed(points - robot_in_map[:2], (*pose[:2], pose[2] - robot_in_map[2]))
        return discs

    def _place_waiting(self, source: Source, now: float) -> None:
        """Place the newest reading whose transform is known; older ones add nothing then."""
        for index in reversed(range(len(source.waiting))):
            reading = source.waiting[index]
            try:
                mount, pose = self._locator.sensor(reading.frame, reading.stamp)
            except FrameError as error:
                source.unplaced = str(error)
                if now - reading.stamp > self._settings.sensor_timeout:
                    source.unplaced += f"; the reading is {now - reading.stamp:.2f} s old"
                continue
            for _ in range(index + 1):
                source.waiting.popleft()
            try:
                self._place(source, reading, mount, pose)
            except InputError as error:
                source.rejected = str(error)
            else:
                source.stamp, source.unplaced = reading.stamp, None
            return

    def _place(self, source: Source, reading: Scan | Cloud, mount: np.ndarray, pose: Pose) -> None:
        where = (mount, pose, self._body, self._range, self._locator.estimator.odometer)
        if isinstance(reading, Scan) and is_level(mount):
            last = self._locator.estimator.at(reading.stamp + reading.duration)
            close, last_pose = self._settings.margin / 2, last.pose if last else None
            view, ends, hits = source.scans.add(reading, *where, close, last_pose)
            if not view.free.any():
                raise InputError("the scan has no valid range outside the footprint")
            source.scans.drop_inside(self._body, pose)
            if source.tracker:
                source.tracker.update(reading.stamp, (view.x, view.y), ends, hits)
        else:
            options = self._settings.obstacles
            heights = options.min_height, options.max_height
            source.clouds = source.clouds or CloudMemory(
                options.hold_time, options.odom_drift, heights
            )
            cloud = scan_as_cloud(reading) if isinstance(reading, Scan) else reading
            view = source.clouds.add(cloud, *where)
            source.clouds.drop_inside(self._body, pose)
        if self.seen is not None:
            self.seen.add(view, pose, self._mileage(reading.stamp))

    def _mileage(self, time: float) -> float:
        return self._locator.estimator.odometer + METRES_PER_SECOND * time


def _check(reading: Scan | Cloud) -> None:
    if isinstance(reading, Cloud):
        if (count := len(reading.points)) > readings.MAX_CLOUD_POINTS:
            raise InputError(f"{count} points, over the limit of {readings.MAX_CLOUD_POINTS}")
        return
    if not 0 < len(reading.ranges) <= readings.MAX_BEAMS:
        raise InputError(f"{len(reading.ranges)} beams; it must have 1 to {readings.MAX_BEAMS}")
    if not math.isfinite(reading.angle_min + reading.angle_increment):
        raise InputError("its angles are not finite")
    if not 0 <= reading.range_min <= reading.range_max > 0 or math.isinf(reading.range_min):
        raise InputError(
            f"range_min {reading.range_min:g} and range_max {reading.range_max:g} are no interval"
        )
    if np.isnan(reading.ranges).all():
        raise InputError("every range is NaN")

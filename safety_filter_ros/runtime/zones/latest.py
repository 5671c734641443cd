"""Keeps each source's latest returns for the zones to count, less those that a zone hides."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from safety_filter_ros.errors import InputError
from safety_filter_ros.models.robot import compose, placed
from safety_filter_ros.obstacles.readings import Cloud, Grid, Outline, Pose, Range, Reading, Scan
from safety_filter_ros.runtime.estimation.frames import FrameError
from safety_filter_ros.runtime.estimation.locator import Locator, inverse
from safety_filter_ros.runtime.estimation.stamps import trusted_stamp
from safety_filter_ros.runtime.settings import Settings
from safety_filter_ros.runtime.sources.polygons import PolygonSource
from safety_filter_ros.runtime.zones.placement import is_fixed_to_world
from safety_filter_ros.runtime.zones.returns import blocked_cells, masked, returns
from safety_filter_ros.runtime.zones.settings import HIDING
from safety_filter_ros.runtime.zones.shapes import Shape
from safety_filter_ros.runtime.zones.zone import Zone


class Sighting(NamedTuple):
    points: np.ndarray  # in the base frame, as it stood at `pose`
    pose: Pose
    height: float  # of the sensor


class LatestReturns:
    def __init__(self, locator: Locator) -> None:
        self._locator = locator
        self._map: Grid | None = None
        self._latest: dict[str, tuple[Scan | Cloud | Range, float]] = {}
        self._sightings: dict[str, Sighting] = {}
        self._unplaced: set[str] = set()
        self._polygons: dict[str, PolygonSource] = {}

    def configure(self, settings: Settings, zones: Sequence[Zone]) -> None:
        self._settings = settings
        self._hiding = [zone for zone in zones if zone.settings.action in HIDING]
        for kept in self._latest, self._sightings, self._polygons:
            for topic in [topic for topic in kept if not settings.source(topic).enabled]:
                del kept[topic]
        self._unplaced = set(self._latest)

    def clear(self) -> None:
        self._latest, self._sightings, self._unplaced = {}, {}, set()
        self._polygons = {}

    def sense(self, topic: str, reading: Reading, now: float) -> Reading:
        """Keeps the reading, and returns it without its hidden returns."""
        if isinstance(reading, Grid):
            self._map = reading
            return reading
        if not (own := self._settings.source(topic)).enabled:
            return reading
        if isinstance(reading, Outline):
            fresh = PolygonSource(topic, self._locator, own.sampling_distance)
            self._polygons.setdefault(topic, fresh).receive(reading, now)
            return reading
        self._latest[topic] = reading, trusted_stamp(reading.stamp, now)
        self._unplaced.add(topic)
        try:
            return self._place(topic)
        except FrameError as error:
            if any(zone.heeds(topic) and self._masks(zone) for zone in self._hiding):
                raise InputError(str(error)) from None  # or a trailer would be remembered
            return reading

    def inside(self, zone: Zone, shape: Shape, pose: Pose, now: float) -> int:
        """How many points of the zone's sources are in `shape`, with the base now at `pose`."""
        for topic in list(self._unplaced):
            with suppress(FrameError):
                self._place(topic)
        count: int = sum(
            int(np.count_nonzero(shape.at(compose(inverse(seen.pose), pose)).contains(seen.points)))
            for topic, seen in self._sightings.items()
            if zone.heeds(topic)
        )
        for topic in filter(zone.heeds, self._polygons):
            points = self._polygons[topic].points(now, self._settings.timeout(topic))
            count += self._count(topic, placed(points, inverse(pose)), shape, now)
        topic = self._settings.map_topic
        if self._map is not None and zone.heeds(topic) and self._settings.source(topic).enabled:
            count += self._cells_inside(self._map, shape, pose, now)
        return count

    def hides_all(self, zone: Zone) -> bool:
        """Whether the zone hides every source at every height."""
        own, settings = zone.settings, self._settings
        heights = [seen.height for seen in self._sightings.values()]
        heights += [end for topic in settings.cloud_topics for end in self._heights(topic)]
        every_height = all(own.min_height <= height <= own.max_height for height in heights)
        return own.action == "dock" or (every_height and all(map(zone.heeds, settings.topics)))

    def _heights(self, topic: str) -> tuple[float, float]:
        return self._settings.source(topic).heights(self._settings.obstacles)

    def _masks(self, zone: Zone) -> bool:
        """Whether the zone cuts returns out of readings. A fixed place drops obstacles instead."""
        if zone.settings.action == "dock":
            return False
        return not (self.hides_all(zone) and is_fixed_to_world(self._locator, zone.frame))

    def _place(self, topic: str) -> Reading:
        reading, stamp = self._latest[topic]
        mount, pose = self._sensor(reading.frame, stamp)
        points = returns(reading, mount)
        counted, mask = ~np.isnan(points[:, 0]), np.zeros(len(points), bool)
        if isinstance(reading, Cloud):
            low, high = self._heights(topic)
            heights = points[:, 2] if reading.heights is None else reading.heights
            counted = (heights >= low) & (heights <= high)
        for zone in self._hiding:
            hidden = self._hidden(zone, topic, points, stamp)
            counted &= ~hidden
            mask |= hidden & self._masks(zone)
        height = self._heights(topic)[0] if isinstance(reading, Cloud) else mount[2, 3]
        kept = points.T.compress(counted, axis=1).T  # column by column, which is faster to test
        self._sightings[topic] = Sighting(kept, pose, float(height))
        self._unplaced.discard(topic)
        return masked(reading, mask)

    def _sensor(self, frame: str, stamp: float) -> tuple[np.ndarray, Pose]:
        try:
            return self._locator.sensor(frame, stamp)
        except FrameError:
            if (fix := self._locator.estimator.at(stamp)) is None:
                raise
        # A moving mount's transform may come after the reading.
        return self._locator.frames.lookup(self._locator.base_frame, frame), fix.pose

    def _hidden(self, zone: Zone, topic: str, points: np.ndarray, stamp: float) -> np.ndarray:
        with suppress(FrameError):  # a zone that cannot be placed hides nothing
            if zone.heeds(topic) and (shape := zone.placed(self._locator, stamp)):
                hidden, own = shape.contains(points), zone.settings
                if points.shape[1] > 2:
                    hidden &= (points[:, 2] >= own.min_height) & (points[:, 2] <= own.max_height)
                return hidden
        return np.zeros(len(points), bool)

    def _cells_inside(self, grid: Grid, shape: Shape, pose: Pose, now: float) -> int:
        try:
            base = compose(inverse(grid.origin), self._locator.pose_in(grid.frame, pose))
        except (FrameError, InputError):
            return 0  # the filter names this fault
        options = self._settings.obstacles
        rules = options.occupied_threshold, options.unknown_is_obstacle
        points = placed(blocked_cells(grid, shape.at(base), *rules), inverse(base))
        return self._count(self._settings.map_topic, points, shape, now)

    def _count(self, topic: str, points: np.ndarray, shape: Shape, now: float) -> int:
        """How many of `points`, in the base frame, are in `shape` and not hidden."""
        counted = shape.contains(points)
        for zone in self._hiding:
            counted &= ~self._hidden(zone, topic, points, now)
        return int(np.count_nonzero(counted))

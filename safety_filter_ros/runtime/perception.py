"""All obstacle sources as one set of obstacles in the odometry frame."""

import numpy as np

from safety_filter_ros.core.interventions.interface import Shaped
from safety_filter_ros.errors import InputError
from safety_filter_ros.models.footprint import Footprint
from safety_filter_ros.models.robot import placed
from safety_filter_ros.obstacles.circles import Obstacles
from safety_filter_ros.obstacles.columns import RADIUS, VELOCITY, XY
from safety_filter_ros.obstacles.memory import Placement
from safety_filter_ros.obstacles.readings import Cloud, Grid, Outline, Pose, Reading, Scan, Twist
from safety_filter_ros.obstacles.seen import METRES_PER_SECOND, SeenSpace
from safety_filter_ros.obstacles.sensors.grid import GridObstacles
from safety_filter_ros.runtime.estimation.estimator import Fix
from safety_filter_ros.runtime.estimation.frames import FrameError
from safety_filter_ros.runtime.estimation.locator import Locator
from safety_filter_ros.runtime.sensing.causes import Blocker, Cause, Ledger, blocker
from safety_filter_ros.runtime.sensing.caution import Caution
from safety_filter_ros.runtime.sensing.source import Source
from safety_filter_ros.runtime.settings import Settings
from safety_filter_ros.runtime.sources.cropping import at_given_heights
from safety_filter_ros.runtime.sources.polygons import PolygonSource
from safety_filter_ros.runtime.sources.switches import Switches

WALKING_PACE = 1.4  # m/s
LEAST_RANGE = 5.0  # m within which obstacles are kept; a way round them needs this much


class Perception:
    def __init__(self, settings: Settings, locator: Locator) -> None:
        self._locator, self._body = locator, locator.estimator.robot.footprint
        self._reach = self._body.outer_radius
        self._map: GridObstacles | None = None
        self.seen: SeenSpace | None
        self._map_rejected: str | None = None
        self._sources: dict[str, Source] = {}
        self._switches = Switches(settings)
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
        self._caution = Caution(settings, robot)
        for topic in self._switches.configure(settings):
            self._forget(topic)

    def resize(self, chassis: Footprint, reach: float) -> None:
        """Returns inside `chassis` are the robot's own. With its load it has this `reach`."""
        grown, self._body, self._reach = reach > self._reach, chassis, max(reach, self._reach)
        self.configure(self._settings)
        if grown and self.seen is not None:
            self.seen = SeenSpace(self._body, self._sight)

    def clear(self) -> None:
        """Forget all but the map, which is sent only once."""
        settings, options = self._settings, self._settings.obstacles
        topics = (*settings.scans, *settings.cloud_topics, *settings.range_topics)
        self._sources = {topic: Source(topic, settings) for topic in topics}
        self._polygons = {t: PolygonSource(t, self._locator) for t in settings.polygon_topics}
        self._ledger = Ledger()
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
        if not self._switches.accepts(topic) or isinstance(reading, Grid):
            return
        if isinstance(reading, Outline):
            return self._polygons[topic].receive(reading, now)
        source = self._sources[topic]
        source.receive(reading, now, self._locator.clock.shift)
        self._place_waiting(source, now)

    def reject(self, topic: str, why: str) -> bool:
        """Hold the fault until the source's next good message. False if `topic` is no source."""
        self._switches.accepts(topic)
        if topic == self._settings.map_topic:
            self._map_rejected = why
        elif topic in self._sources:
            self._sources[topic].rejected = why
        elif topic in self._polygons:
            self._polygons[topic].rejected = why
        return topic in self._settings.topics

    def gather(self, pose: Pose, now: float) -> tuple[Obstacles, list[str]]:
        """The obstacles for a tick whose command acts at `pose`, and what is wrong with them."""
        ledger = Ledger()
        problems: list[str] = []
        ledger.add_fixed("circle", "obstacles.circles", self._circles)
        for source in self._sources.values():
            self._place_waiting(source, now)
        for topic, source in self._sources.items():
            for memory in source.memories:
                ledger.add_memory(topic, memory, self._locator.estimator.odometer)
            if source.tracker:
                tracks = source.tracks(now + self._settings.robot.latency)
                if len(tracks):
                    ledger.add_tracks("moving", topic, self._moving(tracks))
                if len(source.tracker.people) and self._settings.obstacles.slow_near_people:
                    ledger.add_tracks("people", topic, source.tracker.everyone(tracks))
            if not self._switches.may_be_silent(topic, now):
                problems += filter(None, [source.problem(self._settings, now)])
        for topic, polygons in self._polygons.items():
            timeout = self._settings.timeout(topic)
            ledger.add_fixed("polygon", topic, polygons.discs(now, timeout, pose, self._range))
            if not self._switches.may_be_silent(topic, now):
                problems += filter(None, [polygons.problem(now, timeout)])
        if (topic := self._settings.map_topic) and self._settings.source(topic).enabled:
            try:
                ledger.add_fixed("map cell", topic, self._map_discs(pose))
            except (FrameError, InputError) as error:
                if not self._switches.may_be_silent(topic, now):
                    problems.append(f"{topic}: {error}")
        self._ledger, obstacles = ledger, ledger.obstacles()
        if self.seen is not None:
            obstacles.unseen = self.seen.frontier()
        return obstacles, problems

    def careful(self, fix: Fix, command: Twist) -> tuple[Twist, list[str]]:
        """`command`, slowed for what may yet turn out to be in the way, and why."""
        sources = self._sources.values()
        specks = {source.topic: source.specks for source in sources}
        trackers = [source.tracker for source in sources if source.tracker]
        return self._caution.slowed(fix, command, specks, trackers)

    def cause(
        self,
        fix: Fix,
        obstacles: Obstacles,
        body: Footprint,
        command: Twist,
        now: float,
        shaped: Shaped | None,
    ) -> Cause | None:
        """What of the latest `gather` is most in the way of `command`, which was so `shaped`."""
        robot = self._locator.estimator.robot
        twists = robot.bound(command), robot.twist(fix.motion)
        found: Blocker | None
        if shaped and shaped.person is not None:
            found = Blocker(0.0, "people", shaped.person)
        else:  # easing minds only what stands still
            minded = Obstacles(obstacles.discs) if shaped else obstacles
            found = blocker(body, fix.pose, twists, minded, self._settings)
        here = self._locator.estimator.at(now) or fix
        return found and self._ledger.cause(found, obstacles, body, here.pose, now)

    @property
    def warnings(self) -> list[str]:
        found = [warning for source in self._sources.values() for warning in source.warnings]
        return found + self._switches.warnings

    def _forget(self, topic: str) -> None:
        """Drops all that one source has reported."""
        if topic in self._sources:
            self._sources[topic] = Source(topic, self._settings)
        elif topic in self._polygons:
            self._polygons[topic] = PolygonSource(topic, self._locator)

    def _moving(self, tracks: np.ndarray) -> np.ndarray:
        latency, doubt = self._settings.robot.latency, self._settings.obstacles.velocity_uncertainty
        # One and the same change of heading takes a runner further.
        speeds = np.hypot(*tracks[:, VELOCITY].T)
        growth = doubt * np.maximum(speeds / WALKING_PACE, 1.0)
        if self._settings.obstacles.slow_near_people:  # that allows for who stands, and sets off
            growth *= speeds > 0
        moving = np.column_stack([tracks, growth])
        moving[:, RADIUS] += growth * latency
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
                mount, pose = self._locator.sensor(reading.frame, reading.stamp, source.shift)
            except FrameError as error:
                source.unplaced = str(error)
                if now - reading.stamp > source.timeout(self._settings)[0]:
                    source.unplaced += f"; the reading is {now - reading.stamp:.2f} s old"
                continue
            for _ in range(index + 1):
                source.waiting.popleft()
            try:
                self._place(source, reading, mount, pose)
            except InputError as error:
                source.rejected = str(error)
            return

    def _place(self, source: Source, reading: Scan | Cloud, mount: np.ndarray, pose: Pose) -> None:
        estimator, settings = self._locator.estimator, self._settings
        duration = reading.duration if isinstance(reading, Scan) else 0.0
        last = estimator.at(reading.stamp + duration) if duration else None
        poses = pose, last.pose if last else pose
        where = Placement(
            mount, *poses, self._body, self._range, estimator.odometer, settings.margin
        )
        others = [other for other in self._sources.values() if other is not source]
        if isinstance(reading, Cloud):
            reading = at_given_heights(reading, mount, self._base_height() or 0.0)
        view = source.place(reading, where, self._base_height(), others)
        if self.seen is not None:
            self.seen.add(view, pose, self._mileage(reading.stamp))

    def _base_height(self) -> float | None:
        """None leaves it to a cloud to find the floor."""
        if self._locator.base_frame.endswith("base_footprint"):
            return 0.0
        return self._settings.obstacles.base_height or self._locator.base_height()

    def _mileage(self, time: float) -> float:
        return self._locator.estimator.odometer + METRES_PER_SECOND * time

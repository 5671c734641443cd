"""All obstacle sources as one set of obstacles in the odometry frame."""

import cmath

import numpy as np

from safety_filter_ros.decision.speed_limits import Hazards
from safety_filter_ros.errors import InputError
from safety_filter_ros.models.footprint import Footprint
from safety_filter_ros.models.robot import placed
from safety_filter_ros.obstacles.circles import Obstacles
from safety_filter_ros.obstacles.columns import RADIUS, VELOCITY, XY
from safety_filter_ros.obstacles.evidence.map import EvidenceMap
from safety_filter_ros.obstacles.evidence.points import Placement
from safety_filter_ros.obstacles.readings import Cloud, Grid, Outline, Pose, Reading, Scan, Twist
from safety_filter_ros.obstacles.sensors.grid import GridObstacles
from safety_filter_ros.runtime.estimation.estimator import Fix
from safety_filter_ros.runtime.estimation.frames import FrameError
from safety_filter_ros.runtime.estimation.locator import Locator
from safety_filter_ros.runtime.sensing.causes import Blocker, Cause, Origins, blocker
from safety_filter_ros.runtime.sensing.coverage import Coverage
from safety_filter_ros.runtime.sensing.preview import Preview
from safety_filter_ros.runtime.sensing.source import Source, end_of
from safety_filter_ros.runtime.settings import Settings
from safety_filter_ros.runtime.sources.cropping import at_given_heights
from safety_filter_ros.runtime.sources.polygons import PolygonSource
from safety_filter_ros.runtime.sources.switches import Switches

WALKING_PACE = 1.4  # m/s
FOLLOWING = 0.6  # m/s by which a follower's velocity may differ from the robot's
_NO_MOVING, _NO_TRACKS, _NOBODY = np.empty((0, 6)), np.empty((0, 5)), np.empty((0, 3))


class Perception:
    def __init__(self, settings: Settings, locator: Locator) -> None:
        self._settings, self._locator = settings, locator
        self._outline = self._chassis = locator.estimator.robot.footprint
        self._map: GridObstacles | None = None
        self._map_rejected: str | None = None
        self._switches = Switches(settings)
        self.clear()
        self.configure(settings)

    def configure(self, settings: Settings) -> None:
        self._settings = self.coverage.settings = settings
        circles = np.reshape(settings.obstacles.circles, (-1, 3))
        self._circles = np.column_stack([circles, np.zeros(len(circles))])
        for topic in self._switches.configure(settings):
            self._forget(topic)

    def reshape(self, outline: Footprint, chassis: Footprint) -> None:
        """The filter protects `outline`. Returns inside `chassis` are the robot's own."""
        self._outline, self._chassis, self.coverage.outline = outline, chassis, outline

    def clear(self) -> None:
        """Forget all but the occupancy grid, which is sent only once."""
        settings, options = self._settings, self._settings.obstacles
        topics = settings.sensors
        self._sources = {topic: Source(topic, row, settings) for row, topic in enumerate(topics)}
        times = options.hold_time, options.memory_time
        self.evidence = EvidenceMap(len(topics), *times, options.odom_drift)
        self._origins = Origins(self.evidence, topics)
        self._previews: dict[str, Preview] = {}
        self._classes = self.evidence.classes(0.0, settings.margin)  # of the latest `gather`
        self._polygons = {t: PolygonSource(t, self._locator) for t in settings.polygon_topics}
        self.coverage = Coverage(settings, self._locator.estimator, self._outline)

    def follow_jump(self, change: Pose) -> None:
        """The odometry has jumped, and `change` is its old frame in the new one."""
        self.evidence.move(change)
        self._previews = {}
        for source in self._sources.values():
            source.follow_jump()
        for topic in self._polygons:  # each is sent again within its time-out
            self._forget(topic)
        if self.coverage.seen is not None:
            self.coverage.seen.move(change)

    def await_fresh_readings(self, why: str) -> None:
        """Keep the obstacles, but trust no view and no source until it has sent a new reading."""
        for source in self._sources.values():
            if source.is_alive:
                source.rejected = why
        if self.coverage.seen is not None:
            self.coverage.seen.expire()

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
        settings, origins = self._settings, Origins(self.evidence, self._settings.sensors)
        problems: list[str] = []
        origins.add("discs", "circle", "obstacles.circles", self._circles)
        for topic, source in self._sources.items():
            self._place_waiting(source, now)
            preview = self._previews.get(topic)
            if preview and source.waiting and preview.stamp >= source.waiting[0].stamp:
                origins.add("discs", "return", topic, preview.discs)
            if source.tracker:
                tracks = source.tracks(now + settings.robot.latency)
                if len(tracks):
                    moving = self._moving(self._unfollowed(tracks, pose))
                    origins.add("moving", "track", topic, moving)
                people = source.tracker.everyone(tracks)
                if len(people) and settings.obstacles.slow_near_people:
                    origins.add("people", "track", topic, self._unfollowed(people, pose))
            if not self._switches.may_be_silent(topic, now):
                problems += filter(None, [source.problem(settings, now)])
        for topic, polygons in self._polygons.items():
            timeout = settings.timeout(topic)
            origins.add(
                "discs", "polygon", topic, polygons.discs(now, timeout, pose, self.coverage.range)
            )
            if not self._switches.may_be_silent(topic, now):
                problems += filter(None, [polygons.problem(now, timeout)])
        if (topic := settings.map_topic) and settings.source(topic).enabled:
            try:
                origins.add("discs", "map cell", topic, self._map_discs(pose))
            except (FrameError, InputError) as error:
                if not self._switches.may_be_silent(topic, now):
                    problems.append(f"{topic}: {error}")
        estimator, self._origins = self._locator.estimator, origins
        self._classes = self.evidence.classes(
            estimator.odometer, settings.margin, estimator.trail.retraced
        )
        occupied, fading, _ = self._classes
        unseen, mapped = self.coverage.unseen(now)
        unseen = np.concatenate([unseen, fading]) if len(fading) else unseen
        moving, people = origins.rows("moving", _NO_MOVING), origins.rows("people", _NO_TRACKS)
        return Obstacles(origins.rows("discs", occupied), moving, unseen, people, mapped), problems

    @property
    def hazards(self) -> Hazards:
        """What calls for a lower speed, as of the latest `gather`."""
        sources, minded = self._sources.values(), self._settings.obstacles.slow_near_people
        doubts = [f"{source.topic}: {source.doubt}" for source in sources if source.doubt]
        new = [source.tracker.strangers for source in sources if source.tracker and minded]
        return Hazards(
            doubts, self._classes.lone, self._settings.sensors, np.concatenate([_NOBODY, *new])
        )

    def cause(
        self,
        fix: Fix,
        obstacles: Obstacles,
        body: Footprint,
        command: Twist,
        now: float,
        person: int | None = None,
    ) -> Cause | None:
        """What of the latest `gather` is most in the way of `command`.

        `person` is the row of `obstacles.people` that was given way to, if any.
        """
        robot = self._locator.estimator.robot
        twists = robot.bound(command), robot.twist(fix.motion)
        found: Blocker | None
        if person is not None:
            found = Blocker(0.0, "people", person)
        else:
            found = blocker(body, fix.pose, twists, obstacles, self._settings)
        here = self._locator.estimator.at(now) or fix
        return found and self._origins.cause(found, obstacles, body, here.pose, now)

    @property
    def doubtful(self) -> np.ndarray:
        """(n, 2) the doubtful points of the latest `gather`."""
        return np.concatenate([self._classes.fading[:, XY], self._classes.lone[:, XY]])

    @property
    def warnings(self) -> list[str]:
        found = [warning for source in self._sources.values() for warning in source.warnings]
        return found + self._switches.warnings

    def _forget(self, topic: str) -> None:
        """Give up what one source has reported. The places of its obstacles stay doubtful."""
        if topic in self._sources:
            number = self._sources[topic].number
            self._sources[topic] = Source(topic, number, self._settings)
            self.evidence.forget(number)
            if self.coverage.seen is not None and not self._settings.source(topic).enabled:
                self.coverage.seen.forget(number)
        elif topic in self._polygons:
            self._polygons[topic] = PolygonSource(topic, self._locator)

    def _unfollowed(self, tracks: np.ndarray, pose: Pose) -> np.ndarray:
        """`tracks` without those who follow the robot, for whom braking would do nothing."""
        latest = self._locator.estimator.latest
        velocity = complex(*latest.motion[:2]) * cmath.exp(1j * pose[2]) if latest else 0j
        if not velocity:
            return tracks
        offsets = (tracks[:, XY] @ (1, 1j) - complex(*pose[:2])) * abs(velocity) / velocity
        reach = self._outline.outer_radius
        behind = (offsets.real < -reach) & (abs(offsets.imag) < reach + tracks[:, RADIUS])
        return tracks[~(behind & (abs(tracks[:, VELOCITY] @ (1, 1j) - velocity) < FOLLOWING))]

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
        points, pad = self._map.near(*robot_in_map[:2], self.coverage.range)
        discs = np.full((len(points), 4), (0.0, 0.0, 0.0, pad))
        discs[:, XY] = placed(points - robot_in_map[:2], (*pose[:2], pose[2] - robot_in_map[2]))
        return discs

    def _place_waiting(self, source: Source, now: float) -> None:
        """Place the newest reading whose transform and odometry are known, and drop older ones."""
        estimator, previewed = self._locator.estimator, False
        for index in reversed(range(len(source.waiting))):
            reading = source.waiting[index]
            try:
                mount, pose = self._locator.sensor(reading.frame, reading.stamp, source.shift)
            except FrameError as error:
                source.unplaced = str(error)
                if now - reading.stamp > source.timeout(self._settings)[0]:
                    source.unplaced += f"; the reading is {now - reading.stamp:.2f} s old"
                continue
            source.locatable(reading)
            crowded = index == 0 and len(source.waiting) == source.waiting.maxlen
            guessed = estimator.lacks(end_of(reading), self._settings.odom_timeout)
            if not guessed and (crowded or estimator.has_measured(end_of(reading))):
                for _ in range(index + 1):
                    source.waiting.popleft()
                return self._place(source, *self._placement(source, reading, mount, pose))
            if not previewed:
                self._preview(source, *self._placement(source, reading, mount, pose))
                previewed = True

    def _preview(self, source: Source, reading: Scan | Cloud, where: Placement) -> None:
        if source.topic not in self._previews:
            self._previews[source.topic] = Preview(source, self._settings)
        if reading.stamp > self._previews[source.topic].stamp:
            self._previews[source.topic].show(reading, where)

    def _place(self, source: Source, reading: Scan | Cloud, where: Placement) -> None:
        tracks = [other.tracks(reading.stamp) for other in self._sources.values() if other.tracker]
        try:
            sight = source.place(
                reading, where, self.evidence, np.concatenate([_NO_TRACKS, *tracks])
            )
        except InputError as error:
            source.rejected = str(error)
            return
        if sight is not None:
            timeout, _ = source.timeout(self._settings)
            self.coverage.add(source.number, sight, where.pose, reading.stamp, timeout)

    def _placement(
        self, source: Source, reading: Scan | Cloud, mount: np.ndarray, pose: Pose
    ) -> tuple[Scan | Cloud, Placement]:
        """Return the reading at its true heights, and where it was taken."""
        estimator, height = self._locator.estimator, self._base_height(source)
        duration = reading.duration if isinstance(reading, Scan) else 0.0
        last = estimator.at(reading.stamp + duration) if duration else None
        robot = self._outline, self._chassis
        keeping = self.coverage.range, estimator.odometer, self._settings.margin
        where = Placement(mount, pose, last.pose if last else pose, height, *robot, *keeping)
        if isinstance(reading, Cloud):
            reading = at_given_heights(reading, mount, height or 0.0)
        return reading, where

    def _base_height(self, source: Source) -> float | None:
        """None leaves it to the source to find the floor. Others take it from the clouds."""
        if self._locator.base_frame.endswith("base_footprint"):
            return 0.0
        known = self._settings.obstacles.base_height or self._locator.base_height()
        if known or source.clouds or source.topic in self._settings.cloud_topics:
            return known
        floors = (other.clouds.floor for other in self._sources.values() if other.clouds)
        return max((floor.base_height for floor in floors), default=0.0) or None

"""Applies the zones and the published footprint on each tick.

They only ever scale the nominal command down, before the filter decides on it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from safety_filter_ros.decision import tuning
from safety_filter_ros.decision.speed_limits import approach_speed, is_creep, rim_speed, scaled
from safety_filter_ros.models.robot import placed
from safety_filter_ros.obstacles.circles import Obstacles
from safety_filter_ros.obstacles.columns import XY
from safety_filter_ros.obstacles.readings import Cloud, Pose, Range, Reading, Scan, Twist
from safety_filter_ros.runtime.estimation.estimator import Fix
from safety_filter_ros.runtime.estimation.frames import FrameError
from safety_filter_ros.runtime.estimation.locator import Locator
from safety_filter_ros.runtime.settings import Settings
from safety_filter_ros.runtime.sources.cropping import cropped
from safety_filter_ros.runtime.zones.footprint import PublishedFootprint
from safety_filter_ros.runtime.zones.latest import LatestReturns
from safety_filter_ros.runtime.zones.placement import is_fixed_to_world
from safety_filter_ros.runtime.zones.settings import HIDING, SLOWING, whole_zones
from safety_filter_ros.runtime.zones.shapes import Polygon, Shape
from safety_filter_ros.runtime.zones.zone import Zone

_EFFECTS = {
    "stop": "stops the robot",
    "slowdown": "slows the robot down",
    "limit": "limits the speed",
    "dock": "is approached at creep speed",
}


class Shaped(NamedTuple):
    command: Twist
    zone: str = ""  # the one that acts
    reason: str = ""
    docking: bool = False


class Shaper:
    def __init__(self, settings: Settings, locator: Locator) -> None:
        self.footprint = PublishedFootprint(settings, locator)
        self.zones: list[Zone] = []  # the enabled ones
        self._locator, self._returns = locator, LatestReturns(locator)
        self._all: dict[str, Zone] = {}
        self.configure(settings)
        self.clear()

    def configure(self, settings: Settings) -> None:
        self._settings, given = settings, settings.named.get("zones", {})
        self._all = {name: self._all.get(name) or Zone(name, given) for name in whole_zones(given)}
        for zone in self._all.values():
            zone.configure(given)
        self.zones = [zone for zone in self._all.values() if zone.settings.enabled]
        self._returns.configure(settings, self.zones)
        self.footprint.configure(settings)

    def clear(self) -> None:
        """Forget all but the shapes, which may be sent only once."""
        self._returns.clear()
        self._dismissed: dict[Zone, np.ndarray] = {}
        self._docks: dict[Zone, float] = {}  # the top speed that each allows
        self._unplaced: list[str] = []
        self.excluded: list[Shape] = []  # the areas of the odometry frame that are taken as free
        self._docked, self._slow = "", True
        self._pose, self._now = (0.0, 0.0, 0.0), 0.0
        for zone in self._all.values():
            zone.release()

    def follow_jump(self, change: Pose) -> None:
        """Like `clear`, but what each zone took for the load moves with the odometry frame."""
        dismissed = self._dismissed
        self.clear()
        self._dismissed = {zone: placed(points, change) for zone, points in dismissed.items()}

    def sense(self, topic: str, reading: Reading, now: float) -> Reading:
        """Returns the reading without the returns that `min_range` or an exclusion zone hides."""
        if isinstance(reading, Scan | Cloud | Range):
            reading = cropped(reading, self._settings.source(topic))
        return self._returns.sense(topic, reading, now) if self._all else reading

    def reshape(self, topic: str, shape: Polygon | float, now: float) -> None:
        if topic == self._settings.footprint_topic and isinstance(shape, Polygon):
            self.footprint.receive(shape, now)
        for zone in self._all.values():
            if zone.topic == topic:
                zone.reshape(shape)

    def look(self, obstacles: Obstacles, fix: Fix, now: float) -> tuple[Obstacles, list[str]]:
        """Returns the obstacles that no zone hides, and any faults of zones or the footprint."""
        if not (self._all or self._settings.footprint_topic or self.footprint.whole):
            return obstacles, []
        self.footprint.retry()
        estimator = self._locator.estimator
        self._pose, self._now = (estimator.at(now) or fix).pose, now
        twist = estimator.robot.twist(fix.motion)
        self._slow = is_creep(
            twist, self.footprint.shape.arm, self._settings.creep_speed or tuning.ESCAPE_SPEED
        )
        self._docks, self._docked, self._unplaced, self.excluded = {}, "", [], []
        self._dismissed = {z: points for z, points in self._dismissed.items() if z in self.zones}
        problems = [self.footprint.problem, *(zone.rejected for zone in self.zones)]
        for zone in self.zones:
            try:
                shape = zone.placed(self._locator, now)
            except FrameError as error:
                if zone.settings.action in SLOWING:
                    problems.append(f"zone {zone.name}: {error}")
                else:
                    self._unplaced.append(f"zone {zone.name} does nothing: {error}")
                continue
            if shape and zone.settings.action in HIDING:
                obstacles = self._hide(zone, shape.at(self._pose), obstacles, fix.pose)
        self.footprint.look(obstacles.discs, fix.pose)
        return obstacles, list(filter(None, problems))

    def shape(self, command: Twist) -> Shaped:
        """Scales the command by the strictest zone. Call it once a tick, after `look`."""
        share, zone = self._least_share(command)
        name, reason = (
            (zone.name, f"zone {zone.name} {_EFFECTS[zone.settings.action]}") if zone else ("", "")
        )
        return Shaped(scaled(command, share), name, reason, bool(self._docked))

    def placed(self) -> list[tuple[Zone, Shape]]:
        """The enabled zones that have a place, in the base frame."""
        found = []
        for zone in self.zones:
            try:
                found.append((zone, zone.placed(self._locator, self._now)))
            except FrameError:
                continue
        return [(zone, shape) for zone, shape in found if shape]

    @property
    def base_frame(self) -> str:
        return self._locator.base_frame

    @property
    def warnings(self) -> list[str]:
        found = [*filter(None, [self.footprint.warning]), *self._unplaced]
        for zone in self.zones:
            if zone.shape is None and zone.topic:
                found.append(f"zone {zone.name} does nothing: no shape on {zone.topic} yet")
            if zone.uncovered:
                found.append(f"zone {zone.name}: none of its velocity_polygons holds the command")
        return found

    def _docking_speed(self, gap: float) -> float:
        """Return the top speed from which the robot can slow to a creep before the dock."""
        settings, robot = self._settings, self._settings.robot
        reaction = robot.latency + robot.lag + 2 / settings.control_rate
        way, braking = (
            gap - settings.margin - tuning.DOCK_LEAD,
            tuning.DOCK_BRAKING * robot.max_decel,
        )
        return max(approach_speed(way, braking, reaction), settings.creep_speed)

    def _least_share(self, command: Twist) -> tuple[float, Zone | None]:
        least, acting = 1.0, None
        for zone in self.zones:
            if zone.settings.action in HIDING:
                continue
            zone.follow(command)
            if (shape := zone.placed(self._locator, self._now)) is None:
                continue
            zone.count(self._returns.inside(zone, shape, self._pose, self._now))
            if zone.triggered and zone.settings.action == "stop":
                return 0.0, zone
            if zone.triggered and any(command) and zone.share(command) < least:
                least, acting = zone.share(command), zone
        for zone, speed in self._docks.items():
            share = speed / max(rim_speed(command, self.footprint.shape.arm), speed)
            if share < least or (acting is None and zone.name == self._docked):
                least, acting = min(share, least), zone
        return least, acting

    def _hide(self, zone: Zone, shape: Shape, obstacles: Obstacles, pose: Pose) -> Obstacles:
        """`shape` and `pose` are in the odometry frame."""
        if zone.settings.action == "dock":
            gap = shape.gap_to(self.footprint.shape.at(pose))
            self._docks[zone] = self._docking_speed(gap)
            # To a robot that is any faster, the dock is an obstacle like all others.
            if self._docks[zone] > self._settings.creep_speed or not self._slow:
                return obstacles
            self._docked = zone.name
            return replace(obstacles, discs=_outside(shape, obstacles.discs))
        if not self._returns.hides_all(zone):
            return obstacles
        if is_fixed_to_world(self._locator, zone.frame):
            self.excluded.append(shape)
            kinds = "discs", "moving", "unseen", "people"
            discs, moving, unseen, people = (_outside(shape, getattr(obstacles, k)) for k in kinds)
            return Obstacles(discs, moving, unseen, people, obstacles.mapped)
        # What was in the zone when it came on is the load. What enters later is in the way.
        places = obstacles.discs[:, XY]
        if zone not in self._dismissed:
            self._dismissed[zone] = places[shape.contains(places)]
        if not len(self._dismissed[zone]):
            return obstacles
        dismissed = np.isin(_keys(places), _keys(self._dismissed[zone]))
        self._dismissed[zone] = places[dismissed]
        return replace(obstacles, discs=obstacles.discs[~dismissed])


def _keys(points: np.ndarray) -> np.ndarray:
    """Return one number for each of `points` (n, 2), which rounding errors do not change."""
    return points.round(6) @ (1, 1j)


def _outside(shape: Shape, rows: np.ndarray) -> np.ndarray:
    return rows[~shape.contains(rows)]

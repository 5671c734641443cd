"""The robot's outline as the settings or a topic give it.

Returns inside the bare chassis are the robot's own. Those between it and a larger outline are not,
or a robot whose outline lies over a wall would be blind to that wall.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from safety_filter_ros.decision.speed_limits import Overlap, rim_speed
from safety_filter_ros.errors import InputError
from safety_filter_ros.models.footprint import MAX_VERTICES
from safety_filter_ros.models.robot import Robot, placed
from safety_filter_ros.obstacles.columns import RADIUS, XY
from safety_filter_ros.obstacles.evidence.points import NO_CHASSIS
from safety_filter_ros.obstacles.readings import Pose
from safety_filter_ros.runtime.configuration.assembly import build_robot
from safety_filter_ros.runtime.estimation.frames import FrameError
from safety_filter_ros.runtime.estimation.locator import Locator, inverse
from safety_filter_ros.runtime.settings import RobotSettings, Settings
from safety_filter_ros.runtime.zones.placement import frame_in_base, is_fixed_to_world
from safety_filter_ros.runtime.zones.shapes import Polygon, Shape
from safety_filter_ros.runtime.zones.zone import corners_of

SAME_PLACE = 0.005  # m by which a corner may move without the outline counting as new
STAMP_ERROR = 0.2  # s by which the publisher's pose may be off its stamp
TRANSFORM_PATIENCE = 0.5
MOST_OFF_CENTRE = 1.0  # m from the base's origin to an outline that does not hold it
OVERLAP_BEGINS, OVERLAP_ENDS = 0.002, 0.015  # m of clearance


class Guard(NamedTuple):
    shape: Shape
    robot: Robot


class PublishedFootprint:
    def __init__(self, settings: Settings, locator: Locator) -> None:
        self._settings, self._locator = settings, locator
        self.configured = Shape.of(settings.robot.footprint, settings.robot.radius)
        self.whole: Guard | None = None  # None while the configured footprint is all there is
        self.bare: Guard | None = None
        self.problem: str | None = None
        self.overlapping = False
        self._nearby = np.empty((0, 2))  # obstacle points in the base frame, during an overlap
        self._corners = np.empty((0, 2))  # as last accepted, in the base frame
        self._waiting: Polygon | None = None
        self._chassis = _chassis(settings)
        if not self.configured.covers(self._chassis):
            raise InputError("robot.chassis sticks out of the robot's footprint")
        try:
            self._guard_configured()
        except InputError as error:  # the footprint itself has been checked before
            raise InputError(str(error).replace("robot.footprint", "robot.chassis")) from None

    @property
    def shape(self) -> Shape:
        return self.whole.shape if self.whole else self.configured

    @property
    def guard(self) -> Guard:
        """Returns the outline to verify: the chassis alone while the load overlaps something."""
        assert self.whole and self.bare
        return self.bare if self.overlapping else self.whole

    @property
    def overlap(self) -> Overlap | None:
        return (
            Overlap(self.whole.robot.footprint, self._nearby)
            if self.whole and self.overlapping
            else None
        )

    @property
    def warning(self) -> str | None:
        if (topic := self._settings.footprint_topic) and not len(self._corners):
            return f"no footprint on {topic} yet, so the configured outline is guarded"
        return None

    def configure(self, settings: Settings) -> None:
        names = "robot", "margin", "footprint_padding"
        renew = any(getattr(settings, name) != getattr(self._settings, name) for name in names)
        self._settings = settings
        if renew and len(self._corners):
            self._accept(self._corners, built=[])
        elif renew:
            self._guard_configured()

    def guarded(self, settings: Settings) -> Settings:
        """Return `settings` with the outline that is verified now."""
        return settings.updated(self.guard.shape.parameters()) if self.whole else settings

    def _guard_configured(self) -> None:
        if self._settings.robot.chassis:
            self.whole, self.bare = self._guards(self.configured, self._chassis, [])

    def receive(self, polygon: Polygon, now: float) -> None:
        self._waiting = polygon._replace(stamp=min(polygon.stamp or now, now))
        self.retry()

    def retry(self) -> None:
        """Takes the newest polygon in, if its frame can be placed by now."""
        if (polygon := self._waiting) is None:
            return
        try:
            corners = corners_of(polygon, MAX_VERTICES)
            same_size = _congruent(corners, self._corners)
            try:
                origin = frame_in_base(
                    self._locator, polygon.frame, polygon.stamp, TRANSFORM_PATIENCE
                )
            except FrameError as error:
                self.problem = None if same_size else f"{self._settings.footprint_topic}: {error}"
                return
            corners = placed(corners, origin)
            if not same_size or np.abs(corners - self._corners).max() > self._jitter(polygon):
                self._accept(corners, [self.bare] if self.bare else [])
            self.problem = None
        except InputError as error:
            self.problem = f"{self._settings.footprint_topic}: {error}"
        self._waiting = None

    def look(self, discs: np.ndarray, pose: Pose) -> None:
        """Finds out whether the outline, at `pose`, overlaps one of these obstacles."""
        if self.whole is None or self.whole is self.bare:
            self.overlapping = False
            return
        reach = self.shape.outer_radius + self._settings.margin + self._settings.creep_speed + 0.1
        discs = discs[np.hypot(*(discs[:, XY] - pose[:2]).T) < reach + discs[:, RADIUS]]
        points, radii = placed(discs[:, XY], inverse(pose)), discs[:, RADIUS, None]
        least = OVERLAP_ENDS if self.overlapping else OVERLAP_BEGINS
        self.overlapping = bool((self.shape.distances(points) - radii[:, 0] < least).any())
        if not self.overlapping:
            return
        # Returns that are held pile up, and the way clear is checked pair by pair.
        _, distinct = np.unique((points / SAME_PLACE).round() @ (1, 1j), return_index=True)
        points, radii = points[distinct], radii[distinct]
        ranges = np.maximum(np.linalg.norm(points, axis=1, keepdims=True), 1e-9)
        self._nearby = points * (1 - radii / ranges)  # of a circle, the side towards the robot

    def _jitter(self, polygon: Polygon) -> float:
        """Returns how far the corners of an unchanged footprint may seem to move while driving."""
        if not is_fixed_to_world(self._locator, polygon.frame):
            return SAME_PLACE
        estimator, stamp = self._locator.estimator, polygon.stamp
        fixes = filter(None, (estimator.at(stamp - age) for age in (0.0, STAMP_ERROR)))
        twists = [estimator.robot.twist(fix.motion) for fix in fixes]
        arm = Shape(self._corners).outer_radius
        speed = max((rim_speed(twist, arm) for twist in twists), default=0.0)
        return SAME_PLACE + STAMP_ERROR * speed

    def _accept(self, corners: np.ndarray, built: list[Guard]) -> None:
        # Padding counts towards the margin, so the larger of the two is kept and not their sum.
        robot, margin = self._settings.robot, self._settings.margin
        padding = min(self._settings.footprint_padding, margin)
        shape = Shape(corners).unpadded(padding)
        depth = -float(shape.distances(np.zeros((1, 2)))[0])
        if depth < -MOST_OFF_CENTRE:
            raise InputError(f"the outline lies {-depth:.1f} m from the base: check its frame")
        # Nav2 sends a round robot as 16 corners, which would sweep when it turns on the spot.
        if len(corners) >= 16 and 0.98 * shape.outer_radius - depth < 0.015:
            shape = Shape.of("", shape.outer_radius)
        if robot.footprint or robot.radius != RobotSettings.radius:  # the default is only a guess
            shape = shape.less_allowance(self.configured, margin, margin - padding)
        if not self._settings.footprint_may_shrink:
            shape = shape.grown_to_cover(self.configured)
        smaller = [self._chassis, *([self.bare.shape] if self.bare else [])]
        bare = next(filter(shape.covers, smaller), shape)
        self.whole, self.bare = self._guards(shape, bare, built)
        self._corners = corners

    def _guards(self, whole: Shape, bare: Shape, built: list[Guard]) -> tuple[Guard, Guard]:
        guards = {guard.shape: guard for guard in built}
        for shape in {whole, bare} - guards.keys():
            outline = {name.removeprefix("robot."): one for name, one in shape.parameters().items()}
            robot = replace(self._settings.robot, **outline)  # checking all settings would be slow
            guards[shape] = Guard(shape, build_robot(replace(self._settings, robot=robot)))
        return guards[whole], guards[bare]


def _chassis(settings: Settings) -> Shape:
    robot = settings.robot
    if not robot.chassis:
        return Shape.of(robot.footprint, robot.radius)
    if robot.chassis.startswith("["):
        return Shape.of(robot.chassis)
    return Shape.of("", max(float(robot.chassis), NO_CHASSIS))


def _congruent(first: np.ndarray, second: np.ndarray) -> bool:
    if len(first) != len(second):
        return False
    spans = [np.linalg.norm(corners[:, None] - corners, axis=2) for corners in (first, second)]
    return bool(np.abs(spans[0] - spans[1]).max() < SAME_PLACE)

"""One zone: its current shape, whether it is triggered, and what it does to a command."""

import math
from collections.abc import Mapping

import numpy as np

from safety_filter_ros.errors import InputError
from safety_filter_ros.obstacles.readings import Twist
from safety_filter_ros.runtime.estimation.locator import Locator
from safety_filter_ros.runtime.zones.placement import frame_in_base
from safety_filter_ros.runtime.zones.settings import MAX_CORNERS, ZoneSettings
from safety_filter_ros.runtime.zones.shapes import Polygon, Shape


class Zone:
    def __init__(self, name: str, zones: Mapping[str, ZoneSettings]) -> None:
        self.name, self.settings = name, zones[name]
        self.shape: Shape | None = None  # in `frame`
        self.rejected: str | None = None  # why the latest shape on its topic is of no use
        self.uncovered = False  # no part's ranges hold the latest command
        self.release()
        self.configure(zones)

    def configure(self, zones: Mapping[str, ZoneSettings]) -> None:
        old, new = self.settings, zones[self.name]
        parts = [zones[f"{self.name}.{part}"] for part in new.velocity_polygons]
        self._parts = [(part, Shape.of(part.points)) for part in parts]
        redrawn = (old.points, old.radius, old.frame) != (new.points, new.radius, new.frame)
        if self.shape is None or redrawn:
            self.shape = Shape.of(new.points, new.radius) if new.points or new.radius else None
            self.frame = new.frame
        if old.enabled != new.enabled:
            self.release()
        self.settings = new

    def release(self) -> None:
        self.triggered, self._streak = False, 0

    @property
    def topic(self) -> str:
        return self.settings.polygon_topic or self.settings.radius_topic

    def heeds(self, topic: str) -> bool:
        return not self.settings.sources or topic in self.settings.sources

    def reshape(self, shape: Polygon | float) -> None:
        try:
            if isinstance(shape, Polygon):
                self.shape, self.frame = Shape(corners_of(shape, MAX_CORNERS)), shape.frame
            elif 0 <= shape < math.inf:
                self.shape = Shape.of("", shape)
            else:
                raise InputError(f"{shape:g} is no radius")
            self.rejected = None
        except InputError as error:
            self.rejected = f"{self.topic}: {error}"

    def follow(self, command: Twist) -> None:
        """A velocity polygon takes the first part that fits. If none does, it keeps its shape."""
        fitting = [shape for part, shape in self._parts if _holds(part, command, self.settings)]
        self.shape = fitting[0] if fitting else self.shape
        self.uncovered = bool(self._parts) and not fitting

    def placed(self, locator: Locator, stamp: float) -> Shape | None:
        """Returns the shape in the base frame. Raises FrameError."""
        if self.shape is None or not self.frame:
            return self.shape
        return self.shape.at(frame_in_base(locator, self.frame, stamp, self.settings.frame_timeout))

    def count(self, points: int) -> None:
        """Takes in how many points are inside on this tick."""
        settings = self.settings
        self._streak = self._streak + 1 if (points >= settings.min_points) != self.triggered else 0
        if self._streak >= (settings.release_ticks if self.triggered else settings.trigger_ticks):
            self.triggered, self._streak = not self.triggered, 0

    def share(self, command: Twist) -> float:
        """Returns the factor for the command. Speed and turn get the same, which keeps the arc."""
        settings = self.settings
        if settings.action != "limit":
            return {"stop": 0.0, "slowdown": settings.slowdown_ratio}.get(settings.action, 1.0)
        speed, turn = math.hypot(*command[:2]), abs(command[2])
        pairs = (settings.linear_limit, speed), (settings.angular_limit, turn)
        return min((limit / asked for limit, asked in pairs if asked > limit), default=1.0)


def corners_of(polygon: Polygon, most: int) -> np.ndarray:
    corners = np.array(polygon.points, float).reshape(-1, 2)
    if not 3 <= len(corners) <= most:
        raise InputError(f"the polygon needs 3 to {most} corners, not {len(corners)}")
    if not np.isfinite(corners).all():
        raise InputError("a corner of the polygon is not finite")
    return corners


def _holds(part: ZoneSettings, command: Twist, zone: ZoneSettings) -> bool:
    forward, sideways, turn = command
    speed = math.hypot(forward, sideways) if zone.holonomic and not zone.signed_speed else forward
    if not (
        part.linear_min <= speed <= part.linear_max and part.theta_min <= turn <= part.theta_max
    ):
        return False
    direction = math.atan2(sideways, forward) if forward or sideways else 0.0
    start, end = part.direction_start_angle, part.direction_end_angle
    within = start <= direction <= end if start <= end else not end < direction < start
    return within or not zone.holonomic

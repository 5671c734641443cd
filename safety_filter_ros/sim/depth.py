"""Sensors that see height: depth cameras and 3-D lidars, among blocks and on a ramp."""

import math
from dataclasses import dataclass, field

import numpy as np

from safety_filter_ros.obstacles.readings import Cloud, Pose, Transform
from safety_filter_ros.sim.faults import RAIN_RANGES


@dataclass(frozen=True)
class Terrain:
    """A floor, with a ramp along x that ends in a landing."""

    blocks: np.ndarray = field(default_factory=lambda: np.empty((0, 2, 3)))  # low and high corners
    foot: float = 1e6  # the x at which the ramp starts
    length: float = 100.0
    slope: float = 0.0  # a steep one that is short and negative makes a drop

    def height(self, x: float) -> float:
        return self.slope * min(max(x - self.foot, 0.0), self.length)

    def cast(self, origin: np.ndarray, rays: np.ndarray) -> np.ndarray:
        """The range along each unit ray (n, 3), or inf."""
        top, (along, _, up) = self.foot + self.length, rays.T
        nearest = np.full(len(rays), np.inf)
        with np.errstate(divide="ignore", invalid="ignore"):
            for start, end, slope in (
                (-1e9, self.foot, 0),
                (self.foot, top, self.slope),
                (top, 1e9, 0),
            ):
                level = self.height(start) + slope * (origin[0] - start)
                ranges = (level - origin[2]) / (up - slope * along)
                x = origin[0] + ranges * along
                on_it = (ranges > 0) & (x >= start) & (x <= end)
                nearest = np.where(on_it, np.minimum(nearest, ranges), nearest)
            for corners in np.asarray(self.blocks):
                crossings = (corners[:, None] - origin) / rays
                entry, leaving = (
                    crossings.min(axis=0).max(axis=1),
                    crossings.max(axis=0).min(axis=1),
                )
                nearest = np.where(
                    (entry > 0) & (entry <= leaving), np.minimum(nearest, entry), nearest
                )
        return nearest


@dataclass(frozen=True)
class DepthSensor:
    """The defaults are a small depth camera's. Its frame has x ahead and z up."""

    mount: tuple[float, float, float] = (0.0, 0.0, 0.3)  # in the base frame
    field_of_view: tuple[float, float] = (math.radians(87), math.radians(58))
    rays: tuple[int, int] = (120, 80)
    range_min: float = 0.2
    range_max: float = 6.0
    noise: float = 0.003  # m
    frame: str = "depth"
    rain: int = 0  # rays of each cloud that end on a raindrop

    @classmethod
    def lidar(cls, mount: tuple[float, float, float]) -> "DepthSensor":
        """Sixteen rings, two degrees apart."""
        return cls(mount, (math.radians(359.5), math.radians(30)), (720, 16), 0.3, 30.0, 0.01)

    def transform(self, base_frame: str = "base_link") -> Transform:
        return Transform(0.0, base_frame, self.frame, self.mount, (0.0, 0.0, 0.0, 1.0))

    def cloud(
        self,
        stamp: float,
        pose: Pose,
        terrain: Terrain,
        random: np.random.Generator,
        base_height: float = 0.0,
    ) -> Cloud:
        """The base tilts with the ground under it. A ray with no return gives NaN."""
        spans = zip(self.field_of_view, self.rays, strict=True)
        around, up = (
            grid.ravel() for grid in np.meshgrid(*(np.linspace(-a / 2, a / 2, n) for a, n in spans))
        )
        rays = np.column_stack(
            [np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)]
        )
        x, y, yaw = pose
        pitch = math.atan((terrain.height(x + 0.2) - terrain.height(x - 0.2)) / 0.4)
        cos, sin = math.cos(pitch), math.sin(pitch)
        tilt = np.array([[cos, 0, -sin], [0, 1, 0], [sin, 0, cos]])
        cos, sin = math.cos(yaw), math.sin(yaw)
        rotation = tilt @ np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])
        origin = np.array([x, y, terrain.height(x) + base_height]) + rotation @ self.mount
        ranges = terrain.cast(origin, rays @ rotation.T) + random.normal(0, self.noise, len(rays))
        if self.rain:
            wet = random.integers(len(rays), size=self.rain)
            ranges[wet] = np.minimum(ranges[wet], random.uniform(*RAIN_RANGES, self.rain))
        ranges[(ranges < self.range_min) | (ranges > self.range_max)] = np.nan
        return Cloud(stamp, self.frame, (rays * ranges[:, None]).astype(np.float32))

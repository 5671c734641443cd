"""Exact sensors: each gives the filter a reading, and the audit the rays behind it."""

import math
from typing import NamedTuple

import numpy as np

from safety_filter_ros.bench.soak.audit.scene import Sensor
from safety_filter_ros.obstacles.readings import Cloud, Pose, Range, Reading, Scan, Transform
from safety_filter_ros.sim import World, geometry

HEIGHT = 0.3  # m, of every sensor over the floor
CAMERA_SLOPES = np.tan(np.radians(np.linspace(-29.0, 29.0, 30)))[:, None]


class Rays(NamedTuple):
    """A fan of rays in the world's frame."""

    x: float
    y: float
    first_bearing: float
    increment: float
    ranges: np.ndarray  # (beams,) m to the first obstacle, or inf


def mount_of(sensor: Sensor) -> Transform:
    x, y, yaw = sensor.mount
    rotation = 0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2)
    return Transform(0.0, "base_link", sensor.topic, (x, y, HEIGHT), rotation)


def read(sensor: Sensor, world: World, pose: Pose, stamp: float) -> tuple[Reading, Rays]:
    place = complex(*pose[:2]) + complex(*sensor.mount[:2]) * np.exp(1j * pose[2])
    first = -sensor.field_of_view / 2
    increment = min(sensor.field_of_view / (sensor.beams - 1), math.tau / sensor.beams)
    fan = place.real, place.imag, pose[2] + sensor.mount[2] + first, increment
    rays = Rays(*fan, geometry.cast(*fan, sensor.beams, world.circles, world.walls))
    if sensor.kind == "camera":
        return Cloud(stamp, sensor.topic, _cloud(sensor, first, rays)), rays
    ranges, limits = rays.ranges.copy(), (sensor.range_min, sensor.range_max)
    ranges[rays.ranges > sensor.range_max] = math.inf
    ranges[rays.ranges < sensor.range_min] = -math.inf
    if sensor.kind == "sonar":
        return Range(stamp, sensor.topic, sensor.field_of_view, *limits, ranges.min()), rays
    return Scan(stamp, sensor.topic, first, increment, *limits, ranges.astype(np.float32)), rays


def _cloud(sensor: Sensor, first: float, rays: Rays) -> np.ndarray:
    """Return (n, 3) points in the sensor's frame, on the floor and on obstacles of any height."""
    to_floor = np.where(CAMERA_SLOPES < 0, -HEIGHT / CAMERA_SLOPES, math.inf)
    flat = np.minimum(rays.ranges, to_floor)
    flat[(flat < sensor.range_min) | (flat > sensor.range_max)] = math.nan
    angles = first + rays.increment * np.arange(sensor.beams)
    points = flat * np.cos(angles), flat * np.sin(angles), flat * CAMERA_SLOPES
    return np.stack(points, axis=-1).reshape(-1, 3).astype(np.float32)

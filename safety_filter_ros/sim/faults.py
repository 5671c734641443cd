"""The ways in which real drivers and sensors go wrong, done to the simulator's readings."""

import math
from dataclasses import dataclass, replace

import numpy as np

from safety_filter_ros.errors import InputError
from safety_filter_ros.obstacles.readings import Odometry, Scan
from safety_filter_ros.sim.fields import number

TWISTS = ("true", "zero", "unsigned", "odom_frame", "halved")
DUST_RANGES = 0.15, 1.0  # m
RAIN_RANGES = 0.5, 3.0  # m, of glare too
GLARE_SHARE = 0.1  # of the beams that face the sun
LIDAR_HEIGHT = 0.2  # m over the ground, which it meets in a dip
NEVER = (math.inf, math.inf)


@dataclass(frozen=True)
class Faults:
    twist: str = "true"
    odometry_clock: float = 0.0  # s by which its stamps are behind
    sweep_time: float = 0.0  # s that a scan takes, and between two scans
    stamped_at_end: bool = False
    no_return: float = math.inf  # how the driver spells it
    dead_zone: float = 0.0  # m, under which a range reads as no return
    masked: tuple[float, float] | None = None  # from and to, counter-clockwise; reads as no return
    dust: float = 0.0  # one-beam returns in a scan, on average
    blind: tuple[float, float] = NEVER  # the times between which nothing returns
    blind_sector: tuple[float, float] | None = None  # from and to, if only a part goes blind
    frozen: tuple[float, float] = NEVER  # the times between which one scan is repeated
    repeats: int = 1  # times that the driver sends each scan
    rain: float = 0.0  # one-beam returns in a scan, on average, further off than dust
    glare: tuple[float, float] | None = None  # from and to; some of these beams return at random
    weak: float = 0.0  # the chance that an echo is lost, and reads as no return
    dip: tuple[float, float] = NEVER  # the times between which the nose is down
    dip_angle: float = math.radians(4)
    wheel_spin: tuple[float, float] = NEVER  # the times between which the wheels turn in place

    def __post_init__(self) -> None:
        if self.twist not in TWISTS:
            raise InputError(f"twist must be one of {', '.join(TWISTS)}, not {self.twist!r}")
        number(self.repeats, "repeats", 1)
        number(self.weak, "weak", 0.0, 1.0)

    def odometry(self, true: Odometry) -> Odometry:
        (vx, vy, omega), yaw = true.twist, true.pose[2]
        cos, sin = math.cos(yaw), math.sin(yaw)
        twist = {
            "true": true.twist,
            "zero": (0.0, 0.0, 0.0),
            "unsigned": (abs(vx), abs(vy), omega),
            "odom_frame": (cos * vx - sin * vy, sin * vx + cos * vy, omega),
            "halved": (vx / 2, vy / 2, omega / 2),
        }[self.twist]
        return replace(true, stamp=true.stamp - self.odometry_clock, twist=twist)

    def scan(
        self, true: Scan, previous: Scan | None, random: np.random.Generator, count: int = 0
    ) -> Scan:
        """`count` scans were sent before this one."""
        stamp = true.stamp + self.stamped_at_end * self.sweep_time
        repeated = count % self.repeats or self.frozen[0] <= true.stamp < self.frozen[1]
        if previous is not None and repeated:
            return replace(previous, stamp=stamp)
        ranges = true.ranges.copy()
        for beam in random.integers(len(ranges), size=random.poisson(self.dust)):
            ranges[beam] = min(ranges[beam], random.uniform(*DUST_RANGES))
        self._weather(true, ranges, random)
        silent = np.isposinf(ranges)
        if self.blind[0] <= true.stamp < self.blind[1]:
            silent |= _within(true, self.blind_sector) if self.blind_sector else True
        if self.dead_zone:
            silent |= ranges < self.dead_zone
        if self.masked:
            silent |= _within(true, self.masked)
        ranges[silent] = self.no_return
        return replace(true, stamp=stamp, ranges=ranges)

    def _weather(self, true: Scan, ranges: np.ndarray, random: np.random.Generator) -> None:
        if self.dip[0] <= true.stamp < self.dip[1]:
            descent = math.tan(self.dip_angle) * np.cos(_angles(true))
            ground = LIDAR_HEIGHT / np.maximum(descent, 1e-9)
            np.minimum(ranges, ground, out=ranges, where=ground < true.range_max)
        if self.weak:
            ranges[random.random(len(ranges)) < self.weak] = math.inf
        if self.rain or self.glare:
            chances = np.full(len(ranges), self.rain / len(ranges))
            chances += GLARE_SHARE * _within(true, self.glare) if self.glare else 0.0
            false = random.uniform(*RAIN_RANGES, len(ranges))
            np.minimum(ranges, false, out=ranges, where=random.random(len(ranges)) < chances)


def _angles(scan: Scan) -> np.ndarray:
    return scan.angle_min + scan.angle_increment * np.arange(len(scan.ranges))


def _within(scan: Scan, sector: tuple[float, float]) -> np.ndarray:
    start, end = sector
    return (_angles(scan) - start) % math.tau <= (end - start) % math.tau

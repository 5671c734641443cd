"""The ways in which real drivers and sensors go wrong, done to the simulator's readings."""

import math
from dataclasses import dataclass, replace

import numpy as np

from safety_filter_ros.errors import InputError
from safety_filter_ros.obstacles.readings import Odometry, Scan

TWISTS = ("true", "zero", "unsigned", "odom_frame", "halved")
DUST_RANGES = 0.15, 1.0  # m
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

    def __post_init__(self) -> None:
        if self.twist not in TWISTS:
            raise InputError(f"twist must be one of {', '.join(TWISTS)}, not {self.twist!r}")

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

    def scan(self, true: Scan, previous: Scan | None, random: np.random.Generator) -> Scan:
        stamp = true.stamp + self.stamped_at_end * self.sweep_time
        if previous is not None and self.frozen[0] <= true.stamp < self.frozen[1]:
            return replace(previous, stamp=stamp)
        ranges = true.ranges.copy()
        for beam in random.integers(len(ranges), size=random.poisson(self.dust)):
            ranges[beam] = min(ranges[beam], random.uniform(*DUST_RANGES))
        silent = np.isposinf(ranges)
        if self.blind[0] <= true.stamp < self.blind[1]:
            silent |= _within(true, self.blind_sector) if self.blind_sector else True
        if self.dead_zone:
            silent |= ranges < self.dead_zone
        if self.masked:
            silent |= _within(true, self.masked)
        ranges[silent] = self.no_return
        return replace(true, stamp=stamp, ranges=ranges)


def _within(scan: Scan, sector: tuple[float, float]) -> np.ndarray:
    start, end = sector
    angles = scan.angle_min + scan.angle_increment * np.arange(len(scan.ranges))
    return (angles - start) % math.tau <= (end - start) % math.tau

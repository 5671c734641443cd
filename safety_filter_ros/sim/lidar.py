"""A planar lidar. It reports as REP 117 says: -inf too close, +inf no return, NaN a lost beam."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from safety_filter_ros.obstacles.readings import MAX_BEAMS, Pose, Scan
from safety_filter_ros.sim import geometry
from safety_filter_ros.sim.fields import number, numbers


@dataclass(frozen=True)
class Lidar:
    beams: int = 360
    field_of_view: float = math.tau
    range_min: float = 0.05
    range_max: float = 12.0
    mount: Pose = (0.0, 0.0, 0.0)  # in the base frame
    noise: float = 0.0  # m, the standard deviation of a range
    beam_dropout: float = 0.0  # the chance that a beam is lost
    scan_dropout: float = 0.0  # the chance that a whole scan is lost
    frame: str = "laser"

    def __post_init__(self) -> None:
        number(self.beams, "lidar.beams", 2, MAX_BEAMS)
        number(self.field_of_view, "lidar.field_of_view", 0.01, math.tau + 0.01)
        number(self.range_min, "lidar.range_min", 0.0)
        number(self.range_max, "lidar.range_max", self.range_min)
        numbers(list(self.mount), "lidar.mount", "x, y, yaw")
        number(self.noise, "lidar.noise", 0.0, 1.0)
        number(self.beam_dropout, "lidar.beam_dropout", 0.0, 1.0)
        number(self.scan_dropout, "lidar.scan_dropout", 0.0, 1.0)

    def scan(
        self,
        stamp: float,
        base: Pose,
        circles: np.ndarray,
        walls: np.ndarray,
        random: np.random.Generator,
        later: Sequence[Pose] = (),
    ) -> Scan | None:
        """A scan that takes time has `later` poses, evenly spaced up to its last beam."""
        if self.scan_dropout and random.random() < self.scan_dropout:
            return None
        first = -self.field_of_view / 2
        # A full circle does not repeat its first beam.
        increment = min(self.field_of_view / (self.beams - 1), math.tau / self.beams)
        poses = [base, *(later or [base])]
        marks = [self.beams * index // (len(poses) - 1) for index in range(len(poses))]
        ranges = np.concatenate(
            [
                self._cast(ends, first + increment * start, increment, end - start, circles, walls)
                for ends, (start, end) in zip(pairwise(poses), pairwise(marks), strict=True)
                if end > start
            ]
        )
        if self.noise:
            ranges += random.normal(0.0, self.noise, self.beams)
        ranges[ranges > self.range_max] = np.inf
        ranges[ranges < self.range_min] = -np.inf
        if self.beam_dropout:
            ranges[random.random(self.beams) < self.beam_dropout] = np.nan
        limits = self.range_min, self.range_max
        return Scan(stamp, self.frame, first, increment, *limits, ranges.astype(np.float32))

    def _cast(
        self,
        ends: tuple[Pose, Pose],
        first: float,
        increment: float,
        beams: int,
        circles: np.ndarray,
        walls: np.ndarray,
    ) -> np.ndarray:
        """From midway between two poses, while turning from one to the other."""
        (_, _, start), (_, _, end) = ends
        x, y, yaw = ((before + after) / 2 for before, after in zip(*ends, strict=True))
        cos, sin = math.cos(yaw), math.sin(yaw)
        x += cos * self.mount[0] - sin * self.mount[1]
        y += sin * self.mount[0] + cos * self.mount[1]
        increment += (end - start) / beams
        return geometry.cast(x, y, start + self.mount[2] + first, increment, beams, circles, walls)

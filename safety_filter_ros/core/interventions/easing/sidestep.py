"""Frees a polygon whose corner is in the way: it turns as it can, then drives a little."""

import math
from dataclasses import dataclass

import numpy as np

from safety_filter_ros.core.interventions.easing.room import Room
from safety_filter_ros.core.interventions.easing.stopping import NUDGE
from safety_filter_ros.models.arithmetic import Triple, clip

LENGTH = 0.25  # m
SPEED, TURN_RATE = NUDGE, 0.8  # m/s, rad/s
ALIGNED = 0.04  # rad
PATIENCE = 5.0  # s


@dataclass
class Sidestep:
    start: Triple
    heading: float
    direction: float  # 1 forwards, -1 backwards
    until: float

    @classmethod
    def found(
        cls, room: Room, pose: Triple, error: float, direction: float, now: float
    ) -> "Sidestep | None":
        """The heading nearest to `error` away that the robot can turn to and then drive on."""
        right, left = (
            max(room.free_after(0.0, (0.0, 0.0, side), math.pi) - ALIGNED, 0.0)
            for side in (-1.0, 1.0)
        )
        turns = np.r_[0.0, np.linspace(-right, left, int((left + right) / 0.15) + 2)].tolist()

        def way(turn: float) -> float:
            return room.free_after(turn, (direction, 0.0, 0.0), LENGTH)

        turn = min(turns, key=lambda turn: abs(turn - error) - 20 * way(turn))
        if way(turn) < 0.02:
            return None
        return cls(pose, pose[2] + turn, direction, now + PATIENCE)

    def guide(self, pose: Triple, speed: float, now: float) -> Triple | None:
        """None once it is over."""
        if now > self.until or math.dist(pose[:2], self.start[:2]) > 0.8 * LENGTH:
            return None
        error = math.remainder(self.heading - pose[2], math.tau)
        forward = self.direction * min(speed, SPEED) * (abs(error) < 2 * ALIGNED)
        return forward, 0.0, clip(3.0 * error, -TURN_RATE, TURN_RATE)

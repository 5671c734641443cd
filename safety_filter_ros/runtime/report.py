"""What one tick did, and why."""

import math
from dataclasses import dataclass, field

import numpy as np

from safety_filter_ros.decision.result import OVERRIDES, Decision
from safety_filter_ros.obstacles.readings import Pose, Twist
from safety_filter_ros.runtime.sensing.causes import Cause


@dataclass
class Report:
    state: str
    reason: str
    command: Twist | None  # None: publish nothing
    decision: Decision | None = None
    clearance: float = math.inf
    pose: Pose | None = None
    frame: str = ""
    points: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))
    tracks: np.ndarray = field(default_factory=lambda: np.empty((0, 5)))  # x, y, r, vx, vy
    warnings: tuple[str, ...] = ()
    tick_time: float = 0.0
    zone: str = ""  # the one that acted on the command
    cause: Cause | None = None  # what an override kept the robot from
    unseen: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))  # where seen space ends
    doubtful: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))  # points of the map

    @property
    def intervening(self) -> bool:
        return self.state in OVERRIDES

    @property
    def safe_samples(self) -> int:
        return self.decision.safe_samples if self.decision else 0

    @property
    def epsilon(self) -> float:
        return self.decision.epsilon if self.decision else 1.0

    @property
    def backups(self) -> str:
        return self.decision.backups if self.decision else ""

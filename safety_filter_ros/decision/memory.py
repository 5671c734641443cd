"""All that the filter carries from one tick to the next."""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from safety_filter_ros.decision.result import Reason
from safety_filter_ros.decision.trajectories.layout import DIMENSION
from safety_filter_ros.models.arithmetic import Triple
from safety_filter_ros.models.robot import REST


class Route(NamedTuple):
    points: np.ndarray = np.empty((0, 2))  # in the obstacles' frame
    planned_at: float = -math.inf  # s
    bearing: float = 0.0  # rad, that it was planned for
    goes_round: bool = False  # it gets clearly further than the straight line does
    free_line: float | None = None  # rad; a bearing on which the robot needs no way round


@dataclass
class Stall:
    """What `detour` knows of the driver's push and the robot's progress. Times are in s."""

    places: deque[tuple[float, ...]] = field(default_factory=deque)  # time and pose, of late
    speed: float = 0.0  # m/s and rad, that the driver pushed for
    bearing: float = 0.0
    pushed_at: float = -math.inf
    aimed_at: float = -math.inf  # when the driver last went straight
    blocked_at: float = -math.inf
    detour_until: float = -math.inf
    spare: float = 0.0  # m that the route leaves on each side
    found_no_way: bool = False


@dataclass
class Memory:
    ticks: int = 0
    backup: np.ndarray = field(default_factory=lambda: np.empty((0, 3)))  # the rest of the plan
    particles: np.ndarray = field(default_factory=lambda: np.empty((0, DIMENSION), np.float32))
    nominal: Triple = REST  # the twist that the driver asked for
    reason: Reason | None = None  # of the override, if there was one
    steered_against: bool = False  # the driver
    held_up: bool = False  # the robot crept or all but stood, and is not yet back up to speed
    deviation: float = 0.0  # rad that the filter has added to the driver's turns, to the left
    route: Route = field(default_factory=Route)
    stall: Stall = field(default_factory=Stall)

    @property
    def opposed(self) -> bool:
        """Whether control must be handed back gently."""
        return self.steered_against or self.held_up

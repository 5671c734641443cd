"""What the steps of one decision share."""

import dataclasses
import math
import time
from functools import cached_property

import numpy as np

from safety_filter_ros.decision import tuning
from safety_filter_ros.decision.memory import Memory
from safety_filter_ros.decision.problem import RobotProblem
from safety_filter_ros.decision.steering.cost_to_go import costs_to_go
from safety_filter_ros.decision.steering.deviation import TurnLimits, limits_for
from safety_filter_ros.decision.steering.people import crowding_of, people_rows
from safety_filter_ros.decision.trajectories.builder import ContextBuilder
from safety_filter_ros.models.arithmetic import Triple, clip
from safety_filter_ros.models.robot import REST, speed_of
from safety_filter_ros.sampling.backends import CompiledBackend


@dataclasses.dataclass
class Tick:
    problem: RobotProblem
    command: Triple  # within the robot's limits and the speed limits
    intervention: str
    memory: Memory
    backend: CompiledBackend
    max_deviation: float = math.inf  # rad
    deadline: float = math.inf  # of `time.perf_counter`, after which no search begins

    def __post_init__(self) -> None:
        robot, motion = self.problem.robot, self.problem.motion
        self.asked = robot.asked_twist(motion, self.command)
        # A command that is an acceleration asks for more speed than one step gives.
        later = robot.asked_twist(motion, self.command, tuning.INTENT_TIME)
        self.nominal = max(self.asked, later, key=speed_of)
        self.asks_for_rest = later == REST
        self.steers = self.intervention in ("steer", "detour") and self.max_deviation > 0
        self.swerves = self.steers or self.intervention == "backup"  # in a backup, at least
        forward, sideways, turn = self.asked
        # The command moves the robot on the bearing `travel` now, and heads for `bearing`.
        self.travel = self.problem.pose[2] + math.atan2(sideways, forward + 0.0)
        swing = clip(turn * tuning.INTENT_TIME, -tuning.MOST_SWING, tuning.MOST_SWING)
        self.bearing = self.travel + (0.0 if sideways else swing)

    @property
    def time(self) -> float:
        return self.memory.ticks * self.problem.law.dt

    @property
    def is_bounded(self) -> bool:
        """Whether `max_deviation` applies. The library's steering has no such limit."""
        return self.max_deviation < math.inf

    @property
    def has_time(self) -> bool:
        return time.perf_counter() < self.deadline

    @property
    def eases(self) -> bool:
        """Whether the command needs a gentle backup too. A zero command is always the driver's."""
        gentle = self.problem.gentle_braking > 0 and self.intervention != "backup"
        return gentle and self.command != REST

    @cached_property
    def people(self) -> np.ndarray:
        """The people as the critic takes them, in the robot's frame."""
        return people_rows(self.problem, self.nominal)

    @cached_property
    def meets_people(self) -> bool:
        """Whether the command would take the robot near enough to someone to give way."""
        crowding = crowding_of(self.people, self.nominal).sum() if len(self.people) else 0.0
        return bool(crowding > tuning.WORTH_GIVING_WAY)

    @cached_property
    def costs_to_go(self) -> np.ndarray:
        """A car's cost-to-go after each steering angle."""
        return costs_to_go(self.problem, self.nominal[0])

    @cached_property
    def limits(self) -> TurnLimits:
        if not self.is_bounded or self.intervention == "backup":
            return TurnLimits()
        if not self.steers:
            return TurnLimits(0.0, 0.0, 0.0, 0.0)
        return limits_for(self.problem.robot, self.memory.deviation, self.max_deviation)

    @cached_property
    def steering(self) -> ContextBuilder:
        """Builds the cost contexts of trajectories that may leave the commanded arc."""
        return self._builder(self.limits) if self.swerves else self.slowing

    @cached_property
    def slowing(self) -> ContextBuilder:
        """Builds those of trajectories that keep to it."""
        return self._builder(None)

    def unbounded(self) -> "Tick":
        """Return the same tick with no limit on the deviation, as a detour needs it."""
        return dataclasses.replace(self, max_deviation=math.inf)

    def _builder(self, limits: TurnLimits | None) -> ContextBuilder:
        speeds = self.nominal, speed_of(self.asked)
        return ContextBuilder(self.problem, *speeds, limits, self.steers, self.memory)

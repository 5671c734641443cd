"""A wheeled robot among obstacles, for one tick: what the node and the library have in common."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from safety_filter_ros.decision import tuning
from safety_filter_ros.decision.backups import fallback
from safety_filter_ros.decision.trajectories.layout import RolloutSettings
from safety_filter_ros.models.arithmetic import Triple
from safety_filter_ros.models.family import Bounds, Family
from safety_filter_ros.models.robot import Robot, placed
from safety_filter_ros.obstacles.circles import Obstacles
from safety_filter_ros.obstacles.columns import XY
from safety_filter_ros.sampling.field import CELLS, LEVEL_CAP, CostMap, CostMapper
from safety_filter_ros.verify import plans, verifier
from safety_filter_ros.verify.geometry import Geometry
from safety_filter_ros.verify.margins import Surroundings, surroundings
from safety_filter_ros.verify.path import trace
from safety_filter_ros.verify.plans import BackupSpec

VERIFIED = -verifier.ROUNDING
MOST_LISTED = 6  # discs that a rollout checks one by one; a distance field is cheaper for more


class DistanceFields:
    """The memory of a tick's distance fields, so that no tick allocates any."""

    def __init__(self) -> None:
        self.packed, no_probes = np.zeros((2, CELLS * CELLS), np.int32), np.empty((0, 3))
        self.measured, self.whole = (CostMapper(no_probes, one, MOST_LISTED) for one in self.packed)
        self.for_routes = CostMapper(no_probes, most_listed=MOST_LISTED)


class Setup(NamedTuple):
    """What stays the same from tick to tick."""

    robot: Robot
    spec: BackupSpec
    margin: float
    fields: DistanceFields


class RobotProblem(ABC):
    """A plan is an array (ticks, 3) of commands that begins now and ends at rest."""

    family: Family  # the bases on which the samplers roll out
    graze: float  # m by which a rollout may seem to come nearer than it does
    most_effort: float  # the steepest ramp that a hard backup may command, in units of max_decel
    first_detour_spare: float  # m that a detour leaves on each side at its first try
    previous: Triple | None = None  # the command that was sent last
    trailing = 0.0  # s by which the slowest base trails a ramp of commands
    window = 0.0  # s for which a command may still act, once the next one may
    gentle_braking = 0.0  # the share of the braking that a gentle backup uses; 0 asks for none
    creeping = False  # a creeping robot is not steered, and may head into unseen space

    def __init__(
        self, setup: Setup, pose: Triple, velocity: Triple, obstacles: Obstacles, near: Surroundings
    ) -> None:
        self.robot, self.spec, self.margin, self.fields = setup
        self.law, self.pose, self.obstacles = self.robot.law, pose, obstacles
        self.velocity = self.motion = velocity  # plans are ramps that begin at `motion`
        self.geometry, self.clearance, self.tolerance = near
        self._braking: dict[Triple, np.ndarray | None] = {}
        self._measured: tuple[float, CostMap] | None = None
        self._whole: tuple[float, CostMap] | None = None

    @abstractmethod
    def hard_rollout(self, steps: int, step: float) -> RolloutSettings:
        """Return how a hard backup is rolled out, given the steps of `step` s that it needs."""

    @abstractmethod
    def initial_rows(self) -> tuple[np.ndarray, Bounds]:
        """Return a table row for each base of a hard rollout, and their velocity's bounds."""

    @abstractmethod
    def with_backup(self, plan: np.ndarray, swerves: bool) -> np.ndarray | None:
        """Return `plan`, or its first command with a plainer backup, if one is verified."""

    @abstractmethod
    def resumed(self, backup: np.ndarray) -> np.ndarray | None:
        """Return the stored backup, if it is still verified from here."""

    @abstractmethod
    def _verified_braking(self, first: Triple) -> np.ndarray | None: ...

    @abstractmethod
    def _least_harmful(self, plans: Iterator[np.ndarray], measured: Surroundings) -> np.ndarray: ...

    def checked(self, plan: np.ndarray) -> np.ndarray | None:
        """Return `plan` if the verifier accepts it."""
        slack = verifier.slack(self.law, self.motion, plan, self.geometry, VERIFIED)
        return plan if slack >= VERIFIED else None

    def completed(self, begun: np.ndarray, kept: int) -> np.ndarray | None:
        """Return `begun` with a ramp to rest, if that is verified. The first `kept` stay."""
        return self.checked(plans.completed(self.law, self.spec, self.motion, begun, kept))

    def braking_after(self, first: Triple) -> np.ndarray | None:
        """Return `first` and then plain braking, if that is verified."""
        if first not in self._braking:
            self._braking[first] = self._verified_braking(first)
        return self._braking[first]

    def known_backup_after(self, first: Triple, stored: np.ndarray) -> np.ndarray | None:
        """Return `first` and then plain braking or the rest of the `stored` backup, if verified."""
        plan = self.braking_after(first)
        return self.completed(np.vstack([first, stored[1:]]), 1) if plan is None else plan

    def last_resort(self, backup: np.ndarray, swerve: bool) -> tuple[np.ndarray, bool]:
        """Return the least harmful way to rest, and whether it is verified."""
        choices, again = itertools.tee(self._hard_stops(backup, swerve))
        plan = fallback.repaired(self.law, self.motion, choices, self.geometry, self.tolerance)
        if plan is not None:
            return plan, True
        body, bare, reach = self.robot.footprint, self.obstacles.as_measured(), self.geometry.reach
        measured = surroundings(body, self.pose, bare, self.margin, reach)
        return self._least_harmful(again, measured), False

    def measured_field(self, reach: float) -> CostMap:
        """Return the distance field of fixed obstacles, without people who walk on ahead."""
        reach = 1.25 ** math.ceil(math.log(reach, 1.25))  # so that one serves similar commands
        if self._measured is None or self._measured[0] != reach:
            fixed, body = Obstacles(self._without_leaders()), self.robot.footprint
            near = surroundings(body, self.pose, fixed, self.margin, reach + LEVEL_CAP)
            self._measured = reach, self.fields.measured(near.geometry, reach)
        return self._measured[1]

    def whole_field(self, reach: float) -> CostMap:
        """Return the distance field of fixed, moving and unseen obstacles."""
        if self._whole is None or self._whole[0] != reach:
            geometry = self._without_unseen() if self.creeping else self.geometry
            self._whole = reach, self.fields.whole(geometry, reach)
        return self._whole[1]

    def controls(self, plan: np.ndarray) -> np.ndarray:
        """Return a plan in the layout of the robot's controls."""
        return plan.take(self.robot.command_slots, axis=1)

    def path(self, plan: np.ndarray) -> np.ndarray:
        """Return the places (ticks + 1, 2) through which `plan` takes the model."""
        return placed(trace(self.law, self.motion, plan, 0.0)[:, XY], self.pose)

    def _hard_stops(self, backup: np.ndarray, swerve: bool) -> Iterator[np.ndarray]:
        return fallback.hard_stops(self.robot, self.spec, self.motion, backup, swerve)

    def _without_unseen(self) -> Geometry:
        solid = self.geometry.discs[: len(self.geometry.discs) - self.geometry.unseen]
        return self.geometry._replace(discs=solid, unseen=0)

    def _without_leaders(self) -> np.ndarray:
        discs, cos, sin = self.obstacles.discs, math.cos(self.pose[2]), math.sin(self.pose[2])
        for x, y, radius, vx, vy in self.obstacles.people.tolist():
            ahead = (x - self.pose[0]) * cos + (y - self.pose[1]) * sin > 0
            if ahead and vx * cos + vy * sin > tuning.LEAVING_SPEED:
                discs = discs[np.hypot(*(discs[:, XY] - (x, y)).T) > 1.5 * radius]
        return discs

"""A wheeled robot among obstacles, for one tick."""

import copy
import itertools
import math
from functools import cached_property
from typing import Any

import numpy as np

from safety_filter_ros.core.interventions import rescue
from safety_filter_ros.core.real_base import IDEAL, RealBase
from safety_filter_ros.core.sampling.backends import CompiledBackend
from safety_filter_ros.core.sampling.draws import Draws
from safety_filter_ros.core.sampling.field import CELLS, LEVEL_CAP, CostMap, CostMapper
from safety_filter_ros.core.sampling.kernels.rollout import LEVEL_SCALE, Start, start_after
from safety_filter_ros.core.verify import plans, verifier
from safety_filter_ros.core.verify.geometry import Geometry
from safety_filter_ros.core.verify.margins import surroundings
from safety_filter_ros.core.verify.path import trace
from safety_filter_ros.errors import InputError
from safety_filter_ros.models.arithmetic import Triple
from safety_filter_ros.models.footprint import PROBE_ERROR
from safety_filter_ros.models.robot import REST, Robot, placed
from safety_filter_ros.obstacles.circles import Obstacles
from safety_filter_ros.obstacles.columns import XY

VERIFIED = -verifier.ROUNDING
MOST_LISTED = 6  # discs that a course checks one by one; a field is cheaper for more
LEAVING = 0.3  # m/s at which a person walks on ahead, so that their returns are not in the way
PLAIN_BRAKING = np.zeros((1, 0), np.float32)
ARC_KNOTS = 8


def arcs(width: int, throttles: tuple[float, ...], steers: tuple[float, ...]) -> np.ndarray:
    """Manoeuvres of constant throttle and steering; on a holonomic base, sidesteps too."""
    rows = [(throttle, steer, 0.0) for throttle, steer in itertools.product(throttles, steers)]
    if width == 3:
        rows += [(throttle, 0.0, side) for throttle in throttles for side in (-1.0, 1.0)]
    return np.array(rows, np.float32)[:, :width].copy()


def swerves(width: int) -> np.ndarray:
    """Braking while turning hard for a while, then straight or back: ways through a gap."""
    rows = np.zeros((2, 3, 2, ARC_KNOTS, width), np.float32)
    rows[..., 0] = -1.0
    for (side, sign), length, (back, share) in itertools.product(
        enumerate((-1.0, 1.0)), range(3), enumerate((0.0, -1.0))
    ):
        rows[side, length, back, :, 1] = sign * share
        rows[side, length, back, : length + 1, 1] = sign
    return rows.reshape(-1, ARC_KNOTS * width)


class RobotPlanner:
    """All that stays the same from tick to tick."""

    def __init__(self, robot: Robot, backend: CompiledBackend, margin: float) -> None:
        self.robot, self.backend, self.margin = robot, backend, margin
        self.spec, self.decay = backend.task.spec, backend.task.decay
        self.mapper = CostMapper(robot.footprint.probes)
        self.fields = np.zeros((2, CELLS * CELLS), np.int32)  # of the courses: seen, and whole
        self.mappers = [CostMapper(robot.footprint.probes, own, MOST_LISTED) for own in self.fields]
        width, steers = self.spec.width, (0.0, -1.0, 1.0, -0.5, 0.5)
        self.braking_arcs = arcs(width, (-1.0,), steers)
        self.braking_swerves = np.vstack([np.tile(self.braking_arcs, ARC_KNOTS), swerves(width)])
        constant = arcs(width, (-1.0, -0.4, 0.3), (*steers, -0.25, 0.25, -0.75, 0.75))
        self.extras = np.vstack([np.tile(constant, ARC_KNOTS), swerves(width)])

    def __call__(
        self, state: Any, obstacles: Obstacles | None, real: RealBase | None = None
    ) -> "RobotProblem":
        if not isinstance(obstacles, Obstacles):
            raise InputError("obstacles must be Circles; pass Circles([], []) if there are none")
        return RobotProblem(self, *self.robot.split_state(state), obstacles, real or IDEAL)


class RobotProblem:
    def __init__(
        self,
        planner: RobotPlanner,
        pose: Triple,
        motion: Triple,
        obstacles: Obstacles,
        real: RealBase,
    ) -> None:
        self.creeping = False  # a creeping robot makes no swerve of its own
        self.planner, self.pose, self.obstacles, self.real = planner, pose, obstacles, real
        self.robot, self.law, self.spec = planner.robot, planner.robot.law, planner.spec
        # Plans are ramps of commands, so they go on from the commands, which a base trails.
        self.velocity, self.motion = motion, real.setpoint(self.robot, motion)
        footprint, law = self.robot.footprint, self.law
        speed = math.hypot(*motion[:2]) + law.max_accel * law.dt
        self._speed = law.max_speed if self.spec.push else speed
        reach = self._speed * law.dt * (self.spec.horizon + 2) + footprint.outer_radius
        limits = planner.margin, reach + real.overrun(law, speed) + LEVEL_CAP, self.spec.turn_error
        around = surroundings(
            footprint, pose, obstacles, *limits, REST if real.exact else real.bases.pose
        )
        geometry, self.clearance, self._tolerance = around
        if real is not IDEAL:
            mapped = obstacles.mapped - planner.margin
            geometry = geometry._replace(
                bases=real.bases, creep_speed=real.creep_speed, mapped=mapped
            )
        self.geometry = geometry
        self._braking: dict[Triple, np.ndarray | None] = {}
        self._seen: tuple[float, CostMap] | None = None
        self._whole: tuple[float, CostMap] | None = None

    @cached_property
    def at_a_creep(self) -> "RobotProblem":
        """The same tick for a robot that creeps: it need not ease, and heads into unseen space."""
        twin = copy.copy(self)
        twin.creeping, twin.real, twin._whole = True, self.real._replace(gentle_braking=0.0), None
        return twin

    def stops_within_seen_space(self, first: Triple) -> bool:
        """Tell whether plain braking after `first` is verified with no creep into unseen space."""
        return self._stops(first, self.geometry._replace(creep_speed=0.0))

    def stops_before_obstacles(self, first: Triple) -> bool:
        """Tell whether plain braking after `first` would be verified if all space were seen."""
        return self._stops(first, self._without_unseen())

    def _stops(self, first: Triple, geometry: Geometry) -> bool:
        twin = copy.copy(self)
        twin.geometry = geometry
        return twin._verified_braking(first) is not None

    def _without_unseen(self) -> Geometry:
        geometry = self.geometry
        solid = geometry.discs[: len(geometry.discs) - geometry.unseen]
        return geometry._replace(discs=solid, unseen=0)

    def seen_map(self, reach: float) -> CostMap:
        """The fixed obstacles within `reach`, less the returns of people who walk on ahead."""
        reach = 1.25 ** math.ceil(math.log(reach, 1.25))  # so that one map serves similar commands
        if self._seen is None or self._seen[0] != reach:
            seen, body = Obstacles(self._without_leaders()), self.robot.footprint
            geometry = surroundings(
                body, self.pose, seen, self.planner.margin, reach + LEVEL_CAP
            ).geometry
            self._seen = reach, self.planner.mappers[0](geometry, reach)
        return self._seen[1]

    def whole_map(self, reach: float) -> CostMap:
        """All that the verifier minds."""
        if self._whole is None or self._whole[0] != reach:
            geometry = self._without_unseen() if self.creeping else self.geometry
            self._whole = reach, self.planner.mappers[1](geometry, reach)
        return self._whole[1]

    def bound(self, nominal: Any) -> tuple[Triple, bool]:
        command = self.robot.command_of(nominal)
        bounded = self.robot.bound(command)
        return (command, False) if bounded == command else (bounded, True)

    def draw(self, first: Triple) -> Draws:
        return self.planner.backend.draw(self._start(first), self._cost_map)

    def best_verified(self, first: Triple, draws: Draws) -> np.ndarray | None:
        costs, commands = draws.costs, np.array([first])
        doubt = 0.0 if self.planner.decay else 2 * PROBE_ERROR * LEVEL_SCALE
        if not draws.least_cost < doubt:
            return None
        plan = self._first_verified(commands, draws.cheapest)
        if plan is None:  # the samplers' rough geometry may have misjudged the near misses too
            count = (costs < doubt).sum()
            plan = self._first_verified(commands, draws.samples[costs.argsort()[:count]].copy())
        return plan

    def count_safe(self, first: Triple, draws: Draws, count: int) -> int:
        backend, start = self.planner.backend, self._start(first)
        # Where the sampler's geometry is rough, it must not choose what the verifier gets to see.
        rough = self._cost_map.half_side or self.robot.footprint.arm
        under = math.inf if rough and not self.planner.decay else 0.0
        samples = backend.promising(start, self._cost_map, draws.mixture, count, under).copy()
        return plans.count_verified(
            self.law, self.spec, self.motion, first, samples, self.geometry, VERIFIED
        )

    def extra_verified(self, first: Triple, backup: np.ndarray) -> np.ndarray | None:
        plan = self.known_verified(first, backup)
        return self.verified(np.array([first]), self.planner.extras) if plan is None else plan

    def known_verified(self, first: Triple, backup: np.ndarray) -> np.ndarray | None:
        """A verified plan from `first` and plain braking, or the shifted backup."""
        plan = self.braking_after(first)
        if plan is None and not self.planner.decay:
            shifted = np.vstack([first, backup[1:]])
            plan = self.checked(plans.completed(self.law, self.spec, self.motion, shifted, 1))
        return plan

    def with_backup(self, plan: np.ndarray, swerves: bool) -> np.ndarray | None:
        """`plan`, or its first command with a plainer backup, if one of them is verified."""
        if not self.real.exact:
            found = self.checked(plan[:1])
            return self.checked(plan) if found is None else found
        found = None
        if not self.planner.decay:
            found = self.checked(plans.completed(self.law, self.spec, self.motion, plan, 1))
        if found is None:
            found = self.verified(plan[:1], self.planner.braking_arcs if swerves else PLAIN_BRAKING)
        return found

    def verified(self, commands: np.ndarray, manoeuvres: np.ndarray) -> np.ndarray | None:
        """The first of `commands` that one of `manoeuvres` makes safe, by the chosen cost too."""
        if not self.planner.decay:
            return self._first_verified(commands, manoeuvres)
        scored = manoeuvres if manoeuvres.size else self.planner.braking_arcs[:1]
        for first in commands:
            start = self._start(tuple(first.tolist()))
            costs = self.planner.backend.costs(start, self._cost_map, scored)
            plan = self._first_verified(first[None], manoeuvres[costs < 0])
            if plan is not None:
                return plan
        return None

    def braking_after(self, first: Triple) -> np.ndarray | None:
        if first not in self._braking:
            self._braking[first] = self._verified_braking(first)
        return self._braking[first]

    def _verified_braking(self, first: Triple) -> np.ndarray | None:
        if self.real.exact:
            return self.verified(np.array([first]), PLAIN_BRAKING)
        # What stops a base with a lag soonest is zero. A ramp keeps it on its path.
        plan = self.checked(commands := np.array([first]))
        if plan is None:
            plan = self.checked(plans.completed(self.law, self.spec, self.motion, commands, 1))
        return plan

    def resumed(self, backup: np.ndarray) -> np.ndarray | None:
        if self.real.exact:
            return self.checked(plans.completed(self.law, self.spec, self.motion, backup, 0))
        return self.continued(backup)

    def continued(self, plan: np.ndarray) -> np.ndarray | None:
        """These very commands, then zeros, if that is verified."""
        zeros = max(self.spec.horizon - len(plan), 0) if self.real.exact else int(not len(plan))
        return self.checked(np.vstack([plan, np.zeros((zeros, 3))]))

    def checked(self, plan: np.ndarray) -> np.ndarray | None:
        """`plan`, if the verifier accepts it."""
        slack = verifier.slack(self.law, self.motion, plan, self.geometry, VERIFIED)
        return plan if slack >= VERIFIED else None

    def braking(self) -> np.ndarray | None:
        """A ramp to rest along the present path, if that is verified."""
        return self.checked(plans.completed(self.law, self.spec, self.motion, np.empty((0, 3)), 0))

    def last_resort(self, backup: np.ndarray, swerve: bool) -> tuple[np.ndarray, bool]:
        swerves = self.planner.braking_swerves[: None if swerve else 0]
        choices = rescue.options(self.robot, self.spec, self.motion, backup, swerves)
        choices, again = itertools.tee(
            choices if self.real.exact else [rescue.ZERO.copy(), *choices]
        )
        plan = rescue.repaired(self.law, self.motion, choices, self.geometry, self._tolerance)
        if plan is not None:
            return plan, True
        body, bare, reach = self.robot.footprint, self.obstacles.as_measured(), self.geometry.reach
        measured = surroundings(body, self.pose, bare, self.planner.margin, reach)
        if not self.real.exact:
            return rescue.hardest_stop(self.law, again, measured, self.real.bases), False
        return rescue.least_harmful(self.robot, self.motion, again, measured, self.geometry), False

    def controls(self, plan: np.ndarray) -> np.ndarray:
        return plan.take(self.robot.command_slots, axis=1)

    def paths(self, first: Triple, samples: np.ndarray) -> np.ndarray:
        return placed(plans.positions(self.law, self.spec, self.motion, first, samples), self.pose)

    def path(self, plan: np.ndarray) -> np.ndarray:
        return placed(trace(self.law, self.motion, plan, 0.0)[:, XY], self.pose)

    @cached_property
    def _cost_map(self) -> CostMap:
        law, spec = self.law, self.spec
        speed = min(self._speed, law.max_speed)
        travel = speed * law.dt * (spec.horizon + 1) - speed**2 / (2 * law.max_decel)
        return self.planner.mapper(self.geometry, travel + self.robot.footprint.outer_radius)

    def _start(self, first: Triple) -> Start:
        return start_after(self.law, self.motion, first)

    def _without_leaders(self) -> np.ndarray:
        discs, heading = self.obstacles.discs, (math.cos(self.pose[2]), math.sin(self.pose[2]))
        for x, y, radius, vx, vy in self.obstacles.people.tolist():
            ahead = (x - self.pose[0]) * heading[0] + (y - self.pose[1]) * heading[1] > 0
            if ahead and vx * heading[0] + vy * heading[1] > LEAVING:
                discs = discs[np.hypot(*(discs[:, XY] - (x, y)).T) > 1.5 * radius]
        return discs

    def _first_verified(self, commands: np.ndarray, manoeuvres: np.ndarray) -> np.ndarray | None:
        plan = plans.first_verified(
            self.law, self.spec, self.motion, commands, manoeuvres, self.geometry, VERIFIED
        )
        return plan if len(plan) else None

"""One tick of the paper's algorithm on a robot that is exactly its model."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from safety_filter_ros.decision.backups import fallback
from safety_filter_ros.decision.problem import VERIFIED, DistanceFields, RobotProblem, Setup
from safety_filter_ros.decision.trajectories.layout import RolloutSettings
from safety_filter_ros.decision.trajectories.tables import padded
from safety_filter_ros.errors import InputError
from safety_filter_ros.library.last_resort import least_harmful
from safety_filter_ros.models.arithmetic import Triple
from safety_filter_ros.models.family import Bounds
from safety_filter_ros.models.footprint import PROBE_ERROR
from safety_filter_ros.models.robot import Robot, placed, speed_of
from safety_filter_ros.obstacles.circles import Obstacles
from safety_filter_ros.sampling.backends import CompiledBackend
from safety_filter_ros.sampling.draws import Draws
from safety_filter_ros.sampling.field import LEVEL_CAP, CostMap, CostMapper
from safety_filter_ros.sampling.kernels.rollout import LEVEL_SCALE, Start, start_after
from safety_filter_ros.verify import plans
from safety_filter_ros.verify.margins import Surroundings, surroundings

PLAIN_BRAKING = np.zeros((1, 0), np.float32)
EXTRA_THROTTLES, EXTRA_STEERS = (-1.0, -0.4, 0.3), (*fallback.STEERS, -0.25, 0.25, -0.75, 0.75)


class RobotPlanner:
    """Holds what stays the same from tick to tick, and makes each tick's problem."""

    def __init__(self, robot: Robot, backend: CompiledBackend, margin: float) -> None:
        self.setup, self.backend = (
            Setup(robot, backend.task.spec, margin, DistanceFields()),
            backend,
        )
        self.mapper, width = CostMapper(robot.footprint.probes), backend.task.spec.width
        self.braking_arcs = fallback.arcs(width, (-1.0,), fallback.STEERS)
        constant = fallback.arcs(width, EXTRA_THROTTLES, EXTRA_STEERS)
        self.extras = np.vstack([np.tile(constant, fallback.KNOTS), fallback.swerves(width)])

    def __call__(self, state: Any, obstacles: Obstacles | None) -> "ModelProblem":
        if not isinstance(obstacles, Obstacles):
            raise InputError("obstacles must be Circles; pass Circles([], []) if there are none")
        return ModelProblem(self, *self.setup.robot.split_state(state), obstacles)


class ModelProblem(RobotProblem):
    graze, most_effort, first_detour_spare = 1e-5, 1.0, 0.0

    def __init__(
        self, planner: RobotPlanner, pose: Triple, motion: Triple, obstacles: Obstacles
    ) -> None:
        robot, spec, margin, _ = planner.setup
        self._planner, self._backend, self._decay = (
            planner,
            planner.backend,
            planner.backend.task.decay,
        )
        law, self.family = robot.law, robot.family
        self._speed = law.max_speed if spec.push else speed_of(motion) + law.max_accel * law.dt
        reach = self._speed * law.dt * (spec.horizon + 2) + robot.footprint.outer_radius + LEVEL_CAP
        near = surroundings(robot.footprint, pose, obstacles, margin, reach, spec.turn_error)
        super().__init__(planner.setup, pose, motion, obstacles, near)

    def bound(self, nominal: Any) -> tuple[Triple, bool]:
        """Return the control as a command within the limits, and whether that changed it."""
        command = self.robot.command_of(nominal)
        bounded = self.robot.bound(command)
        return (command, False) if bounded == command else (bounded, True)

    def draw(self, first: Triple) -> Draws:
        return self._backend.draw(self._start(first), self._cost_map)

    def best_verified(self, first: Triple, draws: Draws) -> np.ndarray | None:
        costs, doubt = draws.costs, 0.0 if self._decay else 2 * PROBE_ERROR * LEVEL_SCALE
        if not draws.least_cost < doubt:
            return None
        plan = self._first_verified(first, draws.cheapest)
        if plan is None:  # the samplers' rough geometry may have misjudged the near misses too
            count = (costs < doubt).sum()
            plan = self._first_verified(first, draws.samples[costs.argsort()[:count]].copy())
        return plan

    def extra_verified(self, first: Triple, backup: np.ndarray) -> np.ndarray | None:
        plan = self.braking_after(first) if self._decay else self.known_backup_after(first, backup)
        return self._verified(first, self._planner.extras) if plan is None else plan

    def count_safe(self, first: Triple, draws: Draws, count: int) -> int:
        # Where the sampler's geometry is rough, it must not choose what the verifier gets to see.
        rough = self._cost_map.half_side or self.robot.footprint.arm
        under, start = math.inf if rough and not self._decay else 0.0, self._start(first)
        samples = self._backend.promising(start, self._cost_map, draws.mixture, count, under).copy()
        return plans.count_verified(
            self.law, self.spec, self.motion, first, samples, self.geometry, VERIFIED
        )

    def paths(self, first: Triple, samples: np.ndarray) -> np.ndarray:
        return placed(plans.positions(self.law, self.spec, self.motion, first, samples), self.pose)

    def hard_rollout(self, steps: int, step: float) -> RolloutSettings:
        return RolloutSettings(steps, self.law.dt, step, step, self.graze)

    def initial_rows(self) -> tuple[np.ndarray, Bounds]:
        ahead = self.robot.trailing_steps * self.law.dt * self.velocity[0]
        return padded([(ahead, 0.0, 1.0)]), (self.velocity, self.velocity)

    def with_backup(self, plan: np.ndarray, swerves: bool) -> np.ndarray | None:
        if not self._decay and (found := self.completed(plan, 1)) is not None:
            return found
        manoeuvres = self._planner.braking_arcs if swerves else PLAIN_BRAKING
        return self._verified(tuple(plan[0].tolist()), manoeuvres)

    def resumed(self, backup: np.ndarray) -> np.ndarray | None:
        return self.completed(backup, 0)

    def _verified_braking(self, first: Triple) -> np.ndarray | None:
        return self._verified(first, PLAIN_BRAKING)

    def _least_harmful(self, plans: Iterator[np.ndarray], measured: Surroundings) -> np.ndarray:
        return least_harmful(self.robot, self.motion, plans, measured, self.geometry)

    def _verified(self, first: Triple, manoeuvres: np.ndarray) -> np.ndarray | None:
        """Return `first` and the first of `manoeuvres` that is safe, by the chosen cost too."""
        if self._decay:
            scored = manoeuvres if manoeuvres.size else self._planner.braking_arcs[:1]
            manoeuvres = manoeuvres[
                self._backend.costs(self._start(first), self._cost_map, scored) < 0
            ]
        return self._first_verified(first, manoeuvres)

    def _first_verified(self, first: Triple, manoeuvres: np.ndarray) -> np.ndarray | None:
        arguments = self.law, self.spec, self.motion, np.array([first]), manoeuvres
        plan = plans.first_verified(*arguments, self.geometry, VERIFIED)
        return plan if len(plan) else None

    @cached_property
    def _cost_map(self) -> CostMap:
        law, speed = self.law, min(self._speed, self.law.max_speed)
        travel = speed * law.dt * (self.spec.horizon + 1) - speed**2 / (2 * law.max_decel)
        return self._planner.mapper(self.geometry, travel + self.robot.footprint.outer_radius)

    def _start(self, first: Triple) -> Start:
        return start_after(self.law, self.motion, first)

"""A wheeled robot among obstacles, for one tick."""

import itertools
import math
from functools import cached_property
from typing import Any

import numpy as np

from safety_filter_ros.core import kernel, plans, rescue, verifier
from safety_filter_ros.core.backends import TorchBackend
from safety_filter_ros.core.field import LEVEL_CAP, Sketch, Sketcher
from safety_filter_ros.core.margins import surroundings
from safety_filter_ros.core.samplers import Costs
from safety_filter_ros.core.search import Draws
from safety_filter_ros.errors import InputError
from safety_filter_ros.models.arithmetic import Triple
from safety_filter_ros.models.footprint import PROBE_ERROR
from safety_filter_ros.models.robot import Robot
from safety_filter_ros.obstacles.circles import Obstacles

VERIFIED = -verifier.ROUNDING
NEAR_MISSES = 8  # draws that the samplers' rough geometry may have misjudged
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


class RobotStage:
    """All that stays the same from tick to tick."""

    def __init__(self, robot: Robot, backend: TorchBackend, margin: float) -> None:
        self.robot, self.backend, self.margin = robot, backend, margin
        self.style, self.decay = backend.style, backend.decay
        self.sketcher = Sketcher(robot.footprint.probes)
        width, steers = self.style.width, (0.0, -1.0, 1.0, -0.5, 0.5)
        self.braking_arcs = arcs(width, (-1.0,), steers)
        self.braking_swerves = np.vstack([np.tile(self.braking_arcs, ARC_KNOTS), swerves(width)])
        constant = arcs(width, (-1.0, -0.4, 0.3), (*steers, -0.25, 0.25, -0.75, 0.75))
        self.extras = np.vstack([np.tile(constant, ARC_KNOTS), swerves(width)])

    def __call__(self, state: Any, obstacles: Obstacles | None) -> "RobotScene":
        if not isinstance(obstacles, Obstacles):
            raise InputError("obstacles must be Circles; pass Circles([], []) if there are none")
        return RobotScene(self, *self.robot.split_state(state), obstacles)


class RobotScene:
    def __init__(
        self, stage: RobotStage, pose: Triple, motion: Triple, obstacles: Obstacles
    ) -> None:
        self.stage, self.pose, self.motion, self.obstacles = stage, pose, motion, obstacles
        self.robot, self.law, self.style = stage.robot, stage.robot.law, stage.style
        footprint, law = self.robot.footprint, self.law
        speed = math.hypot(*motion[:2]) + law.max_accel * law.dt
        self._speed = law.max_speed if self.style.push else speed
        reach = self._speed * law.dt * (self.style.horizon + 2) + footprint.outer_radius
        self.geometry, self.clearance, self._give = surroundings(
            footprint, pose, obstacles, stage.margin, reach + LEVEL_CAP, self.style.turn_error
        )

    def bound(self, nominal: Any) -> tuple[Triple, bool]:
        command = self.robot.command_of(nominal)
        bounded = self.robot.bound(command)
        return (command, False) if bounded == command else (bounded, True)

    def costs(self, first: Triple) -> Costs:
        return self.stage.backend.costs(self._start(first), self._sketch)

    def draw(self, first: Triple) -> Draws:
        return self.stage.backend.draw(self._start(first), self._sketch)

    def best_verified(self, first: Triple, draws: Draws) -> np.ndarray | None:
        costs, firsts = draws.costs, np.array([first])
        best = int(costs.argmin())
        doubt = 0.0 if self.stage.decay else 2 * PROBE_ERROR * kernel.LEVEL_SCALE
        if not costs[best] < doubt:
            return None
        plan = self._first_verified(firsts, draws.samples[best : best + 1])
        if plan is None:
            count = min((costs < 0).sum() + NEAR_MISSES, (costs < doubt).sum())
            plan = self._first_verified(firsts, draws.samples[costs.argsort()[:count]])
        return plan

    def count_verified(self, first: Triple, samples: np.ndarray) -> int:
        return plans.count_verified(
            self.law, self.style, self.motion, first, samples, self.geometry, VERIFIED
        )

    def extra_verified(self, first: Triple, backup: np.ndarray) -> np.ndarray | None:
        firsts = np.array([first])
        plan = self.verified(firsts, PLAIN_BRAKING)
        if plan is None and not self.stage.decay:
            shifted = np.vstack([firsts, backup[1:]])
            plan = self._checked(plans.completed(self.law, self.style, self.motion, shifted, 1))
        return self.verified(firsts, self.stage.extras) if plan is None else plan

    def verified(self, firsts: np.ndarray, manoeuvres: np.ndarray) -> np.ndarray | None:
        """The first of `firsts` that one of `manoeuvres` makes safe, by the chosen cost too."""
        if not self.stage.decay:
            return self._first_verified(firsts, manoeuvres)
        scored = manoeuvres if manoeuvres.size else self.stage.braking_arcs[:1]
        for first in firsts:
            start = self._start(tuple(first.tolist()))
            costs = kernel.rollout_costs(
                self.law, self.style, start, scored, self._sketch, self.stage.decay
            )
            plan = self._first_verified(first[None], manoeuvres[costs < 0])
            if plan is not None:
                return plan
        return None

    def braking(self) -> np.ndarray | None:
        """Braking along the present path, if that is verified."""
        return self.resumed(np.empty((0, 3)))

    def resumed(self, backup: np.ndarray) -> np.ndarray | None:
        return self._checked(plans.completed(self.law, self.style, self.motion, backup, 0))

    def last_resort(self, backup: np.ndarray, swerve: bool) -> tuple[np.ndarray, bool]:
        swerves = self.stage.braking_swerves[: None if swerve else 0]
        law, motion, geometry = self.law, self.motion, self.geometry
        choices, again = itertools.tee(
            rescue.options(self.robot, self.style, motion, backup, swerves)
        )
        plan = rescue.repaired(law, motion, choices, geometry, self._give)
        if plan is not None:
            return plan, True
        discs, moving = self.obstacles.discs, self.obstacles.moving
        unpadded = Obstacles(discs * (1, 1, 1, 0), moving * (1, 1, 1, 1, 1, 0))
        measured = surroundings(
            self.robot.footprint, self.pose, unpadded, self.stage.margin, geometry.reach
        )
        return rescue.least_harmful(self.robot, motion, again, measured, geometry), False

    def controls(self, plan: np.ndarray) -> np.ndarray:
        return plan.take(self.robot.command_slots, axis=1)

    def paths(self, first: Triple, samples: np.ndarray) -> np.ndarray:
        return self._placed(plans.positions(self.law, self.style, self.motion, first, samples))

    def path(self, plan: np.ndarray) -> np.ndarray:
        return self._placed(verifier.trace(self.law, self.motion, plan, 0.0)[:, :2])

    @cached_property
    def _sketch(self) -> Sketch:
        law, style = self.law, self.style
        speed = min(self._speed, law.max_speed)
        travel = speed * law.dt * (style.horizon + 1) - speed**2 / (2 * law.max_decel)
        return self.stage.sketcher(self.geometry, travel + self.robot.footprint.outer_radius)

    def _start(self, first: Triple) -> np.ndarray:
        return kernel.start_row(self.law, self.motion, first)

    def _first_verified(self, firsts: np.ndarray, manoeuvres: np.ndarray) -> np.ndarray | None:
        plan = plans.first_verified(
            self.law, self.style, self.motion, firsts, manoeuvres, self.geometry, VERIFIED
        )
        return plan if len(plan) else None

    def _checked(self, plan: np.ndarray) -> np.ndarray | None:
        slack = verifier.slack(self.law, self.motion, plan, self.geometry, VERIFIED)
        return plan if slack >= VERIFIED else None

    def _placed(self, points: np.ndarray) -> np.ndarray:
        cos, sin = math.cos(self.pose[2]), math.sin(self.pose[2])
        return points @ np.array([[cos, sin], [-sin, cos]]) + self.pose[:2]

"""One tick on a real base, which may be any of a family: every plan must hold for all of them."""

import copy
import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from safety_filter_ros.decision import tuning
from safety_filter_ros.decision.problem import RobotProblem, Setup
from safety_filter_ros.decision.trajectories.envelope import CHECKED, FASTEST, SIDE, SLOWNESS
from safety_filter_ros.decision.trajectories.layout import COLUMNS, RolloutSettings
from safety_filter_ros.models.arithmetic import Triple, arc, clip
from safety_filter_ros.models.family import Bounds, Family
from safety_filter_ros.models.robot import REST, Law, compose, speed_of
from safety_filter_ros.obstacles.circles import Obstacles
from safety_filter_ros.sampling.field import LEVEL_CAP
from safety_filter_ros.verify import verifier
from safety_filter_ros.verify.geometry import Geometry
from safety_filter_ros.verify.margins import Surroundings, surroundings
from safety_filter_ros.verify.tube import Bases, in_flight


class State(NamedTuple):
    """The robot and its world, as they will be when this tick's command starts to act."""

    pose: Triple
    velocity: Triple  # as a motion: a car's turn is its curvature
    obstacles: Obstacles
    bases: Bases
    previous: Triple | None = None  # the command that was sent last


class FamilyProblem(RobotProblem):
    graze, most_effort, first_detour_spare = tuning.GRAZE, tuning.MOST_EFFORT, tuning.DETOUR_SPARE

    def __init__(
        self, setup: Setup, state: State, gentle_braking: float, creep_speed: float
    ) -> None:
        (robot, spec, margin, _), (pose, velocity, obstacles, bases, previous) = setup, state
        law, family, error = robot.law, bases.family, spec.turn_error
        speed = speed_of(velocity) + law.max_accel * law.dt
        reach = speed * law.dt * (spec.horizon + 2) + robot.footprint.outer_radius
        reach += _overrun(bases, law, speed) + LEVEL_CAP
        near = surroundings(robot.footprint, pose, obstacles, margin, reach, error, bases.pose)
        super().__init__(setup, pose, velocity, obstacles, near)
        self.geometry = near.geometry._replace(
            bases=bases, creep_speed=creep_speed, mapped=obstacles.mapped - margin
        )
        self.previous = previous
        self.gentle_braking, self.creep_speed = gentle_braking, creep_speed
        self.trailing = family.lag + (family.latest - family.earliest) / 2
        self.window = family.latest - family.earliest + bases.late
        low, high = family.min_turn_gain * (1 - error), family.max_turn_gain * (1 + error)
        self.family = Family._make(
            map(float, family._replace(min_turn_gain=low, max_turn_gain=high))
        )
        self.motion = velocity if previous is None else self._setpoint(previous)

    @cached_property
    def at_a_creep(self) -> "FamilyProblem":
        """The same tick for a robot that creeps, which needs no gentle backup."""
        twin = copy.copy(self)
        twin.creeping, twin.gentle_braking, twin._whole = True, 0.0, None
        return twin

    def stops_within_seen_space(self, first: Triple) -> bool:
        """Tell whether plain braking after `first` is verified with no creep into unseen space."""
        return self._stops(first, self.geometry._replace(creep_speed=0.0))

    def stops_before_obstacles(self, first: Triple) -> bool:
        """Tell whether plain braking after `first` would be verified if all space were seen."""
        return self._stops(first, self._without_unseen())

    def hard_rollout(self, steps: int, step: float) -> RolloutSettings:
        spread, late = self.family.latest - self.family.earliest, self.geometry.bases.late
        first_steps = max(spread, 1e-3), self.law.dt + late
        return RolloutSettings(
            steps, *first_steps, step, self.graze / 2, bounded=1, window=self.window
        )

    def initial_rows(self) -> tuple[np.ndarray, Bounds]:
        bases, car = self.geometry.bases, self.family.max_curvature > 0
        bounds, (low, high) = in_flight(bases)
        forwards = bounds[0][0] + bounds[1][0] >= 0
        fast, slow = (high[0], low[0]) if forwards else (low[0], high[0])
        rolling = fast / max(self.family.earliest - bases.stamp, 1e-9) if car else 1.0
        turn = clip((low[2] + high[2]) / 2 * rolling, -1.5, 1.5)
        x, y, yaw = compose(bases.pose, arc(fast, (low[1] + high[1]) / 2, turn))
        half_angle = (high[2] - low[2]) / 2 * abs(rolling)
        first = x, y, math.cos(yaw), math.sin(yaw), 0, 0, forwards, half_angle, slow - fast
        # A slower car only stops on the way.
        rows = np.full((FASTEST if car else len(CHECKED), COLUMNS), first, np.float32)
        rows[:, SIDE : SLOWNESS + 1] = CHECKED[: len(rows)]
        return rows, bounds

    def with_backup(self, plan: np.ndarray, swerves: bool) -> np.ndarray | None:
        found = self.checked(plan[:1])
        return self.checked(plan) if found is None else found

    def resumed(self, backup: np.ndarray) -> np.ndarray | None:
        return self.checked(backup.copy() if len(backup) else np.zeros((1, 3)))

    def last_resort(self, backup: np.ndarray, swerve: bool) -> tuple[np.ndarray, bool]:
        """Inside the margin, range noise spoils backups all the time. That calls for no swerve."""
        if swerve and tuning.NOISE_BAND * self.margin < self.clearance < self.margin:
            plan, verified = super().last_resort(backup, swerve=False)
            if verified:
                return plan, True
        return super().last_resort(backup, swerve)

    def _verified_braking(self, first: Triple) -> np.ndarray | None:
        """Zero stops a lagging base soonest. Where that fails, a ramp keeps it on its path."""
        plan = self.checked(commands := np.array([first]))
        return self.completed(commands, 1) if plan is None else plan

    def _hard_stops(self, backup: np.ndarray, swerve: bool) -> Iterator[np.ndarray]:
        yield np.zeros((1, 3))
        yield from super()._hard_stops(backup, swerve)

    def _least_harmful(self, plans: Iterator[np.ndarray], measured: Surroundings) -> np.ndarray:
        """Return zero, unless only a ramp keeps every base off what was `measured`."""
        geometry, touch = (
            measured.geometry._replace(bases=self.geometry.bases),
            -2 * measured.tolerance,
        )
        clear = (p for p in plans if verifier.slack(self.law, REST, p, geometry, touch) > touch)
        return next(clear, np.zeros((1, 3)))

    def _stops(self, first: Triple, geometry: Geometry) -> bool:
        twin = copy.copy(self)
        twin.geometry = geometry
        return twin._verified_braking(first) is not None

    def _setpoint(self, previous: Triple) -> Triple:
        """Return the previous command as a motion, as far as the base can be trailing it."""
        low, high = self.robot.window(self.velocity, self.trailing)
        forward, sideways, turn = map(clip, self.robot.motion_of(previous), low, high)
        # A speed that the base has not reached is not one to brake from.
        forward, sideways = (
            clip(value, min(own, 0.0), max(own, 0.0))
            for value, own in zip((forward, sideways), self.velocity, strict=False)
        )
        return forward, sideways, turn


def _overrun(bases: Bases, law: Law, speed: float) -> float:
    """Return the metres by which any of the bases can get further than the model."""
    family = bases.family
    late = family.latest + bases.late - bases.stamp
    gained = speed_of(bases.motion) + family.max_accel * (late + law.dt)
    speed = max(speed, min(gained, 2 * law.max_speed))
    turning = 0.0 if family.max_curvature else law.max_turn_rate / family.max_turn_accel
    return speed * (late + 2 * family.lag + speed / family.max_decel + turning)

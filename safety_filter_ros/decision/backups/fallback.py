"""The stored backup, and when that no longer holds, a nearby plan that does."""

import itertools
import math
from collections.abc import Iterable, Iterator
from functools import cache
from typing import Protocol

import numpy as np

from safety_filter_ros.decision import tuning
from safety_filter_ros.decision.result import Choice
from safety_filter_ros.models.arithmetic import Triple
from safety_filter_ros.models.robot import Law, Robot
from safety_filter_ros.verify import plans, verifier
from safety_filter_ros.verify.geometry import Geometry
from safety_filter_ros.verify.path import AT_REST
from safety_filter_ros.verify.plans import BackupSpec

TIE = 1e-8  # m
KNOTS = 8  # of a fixed manoeuvre
STEERS = (0.0, -1.0, 1.0, -0.5, 0.5)  # shares of the sharpest turn


class Stoppable(Protocol):
    def resumed(self, backup: np.ndarray) -> np.ndarray | None: ...

    def last_resort(self, backup: np.ndarray, swerve: bool) -> tuple[np.ndarray, bool]: ...


def fall_back(problem: Stoppable, backup: np.ndarray, status: str, swerve: bool) -> Choice:
    """Run the stored backup if it still holds. Otherwise brake harder, or do the least harm."""
    if (plan := problem.resumed(backup)) is not None:
        return Choice(plan, status, note="running the backup")
    plan, verified = problem.last_resort(backup, swerve)
    if verified:
        return Choice(plan, status, note="braking hard")
    return Choice(plan, "emergency", note="no verified way to stop; braking hard")


def arcs(width: int, throttles: tuple[float, ...], steers: tuple[float, ...]) -> np.ndarray:
    """Return manoeuvres (n, width) of constant throttle and steering, and any sidesteps."""
    rows = [(throttle, steer, 0.0) for throttle, steer in itertools.product(throttles, steers)]
    if width == 3:
        rows += [(throttle, 0.0, side) for throttle in throttles for side in (-1.0, 1.0)]
    return np.array(rows, np.float32)[:, :width].copy()


def swerves(width: int) -> np.ndarray:
    """Return manoeuvres that brake and turn hard for a while, and then go straight or turn back."""
    rows = np.zeros((2, 3, 2, KNOTS, width), np.float32)
    rows[..., 0] = -1.0
    for (side, sign), length, (back, share) in itertools.product(
        enumerate((-1.0, 1.0)), range(3), enumerate((0.0, -1.0))
    ):
        rows[side, length, back, :, 1] = sign * share
        rows[side, length, back, : length + 1, 1] = sign
    return rows.reshape(-1, KNOTS * width)


@cache
def _braking_manoeuvres(width: int) -> np.ndarray:
    return np.vstack([np.tile(arcs(width, (-1.0,), STEERS), KNOTS), swerves(width)])


def hard_stops(
    robot: Robot, spec: BackupSpec, motion: Triple, backup: np.ndarray, swerve: bool
) -> Iterator[np.ndarray]:
    """Yield plans that may use all of the braking, plainest first. They steer only to `swerve`."""
    law, hard = robot.law, spec._replace(effort=1.0, push=0.0)
    for begun in backup[:0], backup:
        yield plans.completed(law, hard, motion, begun, 0)
    if not swerve or math.hypot(*motion[:2]) <= AT_REST:
        return
    for angle, sign in itertools.product(tuning.CORRECTIONS if len(backup) else (), (-1, 1)):
        bent = backup.copy()
        _, _, turns = bent.T
        turns[: tuning.CORRECTION_TICKS] += sign * angle / (tuning.CORRECTION_TICKS * law.dt)
        turns.clip(-law.max_turn_rate, law.max_turn_rate, out=turns)
        yield plans.completed(law, hard, motion, bent, 0)
    for manoeuvre in _braking_manoeuvres(spec.width):
        action = (-1.0, float(manoeuvre[1]), float(manoeuvre[spec.width - 1]))
        first = law.manoeuvre(motion, action, law.dt * hard.horizon)
        yield plans.realise(law, hard, motion, first, manoeuvre)


def repaired(
    law: Law, motion: Triple, choices: Iterator[np.ndarray], geometry: Geometry, tolerance: float
) -> np.ndarray | None:
    """Return the plan with most clearance, if it loses no more than `tolerance` of the margin."""
    exact = geometry._replace(turn_error=0.0)
    passing = (
        p for p in choices if verifier.slack(law, motion, p, exact, -tolerance) >= -tolerance
    )
    return next(iter(roomiest(law, motion, passing, geometry, enough=True)), None)


def roomiest(
    law: Law,
    motion: Triple,
    choices: Iterable[np.ndarray],
    geometry: Geometry,
    enough: bool = False,
) -> list[np.ndarray]:
    """Return all plans that tie for the most slack, or with `enough` the first that lacks none."""
    best: list[np.ndarray] = []
    most = -math.inf
    for plan in choices:
        slack = round(verifier.slack(law, motion, plan, geometry, most - TIE), 9)
        if slack >= most:
            best, most = [*best, plan] if slack == most else [plan], slack
        if enough and most >= 0:
            break
    return best

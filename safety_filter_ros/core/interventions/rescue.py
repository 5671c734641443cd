"""When the backup no longer holds: a nearby plan that does, or else the least harmful one."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from safety_filter_ros.core.interventions.thinning import thinned
from safety_filter_ros.core.verify import plans, verifier
from safety_filter_ros.core.verify.geometry import Geometry
from safety_filter_ros.core.verify.margins import Surroundings
from safety_filter_ros.core.verify.path import AT_REST
from safety_filter_ros.core.verify.plans import BackupSpec
from safety_filter_ros.core.verify.tube import Bases
from safety_filter_ros.models.arithmetic import Triple
from safety_filter_ros.models.robot import REST, Law, Robot

# A small error in heading moves the far end of a long backup. These turns undo it, in rad.
CORRECTIONS = (0.005, 0.015, 0.04, 0.1)
CORRECTION_STEPS = 3
TIE = 1e-8  # m
ZERO = np.zeros((1, 3))


def options(
    robot: Robot, spec: BackupSpec, motion: Triple, backup: np.ndarray, swerves: np.ndarray
) -> Iterator[np.ndarray]:
    """Plans that may use all of the braking, plainest first. With no `swerves`, none steers."""
    law, hard = robot.law, spec._replace(effort=1.0, push=0.0)
    for begun in backup[:0], backup:
        yield plans.completed(law, hard, motion, begun, 0)
    if not len(swerves) or math.hypot(*motion[:2]) <= AT_REST:
        return
    for angle in CORRECTIONS if len(backup) else ():
        for sign in -1, 1:
            bent = backup.copy()
            _, _, turns = bent.T
            turns[:CORRECTION_STEPS] += sign * angle / (CORRECTION_STEPS * law.dt)
            turns.clip(-law.max_turn_rate, law.max_turn_rate, out=turns)
            yield plans.completed(law, hard, motion, bent, 0)
    for swerve in swerves:
        action = (-1.0, float(swerve[1]), float(swerve[spec.width - 1]))
        first = law.manoeuvre(motion, action, law.dt * hard.horizon)
        yield plans.realise(law, hard, motion, first, swerve)


def repaired(
    law: Law, motion: Triple, choices: Iterator[np.ndarray], geometry: Geometry, tolerance: float
) -> np.ndarray | None:
    """The roomiest plan, if it loses no more than `tolerance` of the margin."""
    exact = geometry._replace(turn_error=0.0)
    passing = (
        p for p in choices if verifier.slack(law, motion, p, exact, -tolerance) >= -tolerance
    )
    return next(iter(_roomiest(law, motion, passing, geometry, enough=True)), None)


def least_harmful(
    robot: Robot,
    motion: Triple,
    choices: Iterator[np.ndarray],
    measured: Surroundings,
    feared: Geometry,
) -> np.ndarray:
    """The slowest impact on what was `measured`, then the most room from it, then from the rest.

    So the robot does not swerve into a wall to stay out of space that is merely unseen.
    """
    # A graze may be noise, and the next ticks can still mend it, so it is judged by its depth.
    law, graze = robot.law, 2 * measured.tolerance + robot.footprint.half_width / 2
    bare, plans_left = thinned(measured.geometry), list(choices)
    impacts = [round(verifier.impact(law, motion, plan, bare, graze), 9) for plan in plans_left]
    slowest = min(impacts)
    plans_left = [plan for plan, own in zip(plans_left, impacts, strict=True) if own == slowest]
    plans_left = _roomiest(law, motion, plans_left, bare)
    if len(plans_left) > 1:
        plans_left = _roomiest(law, motion, plans_left, thinned(feared), enough=True)
    return plans_left[0]


def hardest_stop(
    law: Law, choices: Iterator[np.ndarray], measured: Surroundings, bases: Bases
) -> np.ndarray:
    """For a family: zero, unless only a ramp keeps every base off what was `measured`."""
    geometry, touching = measured.geometry._replace(bases=bases), -2 * measured.tolerance
    clear = (p for p in choices if verifier.slack(law, REST, p, geometry, touching) > touching)
    return next(clear, ZERO.copy())


def _roomiest(
    law: Law,
    motion: Triple,
    choices: Iterable[np.ndarray],
    geometry: Geometry,
    enough: bool = False,
) -> list[np.ndarray]:
    """All that tie for the most slack. With `enough`, the first that lacks nothing ends it."""
    best: list[np.ndarray] = []
    most = -math.inf
    for plan in choices:
        slack = round(verifier.slack(law, motion, plan, geometry, most - TIE), 9)
        if slack >= most:
            best, most = [*best, plan] if slack == most else [plan], slack
        if enough and most >= 0:
            break
    return best

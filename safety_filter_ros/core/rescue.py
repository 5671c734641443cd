"""When the backup no longer holds: a nearby plan that does, or else the least harmful one."""

import math
from collections.abc import Iterator

import numpy as np

from safety_filter_ros.core import plans, verifier
from safety_filter_ros.core.plans import Style
from safety_filter_ros.core.verifier import Geometry
from safety_filter_ros.models.arithmetic import Triple
from safety_filter_ros.models.robot import Law, Robot

# A small error in heading moves the far end of a long backup. These turns undo it, in rad.
CORRECTIONS = (0.005, 0.015, 0.04, 0.1)
CORRECTION_STEPS = 3


def options(
    robot: Robot, style: Style, motion: Triple, backup: np.ndarray, swerves: np.ndarray
) -> Iterator[np.ndarray]:
    """Plans that may use all of the braking, plainest first. With no `swerves`, none steers."""
    law, hard = robot.law, style._replace(effort=1.0, push=0.0)
    for begun in backup[:0], backup:
        yield plans.completed(law, hard, motion, begun, 0)
    if not len(swerves) or math.hypot(*motion[:2]) <= verifier.AT_REST:
        return
    for angle in CORRECTIONS if len(backup) else ():
        for sign in -1, 1:
            bent = backup.copy()
            bent[:CORRECTION_STEPS, 2] += sign * angle / (CORRECTION_STEPS * law.dt)
            bent[:, 2] = bent[:, 2].clip(-law.max_turn_rate, law.max_turn_rate)
            yield plans.completed(law, hard, motion, bent, 0)
    for swerve in swerves:
        wish = (-1.0, float(swerve[1]), float(swerve[style.width - 1]))
        first = law.manoeuvre(motion, wish, law.dt * hard.horizon)
        yield plans.realise(law, hard, motion, first, swerve)


def least_harmful(
    robot: Robot, motion: Triple, choices: Iterator[np.ndarray], geometry: Geometry, give: float
) -> tuple[np.ndarray, bool]:
    """The plan that loses least of the margin, and whether that is no more than `give`.

    Depth says little once every plan touches something, so then the slowest impact wins.
    """
    law, exact = robot.law, geometry._replace(turn_error=0.0)
    best, most, tried = _roomiest(law, motion, choices, geometry)
    if most >= -give or verifier.slack(law, motion, tried[best], exact, -give) >= -give:
        return tried[best], True
    best, most, _ = _roomiest(law, motion, iter(tried), exact)
    if most < -2 * give:
        impacts = [verifier.impact(law, motion, plan, exact, 2 * give) for plan in tried]
        best = best if impacts[best] <= min(impacts) else int(np.argmin(np.round(impacts, 9)))
    return tried[best], most >= -give


def _roomiest(
    law: Law, motion: Triple, choices: Iterator[np.ndarray], geometry: Geometry
) -> tuple[int, float, list[np.ndarray]]:
    """The index and slack of the best plan, and the plans tried. A flawless one ends the search."""
    tried, best, most = [], 0, -math.inf
    for index, plan in enumerate(choices):
        tried.append(plan)
        slack = round(verifier.slack(law, motion, plan, geometry, most), 9)
        if slack > most:
            best, most = index, slack
        if most >= 0:
            break
    return best, most, tried

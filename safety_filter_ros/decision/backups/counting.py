"""Asks the verifier about hundreds of like plans, quickly enough to do so within a tick.

A plan that is refused among a few discs is refused among all. So the discs that ended earlier
plans are tried first, and few plans need the whole check.
"""

import math

import numpy as np

from safety_filter_ros.obstacles.columns import X, Y
from safety_filter_ros.support.jit import compiled
from safety_filter_ros.verify.family_check import slack_among
from safety_filter_ros.verify.geometry import Geometry


@compiled
def count_accepted(
    commands: np.ndarray, ends: np.ndarray, dt: float, geometry: Geometry, floor: float, most: int
) -> int:
    """Count the plans that the verifier accepts on a family of bases.

    The plans follow one another in `commands` (n, 3), and `ends` holds the row after each. After
    `most` whole checks, a plan that the known discs do not refuse counts as accepted.
    """
    discs, solid = geometry.discs, len(geometry.discs) - geometry.unseen
    culprits, culprit = np.zeros(len(discs), np.bool_), np.empty(2)
    few, unseen, accepted = discs[culprits], 0, 0
    for index in range(len(ends)):
        plan = commands[ends[index - 1] if index else 0 : ends[index]]
        if slack_among(few, unseen, plan, dt, geometry, floor, culprit) < floor:
            continue
        culprit[:], most = math.nan, most - 1
        if (
            most < 0
            or slack_among(discs, geometry.unseen, plan, dt, geometry, floor, culprit) >= floor
        ):
            accepted += 1
        else:
            culprits[((discs[:, X] == culprit[X]) & (discs[:, Y] == culprit[Y])).argmax()] = True
            few, unseen = discs[culprits], int(culprits[solid:].sum())
    return accepted

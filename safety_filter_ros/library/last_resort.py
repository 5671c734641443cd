"""Ranks the plans of an exact model when none is safe. It never decides that one is."""

import math
from collections.abc import Iterator

import numpy as np

from safety_filter_ros.decision.backups.fallback import roomiest
from safety_filter_ros.models.arithmetic import Triple
from safety_filter_ros.models.robot import Robot
from safety_filter_ros.obstacles.columns import KEEP, X, Y
from safety_filter_ros.support.jit import compiled
from safety_filter_ros.verify import verifier
from safety_filter_ros.verify.geometry import Geometry
from safety_filter_ros.verify.margins import Surroundings

CELL = 0.02  # m


def least_harmful(
    robot: Robot,
    motion: Triple,
    choices: Iterator[np.ndarray],
    measured: Surroundings,
    feared: Geometry,
) -> np.ndarray:
    """Choose the slowest impact on what was `measured`, then most room from it and the rest.

    So the robot does not swerve into a wall to stay out of space that is merely unseen.
    """
    # A graze may be noise, and the next ticks can still mend it, so it is judged by its depth.
    law, graze = robot.law, 2 * measured.tolerance + robot.footprint.half_width / 2
    bare, plans_left = thinned(measured.geometry), list(choices)
    impacts = [round(verifier.impact(law, motion, plan, bare, graze), 9) for plan in plans_left]
    slowest = min(impacts)
    plans_left = [plan for plan, own in zip(plans_left, impacts, strict=True) if own == slowest]
    plans_left = roomiest(law, motion, plans_left, bare)
    if len(plans_left) > 1:
        plans_left = roomiest(law, motion, plans_left, thinned(feared), enough=True)
    return plans_left[0]


def thinned(geometry: Geometry) -> Geometry:
    """Keep one disc a cell, so that the density of points does not raise the cost."""
    return geometry._replace(discs=_one_a_cell(geometry.discs))


@compiled
def _one_a_cell(discs: np.ndarray) -> np.ndarray:
    """In each cell, the disc that comes nearest to the robot."""
    size = 1 << int(math.log2(2 * len(discs) + 1) + 1)
    cells, rows = np.empty(size, np.int64), np.full(size, -1, np.int32)  # a hash table
    gaps, kept, count = np.empty(len(discs)), np.empty(len(discs), np.int64), 0
    for disc in range(len(discs)):
        x, y = discs[disc, X], discs[disc, Y]
        cell = math.floor(x / CELL) * 1_000_003 + math.floor(y / CELL)
        slot, gap = (cell * 40_503 >> 4) & (size - 1), math.sqrt(x * x + y * y) - discs[disc, KEEP]
        while rows[slot] >= 0 and cells[slot] != cell:
            slot = (slot + 1) & (size - 1)
        if rows[slot] < 0:
            cells[slot], rows[slot], gaps[count] = cell, count, math.inf
            count += 1
        if gap < gaps[rows[slot]]:
            gaps[rows[slot]], kept[rows[slot]] = gap, disc
    return discs[kept[:count]]

"""The trajectory should pass people at a distance, since stopping does not help if they walk on."""

import numpy as np

from safety_filter_ros.decision.trajectories.layout import Outcome, Rows, Scales, Weights
from safety_filter_ros.models.arithmetic import Value, clip, most, root
from safety_filter_ros.obstacles.columns import RADIUS, VX, VY, X, Y
from safety_filter_ros.support.jit import inlined
from safety_filter_ros.support.lanes import Words, spread

WANTED, URGENCY = VY + 1, VY + 2  # a person's last columns: the gap in m, and a weight from 0 to 1


@inlined
def cost(
    weights: Weights, table: np.ndarray, rows: Rows, scales: Scales, outcome: Outcome, like: Words
) -> Value:
    total = spread(0.0, like)
    for row in range(rows.people, rows.cost_to_go):
        total += crowding(table[row], scales.soon, outcome.soon, outcome.soon_motion)
    return weights.people * total


@inlined
def crowding(person: np.ndarray, time: Value, pose: tuple, motion: tuple) -> Value:
    """By how near they come, if the base keeps the velocity that it has at `time`."""
    x, y, cos, sin = pose
    dx, dy = person[X] + person[VX] * time - x, person[Y] + person[VY] * time - y
    vx = person[VX] - (cos * motion[0] - sin * motion[1])
    vy = person[VY] - (sin * motion[0] + cos * motion[1])
    until = -(dx * vx + dy * vy) / (vx * vx + vy * vy + 1e-6)
    ahead = most(until, 0.0)
    dx, dy = dx + vx * ahead, dy + vy * ahead
    nearness = most(1.0 - (root(dx * dx + dy * dy) - person[RADIUS]) / person[WANTED], 0.0)
    approaching = clip(until / time + 1.0, 0.0, 1.0)
    return nearness * approaching * person[URGENCY]

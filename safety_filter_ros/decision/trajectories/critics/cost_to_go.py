"""A car cannot turn its way out of a corner later, so it should not drive into one."""

import numpy as np

from safety_filter_ros.decision.trajectories.commands import Trajectory
from safety_filter_ros.decision.trajectories.layout import COLUMNS, Rows, SampleBounds, Weights
from safety_filter_ros.models.arithmetic import Value, most
from safety_filter_ros.support.jit import inlined
from safety_filter_ros.support.lanes import Words, spread

HALF = (COLUMNS - 1) / 2


@inlined
def cost(
    weights: Weights,
    table: np.ndarray,
    rows: Rows,
    bounds: SampleBounds,
    trajectory: Trajectory,
    like: Words,
) -> Value:
    """It interpolates the table's row, which has a cost for each lock from right to left."""
    place, total = (trajectory.turns[0] / bounds.most_turn + 1.0) * HALF, spread(0.0, like)
    for column in range(COLUMNS):
        total += table[rows.cost_to_go, column] * most(1.0 - abs(place), 0.0)
        place -= 1.0
    return weights.cost_to_go * total

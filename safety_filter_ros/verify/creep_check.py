"""Decides in which steps of a tube the outline must stay out of unseen space.

A step in which no base is faster than a creep may enter it. So may a step that is fast only along
the base's axis, but just with its sides and its tail: they move into new space by the swing alone.
"""

import math

import numpy as np

from safety_filter_ros.models.arithmetic import Triple
from safety_filter_ros.models.footprint import Outline
from safety_filter_ros.obstacles.columns import KEEP, X, Y
from safety_filter_ros.support.jit import compiled, inlined
from safety_filter_ros.verify.tube import AHEAD, ASIDE, HIGH, LEAST, LOW, MOST, TURN

# Told to creep, a base may be this much faster, by a share and in m/s: odometry is noisy.
CREEP_SHARE, CREEP_NOISE = 1.25, 0.03
SIDEWAYS = 0.01  # an edge whose normal has less than this along the axis is a side


@compiled
def discs_by_step(
    tube: np.ndarray,
    step_times: tuple[float, float],
    command: Triple,
    body: Outline,
    start: Triple,
    discs: np.ndarray,
    solid: int,
    creep_speed: float,
) -> np.ndarray:
    """Return how many of `discs` (n, 3) count in each step, from the front of the array.

    The first `solid` are obstacles. It reorders the rest so that those beside the tail come last.
    `command` is the plan's first, and `step_times` the seconds of the first and of later steps.
    """
    counts = np.full(len(tube), len(discs))
    if solid == len(discs):
        return counts
    direction = 1.0 if tube[:, LOW, AHEAD].sum() + tube[:, HIGH, AHEAD].sum() >= 0 else -1.0
    leading = _sort_tail_last(tube, direction, body, start, discs, solid)
    swing = abs(command[1]) + body.arm * abs(command[2])
    whole = math.hypot(command[0], command[1]) + body.arm * abs(command[2])
    for row in range(len(tube)):
        step, seconds = tube[row], step_times[min(row, 1)]
        ahead, aside = _farthest(step, AHEAD), _farthest(step, ASIDE)
        turning = body.arm * _farthest(step, TURN)
        backwards = max(-direction * step[LOW, AHEAD], -direction * step[HIGH, AHEAD], 0.0)
        if math.hypot(ahead, aside) + turning <= _limit(whole, creep_speed) * seconds:
            counts[row] = solid
        elif backwards + aside + turning <= _limit(swing, creep_speed) * seconds:
            counts[row] = leading
    return counts


@inlined
def _limit(commanded: float, creep_speed: float) -> float:
    """Return the speed that counts as a creep. Only a commanded creep gets the allowance."""
    if 0 < creep_speed >= commanded - 1e-9:
        return CREEP_SHARE * creep_speed + CREEP_NOISE
    return creep_speed + 1e-9


@inlined
def _farthest(step: np.ndarray, axis: int) -> float:
    return max(-step[LOW, axis], step[HIGH, axis])


@inlined
def _sort_tail_last(
    tube: np.ndarray, direction: float, body: Outline, start: Triple, discs: np.ndarray, solid: int
) -> int:
    """Move the discs that stay behind every leading edge to the end, and count the others."""
    reach = body.outer_radius + discs[solid:, KEEP].max()
    gained = most_gained = turned = 0.0  # how far a point within `reach` can move up the body
    for step in tube:
        turn = max(-step[LEAST, TURN], step[MOST, TURN])
        gained += reach * turn - min(direction * step[LOW, AHEAD], direction * step[HIGH, AHEAD])
        most_gained, turned = max(most_gained, gained), turned + turn
    if turned > math.pi / 2:
        return len(discs)
    behind, end = _rearmost_leading_edge(body, direction) - most_gained, len(discs)
    cos, sin = math.cos(start[2]), math.sin(start[2])
    for disc in range(len(discs) - 1, solid - 1, -1):
        dx, dy = discs[disc, X] - start[0], discs[disc, Y] - start[1]
        near = dx * dx + dy * dy <= (body.outer_radius + discs[disc, KEEP]) ** 2
        if near and direction * (cos * dx + sin * dy) < behind:
            end -= 1
            for column in X, Y, KEEP:
                discs[disc, column], discs[end, column] = discs[end, column], discs[disc, column]
    return end


@inlined
def _rearmost_leading_edge(body: Outline, direction: float) -> float:
    """Return the least distance along `direction` of any edge that faces that way."""
    corners, area, rearmost = body.vertices, 0.0, math.inf
    for end in range(len(corners)):
        area += corners[end - 1, X] * corners[end, Y] - corners[end, X] * corners[end - 1, Y]
    for end in range(len(corners)):
        dx, dy = corners[end, X] - corners[end - 1, X], corners[end, Y] - corners[end - 1, Y]
        if direction * math.copysign(1.0, area) * dy > SIDEWAYS * math.hypot(dx, dy):
            rearmost = min(rearmost, direction * corners[end, X], direction * corners[end - 1, X])
    return rearmost if len(corners) else 0.0

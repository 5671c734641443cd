"""For how long a steady twist stays clear of the obstacles."""

import math

import numpy as np

from safety_filter_ros.models.arithmetic import Triple
from safety_filter_ros.models.footprint import Outline, point_distance
from safety_filter_ros.obstacles.columns import KEEP, PAD, RADIUS, X, Y
from safety_filter_ros.support.jit import compiled, inlined

GAP = KEEP + 1  # a point's present distance from the body
THINNING = 0.012  # m; a point this near to the one before adds nothing
FINEST = 0.004  # m, the least stride along an arc
GRAZE = 0.003  # m by which a point that is already too near may come nearer still


@compiled
def nearby(
    body: Outline, pose: Triple, discs: np.ndarray, margin: float, reach: float
) -> np.ndarray:
    """Rows of X, Y, KEEP and GAP in the robot's frame."""
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    near, count = np.empty((len(discs), 4)), 0
    for disc in range(len(discs)):
        dx, dy = discs[disc, X] - pose[0], discs[disc, Y] - pose[1]
        keep = discs[disc, RADIUS] + discs[disc, PAD] + margin
        apart = math.sqrt(dx * dx + dy * dy) - keep - body.outer_radius
        if apart > reach:
            continue
        x, y = cos * dx + sin * dy, cos * dy - sin * dx
        if count and abs(x - near[count - 1, X]) + abs(y - near[count - 1, Y]) < THINNING:
            continue
        near[count] = x, y, keep, point_distance(body.vertices, body.radius, x, y)
        count += 1
    return near[:count]


@compiled
def free_time(
    body: Outline, discs: np.ndarray, spare: float, twist: Triple, longest: float
) -> float:
    """The seconds, up to `longest`, for which `twist` keeps `spare` metres beyond each distance."""
    forward, sideways, turn = twist
    speed = math.hypot(forward, sideways)
    for disc in range(len(discs)):
        x, y = discs[disc, X], discs[disc, Y]
        keep = min(discs[disc, KEEP] + spare, discs[disc, GAP] - GRAZE)
        # Seen from the robot, the point goes round a circle at a steady speed.
        closing = math.hypot(forward - turn * y, sideways + turn * x) if body.arm else speed
        if closing < 1e-9:
            continue
        time = max(math.sqrt(x * x + y * y) - body.outer_radius - keep, 0.0) / max(speed, 1e-9)
        while time < longest:
            ahead, aside = _seen_after(x, y, twist, time)
            gap = point_distance(body.vertices, body.radius, ahead, aside) - keep
            if gap < 0:
                longest = max(time + gap / closing, 0.0)
            time += max(gap, FINEST) / closing
    return longest


@inlined
def _seen_after(x: float, y: float, twist: Triple, time: float) -> tuple[float, float]:
    forward, sideways, turn = twist
    if abs(turn) < 1e-6:
        return x - forward * time, y - sideways * time
    cos, sin = math.cos(turn * time), math.sin(turn * time)
    dx, dy = x + sideways / turn, y - forward / turn
    return cos * dx + sin * dy - sideways / turn, cos * dy - sin * dx + forward / turn

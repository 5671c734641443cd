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
STRAIGHT = 1e-6  # rad/s
PASSES = 16  # a sparse first pass finds an early hit, which rules out most other points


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
        if dx * dx + dy * dy > (reach + keep + body.outer_radius) ** 2:
            continue
        x, y = cos * dx + sin * dy, cos * dy - sin * dx
        if count and abs(x - near[count - 1, X]) + abs(y - near[count - 1, Y]) < THINNING:
            continue
        near[count, X], near[count, Y], near[count, KEEP] = x, y, keep
        near[count, GAP] = point_distance(body.vertices, body.radius, x, y)
        count += 1
    return near[:count]


@compiled
def free_time(
    body: Outline, discs: np.ndarray, spare: float, twist: Triple, longest: float
) -> float:
    """The seconds, up to `longest`, for which `twist` keeps `spare` metres beyond each distance."""
    forward, sideways, turn = twist
    speed = math.hypot(forward, sideways)
    # Seen from the robot, a point goes round the centre of the turn at a steady speed.
    turn = math.copysign(max(abs(turn), STRAIGHT), turn)
    centre_x, centre_y = -sideways / turn, forward / turn
    inner, outer = _swept_ring(body, centre_x, centre_y)
    for offset in range(PASSES):
        for disc in range(offset, len(discs), PASSES):
            x, y = discs[disc, X], discs[disc, Y]
            keep = min(discs[disc, KEEP] + spare, discs[disc, GAP] - GRAZE)
            dx, dy = x - centre_x, y - centre_y
            radius = math.sqrt(dx * dx + dy * dy)
            closing = radius * abs(turn) if body.arm else speed
            if not inner - keep <= radius <= outer + keep or closing < 1e-9:
                continue
            time = (math.sqrt(x * x + y * y) - body.outer_radius - keep) / max(speed, 1e-9)
            time = max(time, 0.0)
            while time < longest:
                cos, sin = math.cos(turn * time), math.sin(turn * time)
                ahead, aside = cos * dx + sin * dy + centre_x, cos * dy - sin * dx + centre_y
                gap = point_distance(body.vertices, body.radius, ahead, aside) - keep
                if gap < 0:
                    longest = max(time + gap / closing, 0.0)
                time += max(gap, FINEST) / closing
    return longest


@inlined
def _swept_ring(body: Outline, x: float, y: float) -> tuple[float, float]:
    """The radii between which the body stays as it turns about (x, y)."""
    outer = math.sqrt(x * x + y * y) + body.radius if len(body.vertices) == 0 else 0.0
    for corner in range(len(body.vertices)):
        dx, dy = body.vertices[corner, X] - x, body.vertices[corner, Y] - y
        outer = max(outer, math.sqrt(dx * dx + dy * dy))
    inner = point_distance(body.vertices, body.radius, x, y)
    return inner if inner > 0 else -math.inf, outer

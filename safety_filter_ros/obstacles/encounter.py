"""What a body that holds one twist would meet first. A guide for words and care, not for safety."""

import math

import numpy as np

from safety_filter_ros.models.footprint import Footprint, Outline, point_distance
from safety_filter_ros.obstacles.columns import GROWTH, PAD, RADIUS, VX, VY, X, Y
from safety_filter_ros.obstacles.readings import Pose, Twist
from safety_filter_ros.support.jit import compiled, inlined

SHORTEST_STEP = 0.015  # m
CLOSING = 0.002  # m; a fixed disc that is within the margin already counts once it comes nearer


def first_met(
    body: Footprint, pose: Pose, twist: Twist, discs: np.ndarray, margin: float, seconds: float
) -> tuple[float, int]:
    """The time until a disc is within `margin`, and its row; `seconds` and -1 if none will be.

    The discs have the columns of fixed, moving or unseen ones.
    """
    x, y, yaw, forward, sideways, turn = map(float, (*pose, *twist))
    rows = np.ascontiguousarray(discs, np.float64)
    return _first_met(body.shape, (x, y, yaw), (forward, sideways, turn), rows, margin, seconds)


@inlined
def _gap(body: Outline, twist: Twist, time: float, x: float, y: float) -> float:
    turned = twist[2] * time
    cos, sin = math.cos(turned), math.sin(turned)
    along, across = (sin / twist[2], (1 - cos) / twist[2]) if abs(turned) > 1e-6 else (time, 0.0)
    x, y = x - twist[0] * along + twist[1] * across, y - twist[0] * across - twist[1] * along
    return point_distance(body.vertices, body.radius, cos * x + sin * y, cos * y - sin * x)


@compiled
def _first_met(
    body: Outline, pose: Pose, twist: Twist, discs: np.ndarray, margin: float, seconds: float
) -> tuple[float, int]:
    cos, sin, first = math.cos(pose[2]), math.sin(pose[2]), -1
    pace = math.hypot(twist[0], twist[1]) + body.arm * abs(twist[2]) + 1e-9
    moving, padded = discs.shape[1] > GROWTH, discs.shape[1] == PAD + 1
    for row in range(len(discs)):
        dx, dy = discs[row, X] - pose[0], discs[row, Y] - pose[1]
        keep = discs[row, RADIUS] + margin + (discs[row, PAD] if padded else 0.0)
        vx = vy = growth = 0.0
        if moving:
            vx = cos * discs[row, VX] + sin * discs[row, VY]
            vy, growth = cos * discs[row, VY] - sin * discs[row, VX], discs[row, GROWTH]
        closing = pace + math.sqrt(vx * vx + vy * vy) + growth
        if math.sqrt(dx * dx + dy * dy) - body.outer_radius - keep > closing * seconds:
            continue
        x, y, time = cos * dx + sin * dy, cos * dy - sin * dx, 0.0
        if not moving:
            keep = min(keep, _gap(body, twist, 0.0, x, y) - CLOSING)
        while time < seconds:
            room = _gap(body, twist, time, x + vx * time, y + vy * time) - keep - growth * time
            if room <= CLOSING / 2:
                seconds, first = max(time + room / closing, 0.0), row
                break
            time += max(room, SHORTEST_STEP) / closing
    return seconds, first

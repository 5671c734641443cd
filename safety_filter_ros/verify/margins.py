"""The distance to keep from each obstacle, and the move into the robot's frame.

A robot that is already inside the margin may do whatever loses no clearance. So the margin
shrinks to the clearance that it has. Noise would walk that down to nothing, so obstacles that are
not yet so near keep half the margin, unless the robot would only slide past them, as along a wall.
"""

import math
from typing import NamedTuple

import numpy as np

from safety_filter_ros.models.arithmetic import Triple
from safety_filter_ros.models.footprint import Footprint, Outline, distance_from, point_distance
from safety_filter_ros.models.robot import REST
from safety_filter_ros.obstacles.circles import Obstacles
from safety_filter_ros.obstacles.columns import KEEP, PAD, RADIUS, VELOCITY, XY, X, Y
from safety_filter_ros.support.jit import compiled
from safety_filter_ros.verify.geometry import Geometry
from safety_filter_ros.verify.tube import Bases

LEAST_GAP = 1e-6  # touching is contact, with no margin too
MOST_LEEWAY = 0.003
RANGE_ROUNDING = 2e-6  # m; ranges are float32, so a straight wall is this rough


class Surroundings(NamedTuple):
    geometry: Geometry
    clearance: float  # from the bare footprint to the nearest obstacle
    tolerance: float  # how much of the margin a backup may lose and still count as verified


def surroundings(
    footprint: Footprint,
    pose: Triple,
    obstacles: Obstacles,
    margin: float,
    reach: float,
    turn_error: float = 0.0,
    measured: Triple = REST,
) -> Surroundings:
    """`measured` is where odometry last saw the robot, from `pose`. A slow base is still there."""
    body, margin = footprint.shape, max(margin, LEAST_GAP)
    fixed = obstacles.discs, obstacles.unseen
    discs, unseen, *gaps = _near_discs(body, pose, measured, *fixed, margin, reach)
    clearance, tightest, spare = gaps
    moving = obstacles.moving
    if len(moving):
        cos, sin = math.cos(pose[2]), math.sin(pose[2])
        rotation = np.array([[cos, -sin], [sin, cos]])
        moving = moving.copy()
        moving[:, XY] = (moving[:, XY] - pose[:2]) @ rotation
        moving[:, VELOCITY] = moving[:, VELOCITY] @ rotation
        moving[:, KEEP] += margin
    tolerance = tightest / 2
    # Without this, the verifier's own caution would pin a robot that sits right at its margin.
    leeway = min(MOST_LEEWAY, tolerance / 2) if spare < MOST_LEEWAY else 0.0
    geometry = Geometry(body, discs, moving, reach, leeway, turn_error, Bases(), tolerance, unseen)
    return Surroundings(geometry, clearance, tolerance)


@compiled
def _near_discs(
    body: Outline,
    pose: Triple,
    measured: Triple,
    discs: np.ndarray,
    unseen: np.ndarray,
    margin: float,
    reach: float,
) -> tuple[np.ndarray, int, float, float, float]:
    """Return the discs within `reach`, and how many at their end are unseen space.

    Then come the clearance, the least gap that is kept, and the least room to spare.
    """
    vertices, radius, outer_radius, arm = body
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    near = np.empty((len(discs) + len(unseen), 3))
    pads, gaps = np.empty(len(discs)), np.empty(len(discs))
    behind = math.hypot(measured[0], measured[1]) + arm * abs(measured[2])
    count, clearance, padded = 0, math.inf, math.inf
    for disc in range(len(discs)):
        dx, dy = discs[disc, X] - pose[0], discs[disc, Y] - pose[1]
        size, pad = discs[disc, RADIUS], discs[disc, PAD]
        matters = max(reach + margin, outer_radius + max(clearance, margin + behind + MOST_LEEWAY))
        if dx * dx + dy * dy > (matters + size + pad) ** 2:
            continue
        x, y = cos * dx + sin * dy, cos * dy - sin * dx
        apart = math.sqrt(x * x + y * y) - size
        gap = apart - outer_radius  # a lower bound, made exact only where it matters
        if gap < clearance or gap < margin + pad + MOST_LEEWAY:
            gap = point_distance(vertices, radius, x, y) - size
        clearance = min(clearance, gap)
        if behind and gap < margin + pad + behind:
            gap = min(gap, distance_from(body, measured, x, y) - size)
        padded = min(padded, gap - pad)
        if apart <= reach + margin + pad:
            near[count, X], near[count, Y], near[count, KEEP] = x, y, size
            pads[count], gaps[count] = pad, gap
            count += 1
    kept = min(max(padded - RANGE_ROUNDING * (padded < margin), margin / 2), margin)
    front = back = left = right = radius
    for corner in vertices:
        front, back = max(front, corner[X]), max(back, -corner[X])
        left, right = max(left, corner[Y]), max(right, -corner[Y])
    tightest, spare = margin, padded - kept
    for disc in range(count):
        keep = kept + pads[disc]
        if clearance < margin / 2:
            x, y, size = near[disc, X], near[disc, Y], near[disc, KEEP]
            for passing in max(y - left, -y - right) - size, max(x - front, -x - back) - size:
                if passing >= max(clearance - RANGE_ROUNDING, 2 * RANGE_ROUNDING):
                    keep = min(keep, passing - RANGE_ROUNDING)
        keep = min(keep, gaps[disc]) if gaps[disc] > LEAST_GAP / 4 else LEAST_GAP
        near[disc, KEEP] += keep
        tightest = min(tightest, keep)
    solid = count
    for point in range(len(unseen)):
        dx, dy, pad = unseen[point, X] - pose[0], unseen[point, Y] - pose[1], unseen[point, RADIUS]
        if dx * dx + dy * dy <= (reach + pad) ** 2:
            x, y = cos * dx + sin * dy, cos * dy - sin * dx
            gap = point_distance(vertices, radius, x, y)
            if behind and gap < pad + behind:
                # Only what the body has really covered is known to be free.
                gap_now = distance_from(body, measured, x, y)
                gap = min(gap, gap_now) if gap > 0 else gap_now
            if gap > 0:
                near[count, X], near[count, Y], near[count, KEEP] = x, y, min(gap, pad)
                spare = min(spare, gap - pad)
                count += 1
    return near[:count], count - solid, clearance, tightest, spare

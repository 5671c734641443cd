"""The two cases in which a robot may be nearer to things than its margin: docking and overlap."""

import math

import numpy as np

from safety_filter_ros.models.arithmetic import arc
from safety_filter_ros.obstacles.readings import Twist
from safety_filter_ros.runtime.settings import Settings
from safety_filter_ros.runtime.zones.shapes import Shape

DOCK_LEAD = 0.2  # m beyond the margin, from which a dock is approached at creep speed
GENTLE = 0.5  # share of the braking with which the robot slows for a dock
LEAST_LOOKAHEAD = 0.05  # m of the rim's travel
LOOKAHEAD_TIME = 0.5
SAME_THING = 0.15  # m; a point this near to an overlapped one is taken as part of the same thing
SLACK = 0.02  # share of the look-ahead that may be lost, so that sliding along a wall passes


def rim_speed(body: Shape, twist: Twist) -> float:
    arm = 0.0 if body.is_circle else body.outer_radius
    return math.hypot(twist[0], twist[1]) + arm * abs(twist[2])


def is_creeping(body: Shape, twist: Twist, creep: float) -> bool:
    """Whether the body moves no faster than a creep, allowing for the odometry's noise."""
    return rim_speed(body, twist) <= 1.5 * creep + 0.05


def docking_speed(gap: float, settings: Settings) -> float:
    """Returns the top speed from which the robot can slow to a creep before the dock."""
    robot, room = settings.robot, max(gap - settings.margin - DOCK_LEAD, 0.0)
    braking = GENTLE * robot.max_decel
    lost = braking * (robot.latency + robot.lag + 2 / settings.control_rate)
    return max(math.sqrt(lost**2 + 2 * braking * room) - lost, settings.creep_speed)


def moves_clear(
    body: Shape, chassis: Shape, points: np.ndarray, twist: Twist, margin: float
) -> bool:
    """Whether `twist` takes `body` no deeper into the `points` that it overlaps, nor into others.

    The depth alone would let a narrow load be pushed through a wall, so the overlapped points must
    not near the `chassis` either.
    """
    if not (speed := rim_speed(body, twist)):
        return True
    way = max(LEAST_LOOKAHEAD, speed * LOOKAHEAD_TIME)
    seconds = min(way / speed, 1.0 / max(abs(twist[2]), 1e-9))
    ahead, slack = arc(*(rate * seconds for rate in twist)), SLACK * speed * seconds
    before = body.distances(points)
    near = before < margin + way
    points, before = points[near], before[near]
    if not len(points):
        return True
    after = body.at(ahead).distances(points)
    overlapped = points[before <= max(before.min(), 0.0)]
    closing = points[(before > 0) & (after < np.minimum(margin, before - slack))]
    apart = np.linalg.norm(closing[:, None] - overlapped, axis=2).min(1)
    return bool(
        after.min() >= before.min() - slack
        and chassis.at(ahead).distances(overlapped).min()
        >= chassis.distances(overlapped).min() - slack
        and not (apart > SAME_THING).any()
    )

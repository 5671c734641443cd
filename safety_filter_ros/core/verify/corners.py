"""The paths that a plan may take on a family of bases: its corners, and enough between them."""

import math
from typing import NamedTuple

import numpy as np

from safety_filter_ros.core.verify.path import COLUMNS, COS, PACE, SIN, X, Y, command_at, extend
from safety_filter_ros.models.arithmetic import Triple, arc
from safety_filter_ros.models.family import FORWARD, SENT, SIDEWAYS, Family, follow, is_at_rest
from safety_filter_ros.models.robot import REST, compose
from safety_filter_ros.support.jit import compiled, inlined

LONGEST_STOP = 1000  # steps after the plan's last command
SPACING = 0.5  # of the body's radius, at most, between the ends of neighbouring paths
MOST_PATHS = 32  # between two corners
TURN_BIT, FORWARD_BIT, SIDEWAYS_BIT = 1, 2, 4


class Bases(NamedTuple):
    """A family, its latest odometry and the commands in flight. Time 0 is now."""

    family: Family = Family()
    stamp: float = 0.0
    pose: Triple = REST  # in the robot's frame
    motion: Triple = REST
    timeline: np.ndarray = np.empty((0, 4))


@inlined
def timeline_with(bases: Bases, plan: np.ndarray, dt: float) -> np.ndarray:
    """The commands in flight, then the plan, then zero."""
    sent = len(bases.timeline)
    timeline = np.zeros((sent + len(plan) + 1, 4))
    for row in range(len(timeline)):
        for column in range(4):
            if row < sent:
                timeline[row, column] = bases.timeline[row, column]
            elif column == SENT:
                timeline[row, SENT] = (row - sent) * dt
            elif row - sent < len(plan):
                timeline[row, column] = plan[row - sent, column - FORWARD]
    return timeline


@inlined
def count_corners(bases: Bases, timeline: np.ndarray) -> int:
    return 8 if bases.motion[1] or np.any(np.abs(timeline[:, SIDEWAYS]) > 0) else 4


@inlined
def sides_of(bases: Bases, corner: int) -> Triple:
    """Each bit of `corner` picks one axis's other bound. Those that go furthest come first."""
    forward, sideways, _ = bases.motion
    return (
        math.copysign(1.0, forward) * (-1.0 if corner & FORWARD_BIT else 1.0),
        math.copysign(1.0, sideways) * (-1.0 if corner & SIDEWAYS_BIT else 1.0),
        -1.0 if corner & TURN_BIT else 1.0,
    )


@compiled
def drive(bases: Bases, sides: Triple, timeline: np.ndarray, dt: float) -> np.ndarray:
    """Row 0 is the pose as the plan may first act; then come each step's distances, to rest."""
    family, pose, motion, time = bases.family, bases.pose, bases.motion, bases.stamp
    while time < family.earliest - 1e-9:
        until = min(time + dt, family.earliest)
        motion, (forward, sideways, turn) = follow(family, sides, motion, timeline, time, until)
        pose, time = compose(pose, arc(forward, sideways, turn)), until
    last = len(timeline) - 1
    while last > 0 and command_at(timeline[:, FORWARD:], last - 1) == REST:
        last -= 1
    quiet = timeline[last, SENT] + family.latest  # from then on, only zero acts
    steps = np.empty((len(timeline) + LONGEST_STOP, 3))
    steps[0], time = pose, family.earliest
    for row in range(1, len(steps)):
        motion, distances = follow(family, sides, motion, timeline, time, time + dt)
        steps[row], time = distances, time + dt
        if time >= quiet and is_at_rest(family, motion):
            return steps[: row + 1]
    return np.full((2, 3), np.nan)


@compiled
def between(left: np.ndarray, right: np.ndarray, share: float, arm: float) -> np.ndarray:
    """The path that is `share` of the way from one result of `drive` to another."""
    path = np.zeros((max(len(left) * (share < 1), len(right) * (share > 0)), COLUMNS))
    path[0, X], path[0, Y], yaw = _blend(left, right, share, 0)
    path[0, COS], path[0, SIN], turned = math.cos(yaw), math.sin(yaw), 0.0
    for row in range(1, len(path)):
        forward, sideways, turn = _blend(left, right, share, row)
        yaw, turned = yaw + turn, turned + abs(turn)
        stray = (abs(forward) + abs(sideways)) * abs(turn) / 4
        extend(path, row, arc(forward, sideways, turn), yaw, turned, stray, arm)
        path[row - 1, PACE] = abs(forward) + abs(sideways) + abs(turn)
    return path


@inlined
def paths_between(left: np.ndarray, right: np.ndarray, outer_radius: float) -> int:
    """How many paths must lie between these two, so that nothing can stand in a gap."""
    apart = math.hypot(left[-1, X] - right[-1, X], left[-1, Y] - right[-1, Y])
    turned = math.hypot(left[-1, COS] - right[-1, COS], left[-1, SIN] - right[-1, SIN])
    gaps = (apart / max(outer_radius, 1e-3) + turned) / SPACING
    return int(min(gaps, MOST_PATHS))


@inlined
def _blend(left: np.ndarray, right: np.ndarray, share: float, row: int) -> Triple:
    a, b = min(row, len(left) - 1), min(row, len(right) - 1)
    own, other = (1 - share) * (a == row), share * (b == row)
    return (
        own * left[a, 0] + other * right[b, 0],
        own * left[a, 1] + other * right[b, 1],
        own * left[a, 2] + other * right[b, 2],
    )

"""Where a plan takes the robot, in its frame at the start of the tick."""

import math

import numpy as np

from safety_filter_ros.models.arithmetic import Triple
from safety_filter_ros.models.robot import Law
from safety_filter_ros.support.jit import compiled, inlined

AT_REST = 1e-9
# A path has a row for each pose. TURN, LENGTH and STRAY are of the step that led there. LEVER
# sums, over each radian turned so far, the way driven since and the body's arm.
X, Y, COS, SIN, PACE, TURN, LENGTH, STRAY, LEVER, COLUMNS = range(10)


@inlined
def command_at(plan: np.ndarray, step: int) -> Triple:
    """A plan is an array of commands (T, 3)."""
    return plan[step, 0], plan[step, 1], plan[step, 2]


@compiled
def trace(law: Law, motion: Triple, plan: np.ndarray, arm: float) -> np.ndarray:
    path = np.zeros((len(plan) + 1, COLUMNS))
    yaw = turned = 0.0
    path[0, COS], path[0, PACE] = 1.0, law.pace(motion)
    for row in range(1, len(path)):
        after = law.respond(motion, command_at(plan, row - 1))
        step = law.travel(motion, after)
        yaw, turned = yaw + step[2], turned + abs(step[2])
        extend(path, row, step, yaw, turned, law.stray(motion, after, arm), arm)
        path[row, PACE], motion = law.pace(after), after
    return path


@inlined
def extend(
    path: np.ndarray, row: int, step: Triple, yaw: float, turned: float, stray: float, arm: float
) -> None:
    """Fills in `row` from a `step` in the frame of the row before."""
    (forward, sideways, turn), cos, sin = step, path[row - 1, COS], path[row - 1, SIN]
    path[row, X] = path[row - 1, X] + (cos * forward - sin * sideways)
    path[row, Y] = path[row - 1, Y] + (sin * forward + cos * sideways)
    path[row, COS], path[row, SIN] = math.cos(yaw), math.sin(yaw)
    length = math.hypot(path[row, X] - path[row - 1, X], path[row, Y] - path[row - 1, Y])
    path[row, TURN], path[row, LENGTH], path[row, STRAY] = abs(turn), length, stray
    path[row, LEVER] = path[row - 1, LEVER] + (turned * length + abs(turn) * arm)


@inlined
def seen_from(path: np.ndarray, row: int, x: float, y: float) -> tuple[float, float]:
    dx, dy, cos, sin = x - path[row, X], y - path[row, Y], path[row, COS], path[row, SIN]
    return cos * dx + sin * dy, cos * dy - sin * dx

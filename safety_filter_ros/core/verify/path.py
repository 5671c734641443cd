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
    x = y = yaw = turned = lever = 0.0
    cos, sin = 1.0, 0.0
    path[0, COS], path[0, PACE] = cos, law.pace(motion)
    for step in range(len(plan)):
        after = law.respond(motion, command_at(plan, step))
        forward, sideways, turn = law.travel(motion, after)
        x += cos * forward - sin * sideways
        y += sin * forward + cos * sideways
        yaw, turned = yaw + turn, turned + abs(turn)
        cos, sin = math.cos(yaw), math.sin(yaw)
        length = math.hypot(x - path[step, X], y - path[step, Y])
        lever += turned * length + abs(turn) * arm
        row = path[step + 1]
        row[X], row[Y], row[COS], row[SIN], row[PACE] = x, y, cos, sin, law.pace(after)
        row[TURN], row[LENGTH], row[LEVER] = abs(turn), length, lever
        row[STRAY], motion = law.stray(motion, after, arm), after
    return path


@inlined
def seen_from(path: np.ndarray, row: int, x: float, y: float) -> tuple[float, float]:
    dx, dy, cos, sin = x - path[row, X], y - path[row, Y], path[row, COS], path[row, SIN]
    return cos * dx + sin * dy, cos * dy - sin * dx

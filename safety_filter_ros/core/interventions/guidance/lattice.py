"""The verified command nearest to a target, out of a lattice over the motions within reach."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from safety_filter_ros.core.robot_problem import RobotProblem
from safety_filter_ros.models.arithmetic import clip

TURN_WEIGHT = 0.5


class Axis(NamedTuple):
    values: np.ndarray
    misses: np.ndarray
    coarse: np.ndarray  # which values the first search tries


def axis(least: float, most: float, target: float, points: int) -> Axis:
    """`points` even values from `least` to `most`, and also `target` and the nearest to zero."""
    even = [least + (most - least) * step / max(points - 1, 1) for step in range(points)]
    coarse = {*even[:: 4 if points > 5 else 2], target, clip(0.0, least, most)}
    values = sorted({*even, *coarse})
    misses = ((np.array(values) - target) / max(most - least, 1e-9)) ** 2
    return Axis(np.array(values), misses, np.array([value in coarse for value in values]))


def nearest_verified(problem: RobotProblem, axes: Sequence[Axis], top: float) -> np.ndarray | None:
    """Searches a coarse lattice, then around what it found. No speed is above `top`."""
    robot, motion = problem.robot, problem.motion
    miss = axes[0].misses[:, None, None] + axes[1].misses[:, None] + TURN_WEIGHT * axes[2].misses
    order = np.array(np.unravel_index(miss.argsort(axis=None, kind="stable"), miss.shape))
    forward, sideways, turn = (own.values[index] for own, index in zip(axes, order, strict=True))
    if robot.deadband:
        forward = _past_deadband(forward, motion[0], robot.deadband)
        sideways = _past_deadband(sideways, motion[1], robot.deadband)
    allowed = np.hypot(forward, sideways) <= top + 1e-12
    coarse = axes[0].coarse[order[0]] & axes[1].coarse[order[1]] & axes[2].coarse[order[2]]
    targets = robot.command_to(motion, (forward, sideways, turn))
    commands = np.column_stack(np.broadcast_arrays(*targets))

    plan = problem.verified(commands[allowed & coarse], problem.planner.braking_arcs)
    if plan is None:
        return None
    found = int((commands == plan[0]).all(1).argmax())
    nearer = allowed & ~coarse & (np.abs(order - order[:, found, None]).max(0) <= 2)
    finer = problem.verified(commands[:found][nearer[:found]], problem.planner.braking_arcs)
    return plan if finer is None else finer


def _past_deadband(speeds: np.ndarray, now: float, deadband: float) -> np.ndarray:
    """A base only speeds up on a command that it does not ignore."""
    ignored = (abs(speeds) > abs(now)) & (abs(speeds) < deadband)
    return np.where(ignored, np.sign(speeds) * deadband, speeds)

"""The speed limit for unseen and doubtful space.

At speed, such space is an obstacle like any other, and the verifier lets only a creep enter it.
Once that has slowed the robot down, this turns the command into such a creep.
"""

import math

import numpy as np

from safety_filter_ros.core.robot_problem import RobotProblem
from safety_filter_ros.models.arithmetic import arc
from safety_filter_ros.models.footprint import Outline, distance_from
from safety_filter_ros.models.robot import compose, speed_of
from safety_filter_ros.obstacles.columns import RADIUS, XY, X, Y
from safety_filter_ros.obstacles.readings import Pose, Twist
from safety_filter_ros.support.jit import compiled

NOTE = "creeping: no sensor has seen the space ahead"
LOOKAHEAD = 0.12  # m


def limited(
    problem: RobotProblem, command: Twist, creep_speed: float
) -> tuple[RobotProblem, Twist]:
    """Slow `command` along its arc to a creep, if only unseen space is in its way.

    The problem that it returns tells the filter not to steer round that space.
    """
    robot, arm = problem.robot, problem.robot.footprint.arm
    if not creep_speed or not len(problem.obstacles.unseen):
        return problem, command
    bounded = robot.bound(command)
    if not (speed := _rim_speed(bounded, arm)):
        return problem, command
    slow = _rim_speed(robot.twist(problem.velocity), arm) <= 1.5 * creep_speed + 0.05
    creeping = _slowed(command, bounded, creep_speed / speed)
    driving = speed_of(bounded) > speed / 3
    if slow and _leads_into_unseen(problem, (*bounded[:2], 0.0) if driving else bounded):
        return problem.at_a_creep, creeping
    # Beside a robot that drives on, only the swing of its sides enters anything.
    swing = arm * abs(bounded[2])
    swings = driving and swing > creep_speed and not bounded[1] and _is_within_swing(problem)
    if not (slow or swings) or problem.braking_after(bounded) is not None:
        return problem, command
    if swings and problem.stops_before_obstacles(bounded):
        swinging = _slowed(command, bounded, creep_speed / swing)
        if problem.braking_after(robot.bound(swinging)) is not None:
            return problem, swinging
    blocked = slow and not problem.stops_within_seen_space(robot.bound(creeping))
    if blocked and problem.stops_before_obstacles(robot.bound(creeping)):
        return problem.at_a_creep, creeping
    return problem, command


def _slowed(command: Twist, bounded: Twist, share: float) -> Twist:
    return command if share >= 1 else (bounded[0] * share, bounded[1] * share, bounded[2] * share)


def _is_within_swing(problem: RobotProblem) -> bool:
    unseen = problem.obstacles.unseen
    away = np.hypot(*(unseen[:, XY] - problem.pose[:2]).T) - unseen[:, RADIUS]
    return bool(away.min() < problem.robot.footprint.outer_radius)


def _rim_speed(twist: Twist, arm: float) -> float:
    """Of the outline's fastest part."""
    return speed_of(twist) + arm * abs(twist[2])


def _leads_into_unseen(problem: RobotProblem, twist: Twist) -> bool:
    """True if the next few centimetres of `twist` meet unseen space, and no obstacle."""
    body, pose, obstacles = problem.robot.footprint, problem.pose, problem.obstacles
    seconds = LOOKAHEAD / _rim_speed(twist, body.arm)
    turn = math.copysign(min(abs(twist[2]) * seconds, 1.0), twist[2])
    ahead = compose(pose, arc(twist[0] * seconds, twist[1] * seconds, turn))
    way, margin = (body.shape, pose, ahead), problem.planner.margin
    return _closes_in(*way, obstacles.unseen, 0.0) and not _closes_in(*way, obstacles.discs, margin)


@compiled
def _closes_in(body: Outline, pose: Pose, ahead: Pose, discs: np.ndarray, margin: float) -> bool:
    for disc in range(len(discs)):
        x, y, keep = discs[disc, X], discs[disc, Y], discs[disc, RADIUS] + margin
        if (x - ahead[0]) ** 2 + (y - ahead[1]) ** 2 <= (body.outer_radius + keep) ** 2:
            gap = distance_from(body, pose, x, y)
            if gap > 0 and distance_from(body, ahead, x, y) < min(gap - 1e-3, keep / 2):
                return True
    return False

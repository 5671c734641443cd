"""When a command leads straight into unseen space, and how slowly it may go there."""

import math

import numpy as np

from safety_filter_ros.core.decision import Decision
from safety_filter_ros.core.filter import SafetyFilter
from safety_filter_ros.core.interventions.brake import Brake
from safety_filter_ros.core.interventions.interface import NO_BACKUP
from safety_filter_ros.core.robot_problem import RobotProblem
from safety_filter_ros.models.arithmetic import arc
from safety_filter_ros.models.footprint import Footprint, Outline, distance_from
from safety_filter_ros.models.robot import compose
from safety_filter_ros.obstacles.columns import RADIUS, X, Y
from safety_filter_ros.obstacles.readings import Pose, Twist
from safety_filter_ros.support.jit import compiled

LOOKAHEAD_CELLS = 3.0
SLIGHT_TURN = 0.5  # rad/s; giving up this much to keep the tail in seen space beats creeping


class Creep(Brake):
    """Its ticks may enter unseen space, so the filter adds no manoeuvre of its own."""

    creeps = True

    def shape(self, problem: RobotProblem, command: Twist) -> None:
        """It is too slow to need easing."""


def step_or_creep(
    safety: SafetyFilter, problem: RobotProblem, command: Twist, creep: float, hurry: bool
) -> tuple[Decision, bool]:
    """The filter's decision, and whether the command was slowed to the `creep` speed.

    At speed, unseen space is an obstacle like any other. Creeping starts once that has slowed
    the robot down.
    """
    robot, body = problem.robot, problem.robot.footprint
    slots, bounded = robot.command_slots, robot.bound(command)
    nominal = [command[slot] for slot in slots]
    if not creep or body_speed(body, robot.twist(problem.velocity)) > 1.5 * creep + 0.05:
        return safety.decide(problem, nominal, hurry=hurry), False
    speed = body_speed(body, bounded)
    if not leads_into_unseen(problem, bounded):
        decision = safety.decide(problem, nominal, hurry=hurry)
        if not decision.reason.startswith(NO_BACKUP) or not len(problem.obstacles.unseen):
            return decision, False
        output = robot.command_of(decision.control)
        moving = body_speed(body, output) >= 0.5 * min(speed, creep)
        kept_intent = moving and abs(output[2] - bounded[2]) < SLIGHT_TURN
        if kept_intent or problem.ignoring_unseen.braking_after(safety.judged) is None:
            return decision, False
    if speed > creep:
        nominal = [bounded[slot] * creep / speed for slot in slots]
    return safety.decide(problem.ignoring_unseen, nominal, Creep()), speed > creep


def body_speed(body: Footprint, twist: Twist) -> float:
    """Of the outline's fastest part."""
    return math.hypot(twist[0], twist[1]) + body.arm * abs(twist[2])


def leads_into_unseen(problem: RobotProblem, twist: Twist) -> bool:
    """True if the next few centimetres of `twist` meet the frontier, and no obstacle."""
    body, pose, obstacles = problem.robot.footprint, problem.pose, problem.obstacles
    speed, travel = body_speed(body, twist), math.hypot(twist[0], twist[1])
    if not speed or not len(obstacles.unseen):
        return False
    if travel > speed / 3:  # a tail that swings a little is left to the filter's steering
        twist, speed = (twist[0], twist[1], 0.0), travel
    seconds = LOOKAHEAD_CELLS * float(obstacles.unseen[0, RADIUS]) / speed
    turn = max(-1.0, min(twist[2] * seconds, 1.0))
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

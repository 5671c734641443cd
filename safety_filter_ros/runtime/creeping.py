"""When a command leads straight into unseen space, and how slowly it may go there."""

import math

import numpy as np

from safety_filter_ros.core.decision import Decision
from safety_filter_ros.jit import compiled
from safety_filter_ros.models.arithmetic import arc
from safety_filter_ros.models.footprint import Footprint, point_distance
from safety_filter_ros.models.robot import compose
from safety_filter_ros.obstacles.circles import Obstacles
from safety_filter_ros.obstacles.readings import Pose, Twist
from safety_filter_ros.runtime.estimator import Fix
from safety_filter_ros.runtime.robot_filter import RobotFilter
from safety_filter_ros.runtime.settings import Settings

LOOKAHEAD_CELLS = 3.0
SLIGHT_TURN = 0.5  # rad/s; giving up this much to keep the tail in seen space beats creeping


def step_or_creep(
    safety: RobotFilter,
    settings: Settings,
    fix: Fix,
    state: np.ndarray,
    obstacles: Obstacles,
    command: Twist,
) -> tuple[Decision, bool]:
    """The filter's decision, and whether the command was slowed to the creep speed.

    At speed, unseen space is an obstacle like any other. Creeping starts once that has slowed
    the robot down.
    """
    robot, creep = safety.model, settings.creep_speed
    body, slots, bounded = robot.footprint, robot.command_slots, robot.bound(command)
    nominal = [command[slot] for slot in slots]
    if not creep or body_speed(body, robot.twist(fix.motion)) > 1.5 * creep + 0.05:
        return safety.step(state, nominal, obstacles), False
    speed = body_speed(body, bounded)
    if not leads_into_unseen(body, fix.pose, bounded, obstacles, settings.margin):
        decision = safety.step(state, nominal, obstacles)
        if decision.status != "intervene" or not len(obstacles.unseen):
            return decision, False
        output = robot.command_of(decision.control)
        moving = body_speed(body, output) >= 0.5 * min(speed, creep)
        kept_intent = moving and abs(output[2] - bounded[2]) < SLIGHT_TURN
        if kept_intent or not safety.only_unseen_blocks(state, bounded, obstacles):
            return decision, False
    if speed > creep:
        nominal = [bounded[slot] * creep / speed for slot in slots]
    return safety.creep(state, nominal, obstacles), speed > creep


def body_speed(body: Footprint, twist: Twist) -> float:
    """Of the outline's fastest part."""
    return math.hypot(twist[0], twist[1]) + body.arm * abs(twist[2])


def leads_into_unseen(
    body: Footprint, pose: Pose, twist: Twist, obstacles: Obstacles, margin: float
) -> bool:
    """True if the next few centimetres of `twist` meet the frontier, and no obstacle."""
    speed, travel = body_speed(body, twist), math.hypot(twist[0], twist[1])
    if not speed or not len(obstacles.unseen):
        return False
    if travel > speed / 3:  # a tail that swings a little is left to the filter's steering
        twist, speed = (twist[0], twist[1], 0.0), travel
    seconds = LOOKAHEAD_CELLS * float(obstacles.unseen[0, 2]) / speed
    turn = max(-1.0, min(twist[2] * seconds, 1.0))
    ahead = compose(pose, arc(twist[0] * seconds, twist[1] * seconds, turn))
    shape = (body.vertices, body.radius, body.outer_radius, pose, ahead)
    return _closes_in(*shape, obstacles.unseen, 0.0) and not _closes_in(
        *shape, obstacles.discs, margin
    )


@compiled
def _closes_in(
    vertices: np.ndarray,
    radius: float,
    outer: float,
    pose: Pose,
    ahead: Pose,
    discs: np.ndarray,
    margin: float,
) -> bool:
    for disc in range(len(discs)):
        x, y, keep = discs[disc, 0], discs[disc, 1], discs[disc, 2] + margin
        if (x - ahead[0]) ** 2 + (y - ahead[1]) ** 2 <= (outer + keep) ** 2:
            gaps = np.empty(2)
            for index, (origin_x, origin_y, yaw) in enumerate((pose, ahead)):
                dx, dy, cos, sin = x - origin_x, y - origin_y, math.cos(yaw), math.sin(yaw)
                gaps[index] = point_distance(
                    vertices, radius, cos * dx + sin * dy, cos * dy - sin * dx
                )
            if gaps[0] > 0 and gaps[1] < min(gaps[0] - 1e-3, keep / 2):
                return True
    return False

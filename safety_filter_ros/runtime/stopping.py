"""Commands that slow the base down whatever its odometry says."""

import math

from safety_filter_ros.models.arithmetic import Triple
from safety_filter_ros.models.robot import REST, Robot
from safety_filter_ros.obstacles.readings import Twist


def firmer(robot: Robot, motion: Triple, twist: Twist, previous: Twist) -> Twist:
    """Where `twist` brakes at the limit, a command a whole tick's braking below `previous`.

    A plan starts from the estimated speed, so each reading that is too high would ease the brakes,
    and none that is too low could make up for it. The model follows both commands alike.
    """
    law, step = robot.law, robot.law.max_decel * robot.dt
    target = list(robot.motion_of(twist))
    for axis in 0, 1:
        speed = abs(twist[axis])
        if speed and speed <= abs(motion[axis]) - step + 1e-9:
            # After a command that the base could not follow, the plan alone knows its speed.
            lower = min(speed, max(abs(previous[axis]), speed) - step)
            target[axis] = math.copysign(max(lower, 0.0), twist[axis])
    changed = robot.twist((target[0], target[1], target[2]))
    alike = math.dist(law.respond(motion, changed), law.respond(motion, twist)) < 1e-9
    return changed if alike else twist


def fading(twist: Twist, previous: Twist, step: float) -> Twist:
    """`twist` on its own arc, at least `step` m/s slower than `previous`, so that a halt ends."""
    if speed := math.hypot(*twist[:2]):
        share = (math.hypot(*previous[:2]) - step) / speed
    else:
        share = 0.9 * abs(previous[2] / twist[2]) if abs(twist[2]) > 0.02 else 0.0
    share = min(share, 1.0)
    return (twist[0] * share, twist[1] * share, twist[2] * share) if share > 0 else REST

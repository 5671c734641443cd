"""Where the commands are heading, and a route there round what is in the way."""

import math

import numpy as np

from safety_filter_ros.decision import tuning
from safety_filter_ros.decision.problem import RobotProblem
from safety_filter_ros.decision.steering import astar
from safety_filter_ros.decision.steering.deviation import added_turn
from safety_filter_ros.decision.tick import Tick
from safety_filter_ros.models.arithmetic import Triple, clip
from safety_filter_ros.models.robot import placed, speed_of
from safety_filter_ros.obstacles.columns import KEEP, X, Y

DEFLECTIONS = np.array(sorted(np.linspace(-1.2, 1.2, 25), key=abs))  # rad


def may_swerve(tick: Tick) -> bool:
    """Tell whether the filter may leave the commanded arc: only for a way round or along."""
    if not (tick.steers and tick.is_bounded):
        return tick.swerves
    if not speed_of(tick.nominal):  # a turn on the spot leads nowhere
        return False
    keep_up(tick)
    route, turned = tick.memory.route, tick.memory.deviation
    within_reach = abs(turned + _deflection(tick)) < tick.max_deviation + tuning.ROUTE_SLACK
    if (route.goes_round and within_reach) or route.free_line is not None or tick.meets_people:
        return True
    # In a bend, a car's way leads on round it, and need not near any goal that lies straight ahead.
    in_a_bend = not tick.problem.robot.turns_on_the_spot and bool(tick.asked[2] or turned)
    return in_a_bend and bool(tick.costs_to_go.min() < tuning.WAY_ON)


def is_steep(tick: Tick) -> bool:
    """Tell whether the way round has grown too steep to be left to the driver any longer."""
    return tick.steers and may_swerve(tick) and abs(_deflection(tick)) > tuning.STEEP


def keep_up(tick: Tick) -> None:
    """Plan the route again, if it is old or the driver has turned since."""
    route, age = tick.memory.route, tick.time - tick.memory.route.planned_at
    turned = abs(math.remainder(tick.bearing - route.bearing, math.tau)) > tuning.REPLAN_TURN
    if age >= tuning.REPLAN_TIME or (turned and age > 0):
        aim = tick.bearing, tuning.ROUTE_LENGTH, tuning.PATIENCE
        request = astar.Request(tick.travel, *aim, least_turn=tick.is_bounded)
        tick.memory.route = astar.plan(tick.problem, request, route, tick.time)


def ahead_on_route(tick: Tick) -> np.ndarray:
    """Return what is left (n, 2) of the way round, in the robot's frame."""
    route, pose = tick.memory.route, tick.problem.pose
    if not route.goes_round:
        return np.empty((0, 2))
    ahead = placed(route.points - pose[:2], (0.0, 0.0, -pose[2]))
    return ahead[np.hypot(*ahead.T).argmin() :]


def reference(tick: Tick, nominal: Triple) -> Triple:
    """Return the motion that follows the route at up to the speed of `nominal`."""
    problem, robot, speed = tick.problem, tick.problem.robot, speed_of(nominal)
    ahead = tuning.LOOKAHEAD + speed_of(problem.velocity) * tuning.TURN_TIME
    if (bearing := _bearing_on_route(tick, ahead)) is None:
        return robot.motion_of(nominal)
    if robot.moves_sideways:
        return speed * math.cos(bearing), speed * math.sin(bearing), nominal[2]
    error = math.remainder(bearing + math.pi * (nominal[0] < 0), math.tau)
    if not robot.turns_on_the_spot:
        return nominal[0], 0.0, math.copysign(2 / ahead, nominal[0]) * math.sin(error)
    turn_accel = getattr(problem.law, "max_turn_accel", math.inf)
    limit = min(problem.law.max_turn_rate, math.sqrt(2 * turn_accel * (abs(error) + 1e-9)))
    turn = clip(error / tuning.TURN_TIME, -limit, limit)
    share = max(math.cos(error), 0.0)
    if tick.is_bounded:  # it must turn before the way round has grown too steep
        share = clip(abs(turn) * tuning.TIGHTEST_TURN / speed, share**tuning.TURN_FIRST, 1.0)
    return nominal[0] * share, 0.0, turn


def _deflection(tick: Tick) -> float:
    """Return the angle that the way round adds to the driver's own turn, in rad to the left."""
    if not len(points := ahead_on_route(tick)):
        return 0.0
    turns = tick.problem.pose[2] + _bearing_of(points, 2 * tuning.LOOKAHEAD), tick.bearing
    return added_turn(*(math.remainder(one - tick.travel, math.tau) for one in turns))


def _bearing_of(points: np.ndarray, ahead: float) -> float:
    x, y = points[np.append(np.hypot(*points[:-1].T) >= ahead, True).argmax()]
    return math.atan2(y, x)


def _bearing_on_route(tick: Tick, ahead: float) -> float | None:
    """Return the bearing of the route `ahead` metres on, or None if the command's is as good."""
    route, heading = tick.memory.route, tick.problem.pose[2]
    if route.goes_round:
        bearing = _bearing_of(ahead_on_route(tick), ahead)
    elif route.free_line is not None:
        bearing = (tick.bearing if route.free_line == route.bearing else route.free_line) - heading
    else:
        return None
    if not tick.is_bounded:  # the cells are too coarse to show a wall that the way only grazes
        bearing = _in_sight(tick.problem, bearing, tuning.LOOKAHEAD / 2)
    return None if bearing == tick.bearing - heading else bearing


def _in_sight(problem: RobotProblem, bearing: float, length: float) -> float:
    """Return the nearest bearing that is free for `length`. The route can lie round a corner."""
    discs, keep = problem.geometry.discs, problem.robot.footprint.half_width
    away = np.hypot(discs[:, X], discs[:, Y])
    near = away < length + keep + discs[:, KEEP]
    if not near.any():
        return bearing
    discs, away, bearings = discs[near], away[near], bearing + DEFLECTIONS[:, None]
    ahead = np.cos(bearings) * discs[:, X] + np.sin(bearings) * discs[:, Y]
    along = ahead.clip(0.0, length)
    squares = away**2 - 2 * along * ahead + along**2
    near = squares < (keep + discs[:, KEEP] + tuning.SIGHT) ** 2
    blocked = (near & (ahead > -tuning.AWAY * away)).any(1)
    return float(bearings[blocked.argmin(), 0])

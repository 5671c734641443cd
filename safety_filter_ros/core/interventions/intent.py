"""Where the commands are heading, and a route there."""

import math

import numpy as np

from safety_filter_ros.core.courses.legs import ALLOWANCE
from safety_filter_ros.core.interventions.route import Router
from safety_filter_ros.core.robot_problem import RobotProblem
from safety_filter_ros.models.arithmetic import Triple, clip
from safety_filter_ros.models.robot import REST, placed, speed_of
from safety_filter_ros.obstacles.columns import KEEP, X, Y

INTENT_TIME = 0.5  # s; a turn rate is read as the heading that it gives by then
ROUTE_LENGTH, PATIENCE = 3.0, 3.0  # m, and the metres that may be driven for each metre gained
REPLAN_TIME, REPLAN_TURN = 0.25, 0.3  # s, or rad by which the commands' bearing has changed
LOOKAHEAD, TURN_TIME = 0.3, 0.3  # m along the route at rest, and s in which to take up its bearing
DEFLECTIONS = np.array(sorted(np.linspace(-1.2, 1.2, 25), key=abs))  # rad
# The guide leaves more room than the sampler asks for, or it would lead where no sample goes.
SIGHT, AWAY = ALLOWANCE + 0.005, 0.05  # m to spare beside a disc, or rad to lead away from it
# Where passing commands keep undoing the steering, it gives up the route and the robot settles.
ROCKING_TURNS, ROCKING_RADIUS, ROCKING_RATE = 3, 0.05, 0.2  # reversals, m, rad/s


class Intent:
    def __init__(self) -> None:
        self.time, self.asked = 0.0, REST
        self.bearing = math.nan  # that the commands are heading for
        self._travel = 0.0  # the bearing on which the command moves the robot now
        self._router: Router | None = None
        self._planned, self._aimed, self._way_round = -math.inf, 0.0, False
        self._spot, self._turn_sign, self._reversals = (math.inf, math.inf), 0.0, 0

    def observe(self, problem: RobotProblem, asked: Triple) -> None:
        self.time, self.asked = self.time + problem.law.dt, asked
        forward, sideways, turn = asked
        self._travel = problem.pose[2] + math.atan2(sideways, forward + 0.0)
        swing = 0.0 if sideways else clip(turn * INTENT_TIME, -1.5, 1.5)
        # A controller that keeps turning back still wants the bearing that it had before.
        ahead_of_it = math.remainder(self.bearing - self._travel, math.tau) / (swing or 1.0) > 1
        if not (abs(swing) > 0.3 and ahead_of_it):
            self.bearing = self._travel + swing
        if asked == REST or math.dist(problem.pose[:2], self._spot) > ROCKING_RADIUS:
            self._spot, self._reversals = problem.pose[:2], 0
        if abs(turning := problem.robot.twist(problem.velocity)[2]) > ROCKING_RATE:
            self._reversals += turning * self._turn_sign < 0
            self._turn_sign = math.copysign(1.0, turning)

    def plan(self, problem: RobotProblem, length: float, patience: float, spare: float) -> bool:
        """Whether there is a way round that gets clearly further than going straight."""
        footprint = problem.robot.footprint
        self._router = self._router or Router(footprint, problem.planner.margin)
        stopping = speed_of(problem.motion) ** 2 / (2 * problem.law.max_decel)
        length = max(length, 6 * footprint.outer_radius, math.ceil(1.5 * stopping))
        start = (problem.pose[0], problem.pose[1], self._travel)
        aim = self.bearing, length, patience, spare
        self._way_round = self._router.plan(start, problem.obstacles, *aim)
        self._planned, self._aimed = self.time, self.bearing
        return self._way_round

    def way_round(self, problem: RobotProblem) -> np.ndarray:
        """What is left of the planned route, in the robot's frame."""
        if self._router is None or not self._way_round:
            return np.empty((0, 2))
        ahead = placed(self._router.route - problem.pose[:2], (0.0, 0.0, -problem.pose[2]))
        return ahead[np.hypot(*ahead.T).argmin() :]

    def guide(self, problem: RobotProblem, wish: Triple) -> Triple:
        """The motion that follows the way round at up to the speed of `wish`, if there is one."""
        robot, speed = problem.robot, speed_of(wish)
        ahead = LOOKAHEAD + speed_of(problem.velocity) * TURN_TIME
        if (bearing := self._bearing_on(problem, ahead)) is None:
            return robot.motion_of(wish)
        if robot.moves_sideways:
            return speed * math.cos(bearing), speed * math.sin(bearing), wish[2]
        error = math.remainder(bearing + math.pi * (wish[0] < 0), math.tau)
        if not robot.turns_on_the_spot:
            return wish[0], 0.0, math.copysign(2 / ahead, wish[0]) * math.sin(error)
        turn_accel = getattr(problem.law, "max_turn_accel", math.inf)
        limit = min(problem.law.max_turn_rate, math.sqrt(2 * turn_accel * (abs(error) + 1e-9)))
        return wish[0] * max(math.cos(error), 0.0), 0.0, clip(error / TURN_TIME, -limit, limit)

    def _bearing_on(self, problem: RobotProblem, ahead: float) -> float | None:
        """Of the route `ahead` metres on. None if it is no better than the command's."""
        if len(points := self.way_round(problem)):
            x, y = points[np.append(np.hypot(*points[:-1].T) >= ahead, True).argmax()]
            return _in_sight(problem, math.atan2(y, x), LOOKAHEAD / 2)
        if self._router is None or not self._router.line_is_free:
            return None
        # The router's cells are too coarse to show a wall that the line only grazes.
        line = self.bearing - problem.pose[2]
        bearing = _in_sight(problem, line, LOOKAHEAD / 2)
        return None if bearing == line else bearing

    def steered(self, problem: RobotProblem, wish: Triple) -> Triple:
        """`guide`, on a route that is kept up to date."""
        if self._reversals >= ROCKING_TURNS:
            return problem.robot.motion_of(wish)
        turned = abs(math.remainder(self.bearing - self._aimed, math.tau)) > REPLAN_TURN
        if self.time - self._planned >= REPLAN_TIME or (self._way_round and turned):
            self.plan(problem, ROUTE_LENGTH, PATIENCE, 0.0)
        return self.guide(problem, wish)


def _in_sight(problem: RobotProblem, bearing: float, length: float) -> float:
    """The nearest bearing with `length` of room. A point on the route can lie round a corner."""
    discs, keep = problem.geometry.discs, problem.robot.footprint.half_width
    away = np.hypot(discs[:, X], discs[:, Y])
    near = away < length + keep + discs[:, KEEP]
    if not near.any():
        return bearing
    discs, away, bearings = discs[near], away[near], bearing + DEFLECTIONS[:, None]
    ahead = np.cos(bearings) * discs[:, X] + np.sin(bearings) * discs[:, Y]
    along = ahead.clip(0.0, length)
    squares = away**2 - 2 * along * ahead + along**2
    blocked = ((ahead > -AWAY * away) & (squares < (keep + discs[:, KEEP] + SIGHT) ** 2)).any(1)
    return float(bearings[blocked.argmin(), 0])

"""`steer`: the verified command nearest to a way round the obstacle."""

import math

import numpy as np

from safety_filter_ros.core.interventions import lattice
from safety_filter_ros.core.interventions.interface import NO_BACKUP, Choice, Intervention
from safety_filter_ros.core.interventions.route import Router
from safety_filter_ros.core.robot_problem import RobotProblem
from safety_filter_ros.models.arithmetic import Triple, clip
from safety_filter_ros.models.robot import REST

STILL = 1e-3  # m/s
INTENT_TIME = 0.5  # s; a turn rate is read as the heading it gives by then
ROUTE_LENGTH = 3.0
PATIENCE = 3.0  # metres driven for each metre gained
REPLAN_TIME = 0.25
LOOKAHEAD = 0.3  # m along the route, at rest
TURN_TIME = 0.3  # s in which to take up the route's bearing
SMOOTHING = 0.3  # the weight of going on as before
ROCKING_TURNS, ROCKING_RADIUS = 3, 0.05


def wrapped(angle: float) -> float:
    return math.remainder(angle, math.tau)


def speed_of(twist: Triple) -> float:
    return math.hypot(twist[0], twist[1])


class Steer(Intervention[RobotProblem]):
    def __init__(self) -> None:
        self._router: Router | None = None
        self._time = 0.0
        self._planned = -math.inf
        self._way_round = False
        self._asked: Triple = REST
        self._travel = 0.0  # the bearing on which the command moves the robot now
        self._intent = math.nan  # the bearing that the commands are heading for
        self._trend: Triple = REST  # the motion, had the latest change gone on
        self._spot, self._turn_sign, self._reversals = (math.inf, math.inf), 0.0, 0

    def pre_empt(self, problem: RobotProblem, command: Triple, backup: np.ndarray) -> Choice | None:
        """Only takes note of where the commands are heading."""
        self._time += problem.law.dt
        forward, sideways, turn = self._asked = problem.robot.asked_twist(problem.motion, command)
        self._travel = problem.pose[2] + math.atan2(sideways, forward + 0.0)
        swing = 0.0 if sideways else clip(turn * INTENT_TIME, -1.5, 1.5)
        # A controller that keeps turning back still wants the bearing that it had before.
        if not (abs(swing) > 0.3 and wrapped(self._intent - self._travel) / swing > 1):
            self._intent = self._travel + swing
        return None

    def applied(self, problem: RobotProblem, command: np.ndarray, by: Intervention) -> None:
        before = problem.motion
        after = problem.law.respond(before, tuple(command.tolist()))
        self._trend = (2 * after[0] - before[0], 2 * after[1] - before[1], after[2])
        if self._asked == REST or math.dist(problem.pose[:2], self._spot) > ROCKING_RADIUS:
            self._spot, self._reversals = problem.pose[:2], 0
        if abs(after[2]) > 0.01:
            self._reversals += after[2] * self._turn_sign < 0
            self._turn_sign = math.copysign(1.0, after[2])

    def override(self, problem: RobotProblem, command: Triple) -> Choice | None:
        bearing = None
        # Where safe commands keep undoing the steering, it gives way and the robot settles.
        if speed_of(self._asked) > STILL and self._reversals < ROCKING_TURNS:
            if self._time - self._planned >= REPLAN_TIME:
                self._plan(problem, ROUTE_LENGTH, PATIENCE)
            bearing = self._bearing(problem)
        guide = self._asked if bearing is None else self._guide(problem, bearing)
        plan = self._nearest_verified(problem, guide, own_turn=bearing is not None)
        return None if plan is None else Choice(plan, "intervene", f"{NO_BACKUP}; steering")

    def _plan(self, problem: RobotProblem, length: float, patience: float) -> None:
        footprint = problem.robot.footprint
        self._router = self._router or Router(footprint, problem.planner.margin)
        stopping = speed_of(problem.motion) ** 2 / (2 * problem.law.max_decel)
        length = max(length, 6 * footprint.outer_radius, math.ceil(1.5 * stopping))
        start = (problem.pose[0], problem.pose[1], self._travel)
        aim = self._intent, length, patience
        self._way_round = self._router.plan(start, problem.obstacles, *aim)
        self._planned = self._time

    def _bearing(self, problem: RobotProblem) -> float | None:
        if self._router is None or not self._way_round:
            return None
        return self._router.bearing(problem.pose, LOOKAHEAD + speed_of(problem.motion) * TURN_TIME)

    def _guide(self, problem: RobotProblem, bearing: float) -> Triple:
        """The twist that follows `bearing` at up to the commanded speed."""
        robot, (forward, _, turn) = problem.robot, self._asked
        if robot.moves_sideways:
            speed, aside = speed_of(self._asked), bearing - problem.pose[2]
            return speed * math.cos(aside), speed * math.sin(aside), turn
        error = wrapped(bearing - self._travel)
        share = max(math.cos(error), 0.0 if robot.turns_on_the_spot else 0.3)
        turn_accel = getattr(problem.law, "max_turn_accel", 1e9)
        limit = min(problem.law.max_turn_rate, math.sqrt(2 * turn_accel * abs(error)))
        return forward * share, 0.0, clip(error / TURN_TIME, -limit, limit)

    def _nearest_verified(
        self, problem: RobotProblem, guide: Triple, own_turn: bool
    ) -> np.ndarray | None:
        """Of the motions within reach that keep to the rules, the one nearest to `guide`."""
        robot, motion, asked = problem.robot, problem.motion, self._asked
        low, high = (list(end) for end in robot.window(motion))
        top = max(speed_of(asked), speed_of(motion))
        if asked[0] >= 0:  # never reverse unasked
            low[0] = max(low[0], min(motion[0], 0.0))
        if asked[0] <= 0:
            high[0] = min(high[0], max(motion[0], 0.0))
        aim = robot.motion_of(guide)
        if not own_turn and speed_of(motion) <= STILL:  # from rest, turn only as asked
            low[2], high[2] = sorted(clip(turn, low[2], high[2]) for turn in (0.0, aim[2]))
        axes = []
        for slot, points in enumerate((5, 5, 9) if robot.moves_sideways else (9, 1, 13)):
            least, most = low[slot], high[slot]
            if slot < 2:
                least, most = clip(least, -top, top), clip(most, -top, top)
            wanted, trend = (clip(value[slot], least, most) for value in (aim, self._trend))
            target = wanted + SMOOTHING * (trend - wanted) if asked != REST else wanted
            axes.append(lattice.axis(least, most, target, points))
        return lattice.nearest_verified(problem, axes, top)

"""`steer`: the verified command nearest to a way round the obstacle."""

import math

import numpy as np

from safety_filter_ros.core.interventions.easing.choices import corners_a_car, roomiest
from safety_filter_ros.core.interventions.easing.gentle import Gentle
from safety_filter_ros.core.interventions.easing.room import Room, scaled, speed_of
from safety_filter_ros.core.interventions.easing.sidestep import Sidestep
from safety_filter_ros.core.interventions.guidance import lattice
from safety_filter_ros.core.interventions.guidance.people import way_past
from safety_filter_ros.core.interventions.guidance.route import Router
from safety_filter_ros.core.interventions.interface import NO_BACKUP, Choice, Intervention, Shaped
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
STEERING_BEGINS, STEERING_FULL = 0.9, 0.6  # shares of the command that have room
WEDGED_TIME, UNMOVED = 0.6, (0.03, 0.03, 0.1)  # s within these of one pose
NIMBLE = 0.35  # m/s; a slower robot cannot get out of anyone's way
ROCKING_TURNS, ROCKING_RADIUS = 3, 0.05


def wrapped(angle: float) -> float:
    return math.remainder(angle, math.tau)


class Steer(Gentle):
    def __init__(self) -> None:
        super().__init__()
        self._router: Router | None = None
        self._time = 0.0
        self._planned = -math.inf
        self._way_round = False
        self._command = self._asked = REST
        self._travel = 0.0  # the bearing on which the command moves the robot now
        self._intent = math.nan  # the bearing that the commands are heading for
        self._trend: Triple = REST  # the motion, had the latest change gone on
        self._unmoved_at, self._unmoved_since = REST, 0.0
        self._sidestep: Sidestep | None = None
        self._spot, self._turn_sign, self._reversals = (math.inf, math.inf), 0.0, 0

    def shape(self, problem: RobotProblem, command: Triple) -> Shaped | None:
        self._observe(problem, command)
        return super().shape(problem, command)

    def _observe(self, problem: RobotProblem, command: Triple) -> None:
        """Takes note of where the commands are heading."""
        self._time, self._command = self._time + problem.law.dt, command
        forward, sideways, turn = self._asked = problem.robot.asked_twist(problem.motion, command)
        self._travel = problem.pose[2] + math.atan2(sideways, forward + 0.0)
        swing = 0.0 if sideways else clip(turn * INTENT_TIME, -1.5, 1.5)
        # A controller that keeps turning back still wants the bearing that it had before.
        if not (abs(swing) > 0.3 and wrapped(self._intent - self._travel) / swing > 1):
            self._intent = self._travel + swing

    def applied(
        self, problem: RobotProblem, command: Triple, choice: Choice, by: Intervention
    ) -> None:
        super().applied(problem, command, choice, by)
        if choice.status == "pass" or not all(
            abs(new - old) < limit
            for new, old, limit in zip(problem.pose, self._unmoved_at, UNMOVED, strict=True)
        ):
            self._unmoved_at, self._unmoved_since = problem.pose, self._time
        if choice.status == "pass":
            self._sidestep = None
        before = problem.motion
        after = problem.law.respond(before, tuple(choice.plan[0].tolist()))
        self._trend = (2 * after[0] - before[0], 2 * after[1] - before[1], after[2])
        if self._asked == REST or math.dist(problem.pose[:2], self._spot) > ROCKING_RADIUS:
            self._spot, self._reversals = problem.pose[:2], 0
        if abs(after[2]) > (0.2 if problem.real.gentle_braking else 0.01):
            self._reversals += after[2] * self._turn_sign < 0
            self._turn_sign = math.copysign(1.0, after[2])

    def override(self, problem: RobotProblem, command: Triple) -> Choice | None:
        eased = command != self._command  # then it follows the way round already
        bearing = None if eased else self._way_on(problem)
        guide = (
            self._guide(problem, bearing)
            if bearing is not None
            else command
            if eased
            else self._asked
        )
        plan = self._nearest_verified(problem, guide, own_turn=bearing is not None)
        return None if plan is None else Choice(plan, "intervene", f"{NO_BACKUP}; steering")

    def divert(self, problem: RobotProblem, room: Room, command: Triple) -> Shaped | None:
        if corners_a_car(problem, command):
            return Shaped(roomiest(problem, room, command, True), "intervene", "keeping a way on")
        obstacles, speed = problem.obstacles, speed_of(self._asked)
        if not len(obstacles.people) or speed < NIMBLE:
            return None
        course = problem.pose[:2], (self._travel, self._intent), speed
        half_width = problem.robot.footprint.half_width
        bearing, share, person = way_past(obstacles.people, obstacles.discs, *course, half_width)
        if person < 0:
            return None
        guide = roomiest(problem, room, scaled(self._guide(problem, bearing), share), own_turn=True)
        return Shaped(guide, "intervene", "giving way to a person", person)

    def ease(self, problem: RobotProblem, room: Room, command: Triple, share: float) -> Triple:
        """The less room the command has, the more the way round counts."""
        weight = clip((STEERING_BEGINS - share) / (STEERING_BEGINS - STEERING_FULL), 0.0, 1.0)
        if not weight:
            return scaled(command, share)
        if (bearing := self._way_on(problem)) is None:
            return roomiest(problem, room, command, own_turn=False)
        if (aside := self._stepping_aside(problem, room, bearing)) is not None:
            return aside
        guide = self._guide(problem, bearing)
        x, y, turn = (own + weight * (new - own) for own, new in zip(command, guide, strict=True))
        return roomiest(problem, room, (x, y, turn), own_turn=True)

    def _stepping_aside(self, problem: RobotProblem, room: Room, bearing: float) -> Triple | None:
        robot, pose, now = problem.robot, problem.pose, self._time
        if not (robot.footprint.arm and robot.turns_on_the_spot) or robot.moves_sideways:
            return None
        if now - self._unmoved_since > WEDGED_TIME:
            error, direction = wrapped(bearing - self._travel), math.copysign(1.0, self._asked[0])
            self._sidestep, self._unmoved_since = (
                Sidestep.found(room, pose, error, direction, now),
                now,
            )
        if self._sidestep is None:
            return None
        guide = self._sidestep.guide(pose, speed_of(self._granted()), now)
        return guide and room.slowed(guide)

    def _granted(self) -> Triple:
        """The twist whose speed and direction the steering may use."""
        return self._asked

    def _way_on(self, problem: RobotProblem) -> float | None:
        # Where safe commands keep undoing the steering, it yields and the robot settles.
        if speed_of(self._asked) <= STILL or self._reversals >= ROCKING_TURNS:
            return None
        if self._time - self._planned >= REPLAN_TIME:
            self._plan(problem, ROUTE_LENGTH, PATIENCE)
        return self._bearing(problem)

    def _plan(
        self, problem: RobotProblem, length: float, patience: float, spare: float = 0.0
    ) -> None:
        footprint = problem.robot.footprint
        self._router = self._router or Router(footprint, problem.planner.margin)
        stopping = speed_of(problem.motion) ** 2 / (2 * problem.law.max_decel)
        length = max(length, 6 * footprint.outer_radius, math.ceil(1.5 * stopping))
        start = (problem.pose[0], problem.pose[1], self._travel)
        aim = self._intent, length, patience, spare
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
        if problem.real.gentle_braking and not robot.turns_on_the_spot:
            share = 1.0  # the room along each arc sets a car's speed
        turn_accel = getattr(problem.law, "max_turn_accel", 1e9)
        limit = min(problem.law.max_turn_rate, math.sqrt(2 * turn_accel * abs(error)))
        return forward * share, 0.0, clip(error / TURN_TIME, -limit, limit)

    def _nearest_verified(
        self, problem: RobotProblem, guide: Triple, own_turn: bool
    ) -> np.ndarray | None:
        """Of the motions within reach that keep to the rules, the one nearest to `guide`."""
        robot, motion, asked = problem.robot, problem.motion, self._granted()
        low, high = (list(end) for end in problem.window())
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

"""Of the twists around a guide, the one most like it that leaves room to stop and to go on."""

import math

import numpy as np

from safety_filter_ros.core.interventions.easing.room import Room, scaled
from safety_filter_ros.core.interventions.guidance.arc_tree import best_arc
from safety_filter_ros.core.robot_problem import RobotProblem
from safety_filter_ros.models.arithmetic import Triple, clip
from safety_filter_ros.models.robot import REST

TURN_CHANGES = (0.0, -0.4, 0.4, -1.0, 1.0)  # rad/s
SPEED_SHARES = (1.0, 0.4, 0.0)
AS_BEFORE, TURN_WEIGHT = 0.3, 0.1  # against the speed that the guide has
LOCKS = [share * abs(share) for share in np.linspace(-1.0, 1.0, 21).tolist()]
CORNERED = 0.3  # turning radii by which full lock must get further, to be worth steering for
UNDERSTEER = 0.5  # the share of a sharp turn that a braking car may be left with
ROLLING = 1.0  # m/s; a faster car is steered even where no way round is known


def roomiest(problem: RobotProblem, room: Room, guide: Triple, own_turn: bool) -> Triple:
    """Without `own_turn` it turns only as `guide` does, or not at all."""
    robot, before = problem.robot, problem.real.previous or REST
    forward, sideways, turn = guide = robot.bound(guide)
    if not robot.turns_on_the_spot and (own_turn or forward > ROLLING):
        return _of_a_car(problem, room, guide)
    if room.share(guide) == 1.0:
        return guide
    turns = [turn + change for change in TURN_CHANGES[: None if own_turn else 1]]
    options = {
        robot.bound((forward * share, sideways * share, rate))
        for rate in (*turns, 0.0)
        for share in SPEED_SHARES
    }
    best, least = REST, math.inf
    for bound, option in sorted((_least_unlike(own, guide, before), own) for own in options):
        if bound < least and (cost := _unlike(twist := room.slowed(option), guide, before)) < least:
            best, least = twist, cost
    return best


def corners_a_car(problem: RobotProblem, command: Triple) -> bool:
    """Whether `command` would use up a rolling car's last way on."""
    if problem.robot.turns_on_the_spot or min(command[0], problem.velocity[0]) <= ROLLING:
        return False
    turn = command[0] * problem.real.bases.family.max_curvature
    arcs = np.array([command, (command[0], 0.0, -turn), (command[0], 0.0, turn)])
    return best_arc(problem, arcs, np.array([0.0, CORNERED, CORNERED])) > 0


def _of_a_car(problem: RobotProblem, room: Room, guide: Triple) -> Triple:
    """A car cannot turn its way out of a corner later, so it must not drive into one."""
    robot, before, forward = problem.robot, problem.real.previous or REST, guide[0]
    if not forward:
        return guide
    sharpest = problem.real.bases.family.max_curvature
    arcs = [guide]
    for lock in LOCKS:  # at speed the turn rate has its limit, so a sharp arc is a slower one
        turn = forward * sharpest * lock
        arcs.append(
            scaled((forward, 0.0, turn), min(robot.law.max_turn_rate / max(abs(turn), 1e-9), 1.0))
        )
    twists = [_slowed_for_understeer(room, room.slowed(twist), sharpest) for twist in arcs]
    costs = np.array([_unlike(twist, guide, before) for twist in twists]) / forward**2
    return twists[best_arc(problem, np.array(arcs), costs)]


def _slowed_for_understeer(room: Room, twist: Triple, sharpest: float) -> Triple:
    """Braking may straighten the wheels, so a bend needs room on its outside too."""
    if (speed := abs(twist[0])) <= ROLLING:
        return twist
    kept = max(1 - abs(twist[2]) / (speed * sharpest), UNDERSTEER)
    return scaled(twist, max(room.share((twist[0], 0.0, twist[2] * kept)), ROLLING / speed))


def _least_unlike(twist: Triple, guide: Triple, before: Triple) -> float:
    """However it is slowed."""
    along = (_dot(twist, guide) + AS_BEFORE * _dot(twist, before)) / (1 + AS_BEFORE)
    return _unlike(
        scaled(twist, clip(along / (_dot(twist, twist) or 1.0), 0.0, 1.0)), guide, before
    )


def _unlike(twist: Triple, guide: Triple, before: Triple) -> float:
    return _apart(twist, guide) + AS_BEFORE * _apart(twist, before)


def _apart(a: Triple, b: Triple) -> float:
    return (a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 + TURN_WEIGHT * (a[2] - b[2]) ** 2


def _dot(a: Triple, b: Triple) -> float:
    return a[0] * b[0] + a[1] * b[1] + TURN_WEIGHT * a[2] * b[2]

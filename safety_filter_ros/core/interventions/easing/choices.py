"""Of the twists around a guide, the one most like it that leaves room to stop and to go on."""

import numpy as np

from safety_filter_ros.core.interventions.easing.room import Room
from safety_filter_ros.core.robot_problem import RobotProblem
from safety_filter_ros.models.arithmetic import Triple, arc
from safety_filter_ros.models.robot import REST

TURN_CHANGES = (0.0, -0.4, 0.4, -1.0, 1.0)  # rad/s
SPEED_SHARES = (1.0, 0.4, 0.0)
LOCKS = [share * abs(share) for share in np.linspace(-1.0, 1.0, 21).tolist()]
COMMITTED = 0.5  # s for which a car is taken to keep to its arc
WAY_ON = 2.0  # turning radii that must then be free on some arc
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
    return room.ranked(guide, options, before)[0]


def _of_a_car(problem: RobotProblem, room: Room, guide: Triple) -> Triple:
    """A car cannot turn its way out of a corner later, so it must not drive into one."""
    sharpest, forward = problem.real.bases.family.max_curvature, guide[0]
    arcs = [problem.robot.bound((forward, 0.0, forward * sharpest * lock)) for lock in LOCKS]
    ranked = room.ranked(guide, {guide, *arcs}, problem.real.previous or REST)
    sign, needed = float(np.sign(forward)), WAY_ON / sharpest
    onward = [(sign, 0.0, sharpest * lock) for lock in (0.0, -0.9, 0.9, -0.45, 0.45)]
    best, longest = ranked[0], 0.0
    for twist in filter(lambda twist: twist[0], ranked):
        seconds = min(max(COMMITTED, 0.3 / abs(twist[0])), 1.0 / max(abs(twist[2]), 1e-9))
        free = room.free_after(arc(twist[0] * seconds, 0.0, twist[2] * seconds), onward, needed)
        if free > longest + 0.1:
            best, longest = twist, free
        if free >= needed:
            return twist
    return best

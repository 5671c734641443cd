"""The people whom a trajectory should keep its distance from."""

import math

import numpy as np

from safety_filter_ros.decision import tuning
from safety_filter_ros.decision.problem import RobotProblem
from safety_filter_ros.decision.trajectories.critics.people import WANTED, crowding
from safety_filter_ros.models.arithmetic import Triple, arc, clip
from safety_filter_ros.models.robot import placed, speed_of
from safety_filter_ros.obstacles.columns import RADIUS, VELOCITY, XY


def people_rows(problem: RobotProblem, nominal: Triple) -> np.ndarray:
    """Return the people in the robot's frame, as the critic takes them."""
    people, back = problem.obstacles.people, (0.0, 0.0, -problem.pose[2])
    if not len(people) or speed_of(nominal) < tuning.NIMBLE_SPEED:
        return np.empty((0, 7))
    places, velocities = (
        placed(people[:, XY] - problem.pose[:2], back),
        placed(people[:, VELOCITY], back),
    )
    radii = people[:, RADIUS] + problem.robot.footprint.half_width
    gaps, horizons = np.where(
        velocities.any(1, keepdims=True), tuning.WALKING_GAP, tuning.STANDING_GAP
    ).T
    # It is timed at the commanded speed, or else standing in someone's way would seem to help.
    seconds = np.hypot(*places.T) / (np.hypot(*(velocities - nominal[:2]).T) + 1e-6)
    urgencies = (2.0 - 2.0 * seconds / horizons).clip(0.0, 1.0)
    rows = np.column_stack([places, radii, velocities, gaps, urgencies])
    for index in np.flatnonzero(urgencies):
        _close_narrow_side(rows[index], seconds[index], problem)
    return rows


def _close_narrow_side(person: np.ndarray, seconds: float, problem: RobotProblem) -> None:
    """Widen `person` towards a wall that leaves too little room where the robot will meet them."""
    forward = person[XY] / (np.hypot(*person[XY]) + 1e-9)  # which holds still as the robot steers
    left, back = np.array([-forward[1], forward[0]]), (0.0, 0.0, -problem.pose[2])
    discs = placed(problem.obstacles.discs[:, XY] - problem.pose[:2], back)
    others = discs[np.hypot(*(discs - person[XY]).T) > person[RADIUS]]
    offsets = others - person[XY] - person[VELOCITY] * seconds
    needed = person[RADIUS] + person[WANTED] + problem.robot.footprint.half_width
    aside = (offsets @ left)[np.abs(offsets @ forward) < needed]
    needed += tuning.STRAYING * seconds * person[VELOCITY].any()
    to_left, to_right = (side[side > 0].min(initial=needed) for side in (aside, -aside))
    person[XY] += left * (to_right - to_left)
    person[RADIUS] += abs(to_right - to_left)


def crowding_of(people: np.ndarray, twist: Triple) -> np.ndarray:
    """Return what each of `people` adds to the critic's cost, if the robot follows `twist`."""
    soon = tuning.PREDICTION_TIME
    x, y, yaw = arc(twist[0] * soon, twist[1] * soon, clip(twist[2] * soon, -1.0, 1.0))
    return crowding(people.T, soon, (x, y, math.cos(yaw), math.sin(yaw)), twist)

"""The people whom a course should keep its distance from."""

import math

import numpy as np

from safety_filter_ros.core.courses.critics.people import WANTED, crowding
from safety_filter_ros.core.courses.legs import SOON
from safety_filter_ros.core.robot_problem import RobotProblem
from safety_filter_ros.models.arithmetic import Triple, arc, clip
from safety_filter_ros.models.robot import placed, speed_of
from safety_filter_ros.obstacles.columns import RADIUS, VELOCITY, XY

# The gap that is wanted in m, and the seconds ahead that count: for who walks, and who stands.
WALKING, STANDING = (0.7, 4.5), (0.5, 3.0)
STRAYING = 0.3  # m/s by which a walker may leave their predicted line
NIMBLE = 0.35  # m/s; a slower robot cannot get out of anyone's way


def people_rows(problem: RobotProblem, wish: Triple) -> np.ndarray:
    """In the robot's frame, as the critic takes them."""
    people, back = problem.obstacles.people, (0.0, 0.0, -problem.pose[2])
    if not len(people) or speed_of(wish) < NIMBLE:
        return np.empty((0, 7))
    places, velocities = (
        placed(people[:, XY] - problem.pose[:2], back),
        placed(people[:, VELOCITY], back),
    )
    radii = people[:, RADIUS] + problem.robot.footprint.half_width
    gaps, horizons = np.where(velocities.any(1, keepdims=True), WALKING, STANDING).T
    # It is timed at the commanded speed, or else standing in someone's way would seem to help.
    seconds = np.hypot(*places.T) / (np.hypot(*(velocities - wish[:2]).T) + 1e-6)
    urgencies = (2.0 - 2.0 * seconds / horizons).clip(0.0, 1.0)
    rows = np.column_stack([places, radii, velocities, gaps, urgencies])
    for index in np.flatnonzero(urgencies):
        _close_narrow_side(rows[index], seconds[index], problem, wish)
    return rows


def _close_narrow_side(
    person: np.ndarray, seconds: float, problem: RobotProblem, wish: Triple
) -> None:
    """Widens `person` towards a wall that leaves too little room where the robot will meet them."""
    forward = np.array(wish[:2]) / speed_of(wish)
    left, discs = np.array([-forward[1], forward[0]]), problem.geometry.discs[:, XY]
    others = discs[np.hypot(*(discs - person[XY]).T) > person[RADIUS]]
    offsets = others - person[XY] - person[VELOCITY] * seconds
    needed = person[RADIUS] + person[WANTED] + problem.robot.footprint.half_width
    aside = (offsets @ left)[np.abs(offsets @ forward) < needed]
    needed += STRAYING * seconds * person[VELOCITY].any()
    to_left, to_right = (side[side > 0].min(initial=needed) for side in (aside, -aside))
    person[XY] += left * (to_right - to_left) / 2
    person[RADIUS] += abs(to_right - to_left) / 2


def crowding_of(people: np.ndarray, twist: Triple) -> np.ndarray:
    """What each of `people` adds to the critic's cost, if the robot follows `twist`."""
    x, y, yaw = arc(twist[0] * SOON, twist[1] * SOON, clip(twist[2] * SOON, -1.0, 1.0))
    return crowding(people.T, SOON, (x, y, math.cos(yaw), math.sin(yaw)), twist)

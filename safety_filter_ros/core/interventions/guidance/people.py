"""The bearing that passes people at a distance. Like a route, it only guides."""

import math

import numpy as np

from safety_filter_ros.core.verify.geometry import Point
from safety_filter_ros.obstacles.columns import PAD, RADIUS, VX, VY, X, Y
from safety_filter_ros.support.jit import compiled, inlined

OFFSETS = tuple(np.linspace(-0.9, 0.9, 15).tolist())  # rad
SHARES = (1.0, 0.5)  # of the speed
TURNING = 0.3  # s in which the robot still holds its heading
# The gap that is wanted in m, and the seconds ahead that count: for who walks, and who stands.
WALKING, STANDING = (0.7, 4.0), (0.5, 2.5)
DELAY_COST = 1.0  # for losing all progress; running into someone costs 1 or more
SWERVE_COST = 0.08  # for a radian from the present bearing, squared
WORTH_IT = 0.05
SLACK = 0.15  # m by which a return may lie outside its person, or a wall outside its returns


@compiled
def way_past(
    people: np.ndarray,
    discs: np.ndarray,
    place: Point,
    bearings: Point,
    speed: float,
    half_width: float,
) -> tuple[float, float, int]:
    """A better bearing and share of the speed, and whom they avoid most; -1 if there are none.

    `bearings` are those of the present motion and of the command.
    """
    travel, intent = bearings
    least, culprit = _crowding(people, place, travel, intent, speed, half_width)
    if least < WORTH_IT:
        return intent, 1.0, -1
    walls, length = _fixed(discs, people, place, speed * STANDING[1]), speed * STANDING[1]
    needed, best = _free_length(walls, intent, half_width, length), (intent, 1.0, -1)
    least += SWERVE_COST * _apart(intent, travel) ** 2 - WORTH_IT
    for share in SHARES:
        for offset in OFFSETS:
            bearing = intent + offset
            cost = DELAY_COST * (1 - share * math.cos(offset))
            cost += SWERVE_COST * _apart(bearing, travel) ** 2
            cost += _crowding(people, place, travel, bearing, share * speed, half_width)[0]
            if cost < least and _free_length(walls, bearing, half_width, length) >= needed:
                least, best = cost, (bearing, share, culprit)
    return best


@inlined
def _crowding(
    people: np.ndarray, place: Point, travel: float, bearing: float, speed: float, half_width: float
) -> tuple[float, int]:
    """By how near everyone comes, and how soon; and who counts most."""
    total, most, culprit = 0.0, 0.0, -1
    for row, person in enumerate(people):
        wanted, horizon = WALKING if person[VX] or person[VY] else STANDING
        x = person[X] - place[0] + TURNING * (person[VX] - speed * math.cos(travel))
        y = person[Y] - place[1] + TURNING * (person[VY] - speed * math.sin(travel))
        vx, vy = person[VX] - speed * math.cos(bearing), person[VY] - speed * math.sin(bearing)
        time = min(-(x * vx + y * vy) / (vx * vx + vy * vy + 1e-9), horizon)
        if time > 0:
            gap = math.hypot(x + vx * time, y + vy * time) - person[RADIUS] - half_width
            cost = max(1 - gap / wanted, 0.0) * min(2 - 2 * time / (horizon + TURNING), 1.0)
            total += cost
            if cost > most:
                most, culprit = cost, row
    return total, culprit


@inlined
def _fixed(discs: np.ndarray, people: np.ndarray, place: Point, reach: float) -> np.ndarray:
    """The discs within `reach` that are no part of a person, from `place`."""
    walls, count = np.empty((len(discs), 3)), 0
    for disc in discs:
        x, y, size = disc[X] - place[0], disc[Y] - place[1], disc[RADIUS] + disc[PAD]
        fixed = x * x + y * y < (reach + size + 1.0) ** 2
        for person in people[: len(people) * fixed]:
            apart = (disc[X] - person[X]) ** 2 + (disc[Y] - person[Y]) ** 2
            fixed &= apart > (person[RADIUS] + SLACK) ** 2
        if fixed:
            walls[count, X], walls[count, Y], walls[count, RADIUS] = x, y, size
            count += 1
    return walls[:count]


@inlined
def _free_length(walls: np.ndarray, bearing: float, half_width: float, longest: float) -> float:
    cos, sin = math.cos(bearing), math.sin(bearing)
    for wall in walls:
        ahead, aside = cos * wall[X] + sin * wall[Y], cos * wall[Y] - sin * wall[X]
        if ahead > 0 and abs(aside) < half_width + wall[RADIUS] + SLACK:
            longest = min(longest, max(ahead - wall[RADIUS] - half_width, 0.0))
    return longest


@inlined
def _apart(first: float, second: float) -> float:
    return (first - second + math.pi) % math.tau - math.pi

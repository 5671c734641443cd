"""A single-lane four-way crossing: its twelve routes, and distances between the vehicles on them.

Route `3 * arm + turn` enters from `arm` (0 is the west, counting anticlockwise) and turns right
(0), goes straight (1) or turns left (2). A vehicle's position is the arc length `s` along it.
"""

import math

import numpy as np
from numba import njit

DT = 0.1
MAX_SPEED = 10.0
MAX_ACCEL = 1.5
VEHICLE_LENGTH = 4.5
VEHICLE_WIDTH = 1.8
LANE_WIDTH = 4.0
BOX = 9.0  # half the side of the square in which routes cross
APPROACH = 45.0  # longer than the 33.3 m it takes to stop, so a newcomer can stop short of the box
DEPARTURE = 15.0
FAR = 100.0  # the distance reported when there is no pair to measure

_TURN_RADII = (BOX - LANE_WIDTH / 2, 0.0, BOX + LANE_WIDTH / 2)
_BOX_LENGTHS = (_TURN_RADII[0] * math.pi / 2, 2 * BOX, _TURN_RADII[2] * math.pi / 2)
_BLOCK = 128
_DIAGONAL = math.hypot(VEHICLE_LENGTH, VEHICLE_WIDTH)
ROUTE_LENGTHS = APPROACH + np.array(_BOX_LENGTHS * 4) + DEPARTURE

Pose = tuple[float, float, float, float]  # x, y, cos(heading), sin(heading)


@njit(cache=True, inline="always")
def exit_arm(route: int) -> int:
    return (route // 3 + route % 3 + 1) % 4


@njit(cache=True, inline="always")
def on_road(route: int, s: float) -> bool:
    return 0.0 <= s < ROUTE_LENGTHS[route]


@njit(cache=True, inline="always")
def stopping_point(s: float, speed: float) -> float:
    return s + speed * speed / (2 * MAX_ACCEL)


@njit(cache=True, inline="always")
def advance(s: float, speed: float, accel: float) -> tuple[float, float]:
    """One step of the double integrator, with the speed held within its limits."""
    next_speed = min(max(speed + accel * DT, 0.0), MAX_SPEED)
    return s + (speed + next_speed) * (DT / 2), next_speed


@njit(cache=True, inline="always")
def pose(route: int, s: float) -> Pose:
    arm, turn = route // 3, route % 3
    inside = s - APPROACH
    x, y, cos, sin = inside - BOX, -LANE_WIDTH / 2, 1.0, 0.0
    if turn != 1 and inside > 0.0:
        side, radius = turn - 1.0, _TURN_RADII[turn]
        beyond = inside - _BOX_LENGTHS[turn]
        if beyond < 0.0:
            cos, sin = math.cos(inside / radius), math.sin(inside / radius)
        else:
            cos, sin = 0.0, 1.0
        x = radius * sin - BOX
        y += side * (radius * (1.0 - cos) + max(beyond, 0.0))
        sin *= side
    if arm & 1:
        x, y, cos, sin = -y, x, -sin, cos
    if arm & 2:
        x, y, cos, sin = -x, -y, -cos, -sin
    return x, y, cos, sin


@njit(cache=True, inline="always")
def _squared_outside(x: float, y: float) -> float:
    """How far a point, in a vehicle's frame, lies outside that vehicle."""
    out_x, out_y = max(abs(x) - VEHICLE_LENGTH / 2, 0.0), max(abs(y) - VEHICLE_WIDTH / 2, 0.0)
    return out_x * out_x + out_y * out_y


@njit(cache=True, inline="always")
def _seen_from(a: Pose, b: Pose) -> tuple[bool, float]:
    """Whether a side of `a` separates the two, and the least squared distance of b's corners."""
    half_length, half_width = VEHICLE_LENGTH / 2, VEHICLE_WIDTH / 2
    dx, dy = b[0] - a[0], b[1] - a[1]
    x, y = dx * a[2] + dy * a[3], dy * a[2] - dx * a[3]
    cos, sin = b[2] * a[2] + b[3] * a[3], b[3] * a[2] - b[2] * a[3]
    apart_x = abs(x) > half_length * (1.0 + abs(cos)) + half_width * abs(sin)
    apart_y = abs(y) > half_width * (1.0 + abs(cos)) + half_length * abs(sin)
    along_x, along_y = half_length * cos, half_length * sin
    across_x, across_y = -half_width * sin, half_width * cos
    nearest = min(
        _squared_outside(x + along_x + across_x, y + along_y + across_y),
        _squared_outside(x + along_x - across_x, y + along_y - across_y),
        _squared_outside(x - along_x + across_x, y - along_y + across_y),
        _squared_outside(x - along_x - across_x, y - along_y - across_y),
    )
    return apart_x | apart_y, nearest


@njit(cache=True, inline="always")
def _squared_distance(a: Pose, b: Pose) -> float:
    apart_a, nearest_a = _seen_from(a, b)
    apart_b, nearest_b = _seen_from(b, a)
    return min(nearest_a, nearest_b) if apart_a | apart_b else 0.0


@njit(cache=True, fastmath=True)
def distance(a: Pose, b: Pose, limit: float) -> float:
    """The exact distance between two vehicles' rectangles, 0 if they overlap, at most `limit`."""
    if (a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 >= (limit + _DIAGONAL) ** 2:
        return limit
    return min(math.sqrt(_squared_distance(a, b)), limit)


@njit(cache=True, fastmath=True)
def least_distance(routes: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """The least pairwise distance among the vehicles on the road: [B, vehicles] -> [B].

    Rows go in blocks, pair by pair, so that the geometry becomes vector code.
    """
    least = np.empty(len(positions), positions.dtype)
    poses = np.zeros((len(routes), 4, _BLOCK))
    squares, present = np.empty(_BLOCK), np.empty(len(routes), np.bool_)
    for begin in range(0, len(positions), _BLOCK):
        block = positions[begin : begin + _BLOCK]
        squares[:] = FAR * FAR
        for i in range(len(routes)):
            present[i] = _place(routes[i], block[:, i], (i + 1) * 4 * FAR, poses[i])
            for j in range(i):
                if present[i] and present[j]:
                    _lower(squares, poses[i], poses[j])
        for row in range(len(block)):
            least[begin + row] = math.sqrt(squares[row])
    return least


@njit(cache=True, fastmath=True)
def _place(route: int, positions: np.ndarray, parking: float, poses: np.ndarray) -> bool:
    """Fills in the poses, far away where off the road; tells whether any is on it."""
    present = False
    for row, s in enumerate(positions):
        driving = on_road(route, s)
        x, poses[1, row], poses[2, row], poses[3, row] = pose(route, np.float64(s))
        poses[0, row] = x if driving else parking
        present |= driving
    return present


@njit(cache=True, fastmath=True)
def _lower(squares: np.ndarray, a: np.ndarray, b: np.ndarray) -> None:
    for k in range(len(squares)):
        own, other = (a[0, k], a[1, k], a[2, k], a[3, k]), (b[0, k], b[1, k], b[2, k], b[3, k])
        squares[k] = min(squares[k], _squared_distance(own, other))


def outline(route: int, s: float) -> np.ndarray:
    """The vehicle's corners, anticlockwise: [4, 2]."""
    x, y, cos, sin = pose(route, s)
    corners = np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]]) * (VEHICLE_LENGTH, VEHICLE_WIDTH) / 2
    return corners @ np.array([[cos, sin], [-sin, cos]]) + (x, y)

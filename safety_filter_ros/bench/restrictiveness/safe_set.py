"""Whether the paper's unicycle can still stop, by exhaustive search. It shares no filter code.

The search steps exact states through a lattice of controls, for as long as it takes, and keeps
one state for each cell. So a way that it finds is real, and it can miss only a very narrow one.
"""

import math

import numpy as np
from numba import njit

DT, MAX_SPEED, MAX_TURN_RATE, MAX_ACCEL = 0.1, 1.0, 1.5, 1.0
TURNS = 9  # rates in the lattice; it has three accelerations
CELL = 0.004  # m


def can_stop(states: np.ndarray, controls: np.ndarray, keep_out: np.ndarray) -> np.ndarray:
    """For each state (x, y, theta, v), whether some way to rest follows its control (omega, a)
    without the centre entering one of the circles (x, y, r)."""
    return np.array([_search(s, c, keep_out) for s, c in zip(states, controls, strict=True)], bool)


@njit(cache=True)
def _blocked(
    x: float, y: float, cos: float, sin: float, length: float, circles: np.ndarray
) -> bool:
    for index in range(len(circles)):
        dx, dy = circles[index, 0] - x, circles[index, 1] - y
        along = min(max(dx * cos + dy * sin, 0.0), length)
        if (dx - along * cos) ** 2 + (dy - along * sin) ** 2 <= circles[index, 2] ** 2:
            return True
    return False


@njit(cache=True)
def _speed_cell(speed: float) -> int:
    """Rest has a cell of its own, or a tiny speed would hide it and the search would never end."""
    return round(speed * 1000) + (speed > 0)


@njit(cache=True)
def _search(state: np.ndarray, control: np.ndarray, circles: np.ndarray) -> bool:
    x, y, theta, speed = state
    if _blocked(x, y, math.cos(theta), math.sin(theta), speed * DT, circles):
        return False
    x, y = x + speed * DT * math.cos(theta), y + speed * DT * math.sin(theta)
    theta, speed = theta + control[0] * DT, min(max(speed + control[1] * DT, 0.0), MAX_SPEED)
    swing, change = 2 * MAX_TURN_RATE * DT / (TURNS - 1), MAX_ACCEL * DT
    stack, seen = [(x, y, 0, speed)], {(0, 0, 0, -1)}
    while stack:
        x, y, heading, speed = stack.pop()
        if speed < 1e-9:
            return True
        cos, sin = math.cos(theta + heading * swing), math.sin(theta + heading * swing)
        if _blocked(x, y, cos, sin, speed * DT, circles):
            continue
        x, y = x + speed * DT * cos, y + speed * DT * sin
        for after in (min(speed + change, MAX_SPEED), speed, max(speed - change, 0.0)):
            for turned in range(heading - TURNS // 2, heading + TURNS // 2 + 1):
                cell = (round(x / CELL), round(y / CELL), turned, _speed_cell(after))
                if cell not in seen:
                    seen.add(cell)
                    stack.append((x, y, turned, after))
    return False

"""What one reading shows of the plane: how far each bearing is free."""

import math
from typing import NamedTuple

import numpy as np

from safety_filter_ros.support.jit import compiled, inlined

BRIDGED_GAP = math.radians(4)  # of invalid beams, such as dropouts or a thin post


class View(NamedTuple):
    x: float  # the sensor, in the odometry frame
    y: float
    first_bearing: float
    increment: float  # negative for a clockwise or upside-down sensor
    free: np.ndarray  # metres; 0 where the beam says nothing


class Sight(NamedTuple):
    """The space that one reading shows as free: on each bearing, from `blind` to `view.free`."""

    view: View
    blind: np.ndarray  # metres


@inlined
def bearing_of(y: float, x: float) -> float:
    """atan2 to 1e-5 rad, several times faster than the library's."""
    small, large = min(abs(x), abs(y)), max(abs(x), abs(y), 1e-12)
    ratio = small / large
    square = ratio * ratio
    series = 0.1801410 + square * (-0.0851330 + square * 0.0208351)
    angle = ratio * (0.9998660 + square * (-0.3302995 + square * series))
    angle = math.pi / 2 - angle if abs(y) > abs(x) else angle
    angle = math.pi - angle if x < 0 else angle
    return -angle if y < 0 else angle


@inlined
def beam_before(view: View, dx: float, dy: float) -> int:
    """The last beam before an offset from the sensor; -1 outside the field of view."""
    count, step = len(view.free), abs(view.increment)
    turned = (bearing_of(dy, dx) - view.first_bearing) * math.copysign(1.0, view.increment)
    # The slack keeps a point on the first beam from rounding to a full turn.
    turned -= math.tau * np.floor((turned + 1e-4) * (1 / math.tau))
    within = is_all_round(view) | (turned <= (count - 1) * step + 1e-4)
    return int(np.int32(min(max(turned, 0.0) * (1 / step), count - 1.0))) if within else -1


@inlined
def is_all_round(view: View) -> bool:
    return (len(view.free) + 1.5) * abs(view.increment) >= math.tau


@compiled
def bridged(free: np.ndarray, increment: float) -> np.ndarray:
    """`free`, with narrow gaps given the shorter of their two neighbours."""
    result, last = free.copy(), -1
    widest = max(int(BRIDGED_GAP / abs(increment)), 1)
    for beam in range(len(free)):
        if free[beam] > 0:
            if last >= 0 and 1 < beam - last <= widest + 1:
                result[last + 1 : beam] = min(free[last], free[beam])
            last = beam
    return result

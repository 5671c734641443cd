"""A box that holds every place at which a base of a tube can be, given its heading.

A base that has a certain heading now cannot have had any heading before, since it turns within the
tube's bounds. So each earlier step has an interval of headings and an interval of distances. Adding
those up gives the box. The narrower the interval of present headings is, the tighter is the box.
"""

import math
from typing import NamedTuple

import numpy as np

from safety_filter_ros.core.verify.corners import AHEAD, ASIDE, HIGH, LEAST, LOW, MOST, TURN
from safety_filter_ros.models.arithmetic import Triple
from safety_filter_ros.models.footprint import segment_square
from safety_filter_ros.support.jit import compiled, inlined

# The columns of `totals`, which has a row for the start of each step and one for the end.
RIGHTMOST, LEFTMOST, DRIVEN, STRAY = range(4)


class Box(NamedTuple):
    x: float
    y: float
    angle: float
    half_length: float
    half_width: float


@compiled
def totals(tube: np.ndarray, heading: float) -> np.ndarray:
    """The extreme headings, the longest way, and the error of taking each step as straight."""
    result = np.empty((len(tube) + 1, 4))
    right = left = heading
    driven = stray = 0.0
    for row in range(len(result)):
        result[row, RIGHTMOST], result[row, LEFTMOST] = right, left
        result[row, DRIVEN], result[row, STRAY] = driven, stray
        if row < len(tube):
            step, before = tube[row], tube[max(row - 1, 0)]
            length = _longest(step, AHEAD) + _longest(step, ASIDE)
            doubt = _spread(step, LOW, AHEAD) + _spread(step, LOW, ASIDE)
            turn = _longest(step, TURN)
            change = max(
                abs(step[LOW, TURN] - before[LOW, TURN]), abs(step[HIGH, TURN] - before[HIGH, TURN])
            )
            right, left, driven = right + step[LOW, TURN], left + step[HIGH, TURN], driven + length
            stray += ((doubt + length * turn / 3) * turn + length * change) / 8
    return result


@inlined
def headings(tube: np.ndarray, sums: np.ndarray, row: int) -> tuple[float, float]:
    """All that a base can have during step `row`."""
    return sums[row, RIGHTMOST] + tube[row, LEAST, TURN], sums[row, LEFTMOST] + tube[
        row, MOST, TURN
    ]


@compiled
def enclose(
    tube: np.ndarray, sums: np.ndarray, start: Triple, row: int, right: float, left: float
) -> Box:
    """Where a base can be at an instant of step `row` at which it heads from `right` to `left`."""
    # The box lies along the steps whose length is least certain, which keeps it narrow.
    weight, angle = 1e-12, 1e-12 * right
    for step in range(row + 1):
        end = LEAST if step == row else LOW
        doubt = _spread(tube[step], end, AHEAD) + _spread(tube[step], end, ASIDE)
        weight += doubt
        angle += doubt * _mean_heading(tube, sums, row, right, left, step)[0]
    angle /= weight
    x = y = half_length = half_width = 0.0
    for step in range(row + 1):
        own, end = tube[step], LEAST if step == row else LOW
        middle, half = _mean_heading(tube, sums, row, right, left, step)
        ahead, aside = _middle(own, end, AHEAD), _middle(own, end, ASIDE)
        more_ahead, more_aside = _spread(own, end, AHEAD) / 2, _spread(own, end, ASIDE) / 2
        # Within `half` of the middle, a sine is at most `sine`, and a cosine at least 1 - 2 `lost`.
        sine, lost = min(half, 1.0), min(half * half / 4, 1.0)
        along = more_ahead + abs(ahead) * lost + (abs(aside) + more_aside) * sine
        across = more_aside + abs(aside) * lost + (abs(ahead) + more_ahead) * sine
        cos, sin = math.cos(middle - angle), math.sin(middle - angle)
        x += (cos * ahead - sin * aside) * (1 - lost)
        y += (sin * ahead + cos * aside) * (1 - lost)
        half_length += abs(cos) * along + abs(sin) * across
        half_width += abs(sin) * along + abs(cos) * across
    cos, sin = math.cos(angle), math.sin(angle)
    centre = start[0] + cos * x - sin * y, start[1] + sin * x + cos * y
    return Box(centre[0], centre[1], angle, half_length, half_width)


@inlined
def box_distance(x: float, y: float, half_length: float, half_width: float) -> float:
    """From a point to a box about the origin."""
    along, across = max(abs(x) - half_length, 0.0), max(abs(y) - half_width, 0.0)
    return math.sqrt(along * along + across * across)


@inlined
def polygon_distance(vertices: np.ndarray, x: float, y: float, box: Box) -> float:
    """From a polygon to a box of that size about (x, y); 0 if they overlap."""
    length, width, nearest, inside = box.half_length, box.half_width, math.inf, False
    ax, ay = vertices[-1, 0] - x, vertices[-1, 1] - y
    for corner in range(len(vertices)):
        bx, by = vertices[corner, 0] - x, vertices[corner, 1] - y
        nx, ny = by - ay, ax - bx
        offset = nx * ax + ny * ay
        if (
            abs(offset) <= abs(nx) * length + abs(ny) * width
            and abs(ax + bx) <= abs(ny) + 2 * length
            and abs(ay + by) <= abs(nx) + 2 * width
        ):
            return 0.0  # no axis separates this edge from the box
        facing = math.copysign(length, nx * offset), math.copysign(width, ny * offset)
        to_edge = math.sqrt(segment_square(facing[0], facing[1], ax, ay, bx, by))
        nearest = min(nearest, to_edge, box_distance(bx, by, length, width))
        inside ^= (ay > 0) != (by > 0) and offset * nx > 0
        ax, ay = bx, by
    return 0.0 if inside else nearest


@inlined
def _mean_heading(
    tube: np.ndarray, sums: np.ndarray, row: int, right: float, left: float, step: int
) -> tuple[float, float]:
    """The middle and the half width of the interval that holds the mean heading in `step`."""
    # By how much the base has turned less than the leftmost at most, and more than the rightmost.
    less = sums[row, LEFTMOST] + tube[row, MOST, TURN] - right
    more = left - sums[row, RIGHTMOST] - tube[row, LEAST, TURN]
    low = max(sums[step, RIGHTMOST], sums[step, LEFTMOST] - less)
    high = min(sums[step, LEFTMOST], sums[step, RIGHTMOST] + more)
    if step < row:
        right = max(sums[step + 1, RIGHTMOST], sums[step + 1, LEFTMOST] - less)
        left = min(sums[step + 1, LEFTMOST], sums[step + 1, RIGHTMOST] + more)
    return (low + right + high + left) / 4, abs(high + left - low - right) / 4


@inlined
def _middle(step: np.ndarray, end: int, axis: int) -> float:
    return (step[end, axis] + step[end + 1, axis]) / 2


@inlined
def _spread(step: np.ndarray, end: int, axis: int) -> float:
    return step[end + 1, axis] - step[end, axis]


@inlined
def _longest(step: np.ndarray, axis: int) -> float:
    return max(-step[LEAST, axis], step[MOST, axis])

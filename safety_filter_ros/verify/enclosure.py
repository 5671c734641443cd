"""A convex polygon that holds every place at which a base of a tube can be, given its heading.

A base that has a certain heading now cannot have had any heading before, since it turns within the
tube's bounds. So each earlier step has an interval of headings and an interval of distances, and
gets only so far in any direction. Adding those up gives the polygon's sides. The narrower the
interval of present headings is, the tighter is the polygon.
"""

import math

import numpy as np

from safety_filter_ros.models.arithmetic import Triple, most
from safety_filter_ros.models.footprint import segment_square
from safety_filter_ros.support.jit import compiled, inlined
from safety_filter_ros.verify.tube import AHEAD, ASIDE, HIGH, LEAST, LOW, MOST, TURN

# The columns of `totals`, which has a row for the start of each step and one for the end.
RIGHTMOST, LEFTMOST, DRIVEN, STRAY = range(4)
SIDES = 32
# The sides' outward normals, in the polygon's own frame. The first is its x axis.
COS, SIN = (wave(np.arange(SIDES) * math.tau / SIDES).round(15) for wave in (np.cos, np.sin))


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
def circles(tube: np.ndarray, sums: np.ndarray, start: Triple, radius: float) -> np.ndarray:
    """For each step, a circle (x, y, radius) that holds every base of this outer `radius`.

    It is cheap and rough. It follows the middle path, and each step widens it by what a base
    can differ.
    """
    result, (x, y, _) = np.empty((len(tube), 3)), start
    for row in range(len(tube)):
        step, (right, left) = tube[row], headings(tube, sums, row)
        length = _longest(step, AHEAD) + _longest(step, ASIDE)
        # A base that reverses within the step drives up to three times its furthest distance.
        radius += 1.5 * length * (left - right)
        result[row, 0], result[row, 1], result[row, 2] = (
            x,
            y,
            radius + length + sums[row + 1, STRAY],
        )
        radius += (_spread(step, LOW, AHEAD) + _spread(step, LOW, ASIDE)) / 2
        ahead, aside = step[LOW, AHEAD] + step[HIGH, AHEAD], step[LOW, ASIDE] + step[HIGH, ASIDE]
        cos, sin = math.cos((right + left) / 2), math.sin((right + left) / 2)
        x, y = x + (cos * ahead - sin * aside) / 2, y + (sin * ahead + cos * aside) / 2
    return result


@compiled
def enclose(
    tube: np.ndarray, sums: np.ndarray, row: int, right: float, left: float, reach: np.ndarray
) -> float:
    """Where a base can be at an instant of step `row` at which it heads from `right` to `left`.

    It fills `reach` with each side's distance from the start, and returns the frame's angle.
    """
    # The frame lies along the steps whose length is least certain, so that a side does too.
    weight, angle = 1e-12, 1e-12 * right
    for step in range(row + 1):
        end = LEAST if step == row else LOW
        doubt = _spread(tube[step], end, AHEAD) + _spread(tube[step], end, ASIDE)
        weight += doubt
        angle += doubt * _mean_heading(tube, sums, row, right, left, step)[0]
    angle /= weight
    reach[:] = 0.0
    for step in range(row + 1):
        middle, half = _mean_heading(tube, sums, row, right, left, step)
        cos, sin, half = math.cos(middle - angle), math.sin(middle - angle), min(half, math.pi)
        half_cos, half_sin, end = math.cos(half), math.sin(half), LEAST if step == row else LOW
        for axis in AHEAD, ASIDE:
            near, far = tube[step, end, axis], tube[step, end + 1, axis]
            for side in range(SIDES if near or far else 0):
                along, across = (
                    COS[side] * cos + SIN[side] * sin,
                    abs(SIN[side] * cos - COS[side] * sin),
                )
                # The extreme cosines between this side's normal and a heading in the interval.
                high = 1.0 if along >= half_cos else along * half_cos + across * half_sin
                low = -1.0 if -along >= half_cos else along * half_cos - across * half_sin
                reach[side] += most(most(far * high, near * high), most(far * low, near * low))
            cos, sin = -sin, cos
    return angle


@inlined
def box_distance(x: float, y: float, half_length: float, half_width: float) -> float:
    """From a point to a box about the origin."""
    along, across = max(abs(x) - half_length, 0.0), max(abs(y) - half_width, 0.0)
    return math.sqrt(along * along + across * across)


@inlined
def polygon_distance(
    vertices: np.ndarray, x: float, y: float, length: float, width: float
) -> float:
    """From a polygon to a box with these half sides about (x, y); 0 if they overlap."""
    nearest, inside = math.inf, False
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
def _spread(step: np.ndarray, end: int, axis: int) -> float:
    return step[end + 1, axis] - step[end, axis]


@inlined
def _longest(step: np.ndarray, axis: int) -> float:
    return max(-step[LEAST, axis], step[MOST, axis])

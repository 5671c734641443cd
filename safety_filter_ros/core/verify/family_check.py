"""The verifier's check of a plan on every base of a family.

In each step, every base has a heading in a known interval. For an interval of headings, `enclose`
gives a box that holds the base's origin. Turning the outline to the interval's middle moves none of
its points further than its arm times half the interval. So a disc is clear of all those bases if it
is that much further from the outline, wherever in the box the outline stands. Where a disc is not,
the interval is halved. If it cannot usefully be halved again, the plan is refused.
"""

import math

import numpy as np

from safety_filter_ros.core.verify.corners import (
    AHEAD,
    ASIDE,
    TURN,
    car_by_distance,
    car_by_time,
    steps_in_flight,
    tube_of,
)
from safety_filter_ros.core.verify.enclosure import (
    DRIVEN,
    STRAY,
    box_distance,
    enclose,
    headings,
    polygon_distance,
    totals,
)
from safety_filter_ros.core.verify.geometry import UNCHECKABLE, Geometry
from safety_filter_ros.models.arithmetic import Triple, arc
from safety_filter_ros.models.family import LONGEST_STEP
from safety_filter_ros.models.footprint import Outline, point_distance
from safety_filter_ros.models.robot import compose
from safety_filter_ros.obstacles.columns import KEEP, X, Y
from safety_filter_ros.support.jit import compiled, inlined

FINEST = 0.001  # m; an interval of headings that moves the outline less than this is not halved
MOST_HALVINGS = 14


@compiled
def family_slack(plan: np.ndarray, dt: float, geometry: Geometry, floor: float) -> float:
    """0 if every base keeps every distance; else minus the metres. It may end under `floor`."""
    bases, body = geometry.bases, geometry.body
    timed = tube = tube_of(bases, plan, dt, geometry.turn_error)
    first, family = steps_in_flight(bases), bases.family
    if not len(tube) or not math.isfinite(tube.sum()):
        return UNCHECKABLE
    if family.max_curvature:
        seconds = max(family.earliest - bases.stamp - (first - 1) * LONGEST_STEP, 1e-9)
        timed, tube = car_by_time(tube, seconds), car_by_distance(tube, seconds)
    sums = totals(tube, bases.pose[2])
    if math.hypot(*bases.pose[:2]) + sums[-1, DRIVEN] + body.outer_radius > geometry.reach:
        return UNCHECKABLE

    discs, worst = _within_reach(tube, sums, geometry, first), 0.0
    if geometry.leeway:
        worst = _extremes_slack(tube, body, bases.pose, first, discs)
    discs[:, KEEP] -= geometry.leeway
    for row in range(len(tube) - 1, first - 1, -1):  # most plans fail at their end
        if worst < floor:
            return worst
        worst = _step_slack(tube, sums, body, bases.pose, row, discs, worst, floor)

    # Moving discs count only while the robot may move, which is passive safety.
    sums, discs = totals(timed, bases.pose[2]), np.empty((len(geometry.moving), 3))
    early = (family.latest - family.earliest) / 2  # their time 0 is the mean latency
    for row in range(first, len(timed) if len(discs) else 0):
        if worst >= floor and timed[row].any():
            time, half = (row - first + 0.5) * LONGEST_STEP - early, LONGEST_STEP / 2
            for disc in range(len(discs)):
                x, y, keep, vx, vy, growth = geometry.moving[disc]
                keep += growth * max(time + half, 0.0) + math.hypot(vx, vy) * half
                discs[disc, X], discs[disc, Y], discs[disc, KEEP] = (
                    x + vx * time,
                    y + vy * time,
                    keep,
                )
            worst = _step_slack(timed, sums, body, bases.pose, row, discs, worst, floor)
    return worst


@compiled
def _step_slack(
    tube: np.ndarray,
    sums: np.ndarray,
    body: Outline,
    start: Triple,
    row: int,
    discs: np.ndarray,
    worst: float,
    floor: float,
) -> float:
    """The lesser of `worst` and the slack during step `row`."""
    # Each interval passes the discs that it cannot clear on to its halves, as a run of `suspects`.
    suspects = np.empty(len(discs) * (MOST_HALVINGS + 2), np.int32)
    for disc in range(len(discs)):
        suspects[disc] = disc
    right, left = headings(tube, sums, row)
    intervals, turned = [(right, left, 0, len(discs), 0)], np.empty_like(body.vertices)
    lever = body.arm + sums[row + 1, DRIVEN] / 4  # about how far a radian moves the box's edge
    while intervals and len(discs) and worst >= floor:
        right, left, first, last, depth = intervals.pop()
        middle, half = (right + left) / 2, (left - right) / 2
        box, pad = (
            enclose(tube, sums, start, row, right, left),
            body.arm * half + sums[row + 1, STRAY],
        )
        length, width = _turn(body, middle - box.angle, turned)
        cos, sin, end, least = math.cos(box.angle), math.sin(box.angle), last, worst
        for disc in suspects[first:last]:
            dx, dy, keep = discs[disc, X] - box.x, discs[disc, Y] - box.y, discs[disc, KEEP] + pad
            x, y = cos * dx + sin * dy, cos * dy - sin * dx
            room = (
                box_distance(x, y, box.half_length + length, box.half_width + width) - body.radius
            )
            if len(turned) and room - keep < worst:
                room = polygon_distance(turned, x, y, box)
            if room - keep < worst - 1e-13:
                suspects[end], end, least = disc, end + 1, min(least, room - keep)
        if half * lever < FINEST or depth == MOST_HALVINGS:
            worst = least
        elif end > last:
            intervals.append((right, middle, last, end, depth + 1))
            intervals.append((middle, left, last, end, depth + 1))
    return worst


@inlined
def _turn(body: Outline, angle: float, turned: np.ndarray) -> tuple[float, float]:
    """Fills `turned` with the outline's corners, and gives the half sides of a box round them."""
    cos, sin, length, width = math.cos(angle), math.sin(angle), 0.0, 0.0
    for corner in range(len(turned)):
        x, y = body.vertices[corner, X], body.vertices[corner, Y]
        turned[corner, X], turned[corner, Y] = cos * x - sin * y, sin * x + cos * y
        length, width = max(length, abs(turned[corner, X])), max(width, abs(turned[corner, Y]))
    return length, width


@inlined
def _within_reach(tube: np.ndarray, sums: np.ndarray, geometry: Geometry, first: int) -> np.ndarray:
    """A copy of the fixed discs that lie near the boxes of the steps from `first` on."""
    west = south = math.inf
    east = north = -math.inf
    for row in range(first, len(tube)):
        right, left = headings(tube, sums, row)
        box = enclose(tube, sums, geometry.bases.pose, row, right, left)
        cos, sin = abs(math.cos(box.angle)), abs(math.sin(box.angle))
        dx = cos * box.half_length + sin * box.half_width
        dy = sin * box.half_length + cos * box.half_width
        west, east = min(west, box.x - dx), max(east, box.x + dx)
        south, north = min(south, box.y - dy), max(north, box.y + dy)
    near, count = np.empty_like(geometry.discs), 0
    border = geometry.body.outer_radius + sums[-1, STRAY]
    for disc in range(len(near)):
        x, y, keep = geometry.discs[disc, X], geometry.discs[disc, Y], geometry.discs[disc, KEEP]
        if max(west - x, x - east, south - y, y - north) <= border + keep:
            near[count, X], near[count, Y], near[count, KEEP] = x, y, keep
            count += 1
    return near[:count]


@inlined
def _extremes_slack(
    tube: np.ndarray, body: Outline, start: Triple, first: int, discs: np.ndarray
) -> float:
    """The extreme bases get no leeway at the steps' ends, or it would add up from tick to tick."""
    worst = 0.0
    for bits in range(8 if tube[:, :, ASIDE].any() else 4):
        pose = start
        for row in range(len(tube)):
            ahead, turn = tube[row, bits & 1, AHEAD], tube[row, bits >> 1 & 1, TURN]
            pose = compose(pose, arc(ahead, tube[row, bits >> 2, ASIDE], turn))
            cos, sin = math.cos(pose[2]), math.sin(pose[2])
            for disc in range(len(discs) if row >= first else 0):
                dx, dy, keep = discs[disc, X] - pose[0], discs[disc, Y] - pose[1], discs[disc, KEEP]
                if dx * dx + dy * dy < (body.outer_radius + keep) ** 2:
                    x, y = cos * dx + sin * dy, cos * dy - sin * dx
                    worst = min(worst, point_distance(body.vertices, body.radius, x, y) - keep)
    return worst

"""The verifier's check of a plan on every base of a family.

In each step, every base has a heading in a known interval. For an interval of headings, `enclose`
gives a convex polygon that holds the base's origin. Turning the outline to the interval's middle
moves none of its points further than its arm times half the interval. So a disc is clear of all
those bases if it is that much further from the outline, wherever in the polygon the outline stands.
Where a disc is not, the interval is halved. If that would no longer help, the plan is refused.
"""

import math
from typing import NamedTuple

import numpy as np

from safety_filter_ros.models.arithmetic import Triple, arc, most
from safety_filter_ros.models.footprint import Outline, point_distance
from safety_filter_ros.models.robot import compose
from safety_filter_ros.obstacles.columns import KEEP, X, Y
from safety_filter_ros.support.jit import compiled, inlined
from safety_filter_ros.verify.creep_check import discs_by_step
from safety_filter_ros.verify.enclosure import (
    COS,
    DRIVEN,
    SIDES,
    SIN,
    STRAY,
    box_distance,
    circles,
    enclose,
    headings,
    polygon_distance,
    totals,
)
from safety_filter_ros.verify.geometry import UNCHECKABLE, Geometry
from safety_filter_ros.verify.path import command_at
from safety_filter_ros.verify.tube import (
    AHEAD,
    ASIDE,
    TURN,
    car_by_distance,
    car_by_time,
    first_step_time,
    step_time,
    steps_in_flight,
    tube_of,
)

FINEST = 0.001  # m; an interval of headings that moves the outline less than this is not halved
MOST_HALVINGS = 14
IN_FLIGHT_LOSS = 1.8  # times the tolerance; no plan can change that path, so it must only not touch
MOST_UNSEEN_LOSS = 0.02  # m, or half a cell; with more, a repaired plan would pass between cells


class Sweep(NamedTuple):
    """A tube with its `totals` and `circles`, and the outline that follows it from `start`."""

    tube: np.ndarray
    sums: np.ndarray
    around: np.ndarray
    body: Outline
    start: Triple


@compiled
def family_slack(plan: np.ndarray, dt: float, geometry: Geometry, floor: float) -> float:
    """0 if every base keeps every distance; else minus the metres. It may end under `floor`."""
    return slack_among(geometry.discs, geometry.unseen, plan, dt, geometry, floor, np.empty(2))


@compiled
def slack_among(
    fixed: np.ndarray,
    unseen: int,
    plan: np.ndarray,
    dt: float,
    geometry: Geometry,
    floor: float,
    culprit: np.ndarray,
) -> float:
    """Return `family_slack` for these `fixed` discs, of which the last so many are `unseen`.

    If a disc takes the slack under 0, its x and y are written to `culprit`.
    """
    bases, body = geometry.bases, geometry.body
    timed = tube = tube_of(bases, plan, dt, geometry.turn_error)
    first, family = steps_in_flight(bases), bases.family
    seconds, step = first_step_time(bases), step_time(family)
    if not len(tube) or not math.isfinite(tube.sum()):
        return UNCHECKABLE
    if family.max_curvature:
        timed, tube = car_by_time(tube, seconds, step), car_by_distance(tube, seconds, step)
    sums = totals(tube, bases.pose[2])
    extent = sums[-1, DRIVEN] + body.outer_radius
    if math.hypot(*bases.pose[:2]) + extent > geometry.reach or extent > geometry.mapped:
        return UNCHECKABLE

    around, worst = circles(tube, sums, bases.pose, body.outer_radius), 0.0
    discs, solid = _within_reach(
        fixed, unseen, geometry, sums[-1, DRIVEN] + sums[-1, STRAY], around
    )
    command, creep_speed = command_at(plan, 0), geometry.creep_speed
    counts = discs_by_step(
        timed, (seconds, step), command, body, bases.pose, discs, solid, creep_speed
    )
    in_flight = discs.copy()
    in_flight[:solid, KEEP] -= IN_FLIGHT_LOSS * geometry.tolerance
    in_flight[solid:, KEEP] = in_flight[solid:, KEEP] / 2 - geometry.leeway
    discs[solid:, KEEP] += max(min(-floor, geometry.tolerance) - MOST_UNSEEN_LOSS, 0.0)
    if geometry.leeway:
        worst = _extremes_slack(tube, body, bases.pose, first, discs, counts, floor, culprit)
    discs[:, KEEP] -= geometry.leeway
    sweep = Sweep(tube, sums, around, body, bases.pose)
    for row in range(len(tube) - 1, -1, -1):  # most plans fail at their end
        if worst < floor:
            return worst
        if row >= first:
            worst = _step_slack(sweep, row, discs[: counts[row]], worst, floor, culprit)
        elif _step_slack(sweep, row, in_flight[: counts[row]], 0.0, 0.0, culprit) < 0:
            return UNCHECKABLE

    # Moving discs count only while the robot may move, which is passive safety.
    sums, discs = totals(timed, bases.pose[2]), np.empty((len(geometry.moving), 3))
    sweep = Sweep(
        timed, sums, circles(timed, sums, bases.pose, body.outer_radius), body, bases.pose
    )
    early = (family.latest - family.earliest) / 2  # their time 0 is the mean latency
    for row in range(first, len(timed) if len(discs) else 0):
        if worst >= floor and timed[row].any():
            time, half = (row - first + 0.5) * step - early, step / 2
            for disc in range(len(discs)):
                x, y, keep, vx, vy, growth = geometry.moving[disc]
                keep += growth * max(time + half, 0.0) + math.hypot(vx, vy) * half
                discs[disc, X], discs[disc, Y], discs[disc, KEEP] = (
                    x + vx * time,
                    y + vy * time,
                    keep,
                )
            worst = _step_slack(sweep, row, discs, worst, floor, culprit)
    return worst


@compiled
def _step_slack(
    sweep: Sweep, row: int, discs: np.ndarray, worst: float, floor: float, culprit: np.ndarray
) -> float:
    """The lesser of `worst` and the slack during step `row`."""
    tube, sums, around, body, start = sweep
    # Each interval passes the discs that it cannot clear on to its halves, as a run of `suspects`.
    suspects = np.empty(len(discs) * (MOST_HALVINGS + 2), np.int32)
    (near_x, near_y, radius), count = around[row], 0
    for disc in range(len(discs)):
        dx, dy, apart = discs[disc, X] - near_x, discs[disc, Y] - near_y, radius + discs[disc, KEEP]
        suspects[count] = disc
        count += dx * dx + dy * dy <= apart * apart
    if not count:
        return worst
    right, left = headings(tube, sums, row)
    intervals, turned = [(right, left, 0, count, 0)], np.empty_like(body.vertices)
    lever = body.arm + sums[row + 1, DRIVEN] / 4  # about how far a radian moves the box's edge
    reach, outline = np.empty(SIDES), np.empty(SIDES)
    while intervals and worst >= floor:
        right, left, first, last, depth = intervals.pop()
        middle, half = (right + left) / 2, (left - right) / 2
        angle, pad = (
            enclose(tube, sums, row, right, left, reach),
            body.arm * half + sums[row + 1, STRAY],
        )
        _turn(body, middle - angle, turned, outline)
        cos, sin, end, least = math.cos(angle), math.sin(angle), last, worst
        for disc in suspects[first:last]:
            dx, dy, keep = (
                discs[disc, X] - start[0],
                discs[disc, Y] - start[1],
                discs[disc, KEEP] + pad,
            )
            x, y = cos * dx + sin * dy, cos * dy - sin * dx
            room = _distance(body, turned, outline, reach, x, y, keep + worst) - keep
            if room < worst - 1e-13:
                suspects[end], end = disc, end + 1
                if room < least:
                    least, culprit[X], culprit[Y] = room, discs[disc, X], discs[disc, Y]
        if half * lever < FINEST or depth == MOST_HALVINGS:
            worst = least
        elif end > last:
            intervals.append((right, middle, last, end, depth + 1))
            intervals.append((middle, left, last, end, depth + 1))
    return worst


@inlined
def _turn(body: Outline, angle: float, turned: np.ndarray, outline: np.ndarray) -> None:
    """Fills `turned` with the corners, and `outline` with how far they reach towards each side."""
    cos, sin = math.cos(angle), math.sin(angle)
    outline[:] = -math.inf if len(turned) else body.radius
    for corner in range(len(turned)):
        x, y = body.vertices[corner, X], body.vertices[corner, Y]
        turned[corner, X], turned[corner, Y] = x, y = cos * x - sin * y, sin * x + cos * y
        for side in range(SIDES):
            outline[side] = most(outline[side], COS[side] * x + SIN[side] * y)


@inlined
def _distance(
    body: Outline,
    turned: np.ndarray,
    outline: np.ndarray,
    reach: np.ndarray,
    x: float,
    y: float,
    enough: float,
) -> float:
    """A lower bound on the distance from a point to the outline anywhere in the polygon.

    Each side gives one. The box round the polygon gives another, which sees into the outline's
    notches. It stops at the first that is `enough`.
    """
    distance = -math.inf
    for first in 0, 4, 2, 6, 1, 3, 5, 7:  # coarse directions come first, as they clear most discs
        for side in range(first, SIDES, SIDES // 4):
            distance = most(distance, COS[side] * x + SIN[side] * y - reach[side] - outline[side])
        if distance >= enough:
            return distance
    front, left, back, right = reach[0], reach[SIDES // 4], reach[SIDES // 2], reach[-SIDES // 4]
    x, y, length, width = (
        x - (front - back) / 2,
        y - (left - right) / 2,
        (front + back) / 2,
        (left + right) / 2,
    )
    if len(turned):
        return most(distance, polygon_distance(turned, x, y, length, width))
    return most(distance, box_distance(x, y, length, width) - body.radius)


@inlined
def _within_reach(
    fixed: np.ndarray, unseen: int, geometry: Geometry, way: float, around: np.ndarray
) -> tuple[np.ndarray, int]:
    """Copy the fixed discs within `way` of the start and in the box of the circles.

    Also count those of them that are obstacles. The rest are unseen space.
    """
    near, count, (start_x, start_y, _) = np.empty_like(fixed), 0, geometry.bases.pose
    left = bottom = math.inf
    right = top = -math.inf
    solid = 0
    for x, y, radius in around:
        left, right = min(left, x - radius), max(right, x + radius)
        bottom, top = min(bottom, y - radius), max(top, y + radius)
    for disc in range(len(near)):
        x, y, keep = fixed[disc, X], fixed[disc, Y], fixed[disc, KEEP]
        reach = way + geometry.body.outer_radius + keep
        boxed = left - keep <= x <= right + keep and bottom - keep <= y <= top + keep
        if boxed and (x - start_x) ** 2 + (y - start_y) ** 2 <= reach * reach:
            near[count, X], near[count, Y], near[count, KEEP] = x, y, keep
            count += 1
            solid += disc < len(near) - unseen
    return near[:count], solid


@inlined
def _extremes_slack(
    tube: np.ndarray,
    body: Outline,
    start: Triple,
    first: int,
    discs: np.ndarray,
    counts: np.ndarray,
    floor: float,
    culprit: np.ndarray,
) -> float:
    """The extreme bases get no leeway at the steps' ends, or it would add up from tick to tick."""
    worst, poses = 0.0, np.empty((8 if tube[:, :, ASIDE].any() else 4, len(tube), 3))
    for bits in range(len(poses)):
        pose = start
        for row in range(len(tube)):
            ahead, turn = tube[row, bits & 1, AHEAD], tube[row, bits >> 1 & 1, TURN]
            poses[bits, row] = pose = compose(pose, arc(ahead, tube[row, bits >> 2, ASIDE], turn))
    for row in range(len(tube) - 1, first - 1, -1):
        for x, y, yaw in poses[:, row]:
            cos, sin = math.cos(yaw), math.sin(yaw)
            for disc in range(counts[row] if worst >= floor else 0):
                dx, dy, keep = discs[disc, X] - x, discs[disc, Y] - y, discs[disc, KEEP]
                if dx * dx + dy * dy < (body.outer_radius + keep) ** 2:
                    ahead, aside = cos * dx + sin * dy, cos * dy - sin * dx
                    room = point_distance(body.vertices, body.radius, ahead, aside) - keep
                    if room < worst:
                        worst, culprit[X], culprit[Y] = room, discs[disc, X], discs[disc, Y]
    return worst

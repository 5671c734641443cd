"""What it means for a plan to be safe, with no shortcut. Too slow for a robot; for reviewers.

It looks at every obstacle at many instants of every step. The verifier bounds the motion between
such instants too, so it may refuse a little more, and must never accept more.

For a family, it asks the same of many bases whose velocities stay within the family's bounds: those
that keep to one bound on each axis, and those that change bounds at some time. It takes unseen
space as solid, and leaves out the path of the commands in flight; the audit checks those two.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from safety_filter_ros.models.arithmetic import Triple, arc
from safety_filter_ros.models.family import Bounds, follow, is_at_rest, is_exact, with_gain
from safety_filter_ros.models.footprint import distance_from
from safety_filter_ros.models.robot import Law, compose
from safety_filter_ros.verify.geometry import Geometry, drift
from safety_filter_ros.verify.path import AT_REST
from safety_filter_ros.verify.tube import initial_bounds

INSTANTS = 8  # a step
ROUNDING = 1e-9
CHANGES = 4  # times at which a base of a family may change from one bound to the other
LONGEST = 60.0  # s


class Instant(NamedTuple):
    time: float
    pose: Triple
    motion: Triple
    moving: bool
    extra: float  # the room to keep beyond each obstacle's own distance


def is_safe(law: Law, motion: Triple, plan: np.ndarray, geometry: Geometry) -> bool:
    if geometry.bases.late or not is_exact(geometry.bases.family):
        return _holds_on_the_family(law.dt, plan, geometry)
    instants = list(_instants(law, motion, plan, geometry))
    ends_at_rest = law.pace(instants[-1].motion) <= AT_REST
    return ends_at_rest and all(_is_clear(instant, geometry) for instant in instants)


def _is_clear(now: Instant, geometry: Geometry) -> bool:
    if not math.hypot(*now.pose[:2]) + geometry.body.outer_radius <= geometry.reach:
        return False  # nothing is known out there
    discs = geometry.discs.tolist()
    if now.moving:  # a robot at rest may be walked into
        discs = discs + [
            (x + vx * now.time, y + vy * now.time, keep + growth * now.time)
            for x, y, keep, vx, vy, growth in geometry.moving.tolist()
        ]
    return all(
        distance_from(geometry.body, now.pose, x, y) >= keep + now.extra - ROUNDING
        for x, y, keep in discs
    )


def _instants(law: Law, motion: Triple, plan: np.ndarray, geometry: Geometry) -> Iterator[Instant]:
    pose, turned, lever = (0.0, 0.0, 0.0), 0.0, 0.0
    for step, command in enumerate(plan.tolist()):
        after = law.respond(motion, command)
        forward, sideways, turn = law.travel(motion, after)
        turned += abs(turn)
        lever += turned * math.hypot(forward, sideways) + abs(turn) * geometry.body.arm
        moving = law.pace(motion) + law.pace(after) > AT_REST
        for instant in range(1, INSTANTS + 1):
            part = law._replace(dt=law.dt * instant / INSTANTS)
            then = part.respond(motion, command)
            extra = drift(geometry.turn_error, lever) - geometry.leeway * (instant < INSTANTS)
            place = compose(pose, part.travel(motion, then))
            yield Instant(step * law.dt + part.dt, place, then, moving, extra)
        pose, motion = place, after


def _holds_on_the_family(dt: float, plan: np.ndarray, geometry: Geometry) -> bool:
    family, time, _, _, sent, late, _ = geometry.bases
    commands = np.vstack([plan, np.zeros(3)])
    timeline = np.vstack([sent, np.column_stack([dt * np.arange(len(commands)), commands])])
    quiet, bounds = timeline[-1, 0] + family.latest + late, initial_bounds(geometry.bases)
    steps = []
    while time < quiet or not all(is_at_rest(family, bound) for bound in bounds):
        if time > LONGEST:
            return False
        bounds, means, end = follow(family, bounds, timeline, time, time + dt / INSTANTS, late)
        steps.append((time, end, means))
        time = end
    axes = (0, 1, 2) if any(high[1] or low[1] for _, _, (low, high) in steps) else (0, 2)
    changes = [(None, 0), *itertools.product(axes, range(1, CHANGES + 1))]
    return all(
        _is_clear(instant, geometry)
        for sides in itertools.product((0, 1), (0, 1) if 1 in axes else (0,), (0, 1))
        for axis, when in changes
        for instant in _on_one_base(
            steps, geometry, sides, axis, len(steps) * when // (2 * CHANGES)
        )
    )


def _on_one_base(
    steps: list[tuple[float, float, Bounds]],
    geometry: Geometry,
    sides: tuple[int, ...],
    changing: int | None,
    change_at: int,
) -> Iterator[Instant]:
    """It keeps to the lower or upper bound by `sides`, but for one axis from a certain step on."""
    family, pose = geometry.bases.family, geometry.bases.pose
    for index, (begin, end, means) in enumerate(steps):
        own = [side ^ (axis == changing and index >= change_at) for axis, side in enumerate(sides)]
        forward, sideways, turn = (means[side][axis] for axis, side in enumerate(own))
        turn = with_gain(family, 2.0 * own[2] - 1.0, turn)
        turn += (2 * own[2] - 1) * geometry.turn_error * abs(turn)
        turn *= forward if family.max_curvature else 1.0
        seconds = end - begin
        pose = compose(pose, arc(forward * seconds, sideways * seconds, turn * seconds))
        if end > family.earliest:  # no plan can change what comes before
            since = max(end - (family.earliest + family.latest) / 2, 0.0)
            moving = bool(forward or sideways or turn)
            yield Instant(since, pose, (forward, sideways, turn), moving, -geometry.leeway)

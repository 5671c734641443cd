"""What it means for a plan to be safe, with no shortcut. Too slow for a robot; for reviewers.

It looks at every obstacle at many instants of every step. The verifier bounds the motion between
such instants too, so it may refuse a little more, and must never accept more.

For a family of bases, the verifier asks the same of each path that `corners.py` gives.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from safety_filter_ros.core.verify.geometry import Geometry, drift
from safety_filter_ros.core.verify.path import AT_REST
from safety_filter_ros.models.arithmetic import Triple
from safety_filter_ros.models.footprint import distance_from
from safety_filter_ros.models.robot import Law, compose

INSTANTS = 8  # a step
ROUNDING = 1e-9


class Instant(NamedTuple):
    time: float
    pose: Triple
    motion: Triple
    moving: bool
    extra: float  # the room to keep beyond each obstacle's own distance


def is_safe(law: Law, motion: Triple, plan: np.ndarray, geometry: Geometry) -> bool:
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

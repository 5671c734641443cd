"""From points in the sampling space to plans: explicit commands that end at rest."""

from typing import NamedTuple

import numpy as np

from safety_filter_ros.core.verifier import AT_REST, Geometry, slack, trace
from safety_filter_ros.jit import compiled, inlined
from safety_filter_ros.models.arithmetic import Triple, Value, clip
from safety_filter_ros.models.robot import Law


class Style(NamedTuple):
    """What a backup may do."""

    horizon: int
    width: int  # numbers a knot: throttle, steer and, on a holonomic base, side
    effort: float  # the hardest braking, as a share of the limit
    push: float  # the hardest speeding up, likewise


@inlined
def throttle(style: Style, sample: Value) -> Value:
    """[-1, 1] stretched over what the style allows."""
    half_range = 0.5 * (style.push + style.effort)
    return clip(sample, -1.0, 1.0) * half_range + (style.push - half_range)


@inlined
def time_left(law: Law, style: Style, step: int) -> float:
    """The seconds of full braking that remain after `step`."""
    return (style.horizon - 1 - step) * law.dt * style.effort


@compiled
def realise(
    law: Law, style: Style, motion: Triple, first: Triple, sample: np.ndarray
) -> np.ndarray:
    """`first`, then the manoeuvre `sample`; or, if that is empty, braking along the path."""
    plan = np.zeros((style.horizon + 1, 3))
    plan[0, 0], plan[0, 1], plan[0, 2] = first
    motion = law.respond(motion, first)
    knots = len(sample) // style.width
    for step in range(style.horizon):
        if law.pace(motion) <= AT_REST and (style.push == 0 or knots == 0):
            return plan[: step + 1]
        if knots:
            at = step * knots // style.horizon * style.width
            wish = (
                throttle(style, float(sample[at])),
                clip(float(sample[at + 1]), -1.0, 1.0),
                clip(float(sample[at + style.width - 1]), -1.0, 1.0),
            )
            command = law.manoeuvre(motion, wish, time_left(law, style, step))
        else:
            command = law.stop(motion, style.effort)
        plan[step + 1, 0], plan[step + 1, 1], plan[step + 1, 2] = command
        motion = law.respond(motion, command)
    return plan


@compiled
def completed(law: Law, style: Style, motion: Triple, begun: np.ndarray, free: int) -> np.ndarray:
    """`begun`, then braking to rest. After its first `free` steps, braking also takes over as soon
    as it would speed up or reverse against the style."""
    plan = np.zeros((len(begun) + style.horizon + 1, 3))
    following = True
    for step in range(len(plan)):
        following = following and step < len(begun)
        command = law.stop(motion, style.effort)
        if following:
            stored = (begun[step, 0], begun[step, 1], begun[step, 2])
            after = law.respond(motion, stored)
            following = step < free or style.push > 0 or _calms(law, motion, after)
            command = stored if following else command
        plan[step, 0], plan[step, 1], plan[step, 2] = command
        motion = law.respond(motion, command)
        if not following and law.pace(motion) <= AT_REST:
            return plan[: step + 1]
    return plan


@inlined
def _calms(law: Law, before: Triple, after: Triple) -> bool:
    faster = after[0] ** 2 + after[1] ** 2 > before[0] ** 2 + before[1] ** 2 + AT_REST
    return law.pace(before) > AT_REST and not faster and not after[0] < 0 <= before[0]


@compiled
def first_verified(
    law: Law,
    style: Style,
    motion: Triple,
    firsts: np.ndarray,
    samples: np.ndarray,
    geometry: Geometry,
    floor: float,
) -> np.ndarray:
    """The first plan that the verifier accepts, or an empty one. Each of `firsts` is tried in
    turn with each of `samples`."""
    for index in range(len(firsts)):
        first = (firsts[index, 0], firsts[index, 1], firsts[index, 2])
        for sample in range(len(samples)):
            plan = realise(law, style, motion, first, samples[sample])
            if slack(law, motion, plan, geometry, floor) >= floor:
                return plan
    return np.zeros((0, 3))


@compiled
def count_verified(
    law: Law,
    style: Style,
    motion: Triple,
    first: Triple,
    samples: np.ndarray,
    geometry: Geometry,
    floor: float,
) -> int:
    count = 0
    for sample in range(len(samples)):
        plan = realise(law, style, motion, first, samples[sample])
        count += slack(law, motion, plan, geometry, floor) >= floor
    return count


@compiled
def positions(
    law: Law, style: Style, motion: Triple, first: Triple, samples: np.ndarray
) -> np.ndarray:
    """(K, horizon + 1, 2): where each manoeuvre goes after `first`."""
    result = np.empty((len(samples), style.horizon + 1, 2))
    for sample in range(len(samples)):
        path = trace(law, motion, realise(law, style, motion, first, samples[sample]), 0.0)
        for step in range(style.horizon + 1):
            row = min(step + 1, len(path) - 1)
            result[sample, step, 0], result[sample, step, 1] = path[row, 0], path[row, 1]
    return result

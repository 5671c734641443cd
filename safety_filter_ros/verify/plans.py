"""From points in the sampling space to plans: explicit commands that end at rest."""

import math
from typing import NamedTuple

import numpy as np

from safety_filter_ros.models.arithmetic import Triple, Value, clip
from safety_filter_ros.models.footprint import distance_from
from safety_filter_ros.models.robot import Law, compose
from safety_filter_ros.obstacles.columns import KEEP
from safety_filter_ros.support.jit import compiled, inlined
from safety_filter_ros.verify.geometry import Geometry
from safety_filter_ros.verify.path import AT_REST, X, Y, command_at, trace
from safety_filter_ros.verify.verifier import check

CULPRITS = 4  # discs that ended earlier plans, and so are tried first on the next
CLEARLY = 1e-4  # m; more than rounding adds up to


class BackupSpec(NamedTuple):
    """What a backup may do."""

    horizon: int
    width: int  # numbers a knot: throttle, steer and, on a holonomic base, side
    effort: float  # the hardest braking, as a share of the limit
    push: float  # the hardest speeding up, likewise
    stride: int = 1  # samplers look at the obstacles at every this many steps, and at the last
    turn_error: float = 0.0  # as in `Geometry`
    arm: float = 0.0  # how far a turn of one radian sweeps the outline


@inlined
def throttle(spec: BackupSpec, sample: Value) -> Value:
    """[-1, 1] stretched over what the spec allows."""
    half_range = 0.5 * (spec.push + spec.effort)
    return clip(sample, -1.0, 1.0) * half_range + (spec.push - half_range)


@inlined
def time_left(law: Law, spec: BackupSpec, step: int) -> float:
    """The seconds of full braking that remain after `step`."""
    return (spec.horizon - 1 - step) * law.dt * spec.effort


@inlined
def _command(law: Law, spec: BackupSpec, motion: Triple, sample: np.ndarray, step: int) -> Triple:
    if len(sample) == 0:
        return law.stop(motion, spec.effort)
    at = step * (len(sample) // spec.width) // spec.horizon * spec.width
    action = (
        throttle(spec, float(sample[at])),
        clip(float(sample[at + 1]), -1.0, 1.0),
        clip(float(sample[at + spec.width - 1]), -1.0, 1.0),
    )
    return law.manoeuvre(motion, action, time_left(law, spec, step))


@compiled
def realise(
    law: Law, spec: BackupSpec, motion: Triple, first: Triple, sample: np.ndarray
) -> np.ndarray:
    """`first`, then the manoeuvre `sample`; or, if that is empty, braking along the path."""
    plan = np.zeros((spec.horizon + 1, 3))
    plan[0] = first
    motion = law.respond(motion, first)
    for step in range(spec.horizon):
        if law.pace(motion) <= AT_REST and (spec.push == 0 or len(sample) == 0):
            return plan[: step + 1]
        command = _command(law, spec, motion, sample, step)
        plan[step + 1] = command
        motion = law.respond(motion, command)
    return plan


@compiled
def completed(
    law: Law, spec: BackupSpec, motion: Triple, begun: np.ndarray, free: int
) -> np.ndarray:
    """`begun`, then braking to rest. After its first `free` steps, a command that would speed up or
    reverse against the spec is held back; if that does not help, braking takes over."""
    plan = np.zeros((len(begun) + spec.horizon + 1, 3))
    following = True
    for step in range(len(plan)):
        following = following and step < len(begun)
        command = law.stop(motion, spec.effort)
        if following:
            stored = command_at(begun, step)
            unbound = step < free or spec.push > 0
            if not (unbound or _calms(law, motion, stored)):
                stored = _held_back(motion, stored)
                following = _calms(law, motion, stored)
            command = stored if following else command
        plan[step] = command
        motion = law.respond(motion, command)
        if not following and law.pace(motion) <= AT_REST:
            return plan[: step + 1]
    return plan


@inlined
def _held_back(motion: Triple, command: Triple) -> Triple:
    """`command` on its own path, no faster than `motion`. Noise alone must not end a swerve."""
    forward = 0.0 if command[0] < 0 <= motion[0] else command[0]
    speed, asked = math.hypot(motion[0], motion[1]), math.hypot(forward, command[1])
    share = speed / asked if asked > speed else 1.0
    return forward * share, command[1] * share, command[2] * share


@inlined
def _calms(law: Law, before: Triple, command: Triple) -> bool:
    after = law.respond(before, command)
    faster = after[0] ** 2 + after[1] ** 2 > before[0] ** 2 + before[1] ** 2 + AT_REST
    return law.pace(before) > AT_REST and not faster and not after[0] < 0 <= before[0]


@compiled
def first_verified(
    law: Law,
    spec: BackupSpec,
    motion: Triple,
    commands: np.ndarray,
    samples: np.ndarray,
    geometry: Geometry,
    floor: float,
) -> np.ndarray:
    """The first plan that is verified on the model, or an empty one. Each of `commands` is tried
    in turn with each of `samples`."""
    culprits, failures = np.empty((CULPRITS, 3)), 0
    for index in range(len(commands)):
        first = command_at(commands, index)
        for sample in range(len(samples)):
            known = culprits[: min(failures, CULPRITS)]
            if failures and _runs_into(law, spec, motion, first, samples[sample], geometry, known):
                continue
            plan = realise(law, spec, motion, first, samples[sample])
            room, culprit = check(law, motion, plan, geometry, floor)
            if room >= floor:
                return plan
            if culprit >= 0:
                culprits[failures % CULPRITS] = geometry.discs[culprit]
                failures += 1
    return np.zeros((0, 3))


@inlined
def _runs_into(
    law: Law,
    spec: BackupSpec,
    motion: Triple,
    first: Triple,
    sample: np.ndarray,
    geometry: Geometry,
    discs: np.ndarray,
) -> bool:
    """Whether a step ends clearly too near one of `discs`. It spares the verifier most failures."""
    pose, command, body = (0.0, 0.0, 0.0), first, geometry.body
    for step in range(spec.horizon):
        after = law.respond(motion, command)
        pose = compose(pose, law.travel(motion, after))
        for disc in range(len(discs)):
            x, y, keep = discs[disc, X], discs[disc, Y], discs[disc, KEEP] - CLEARLY
            near = (x - pose[0]) ** 2 + (y - pose[1]) ** 2 < (body.outer_radius + keep) ** 2
            if near and distance_from(body, pose, x, y) < keep:
                return True
        if law.pace(after) <= AT_REST:
            break
        motion, command = after, _command(law, spec, after, sample, step)
    return False


@compiled
def count_verified(
    law: Law,
    spec: BackupSpec,
    motion: Triple,
    first: Triple,
    samples: np.ndarray,
    geometry: Geometry,
    floor: float,
) -> int:
    count = 0
    for sample in range(len(samples)):
        plan = realise(law, spec, motion, first, samples[sample])
        count += check(law, motion, plan, geometry, floor)[0] >= floor
    return count


@compiled
def positions(
    law: Law, spec: BackupSpec, motion: Triple, first: Triple, samples: np.ndarray
) -> np.ndarray:
    """(K, horizon + 1, 2): where each manoeuvre goes after `first`."""
    result = np.empty((len(samples), spec.horizon + 1, 2))
    for sample in range(len(samples)):
        path = trace(law, motion, realise(law, spec, motion, first, samples[sample]), 0.0)
        for step in range(spec.horizon + 1):
            row = min(step + 1, len(path) - 1)
            result[sample, step] = path[row, X], path[row, Y]
    return result

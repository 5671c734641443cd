"""Where a trajectory takes one base, and how near that comes to the obstacles."""

import numpy as np

from safety_filter_ros.decision.trajectories.clearance import clearance_at
from safety_filter_ros.decision.trajectories.commands import (
    Trajectory,
    command_at,
    commanded_way,
    trajectory_of,
)
from safety_filter_ros.decision.trajectories.envelope import (
    FORWARDS,
    envelope_at_start,
    extent,
    pose_in,
    widened,
)
from safety_filter_ros.decision.trajectories.layout import (
    Outcome,
    Pose,
    RolloutSettings,
    Rows,
    SampleBounds,
    Scales,
    Start,
    Timing,
)
from safety_filter_ros.models.arithmetic import (
    TINY,
    Triple,
    Value,
    arc,
    clip,
    distance,
    least,
    most,
    ramp,
    root,
    sine_ratios,
    where,
)
from safety_filter_ros.models.family import DOWN, UP, Bounds, Family, advance, outer, with_gain
from safety_filter_ros.sampling.field import LEVEL_CAP
from safety_filter_ros.support.jit import compiled, inlined
from safety_filter_ros.support.lanes import Words, every, spread

AT_REST = 0.004  # m/s and rad/s


@inlined
def roll(
    table: np.ndarray,
    fields: np.ndarray,
    rows: Rows,
    family: Family,
    start: Start,
    scales: Scales,
    bounds: SampleBounds,
    timing: Timing,
    settings: RolloutSettings,
    trajectory: Trajectory,
    verdict: bool,
    like: Words,
) -> Outcome:
    """Roll out `trajectory` on each base that `settings` names, and then its tail.

    If only the `verdict` is wanted, it ends as soon as every sample has come too near.
    """
    zero, base = spread(0.0, like), settings.bases
    pose = (
        zero + table[base, 0],
        zero + table[base, 1],
        zero + table[base, 2],
        zero + table[base, 3],
    )
    low = start.low_forward, start.low_sideways, start.low_turn
    high = start.high_forward, start.high_sideways, start.high_turn
    high = high if settings.bounded else (start.forward, start.sideways, start.turn)
    sent = start.sent_forward, start.sent_sideways, start.sent_turn
    soon, soon_motion, end, mean = pose, high, pose, (zero, zero, zero)
    level = tail_level = at_start = zero + LEVEL_CAP
    time = impact = driven = cramped = speed = swept = length = zero
    free = resting = zero + 1.0  # `free` is 1 until the base has come too near
    gone, commanded = zero, commanded_way(timing, trajectory)
    step, envelope = 0, envelope_at_start(table, base, pose, zero)
    while True:
        room, at, wanted = zero + LEVEL_CAP, pose, settings.spare
        for row in range(base, settings.bases_end):
            if row > base:
                at = pose_in(envelope, pose, table, row)
            room = least(
                room, clearance_at(table, fields, rows, settings, at, time, resting, swept, like)
            )
            if (
                row == base
                and settings.bounded
                and every(room - extent(envelope, settings.arm) > wanted)
            ):
                room -= extent(envelope, settings.arm)  # all is far, so one base will do
                break
        if step == 0:  # a base that already has less room may keep just that
            at_start = room - settings.graze
        spare = room - least(wanted, at_start)
        if step <= settings.steps:
            impact = impact + free * where(spare < 0.0, speed, 0.0)
            # The share of the step that was free, so that the cost has no jumps.
            share = free * clip(1.0 + spare / most(length, TINY), 0.0, 1.0)
            end, driven = _between(end, pose, share), driven + share * length
            tight = most(1.0 - room / scales.elbow_room, 0.0)
            level, cramped = least(level, spare), cramped + free * tight * tight * length
            early = where(time < scales.soon, 1.0, 0.0)
            soon = _between(soon, end, early)
            soon_motion = _between((*soon_motion, zero), (*mean, zero), early)[:3]
        else:
            tail_level = least(tail_level, spare)
        free = where(spare < 0.0, 0.0, free)
        if step < settings.steps and every(time * resting > timing.braking_at):
            step = settings.steps
        if step == settings.steps + settings.tails or (verdict and every(level < 0.0)):
            break

        fanning = lead = zero
        if step >= settings.steps:
            moved = _tail_step(bounds, settings, driven)
            speed, resting = zero, zero + 1.0
        else:
            dt = (
                settings.first_step
                if step == 0
                else settings.second_step
                if step == 1
                else settings.step
            )
            # One base ramps to the command at the step's end. The bounds take the middle one.
            target = command_at(
                bounds, timing, trajectory, time + (dt * 0.5 if settings.bounded else dt * 0.99)
            )
            if settings.bounded:
                older = command_at(bounds, timing, trajectory, time + dt * 0.5 - settings.window)
                if step == 0:
                    target, older = trajectory.first, sent
                loose = bounds.car * (gone + length * 0.5 - commanded) > 0.0
                targets = _targets((low, high), target, older, loose)
                (low, high), (slow, fast) = advance(family, (low, high), targets, dt)
                right, left = with_gain(family, -1.0, slow[2]), with_gain(family, 1.0, fast[2])
                doubt, forwards = fast[0] - slow[0], zero + table[base, FORWARDS]
                mean = slow[0] + doubt * forwards, (slow[1] + fast[1]) * 0.5, (right + left) * 0.5
                fanning, lead = (left - right) * 0.5 * dt, doubt * (1.0 - 2.0 * forwards) * dt
            else:
                high, mean = one_base(family, settings, high, target, dt)
            rolling = 1.0 + (mean[0] - 1.0) * bounds.car  # a car's turn is a curvature
            turn, fanning = mean[2] * rolling, fanning * abs(rolling)
            moved, time = (mean[0] * dt, mean[1] * dt, turn * dt), time + dt
            speed = root(mean[0] * mean[0] + mean[1] * mean[1])
            resting = where(speed + abs(turn) < AT_REST, 1.0, 0.0)
        before, pose, swept, step = pose, moved_by(pose, moved), moved[0], step + 1
        if settings.bounded:
            envelope = widened(envelope, before, pose, fanning, lead)
        length = root(moved[0] * moved[0] + moved[1] * moved[1])
        gone = gone + length
    return Outcome(level, impact, tail_level, cramped, soon, soon_motion)


@inlined
def one_base(
    family: Family, settings: RolloutSettings, motion: Triple, target: Triple, dt: Value
) -> tuple[Triple, Triple]:
    """Return a base's motion after `dt`, and its mean until then, with the given lag and gain."""
    pull, accel, decel = dt / (settings.lag + dt), family.max_accel, family.max_decel
    turning = family.max_turn_accel
    forward = ramp(motion[0], motion[0] + (target[0] - motion[0]) * pull, accel, decel, dt)
    sideways = ramp(motion[1], motion[1] + (target[1] - motion[1]) * pull, accel, decel, dt)
    turn = motion[2] + clip((target[2] - motion[2]) * pull, -turning * dt, turning * dt)
    mean = (
        distance(motion[0], forward, accel, decel, dt) / dt,
        distance(motion[1], sideways, accel, decel, dt) / dt,
        distance(motion[2], turn, turning, turning, dt) / dt * settings.gain,
    )
    return (forward, sideways, turn), mean


@inlined
def moved_by(pose: Pose, step: Triple) -> Pose:
    (x, y, cos, sin), (ahead, aside, angle) = pose, arc(step[0], step[1], step[2])
    along, across = sine_ratios(angle)
    turn_cos, turn_sin = 1.0 - across * angle, along * angle
    return (
        x + cos * ahead - sin * aside,
        y + sin * ahead + cos * aside,
        cos * turn_cos - sin * turn_sin,
        sin * turn_cos + cos * turn_sin,
    )


@compiled
def paths_of(
    family: Family,
    bounds: SampleBounds,
    timing: Timing,
    settings: RolloutSettings,
    motion: Triple,
    samples: np.ndarray,
) -> np.ndarray:
    """(K, steps + 1, 2): where each of `samples` (K, DIMENSION) takes one base, for drawing."""
    paths = np.zeros((len(samples), settings.steps + 1, 2))
    for index in range(len(samples)):
        trajectory, pose, own = (
            trajectory_of(bounds, timing, samples[index]),
            (0.0, 0.0, 1.0, 0.0),
            motion,
        )
        for step in range(settings.steps):
            target = command_at(bounds, timing, trajectory, (step + 0.99) * settings.step)
            own, (forward, sideways, turn) = one_base(family, settings, own, target, settings.step)
            turn *= forward if bounds.car else 1.0
            pose = moved_by(
                pose, (forward * settings.step, sideways * settings.step, turn * settings.step)
            )
            paths[index, step + 1, 0], paths[index, step + 1, 1] = pose[0], pose[1]
    return paths


@inlined
def _targets(motions: Bounds, newer: Triple, older: Triple, loose: Value) -> Bounds:
    """Either command may act. A car that is told to stop may straighten its wheels or leave them,
    so they are `loose` wherever the quickest car has been told so."""
    lowest, highest = outer(DOWN, newer, older), outer(UP, newer, older)
    right = where(loose, least(least(motions[0][2], 0.0), lowest[2]), lowest[2])
    left = where(loose, most(most(motions[1][2], 0.0), highest[2]), highest[2])
    return (lowest[0], lowest[1], right), (highest[0], highest[1], left)


@inlined
def _tail_step(bounds: SampleBounds, settings: RolloutSettings, driven: Value) -> Triple:
    """It goes on in the commanded direction. A base that stays where it is has used up no room."""
    asked = most(root(bounds.forward * bounds.forward + bounds.sideways * bounds.sideways), TINY)
    length = settings.tail_step / asked * least(driven / (0.02 * settings.tail_step), 1.0)
    return bounds.forward * length, bounds.sideways * length, 0.0 * length


@inlined
def _between(old: Pose, new: Pose, share: Value) -> Pose:
    return (
        old[0] + (new[0] - old[0]) * share,
        old[1] + (new[1] - old[1]) * share,
        old[2] + (new[2] - old[2]) * share,
        old[3] + (new[3] - old[3]) * share,
    )

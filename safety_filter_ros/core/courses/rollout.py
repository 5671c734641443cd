"""Where a course takes one base, and how near that comes to the obstacles."""

import numpy as np

from safety_filter_ros.core.courses.clearance import room_at
from safety_filter_ros.core.courses.commands import Course, command_at, commanded_way, course_of
from safety_filter_ros.core.courses.fan import FORWARDS, extent, fan_at_start, pose_in, widened
from safety_filter_ros.core.courses.layout import (
    Leg,
    Menu,
    Outcome,
    Pose,
    Rows,
    Scales,
    Start,
    Timing,
)
from safety_filter_ros.core.sampling.field import LEVEL_CAP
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
    menu: Menu,
    timing: Timing,
    leg: Leg,
    course: Course,
    verdict: bool,
    like: Words,
) -> Outcome:
    """Rolls out `course` on the leg's bases, and then its tail.

    If only the `verdict` is wanted, it ends as soon as every sample has come too near.
    """
    zero, base = spread(0.0, like), leg.bases
    pose = (
        zero + table[base, 0],
        zero + table[base, 1],
        zero + table[base, 2],
        zero + table[base, 3],
    )
    low = start.low_forward, start.low_sideways, start.low_turn
    high = start.high_forward, start.high_sideways, start.high_turn
    high = high if leg.bounded else (start.forward, start.sideways, start.turn)
    sent = start.sent_forward, start.sent_sideways, start.sent_turn
    soon, soon_motion, end, mean = pose, high, pose, (zero, zero, zero)
    level = tail_level = at_start = zero + LEVEL_CAP
    time = impact = driven = cramped = speed = swept = length = zero
    free = resting = zero + 1.0  # `free` is 1 until the base has come too near
    gone, commanded = zero, commanded_way(timing, course)
    step, fan = 0, fan_at_start(table, base, pose, zero)
    while True:
        room, at, wanted = zero + LEVEL_CAP, pose, leg.spare + leg.spare_time * speed
        for row in range(base, leg.bases_end):
            if row > base:
                at = pose_in(fan, pose, table, row)
            room = least(room, room_at(table, fields, rows, leg, at, time, resting, swept, like))
            if row == base and leg.bounded and every(room - extent(fan, leg.arm) > wanted):
                room -= extent(fan, leg.arm)  # all is far away, so the other bases need no look
                break
        if step == 0:  # a base that already has less room may keep just that
            at_start = room - leg.graze
        spare = room - least(wanted, at_start)
        if step <= leg.steps:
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
        if step < leg.steps and every(time * resting > timing.braking_at):
            step = leg.steps
        if step == leg.steps + leg.tails or (verdict and every(level < 0.0)):
            break

        fanning = lead = zero
        if step >= leg.steps:
            moved = _tail_step(menu, leg, driven)
            speed, resting = zero, zero + 1.0
        else:
            dt = leg.first_step if step == 0 else leg.second_step if step == 1 else leg.step
            # One base ramps to the command at the step's end. The bounds take the middle one.
            target = command_at(
                menu, timing, course, time + (dt * 0.5 if leg.bounded else dt * 0.99)
            )
            if leg.bounded:
                older = command_at(menu, timing, course, time + dt * 0.5 - leg.window)
                if step == 0:
                    target, older = course.first, sent
                loose = menu.car * (gone + length * 0.5 - commanded) > 0.0
                targets = _targets((low, high), target, older, loose)
                (low, high), (slow, fast) = advance(family, (low, high), targets, dt)
                right, left = with_gain(family, -1.0, slow[2]), with_gain(family, 1.0, fast[2])
                doubt, forwards = fast[0] - slow[0], zero + table[base, FORWARDS]
                mean = slow[0] + doubt * forwards, (slow[1] + fast[1]) * 0.5, (right + left) * 0.5
                fanning, lead = (left - right) * 0.5 * dt, doubt * (1.0 - 2.0 * forwards) * dt
            else:
                high, mean = one_base(family, leg, high, target, dt)
            rolling = 1.0 + (mean[0] - 1.0) * menu.car  # a car's turn is a curvature
            turn, fanning = mean[2] * rolling, fanning * abs(rolling)
            moved, time = (mean[0] * dt, mean[1] * dt, turn * dt), time + dt
            speed = root(mean[0] * mean[0] + mean[1] * mean[1])
            resting = where(speed + abs(turn) < AT_REST, 1.0, 0.0)
        before, pose, swept, step = pose, moved_by(pose, moved), moved[0], step + 1
        if leg.bounded:
            fan = widened(fan, before, pose, fanning, lead)
        length = root(moved[0] * moved[0] + moved[1] * moved[1])
        gone = gone + length
    return Outcome(level, impact, tail_level, cramped, soon, soon_motion)


@inlined
def one_base(
    family: Family, leg: Leg, motion: Triple, target: Triple, dt: Value
) -> tuple[Triple, Triple]:
    """The motion after `dt` of a base with the leg's lag and gain, and its mean until then."""
    pull, accel, decel = dt / (leg.lag + dt), family.max_accel, family.max_decel
    turning = family.max_turn_accel
    forward = ramp(motion[0], motion[0] + (target[0] - motion[0]) * pull, accel, decel, dt)
    sideways = ramp(motion[1], motion[1] + (target[1] - motion[1]) * pull, accel, decel, dt)
    turn = motion[2] + clip((target[2] - motion[2]) * pull, -turning * dt, turning * dt)
    mean = (
        distance(motion[0], forward, accel, decel, dt) / dt,
        distance(motion[1], sideways, accel, decel, dt) / dt,
        distance(motion[2], turn, turning, turning, dt) / dt * leg.gain,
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
    family: Family, menu: Menu, timing: Timing, leg: Leg, motion: Triple, samples: np.ndarray
) -> np.ndarray:
    """(K, steps + 1, 2): where each of `samples` (K, DIMENSION) takes one base, for drawing."""
    paths = np.zeros((len(samples), leg.steps + 1, 2))
    for index in range(len(samples)):
        course, pose, own = course_of(menu, timing, samples[index]), (0.0, 0.0, 1.0, 0.0), motion
        for step in range(leg.steps):
            target = command_at(menu, timing, course, (step + 0.99) * leg.step)
            own, (forward, sideways, turn) = one_base(family, leg, own, target, leg.step)
            turn *= forward if menu.car else 1.0
            pose = moved_by(pose, (forward * leg.step, sideways * leg.step, turn * leg.step))
            paths[index, step + 1, 0], paths[index, step + 1, 1] = pose[0], pose[1]
    return paths


@inlined
def _targets(bounds: Bounds, newer: Triple, older: Triple, loose: Value) -> Bounds:
    """Either command may act. A car that is told to stop may straighten its wheels or leave them,
    so they are `loose` wherever the quickest car has been told so."""
    lowest, highest = outer(DOWN, newer, older), outer(UP, newer, older)
    right = where(loose, least(least(bounds[0][2], 0.0), lowest[2]), lowest[2])
    left = where(loose, most(most(bounds[1][2], 0.0), highest[2]), highest[2])
    return (lowest[0], lowest[1], right), (highest[0], highest[1], left)


@inlined
def _tail_step(menu: Menu, leg: Leg, driven: Value) -> Triple:
    """It goes on in the commanded direction. A base that stays where it is has used up no room."""
    asked = most(root(menu.forward * menu.forward + menu.sideways * menu.sideways), TINY)
    length = leg.tail_step / asked * least(driven / (0.02 * leg.tail_step), 1.0)
    return menu.forward * length, menu.sideways * length, 0.0 * length


@inlined
def _between(old: Pose, new: Pose, share: Value) -> Pose:
    return (
        old[0] + (new[0] - old[0]) * share,
        old[1] + (new[1] - old[1]) * share,
        old[2] + (new[2] - old[2]) * share,
        old[3] + (new[3] - old[3]) * share,
    )

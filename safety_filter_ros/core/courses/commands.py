"""From a sample to its commands: a first one, a stretch with sampled turns, and a ramp to rest."""

import math
from typing import NamedTuple

import numpy as np

from safety_filter_ros.core.courses.layout import BRAKE, LATER, SIDE, SPEED, TURNS, Menu, Timing
from safety_filter_ros.models.arithmetic import TINY, Triple, Value, clip, least, most, root, where
from safety_filter_ros.support.jit import compiled, inlined

Sample = tuple[Value, ...]
# With these, a standard normal SPEED is often a stop, often the whole speed, and often between.
MIDDLE_SHARE, SHARE_SPREAD = 0.6, 0.5


class Course(NamedTuple):
    """A sample, read under one `Timing`."""

    first: Triple
    early: tuple[Value, Value]  # forward and sideways, in the first span
    late: tuple[Value, Value]  # and after it
    turns: tuple[Value, Value, Value, Value]
    reached: Value  # the share of `late` from which the ramp begins
    fading: Value  # 1/s; the share of it that the ramp takes away each second


def speed_sample(share: Value) -> Value:
    """The SPEED that gives this share of the asked speed."""
    return (share - MIDDLE_SHARE) / SHARE_SPREAD


@inlined
def turn_of(menu: Menu, sample: Value) -> Value:
    """It is finer near straight, where small differences matter."""
    return menu.turn_scale * sample * (1.0 + abs(sample)) * 0.5


def turn_sample(menu: Menu, turn: np.ndarray) -> np.ndarray:
    """The inverse of `turn_of`."""
    if not menu.turn_scale:
        return np.zeros_like(turn)
    return np.sign(turn) * (np.sqrt(0.25 + 2 * np.abs(turn) / menu.turn_scale) - 0.5)


@inlined
def course_of(menu: Menu, timing: Timing, sample: Sample) -> Course:
    share = clip(MIDDLE_SHARE + SHARE_SPREAD * sample[SPEED], menu.least_share, 1.0)
    tangent = clip(sample[SIDE] * menu.side_scale, -1.0, 1.0)  # of half the change of direction
    cos, sin = 1.0 - tangent * tangent, 2.0 * tangent
    shrink = 1.0 / (1.0 + tangent * tangent)
    forward = (cos * menu.forward - sin * menu.sideways) * shrink
    sideways = (sin * menu.forward + cos * menu.sideways) * shrink
    forward = clip(forward, menu.least_forward, menu.most_forward)
    sideways = clip(sideways, -menu.most_sideways, menu.most_sideways)
    arc = menu.on_arc * menu.turn * most(share, menu.car)
    turns = (
        clip(arc + turn_of(menu, sample[TURNS]), -menu.most_turn, menu.most_turn),
        clip(arc + turn_of(menu, sample[TURNS + 1]), -menu.most_turn, menu.most_turn),
        clip(arc + turn_of(menu, sample[TURNS + 2]), -menu.most_turn, menu.most_turn),
        clip(arc + turn_of(menu, sample[TURNS + 3]), -menu.most_turn, menu.most_turn),
    )
    x = menu.anchor_forward + (forward * share - menu.anchor_forward) * menu.blend
    y = menu.anchor_sideways + (sideways * share - menu.anchor_sideways) * menu.blend
    # A car's steering is not smoothed, since it cannot make up for a late turn.
    steered = where(menu.blend > 0.0, most(menu.blend, menu.car), 0.0)
    turn = menu.anchor_turn + (turns[0] - menu.anchor_turn) * steered
    capped = least(menu.top / most(root(x * x + y * y), TINY), 1.0)
    first = _within_turn_rate(
        menu, (x * capped, y * capped, turn * where(menu.on_arc > menu.car, capped, 1.0))
    )

    x = first[0] + (forward * share - first[0]) * timing.follows
    y = first[1] + (sideways * share - first[1]) * timing.follows
    regained = clip(sample[LATER], 0.0, 1.0) * timing.resumes
    late = x + (forward - x) * regained, y + (sideways - y) * regained
    speed = most(root(late[0] * late[0] + late[1] * late[1]), TINY)
    reached, bold = least(timing.reachable / speed, 1.0), most(sample[BRAKE], 0.0)
    effort = clip(1.0 + 0.5 * sample[BRAKE] + bold * bold, timing.least_effort, timing.most_effort)
    seconds = most(speed * reached / timing.decel, abs(first[2]) / timing.turn_decel)
    return Course(first, (x, y), late, turns, reached, effort / most(seconds, 1e-4))


@inlined
def command_at(menu: Menu, timing: Timing, course: Course, time: Value) -> Triple:
    """The motion that is commanded at `time`."""
    (first, early, late, turns, reached, fading), span = course, menu.span
    braked = time - timing.braking_at
    kept = where(braked < 0.0, 1.0, reached * most(1.0 - braked * fading, 0.0))
    turn = where(time < 2.0 * span, turns[1], where(time < 3.0 * span, turns[2], turns[3]))
    later = (
        where(time < span, early[0], late[0]) * kept,
        where(time < span, early[1], late[1]) * kept,
        where(time < span, turns[0], turn) * most(kept, menu.car),
    )
    later, held = _within_turn_rate(menu, later), time < timing.hold
    return (
        where(held, first[0], later[0]),
        where(held, first[1], later[1]),
        where(held, first[2], later[2]),
    )


@inlined
def commanded_way(timing: Timing, course: Course) -> Value:
    """The metres that a base drives forwards or back if it follows the commands exactly."""
    return abs(course.late[0]) * (timing.braking_at + course.reached * 0.5 / course.fading)


@compiled
def motions_of(menu: Menu, timing: Timing, sample: np.ndarray, dt: float) -> np.ndarray:
    """What a sample commands in each tick (T, 3), until that is rest."""
    course = course_of(menu, timing, sample)  # type: ignore[arg-type]
    motions = np.empty((math.ceil((timing.braking_at + 1 / course.fading) / dt), 3))
    for step in range(len(motions)):
        # A ramp's command is what the base should have reached by the end of the tick.
        time = (step + 1 - 1e-6) * dt
        motions[step, 0], motions[step, 1], motions[step, 2] = command_at(
            menu, timing, course, time
        )
    return motions


@compiled
def backups_after(
    first: Triple, menu: Menu, timing: Timing, samples: np.ndarray, dt: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the twists (n, 3) of a plan for each of `samples` (K, DIMENSION), and where each ends.

    Every plan begins with the command `first`.
    """
    plans = [motions_of(menu, timing, samples[row], dt) for row in range(len(samples))]
    ends = np.array([len(plan) for plan in plans]).cumsum()
    twists = np.empty((ends[-1], 3))
    for row, plan in enumerate(plans):
        if menu.car:  # its command is a turn rate, and its motion a curvature
            plan[:, 2] *= plan[:, 0]
        plan[0, 0], plan[0, 1], plan[0, 2] = first
        twists[ends[row] - len(plan) : ends[row]] = plan
    return twists, ends


@inlined
def _within_turn_rate(menu: Menu, motion: Triple) -> Triple:
    """A fast car cannot use its full lock."""
    limit = menu.max_turn_rate / most(1.0 + (abs(motion[0]) - 1.0) * menu.car, 1e-3)
    return motion[0], motion[1], clip(motion[2], -limit, limit)

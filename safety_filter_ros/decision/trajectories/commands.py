"""From a sample to its commands: a first one, a stretch with sampled turns, and a ramp to rest."""

import math
from typing import NamedTuple

import numpy as np

from safety_filter_ros.decision.trajectories.layout import (
    BRAKE,
    LATER,
    SIDE,
    SPEED,
    TURNS,
    SampleBounds,
    Timing,
)
from safety_filter_ros.models.arithmetic import TINY, Triple, Value, clip, least, most, root, where
from safety_filter_ros.support.jit import compiled, inlined

Sample = tuple[Value, ...]
# With these, a standard normal SPEED is often a stop, often the whole speed, and often between.
MIDDLE_SHARE, SHARE_SPREAD = 0.6, 0.5


class Trajectory(NamedTuple):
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
def turn_of(bounds: SampleBounds, sample: Value) -> Value:
    """It is finer near straight, where small differences matter."""
    return bounds.turn_scale * sample * (1.0 + abs(sample)) * 0.5


def turn_sample(bounds: SampleBounds, turn: np.ndarray) -> np.ndarray:
    """The inverse of `turn_of`."""
    if not bounds.turn_scale:
        return np.zeros_like(turn)
    return np.sign(turn) * (np.sqrt(0.25 + 2 * np.abs(turn) / bounds.turn_scale) - 0.5)


@inlined
def trajectory_of(bounds: SampleBounds, timing: Timing, sample: Sample) -> Trajectory:
    share = clip(MIDDLE_SHARE + SHARE_SPREAD * sample[SPEED], bounds.least_share, 1.0)
    tangent = clip(sample[SIDE] * bounds.side_scale, -bounds.most_sidestep, bounds.most_sidestep)
    cos, sin = 1.0 - tangent * tangent, 2.0 * tangent
    shrink = 1.0 / (1.0 + tangent * tangent)
    forward = (cos * bounds.forward - sin * bounds.sideways) * shrink
    sideways = (sin * bounds.forward + cos * bounds.sideways) * shrink
    forward = clip(forward, bounds.least_forward, bounds.most_forward)
    sideways = clip(sideways, -bounds.most_sideways, bounds.most_sideways)
    arc = bounds.on_arc * bounds.turn * most(share, bounds.car)
    speed = root(forward * forward + sideways * sideways) * share
    turns = (
        _allowed_turn(bounds, speed, arc + turn_of(bounds, sample[TURNS])),
        _allowed_turn(bounds, speed, arc + turn_of(bounds, sample[TURNS + 1])),
        _allowed_turn(bounds, speed, arc + turn_of(bounds, sample[TURNS + 2])),
        _allowed_turn(bounds, speed, arc + turn_of(bounds, sample[TURNS + 3])),
    )
    x = bounds.previous_forward + (forward * share - bounds.previous_forward) * bounds.blend
    y = bounds.previous_sideways + (sideways * share - bounds.previous_sideways) * bounds.blend
    # A car's steering is not smoothed, since it cannot make up for a late turn.
    steered = where(bounds.blend > 0.0, most(bounds.blend, bounds.car), 0.0)
    turn = bounds.previous_turn + (turns[0] - bounds.previous_turn) * steered
    speed = root(x * x + y * y)
    capped = least(bounds.top / most(speed, TINY), 1.0)
    turn = _allowed_turn(bounds, speed * capped, turn)
    first = _within_turn_rate(
        bounds, (x * capped, y * capped, turn * where(bounds.on_arc > bounds.car, capped, 1.0))
    )

    x = first[0] + (forward * share - first[0]) * timing.follows
    y = first[1] + (sideways * share - first[1]) * timing.follows
    regained = clip(sample[LATER], 0.0, 1.0) * timing.resumes
    late = x + (forward - x) * regained, y + (sideways - y) * regained
    speed = most(root(late[0] * late[0] + late[1] * late[1]), TINY)
    reached, bold = least(timing.reachable / speed, 1.0), most(sample[BRAKE], 0.0)
    effort = clip(1.0 + 0.5 * sample[BRAKE] + bold * bold, timing.least_effort, timing.most_effort)
    seconds = most(speed * reached / timing.decel, abs(first[2]) / timing.turn_decel)
    return Trajectory(first, (x, y), late, turns, reached, effort / most(seconds, 1e-4))


@inlined
def command_at(bounds: SampleBounds, timing: Timing, trajectory: Trajectory, time: Value) -> Triple:
    """The motion that is commanded at `time`."""
    (first, early, late, turns, reached, fading), span = trajectory, bounds.span
    braked = time - timing.braking_at
    kept = where(braked < 0.0, 1.0, reached * most(1.0 - braked * fading, 0.0))
    turn = where(time < 2.0 * span, turns[1], where(time < 3.0 * span, turns[2], turns[3]))
    later = (
        where(time < span, early[0], late[0]) * kept,
        where(time < span, early[1], late[1]) * kept,
        where(time < span, turns[0], turn) * most(kept, bounds.car),
    )
    later, held = _within_turn_rate(bounds, later), time < timing.hold
    return (
        where(held, first[0], later[0]),
        where(held, first[1], later[1]),
        where(held, first[2], later[2]),
    )


@inlined
def commanded_way(timing: Timing, trajectory: Trajectory) -> Value:
    """The metres that a base drives forwards or back if it follows the commands exactly."""
    return abs(trajectory.late[0]) * (
        timing.braking_at + trajectory.reached * 0.5 / trajectory.fading
    )


@compiled
def motions_of(bounds: SampleBounds, timing: Timing, sample: np.ndarray, dt: float) -> np.ndarray:
    """What a sample commands in each tick (T, 3), until that is rest."""
    trajectory = trajectory_of(bounds, timing, sample)  # type: ignore[arg-type]
    motions = np.empty((math.ceil((timing.braking_at + 1 / trajectory.fading) / dt), 3))
    for step in range(len(motions)):
        # A ramp's command is what the base should have reached by the end of the tick.
        time = (step + 1 - 1e-6) * dt
        motions[step, 0], motions[step, 1], motions[step, 2] = command_at(
            bounds, timing, trajectory, time
        )
    return motions


@compiled
def backups_after(
    first: Triple, bounds: SampleBounds, timing: Timing, samples: np.ndarray, dt: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the twists (n, 3) of a plan for each of `samples` (K, DIMENSION), and where each ends.

    Every plan begins with the command `first`.
    """
    plans = [motions_of(bounds, timing, samples[row], dt) for row in range(len(samples))]
    ends = np.array([len(plan) for plan in plans]).cumsum()
    twists = np.empty((ends[-1], 3))
    for row, plan in enumerate(plans):
        if bounds.car:  # its command is a turn rate, and its motion a curvature
            plan[:, 2] *= plan[:, 0]
        plan[0, 0], plan[0, 1], plan[0, 2] = first
        twists[ends[row] - len(plan) : ends[row]] = plan
    return twists, ends


@inlined
def _allowed_turn(bounds: SampleBounds, speed: Value, turn: Value) -> Value:
    """Clip `turn` to the robot's limit, and to what may be added to the driver's own at `speed`."""
    rolling = bounds.added_per_speed * (speed + TINY) + bounds.car * bounds.most_turn
    right = least(bounds.turn, 0.0) - least(bounds.added_right, rolling)
    left = most(bounds.turn, 0.0) + least(bounds.added_left, rolling)
    return clip(turn, most(right, -bounds.most_turn), least(left, bounds.most_turn))


@inlined
def _within_turn_rate(bounds: SampleBounds, motion: Triple) -> Triple:
    """A fast car cannot use its full lock."""
    limit = bounds.max_turn_rate / most(1.0 + (abs(motion[0]) - 1.0) * bounds.car, 1e-3)
    return motion[0], motion[1], clip(motion[2], -limit, limit)

"""All the bases that fit what the user told us, as a bound on each velocity.

The quickest base takes up a command at once, if no faster than `max_accel` allows. The slowest
hears it late, follows it with a lag, and has only one set of motors for braking and turning. An
upper bound rises as the quickest and falls as the slowest, and a lower bound does the opposite. So
every base between the two stays within the bounds, whatever it is told.
"""

import math
from typing import NamedTuple

import numpy as np

from safety_filter_ros.models.arithmetic import TINY, Triple, clip
from safety_filter_ros.support.jit import compiled, inlined

# A lag alone never arrives, so errors under these close at a steady rate. It hides 3 mm or so.
SETTLED_SPEED, SETTLED_TURN = 0.03, 0.05
SENT, FORWARD, SIDEWAYS, TURN = range(4)  # a timeline's columns; NaN commands are silence


class Family(NamedTuple):
    """With no lag, no spread and gains of 1, it is the model itself."""

    earliest: float = 0.0  # s from sending a command until it may act
    latest: float = 0.0  # and until it must
    lag: float = 0.0
    min_turn_gain: float = 1.0
    max_turn_gain: float = 1.0
    max_accel: float = 1.0
    max_decel: float = 1.0
    max_turn_accel: float = 1.0  # of a car: how fast its curvature changes
    deadband: float = 0.0
    max_curvature: float = 0.0  # 0 unless it is a car


@inlined
def is_exact(family: Family) -> bool:
    gains = family.min_turn_gain == family.max_turn_gain == 1.0
    return gains and family.lag == 0.0 and family.earliest == family.latest


@inlined
def follow(
    family: Family, sides: Triple, motion: Triple, timeline: np.ndarray, time: float, until: float
) -> tuple[Triple, Triple]:
    """The bound on each axis, upper where its side is 1, at `until`; and the distances driven."""
    forward = sideways = turn = 0.0
    while time < until - 1e-9:
        oldest = _commands_by(timeline, time - family.latest)
        newest = _commands_by(timeline, time - family.earliest)
        end = until
        if newest < len(timeline):
            end = min(end, timeline[newest, SENT] + family.earliest)
        if oldest < len(timeline):
            end = min(end, timeline[oldest, SENT] + family.latest)
        target = _target(family, sides, motion, timeline, oldest - 1)
        for index in range(oldest, newest):  # any of these may be the one that acts
            target = _outer(sides, target, _target(family, sides, motion, timeline, index))
        after = _respond(family, sides, motion, target, end - time)
        half = (end - time) / 2
        forward += (motion[0] + after[0]) * half
        sideways += (motion[1] + after[1]) * half
        turn += (yaw_rate(family, sides, motion) + yaw_rate(family, sides, after)) * half
        motion, time = after, end
    return motion, (forward, sideways, turn)


@compiled
def bounds_at(
    family: Family, side: float, motion: Triple, timeline: np.ndarray, times: np.ndarray
) -> np.ndarray:
    """The upper or lower bounds at each of `times`, from `motion` at the first."""
    bounds = np.empty((len(times), 3))
    bounds[0] = motion
    for row in range(1, len(times)):
        marks = np.linspace(times[row - 1], times[row], int((times[row] - times[row - 1]) * 19) + 2)
        for mark in range(1, len(marks)):
            motion, _ = follow(
                family, (side, side, side), motion, timeline, marks[mark - 1], marks[mark]
            )
        bounds[row] = motion
    return bounds


@inlined
def yaw_rate(family: Family, sides: Triple, motion: Triple) -> float:
    """The gain counts here, since wheel odometry does not see a skid."""
    outward = motion[2] * sides[2] > 0
    turn = motion[2] * (family.max_turn_gain if outward else family.min_turn_gain)
    return turn * motion[0] if family.max_curvature else turn


@inlined
def is_at_rest(family: Family, motion: Triple) -> bool:
    turning = 0.0 if family.max_curvature else abs(motion[2])
    return abs(motion[0]) + abs(motion[1]) + turning <= 3 * TINY


@inlined
def _commands_by(timeline: np.ndarray, time: float) -> int:
    low, high = 0, len(timeline)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if timeline[middle, SENT] <= time + 1e-9 else (low, middle)
    return low


@inlined
def _target(
    family: Family, sides: Triple, motion: Triple, timeline: np.ndarray, row: int
) -> Triple:
    if row < 0 or math.isnan(timeline[row, FORWARD]):
        return motion  # someone else may be driving, so the velocity is taken to hold
    forward, sideways, turn = timeline[row, FORWARD], timeline[row, SIDEWAYS], timeline[row, TURN]
    forward = forward if abs(forward) >= family.deadband else 0.0
    sideways = sideways if abs(sideways) >= family.deadband else 0.0
    if family.max_curvature and abs(forward) > TINY:
        turn = clip(turn / forward, -family.max_curvature, family.max_curvature)
    elif family.max_curvature:  # told to stop, a car may straighten its wheels or leave them
        turn = motion[2] if motion[2] * sides[2] > 0 else 0.0
    return forward, sideways, turn


@inlined
def _outer(sides: Triple, a: Triple, b: Triple) -> Triple:
    return (
        sides[0] * max(sides[0] * a[0], sides[0] * b[0]),
        sides[1] * max(sides[1] * a[1], sides[1] * b[1]),
        sides[2] * max(sides[2] * a[2], sides[2] * b[2]),
    )


@inlined
def _respond(family: Family, sides: Triple, motion: Triple, target: Triple, dt: float) -> Triple:
    # The loop's gain over this step, in 1/s. Efforts are shares of what the motors can give.
    gain = 1 / (family.lag + dt / 2) if family.lag > dt / 2 else 1 / dt
    forward = _effort(target[0] - motion[0], SETTLED_SPEED, gain / family.max_decel)
    sideways = _effort(target[1] - motion[1], SETTLED_SPEED, gain / family.max_decel)
    turn = _effort(target[2] - motion[2], SETTLED_TURN, gain / family.max_turn_accel)
    busy, wheels = (0.0, 0.0) if family.max_curvature else (turn, forward)  # a car has a servo
    braking, turning, rise = (
        family.max_decel * dt,
        family.max_turn_accel * dt,
        family.max_accel * dt,
    )
    return (
        _moved(motion[0], target[0], sides[0], rise, braking * _granted(forward, sideways, busy)),
        _moved(motion[1], target[1], sides[1], rise, braking * _granted(sideways, forward, busy)),
        _moved(
            motion[2], target[2], sides[2], math.inf, turning * _granted(turn, wheels, sideways)
        ),
    )


@inlined
def _effort(error: float, settled: float, gain: float) -> float:
    return max(abs(error), settled) * gain if abs(error) > TINY else 0.0


@inlined
def _granted(own: float, second: float, third: float) -> float:
    """What an axis gets of its effort, when each wheel is asked for a sum of all three."""
    wheels = own + second + third, own + second - third, own - second + third, own - second - third
    total = 0.0
    for effort in wheels:
        total += clip(effort, -1.0, 1.0)
    return total / 4


@inlined
def _moved(velocity: float, target: float, side: float, rise: float, fall: float) -> float:
    """Outwards, it may lose any speed and gain `rise`. Inwards, it changes by only `fall`."""
    value, goal = side * velocity, side * target
    return side * (min(goal, max(value, 0.0) + rise) if goal > value else max(goal, value - fall))

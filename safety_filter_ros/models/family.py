"""All the bases that fit what the user told us, as a bound on each velocity.

The quickest base takes up a command at once, if no faster than `max_accel` allows. The slowest
hears it late, follows it with a lag, and has only one set of motors for braking and turning. Under
a load or on a slope it may not gain speed at all. An upper bound rises as the quickest and falls as
the slowest, and a lower bound does the opposite. So every base between the two stays within the
bounds, whatever it is told.
"""

import math
from typing import NamedTuple

import numpy as np

from safety_filter_ros.models.arithmetic import TINY, Triple, Value, clip, least, most, where
from safety_filter_ros.support.jit import compiled, inlined

Bounds = tuple[Triple, Triple]  # the lowest and the highest value on each axis
# A lag alone never arrives, so errors under these close at a steady rate. They shrink for a lag
# over SETTLED_LAG, so that the tail which is cut off stays within 3 mm and 5 mrad.
SETTLED_SPEED, SETTLED_TURN, SETTLED_LAG = 0.03, 0.05, 0.2  # m/s, rad/s and s
UP, DOWN = (1.0, 1.0, 1.0), (-1.0, -1.0, -1.0)
AT_ONCE = 1e9
LONGEST_STEP = 0.05  # s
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
    turn_lag_factor: float = 1.0  # a car's curvature lags this much longer than its wheels' angle


@inlined
def is_exact(family: Family) -> bool:
    gains = family.min_turn_gain == family.max_turn_gain == 1.0
    return gains and family.lag == 0.0 and family.earliest == family.latest


@inlined
def follow(
    family: Family, bounds: Bounds, timeline: np.ndarray, time: float, until: float, late: float
) -> tuple[Bounds, Bounds, float]:
    """One step, which ends at `until` or sooner, when another command may or must act.

    It gives the bounds at the step's end, their means during it, and its end. The commands after
    time 0 are planned ones, and each may be sent `late`.
    """
    overdue = time - family.latest
    oldest = _commands_by(timeline, min(overdue, max(overdue - late, 0.0)))
    newest = _commands_by(timeline, time - family.earliest)
    if newest < len(timeline):
        until = min(until, timeline[newest, SENT] + family.earliest)
    if oldest < len(timeline):
        sent = timeline[oldest, SENT]
        until = min(until, sent + family.latest + (late if sent > 1e-9 else 0.0))
    lowest, highest = _targets(family, bounds, timeline, oldest - 1)
    for row in range(oldest, newest):  # any of these may be the one that acts
        lower, higher = _targets(family, bounds, timeline, row)
        lowest, highest = outer(DOWN, lowest, lower), outer(UP, highest, higher)
    after, means = advance(family, bounds, (lowest, highest), until - time)
    return after, means, until


@inlined
def advance(family: Family, bounds: Bounds, targets: Bounds, dt: Value) -> tuple[Bounds, Bounds]:
    """The bounds after `dt` under any command within `targets`, and their means until then.

    The verifier runs this on floats, and the sampler on lanes.
    """
    (low, high), (lowest, highest) = bounds, targets
    lower, upper = _efforts(family, low, lowest, dt), _efforts(family, high, highest, dt)
    # The axes share the motors. Some base may be at either bound, with the opposite target.
    busy = outer(UP, _efforts(family, low, highest, dt), _efforts(family, high, lowest, dt))
    low, low_mean = _respond(family, DOWN, low, lowest, lower, busy, dt)
    high, high_mean = _respond(family, UP, high, highest, upper, busy, dt)
    return (low, high), (low_mean, high_mean)


@compiled
def bounds_at(
    family: Family, side: float, motion: Triple, timeline: np.ndarray, times: np.ndarray
) -> np.ndarray:
    """The upper or lower bounds at each of `times`, from `motion` at the first."""
    result, bounds, time = np.empty((len(times), 3)), (motion, motion), times[0]
    for row in range(len(times)):
        while time < times[row] - 1e-9:
            until = min(times[row], time + LONGEST_STEP)
            bounds, _, time = follow(family, bounds, timeline, time, until, 0.0)
        result[row, 0], result[row, 1], result[row, 2] = bounds[1] if side > 0 else bounds[0]
    return result


@compiled
def bounds_after(
    family: Family, bounds: Bounds, timeline: np.ndarray, time: float, until: float
) -> Bounds:
    """Carry `bounds` from `time` on to `until`, under the commands of `timeline`."""
    while time < until - 1e-9:
        end = min(until, time + LONGEST_STEP)
        bounds, _, time = follow(family, bounds, timeline, time, end, 0.0)
    return bounds


@inlined
def with_gain(family: Family, side: Value, turn: Value) -> Value:
    """A bound on the true turn. Wheel odometry does not see a skid, so the bounds omit it."""
    return turn * where(turn * side > 0.0, family.max_turn_gain, family.min_turn_gain)


@inlined
def is_at_rest(family: Family, motion: Triple) -> bool:
    turning = 0.0 if family.max_curvature else abs(motion[2])
    return abs(motion[0]) + abs(motion[1]) + turning <= 3 * TINY


@inlined
def outer(sides: Triple, a: Triple, b: Triple) -> Triple:
    """On each axis, the higher value where its side is 1, and the lower where it is -1."""
    return (
        sides[0] * most(sides[0] * a[0], sides[0] * b[0]),
        sides[1] * most(sides[1] * a[1], sides[1] * b[1]),
        sides[2] * most(sides[2] * a[2], sides[2] * b[2]),
    )


@inlined
def _efforts(family: Family, motion: Triple, target: Triple, dt: Value) -> Triple:
    """What the slowest speed loop asks of the motors on each axis, as a share of their limit."""
    gain = 1.0 / most(family.lag + dt * 0.5, dt)  # over this step, in 1/s
    turn_gain = 1.0 / most(family.lag * family.turn_lag_factor + dt * 0.5, dt)
    finer = SETTLED_LAG / most(family.lag, SETTLED_LAG)
    return (
        _effort(motion[0], target[0], SETTLED_SPEED * finer, gain / family.max_decel),
        _effort(motion[1], target[1], SETTLED_SPEED * finer, gain / family.max_decel),
        _effort(motion[2], target[2], SETTLED_TURN * finer, turn_gain / family.max_turn_accel),
    )


@inlined
def _respond(
    family: Family,
    sides: Triple,
    motion: Triple,
    target: Triple,
    own: Triple,
    busy: Triple,
    dt: Value,
) -> tuple[Triple, Triple]:
    """One bound after `dt`, and its mean until then."""
    shared = where(family.max_curvature > 0.0, 0.0, 1.0)
    turning, wheels = busy[2] * shared, busy[0] * shared  # a car steers with a servo
    rise, braking = family.max_accel * dt, family.max_decel * dt
    falls = (
        braking * _granted(own[0], busy[1], turning),
        braking * _granted(own[1], busy[0], turning),
        family.max_turn_accel * dt * _granted(own[2], wheels, busy[1]),
    )
    forward = _moved(motion[0], _assured(motion[0], target[0], sides[0]), sides[0], rise, falls[0])
    sideways = _moved(motion[1], _assured(motion[1], target[1], sides[1]), sides[1], rise, falls[1])
    turn = _moved(motion[2], target[2], sides[2], AT_ONCE, falls[2])
    return (forward[0], sideways[0], turn[0]), (forward[1], sideways[1], turn[1])


@inlined
def _commands_by(timeline: np.ndarray, time: float) -> int:
    low, high = 0, len(timeline)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if timeline[middle, SENT] <= time + 1e-9 else (low, middle)
    return low


@inlined
def _targets(family: Family, bounds: Bounds, timeline: np.ndarray, row: int) -> Bounds:
    if row < 0 or math.isnan(timeline[row, FORWARD]):
        # The base was sent nothing. Someone else may drive it on, or its own time-out may stop it.
        return outer(DOWN, bounds[0], (0.0, 0.0, 0.0)), outer(UP, bounds[1], (0.0, 0.0, 0.0))
    forward, sideways, turn = timeline[row, FORWARD], timeline[row, SIDEWAYS], timeline[row, TURN]
    (slow, fast), aside = _heeded(family, forward), _heeded(family, sideways)
    right = left = turn
    # Odometry may measure the true turn, gain and all. A weak base then undoes it more slowly.
    right *= family.min_turn_gain if bounds[0][2] < 0 < turn else 1.0
    left *= family.min_turn_gain if turn < 0 < bounds[1][2] else 1.0
    if family.max_curvature:
        asked = turn / forward if forward else 0.0  # however slow, it still steers the wheels
        right = left = clip(asked, -family.max_curvature, family.max_curvature)
        if slow <= TINY and fast >= -TINY:  # told to stop, it may straighten its wheels or not
            right, left = min(right, bounds[0][2], 0.0), max(left, bounds[1][2], 0.0)
    return (slow, aside[0], right), (fast, aside[1], left)


@inlined
def _heeded(family: Family, speed: float) -> tuple[float, float]:
    """Return the lowest and highest target for a speed. One under the deadband may be ignored."""
    return (speed, speed) if abs(speed) >= family.deadband else (min(speed, 0.0), max(speed, 0.0))


@inlined
def _assured(speed: Value, target: Value, side: Value) -> Value:
    """Return the target of a bound on a speed. A base is sure to brake, but not to gain speed."""
    return side * most(side * target, least(side * speed, 0.0))


@inlined
def _effort(speed: Value, target: Value, settled: float, gain: Value) -> Value:
    """Only the tail towards rest is cut short. In a slow ramp, that would hide the whole lag."""
    error = abs(target - speed)
    return where(error > TINY, most(error, where(abs(target) > TINY, 0.0, settled)) * gain, 0.0)


@inlined
def _granted(own: Value, second: Value, third: Value) -> Value:
    """What an axis gets of its effort, when each wheel is asked for a sum of all three."""
    together, opposed = second + third, second - third
    total = clip(own + together, -1.0, 1.0) + clip(own - together, -1.0, 1.0)
    return (total + clip(own + opposed, -1.0, 1.0) + clip(own - opposed, -1.0, 1.0)) * 0.25


@inlined
def _moved(
    velocity: Value, target: Value, side: Value, rise: Value, fall: Value
) -> tuple[Value, Value]:
    """Outwards, it may lose any speed and gain `rise`. Inwards, it changes by only `fall`."""
    value, goal = side * velocity, side * target
    begin = most(value, least(goal, 0.0))
    end = where(goal > value, least(goal, begin + rise), most(goal, value - fall))
    ramping = where(goal > value, (end - begin) / rise, 1.0)  # the share of the step
    return side * end, side * (end - (end - begin) * ramping * 0.5)

"""How far the bases of a family can drive and turn in each step of a plan."""

import math
from typing import NamedTuple

import numpy as np

from safety_filter_ros.models.arithmetic import Triple
from safety_filter_ros.models.family import (
    FORWARD,
    LONGEST_STEP,
    SENT,
    Bounds,
    Family,
    follow,
    is_at_rest,
    is_exact,
    with_gain,
)
from safety_filter_ros.models.robot import REST
from safety_filter_ros.support.jit import compiled, inlined
from safety_filter_ros.verify.path import command_at

LONGEST_STOP = 80.0  # s after the plan's last command
STEPS_A_LAG = 6
AHEAD, ASIDE, TURN = range(3)
# A tube is (steps, 4, 3). For each axis it has the least and the most that a base covers in the
# whole step, and the least and the most that it has covered at any instant of the step.
LOW, HIGH, LEAST, MOST = range(4)


class Bases(NamedTuple):
    """A family, its latest odometry and the commands in flight. Time 0 is now."""

    family: Family = Family()
    stamp: float = 0.0
    pose: Triple = REST  # in the robot's frame
    motion: Triple = REST
    timeline: np.ndarray = np.empty((0, 4))
    late: float = 0.0  # s by which a later tick may miss its time
    steering_doubt: tuple[float, float] = (0.0, 0.0)  # 1/m under and over a car's curvature


def is_the_model(bases: Bases) -> bool:
    return is_exact(bases.family) and bases.late == 0.0


@inlined
def initial_bounds(bases: Bases) -> Bounds:
    """Return the lowest and highest motion at the odometry's stamp."""
    (forward, sideways, turn), (under, over) = bases.motion, bases.steering_doubt
    return (forward, sideways, turn - under), (forward, sideways, turn + over)


@inlined
def step_time(family: Family) -> float:
    """Return the seconds of a tube's steps. A long lag smooths the motion, so fewer will do."""
    return max(LONGEST_STEP, family.lag / STEPS_A_LAG)


@inlined
def first_step_time(bases: Bases) -> float:
    """Return the seconds of a tube's first step, which begins at the odometry's stamp."""
    before_plan = bases.family.earliest - bases.stamp
    return max(before_plan - (steps_in_flight(bases) - 1) * step_time(bases.family), 1e-9)


@inlined
def steps_in_flight(bases: Bases) -> int:
    """How many steps of a tube pass before the plan can act."""
    return max(math.ceil((bases.family.earliest - bases.stamp) / step_time(bases.family) - 1e-9), 0)


@compiled
def tube_of(bases: Bases, plan: np.ndarray, dt: float, turn_error: float) -> np.ndarray:
    """From the odometry's stamp until every base is at rest; empty if one never is.

    A car's turn is the integral of its curvature over time. `car_by_time` makes that an angle.
    """
    family, timeline = bases.family, _timeline(bases, plan, dt)
    last = len(timeline) - 1
    while last > 0 and command_at(timeline[:, FORWARD:], last - 1) == REST:
        last -= 1
    quiet = timeline[last, SENT] + family.latest + bases.late  # from then on, only zero acts
    waiting, bounds, time = steps_in_flight(bases), initial_bounds(bases), bases.stamp
    tube = np.empty((waiting + int((len(plan) * dt + LONGEST_STOP) / step_time(family)), 4, 3))
    for row in range(len(tube)):
        step, until = tube[row], family.earliest + (row + 1 - waiting) * step_time(family)
        step[:] = 0.0
        while time < until - 1e-9:
            before, began = bounds, time
            bounds, means, time = follow(family, bounds, timeline, time, until, bases.late)
            for end, side in enumerate((-1.0, 1.0)):
                for axis in range(3):
                    mean, peak = means[end][axis], side * before[end][axis]
                    peak = max(peak, side * bounds[end][axis])
                    if axis == TURN:
                        mean = with_gain(family, side, mean)
                        mean, peak = (
                            mean + side * turn_error * abs(mean),
                            peak * family.max_turn_gain,
                        )
                    # A velocity that changes its sign gets further than where the step ends.
                    outward = max(side * mean, peak / 2, 0.0) * (time - began)
                    furthest = max(side * step[LEAST + end, axis], side * step[end, axis] + outward)
                    step[LEAST + end, axis] = side * furthest
                    step[end, axis] += mean * (time - began)
        resting = is_at_rest(family, bounds[0]) and is_at_rest(family, bounds[1])
        if resting and row >= waiting and time >= quiet:
            return tube[: row + 1]
    return tube[:0]


@compiled
def in_flight(bases: Bases) -> tuple[Bounds, Bounds]:
    """The velocity's bounds when a plan can first act, and their integrals since the stamp."""
    family, bounds, time = bases.family, initial_bounds(bases), bases.stamp
    low = high = REST
    while time < family.earliest - 1e-9:
        until = min(time + LONGEST_STEP, family.earliest)
        bounds, (slow, fast), until = follow(family, bounds, bases.timeline, time, until, 0.0)
        dt, time = until - time, until
        right, left = with_gain(family, -1.0, slow[2]), with_gain(family, 1.0, fast[2])
        low = low[0] + slow[0] * dt, low[1] + slow[1] * dt, low[2] + right * dt
        high = high[0] + fast[0] * dt, high[1] + fast[1] * dt, high[2] + left * dt
    return bounds, (low, high)


@compiled
def car_by_time(tube: np.ndarray, first_step: float, later_step: float) -> np.ndarray:
    """A car turns by its curvature times its distance, and each may be anywhere in its bounds."""
    result = tube.copy()
    for row in range(len(tube)):
        seconds = first_step if row == 0 else later_step
        right, left = tube[row, LOW, TURN] / seconds, tube[row, HIGH, TURN] / seconds
        for end in LOW, LEAST:
            near, far = tube[row, end, AHEAD], tube[row, end + 1, AHEAD]
            result[row, end, TURN] = min(right * near, right * far, left * near, left * far)
            result[row, end + 1, TURN] = max(right * near, right * far, left * near, left * far)
    return result


@compiled
def car_by_distance(tube: np.ndarray, first_step: float, later_step: float) -> np.ndarray:
    """A narrower tube for fixed obstacles: a car that drives one way turns only as it rolls.

    Its steps are those of the fastest car. Each has any curvature that a slower car can have
    while it covers that stretch.
    """
    forwards = tube[:, LEAST, AHEAD].min() >= 0
    if not forwards and tube[:, MOST, AHEAD].max() > 0:
        return car_by_time(tube, first_step, later_step)
    fast, slow = (HIGH, LOW) if forwards else (LOW, HIGH)
    result, lead = tube.copy(), 0.0
    for row in range(len(tube)):
        way, right, left = tube[row, fast, AHEAD], math.inf, -math.inf
        behind = lead + abs(way)  # from the slowest car to the end of this stretch
        for later in range(row, len(tube)):
            if later == row or (behind > 0 and tube[later, fast, AHEAD]):
                seconds = first_step if later == 0 else later_step
                right = min(right, tube[later, LOW, TURN] / seconds)
                left = max(left, tube[later, HIGH, TURN] / seconds)
            behind -= abs(tube[later, slow, AHEAD])
        lead += abs(way - tube[row, slow, AHEAD])
        step = result[row]
        step[slow, AHEAD] = way
        step[LOW, TURN], step[HIGH, TURN] = (
            min(right * way, left * way),
            max(right * way, left * way),
        )
        step[LEAST, TURN], step[MOST, TURN] = min(step[LOW, TURN], 0.0), max(step[HIGH, TURN], 0.0)
    return result


@inlined
def _timeline(bases: Bases, plan: np.ndarray, dt: float) -> np.ndarray:
    """The commands in flight, then the plan, then zero."""
    sent = len(bases.timeline)
    timeline = np.zeros((sent + len(plan) + 1, 4))
    for row in range(len(timeline)):
        for column in range(4):
            if row < sent:
                timeline[row, column] = bases.timeline[row, column]
            elif column == SENT:
                timeline[row, SENT] = (row - sent) * dt
            elif row - sent < len(plan):
                timeline[row, column] = plan[row - sent, column - FORWARD]
    return timeline

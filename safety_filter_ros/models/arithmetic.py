"""Branch-free arithmetic for floats, arrays, tensors and kernels, so dynamics are written once."""

import math
from typing import Any

import numpy as np

from safety_filter_ros.support.jit import compiles_as, inlined
from safety_filter_ros.support.lanes import select

Value = Any  # a float; or an array, a tensor or compiled lanes, with one entry a sample
Triple = tuple[Value, Value, Value]
TINY = 1e-12


def _is_tensor(value: Value) -> bool:
    """It asks without importing torch, which a robot's tick does not need."""
    return hasattr(value, "clamp_max")


@compiles_as(lambda a, b: a if a < b else b, on_lanes=lambda a, b: min(a, b))
def least(a: Value, b: Value) -> Value:
    if type(a) is type(b) is float:  # asking whether it is a tensor takes longer than the rest
        return b if b < a else a
    if _is_tensor(a):
        return a.clamp_max(b)
    return b.clamp_max(a) if _is_tensor(b) else np.minimum(a, b) if _is_array(a, b) else min(a, b)


@compiles_as(lambda a, b: a if a > b else b, on_lanes=lambda a, b: max(a, b))
def most(a: Value, b: Value) -> Value:
    if type(a) is type(b) is float:
        return b if b > a else a
    if _is_tensor(a):
        return a.clamp_min(b)
    return b.clamp_min(a) if _is_tensor(b) else np.maximum(a, b) if _is_array(a, b) else max(a, b)


def _is_array(a: Value, b: Value) -> bool:
    return isinstance(a, np.ndarray) or isinstance(b, np.ndarray)


@compiles_as(
    lambda condition, yes, no: yes if condition else no,
    on_lanes=lambda condition, yes, no: select(condition, yes, no),
)
def where(condition: Value, yes: Value, no: Value) -> Value:
    if type(condition) is not bool and _is_tensor(condition):
        import torch

        return torch.where(condition, yes, no)
    return select(condition, yes, no)


@compiles_as(lambda value, low, high: least(most(value, low), high))
def clip(value: Value, low: Value, high: Value) -> Value:
    if type(value) is not float and _is_tensor(value) and _is_tensor(low) == _is_tensor(high):
        return value.clamp(low, high)
    return least(most(value, low), high)


@compiles_as(lambda value: math.sqrt(value))
def root(value: Value) -> Value:
    return value**0.5


@compiles_as(lambda value, rate, dt: value + rate * dt)
def stepped(value: Value, rate: Value, dt: float) -> Value:
    if _is_tensor(value) and _is_tensor(rate):
        return value.add(rate, alpha=dt)  # one call in place of two
    return value + rate * dt


@inlined
def square(value: Value) -> Value:
    return value * value


@inlined
def ramp(velocity: Value, target: Value, accel: float, decel: float, dt: float) -> Value:
    """The velocity after `dt` of moving to `target`: at `decel` towards zero, `accel` away."""
    sign = where(velocity < 0.0, -1.0, 1.0)
    speed = sign * velocity
    slowest = speed - decel * dt
    slowest = where(slowest < 0.0, slowest * (accel / decel), slowest)
    return sign * clip(sign * target, slowest, speed + accel * dt)


@inlined
def distance(before: Value, after: Value, accel: float, decel: float, dt: float) -> Value:
    """How far a `ramp` from `before` to `after` goes. It may arrive early in the step."""
    change = after - before
    ramp_time = least(abs(change) * where(abs(after) > abs(before), 1 / accel, 1 / decel), dt)
    return after * dt - 0.5 * change * ramp_time


@inlined
def slowed(speed: Value, throttle: Value, decel: float, dt: float, time_left: float) -> Value:
    """The share of `speed` kept after a step at `throttle`, leaving time to stop."""
    return clip(speed + throttle * (decel * dt), 0.0, decel * time_left) / most(speed, TINY)


@inlined
def sine_ratios(angle: Value) -> tuple[Value, Value]:
    """sin(a) / a and (1 - cos(a)) / a by series: good to 3e-6 up to one radian."""
    second = angle * angle
    along = 1.0 - second * (1 / 6 - second * (1 / 120 - second * (1 / 5040)))
    across = angle * (0.5 - second * (1 / 24 - second * (1 / 720 - second * (1 / 40320))))
    return along, across


@inlined
def arc(forward: Value, sideways: Value, turn: Value) -> Triple:
    """Where these distances, driven together, end up in the frame they began in."""
    along, across = sine_ratios(turn)
    return along * forward - across * sideways, across * forward + along * sideways, turn

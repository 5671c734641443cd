"""Argument checks that name the argument."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np

from safety_filter_ros.errors import InputError


def number(name: str, value: Any, *, zero: bool = False, below: float = math.inf) -> float:
    """`value` as a float above 0 (or 0 itself, with `zero`) and under `below`."""
    if isinstance(value, Real) and not isinstance(value, bool):
        result = float(value)
        if (result > 0 or (zero and result == 0)) and result < below:
            return result
    limit = "" if below == math.inf else f" and below {below:g}"
    least = "at least 0" if zero else "above 0"
    raise InputError(f"{name} must be a finite number {least}{limit}, not {value!r}")


def count(name: str, value: Any, least: int, most: int) -> int:
    if isinstance(value, Integral) and not isinstance(value, bool) and least <= int(value) <= most:
        return int(value)
    raise InputError(f"{name} must be a whole number from {least} to {most}, not {value!r}")


def array(name: str, value: Any) -> np.ndarray:
    """A float64 copy of a list, array or tensor of finite numbers."""
    if hasattr(value, "detach"):
        value = value.detach().cpu().double().numpy()
    try:
        result = np.array(value, dtype=np.float64, order="C")
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{name} must hold numbers in a regular shape: {error}") from None
    if not np.isfinite(result).all():
        raise InputError(f"{name} holds a value that is not finite")
    return result


def vector(name: str, value: Any, size: int) -> np.ndarray:
    result = array(name, value)
    if result.shape != (size,):
        raise InputError(f"{name} must hold {size} numbers, not shape {result.shape}")
    return result


def floats(name: str, value: Any, size: int) -> list[float]:
    """`vector` as a list. Plain floats skip numpy, whose cold calls cost a tenth of a tick."""
    items = value.tolist() if type(value) is np.ndarray else value
    if type(items) in (list, tuple) and len(items) == size:
        for item in items:
            if type(item) is not float or not math.isfinite(item):
                break
        else:
            return list(items)
    return vector(name, value, size).tolist()


def pairs(name: str, value: Any) -> np.ndarray:
    result = array(name, value)
    if result.size == 0 or result.shape == (2,):
        return result.reshape(-1, 2)
    if result.ndim != 2 or result.shape[1] != 2:
        raise InputError(f"{name} must be a list of [x, y] pairs, not shape {result.shape}")
    return result

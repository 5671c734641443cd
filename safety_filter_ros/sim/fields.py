"""Checks the values in a file. Errors name the key, and `textfile.in_file` adds the file."""

import reprlib
from typing import Any

import numpy as np

from safety_filter_ros.errors import InputError

LARGEST = 1e7  # room for UTM coordinates
MAX_ROWS = 100_000


def number(value: Any, name: str, low: float = -LARGEST, high: float = LARGEST) -> float:
    try:
        if isinstance(value, bool):
            raise TypeError
        result = float(value)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a number, not {reprlib.repr(value)}") from None
    if not low <= result <= high:
        raise InputError(f"{name} must be between {low:g} and {high:g}, not {result:g}")
    return result


def numbers(value: Any, name: str, layout: str) -> list[float]:
    """A list with one number for each word of `layout`, such as "x, y, yaw"."""
    words = layout.split(", ")
    if not isinstance(value, list) or len(value) != len(words):
        raise InputError(f"{name} must be [{layout}], not {reprlib.repr(value)}")
    return [number(item, f"{word} of {name}") for word, item in zip(words, value, strict=True)]


def items(value: Any, name: str, least: int = 0) -> list[Any]:
    value = [] if value is None else value
    if not isinstance(value, list):
        raise InputError(f"{name} must be a list, not {reprlib.repr(value)}")
    if not least <= len(value) <= MAX_ROWS:
        raise InputError(f"{name} must have {least} to {MAX_ROWS} entries, not {len(value)}")
    return value


def table(value: Any, name: str, layout: str, least: int = 0) -> np.ndarray:
    rows = [numbers(row, f"{name}[{i}]", layout) for i, row in enumerate(items(value, name, least))]
    return np.array(rows, dtype=float).reshape(-1, layout.count(",") + 1)

"""Several samples in one value, so that code which reads as scalar code is vector code.

A value is WIDTH float32s or int32s on a CPU, and one in a GPU's thread. It keeps its type among
Python's numbers, as a tensor does, so the models' arithmetic needs no casts. These are the plain
Python meanings, for one lane or an array of them; `lane_types.py` compiles them.
"""

import struct
from typing import Any

import numpy as np

Floats = Any
Words = Any  # 32-bit integers
WIDTH = 16


def wide(first: int) -> Words:
    """The WIDTH consecutive numbers from `first`. Only compiled code has so many lanes."""
    raise NotImplementedError("wide lanes need Numba")


def single(first: int) -> Words:
    return int(first)


def spread(value: Any, like: Words) -> Floats:
    """`value` in each of as many lanes as `like` has."""
    return float(value)


def spread_fields(fields: Any, like: Words) -> Any:
    """A named tuple with each of its floats `spread`."""
    return fields


def load(table: np.ndarray, row: int, columns: Words) -> Floats:
    """`columns` must be consecutive, here and in `store`. No bounds are checked."""
    return table[row, columns] if isinstance(columns, np.ndarray) else float(table[row, columns])


def store(table: np.ndarray, row: int, columns: Words, values: Floats) -> None:
    table[row, columns] = values


def gather(values: np.ndarray, offset: int, indices: Words) -> Any:
    """The entries at `offset` + `indices` of a contiguous array, counted as if it were flat."""
    found = values[np.unravel_index(offset + indices, values.shape)]
    return found if isinstance(indices, np.ndarray) else found.item()


def select(condition: Any, yes: Floats, no: Floats) -> Floats:
    if isinstance(condition, np.ndarray):
        return np.where(condition, yes, no)
    return yes if condition else no


def every(condition: Any) -> bool:
    return bool(np.all(condition))


def as_floats(words: Words) -> Floats:
    return words * 1.0


def truncated(values: Floats) -> Words:
    return values.astype(int) if isinstance(values, np.ndarray) else int(values)


def bits_of(values: Floats) -> Words:
    return struct.unpack("i", struct.pack("f", values))[0]


def long_product(first: Words, second: Words) -> tuple[Words, Words]:
    """The high and the low word of an unsigned product."""
    return divmod(int(first) * int(second), 2**32)

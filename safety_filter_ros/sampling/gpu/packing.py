"""Carries a scene to the GPU in one buffer, so that a launch's arguments never change."""

from collections.abc import Callable, Hashable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from safety_filter_ros.support.jit import inlined


class Packing(NamedTuple):
    """`split` gives a scene's numbers and arrays. `join` rebuilds it from them, inside a kernel.

    The numbers travel as float32, since most GPUs are very slow at float64. An array's length is
    among them, so the array itself may have spare rows.
    """

    split: Callable[[Any], tuple[tuple[float, ...], tuple[np.ndarray, ...]]]
    join: Callable[..., Any]


def structure(value: Any) -> Hashable:
    """The classes in a named tuple, at any depth."""
    if isinstance(value, tuple):
        return type(value), *map(structure, value)
    return (
        np.ndarray
        if isinstance(value, np.ndarray)
        else int
        if isinstance(value, int | np.integer)
        else float
    )


@cache
def packing_of(layout: Hashable) -> Packing:
    """For a `structure`. Numba cannot walk a tuple's fields in a loop, so this writes them out."""
    numbers: list[str] = []
    arrays: list[str] = []
    names: dict[str, Any] = {"__name__": __name__}

    def rebuilt(part: Any, path: str) -> str:
        if isinstance(part, tuple):
            kind, *fields = part
            names[name := f"kind{len(names)}"] = kind
            inner = (rebuilt(field, f"{path}[{index}]") for index, field in enumerate(fields))
            return f"{name}({', '.join(inner)})"
        number = f"numbers[{len(numbers)}]"
        numbers.append(f"len({path})" if part is np.ndarray else path)
        if part is np.ndarray:
            arrays.append(path)
            return f"arrays[{len(arrays) - 1}][: int({number})]"
        return f"int({number})" if part is int else number

    whole = rebuilt(layout, "scene")
    exec(f"def join(numbers, arrays): return {whole}", names)
    exec(f"def split(scene): return ({', '.join(numbers)},), ({', '.join(arrays)},)", names)
    return Packing(names["split"], inlined(names["join"]))

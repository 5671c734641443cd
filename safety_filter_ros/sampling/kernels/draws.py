"""Draws from a Gaussian mixture. Each sample makes its own noise, from a counter and a key.

The generator is Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011). No counter is used twice under
one key, so all draws are fresh and independent, and the same on a CPU and a GPU.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from safety_filter_ros.models.arithmetic import sine_ratios
from safety_filter_ros.support.jit import inlined
from safety_filter_ros.support.lanes import (
    Floats,
    Words,
    as_floats,
    bits_of,
    gather,
    long_product,
    select,
    spread,
    store,
    truncated,
)

BY_WEIGHT: Any = np.int64(0)  # in place of a count for each mean; a literal would compile twice
_LOW_WORD = 2**32 - 1
_ROOT_TWO, _LOG_TWO = math.sqrt(2), math.log(2)


class Stream(NamedTuple):
    key: int  # the seed, under 2^63
    batch: int  # how many batches of draws came before, since it was set


@inlined
def philox(key: int, counter: tuple[Words, ...]) -> tuple[Words, ...]:
    (a, b, c, d), low, high = counter, key & _LOW_WORD, key >> 32
    for _ in range(10):
        first, second = long_product(a, 0xD2511F53), long_product(c, 0xCD9E8D57)
        a, b, c, d = second[0] ^ b ^ low, second[1], first[0] ^ d ^ high, first[1]
        low, high = (low + 0x9E3779B9) & _LOW_WORD, (high + 0xBB67AE85) & _LOW_WORD
    return a, b, c, d


@inlined
def draw(
    stream: Stream,
    means: np.ndarray,
    weights: np.ndarray,
    sigmas: np.ndarray,
    each: int,
    samples: np.ndarray,
    columns: Words,
) -> None:
    """Fills `columns` of `samples` (D, K): `each` around one mean after another, or BY_WEIGHT."""
    dimension = len(samples)
    if each == BY_WEIGHT:
        chance = (as_floats(_words(stream, columns, 0)[0] & 0x7FFFFF) + 0.5) * 2.0**-23
        chosen = spread(0.0, columns)
        for mean in range(len(means) - 1):
            chance -= weights[mean]
            chosen += select(chance > 0.0, 1.0, 0.0)
    else:
        chosen = min((as_floats(columns) + 0.5) / each, len(means) - 1)
    places = truncated(chosen) * dimension
    for group in range((dimension + 7) // 8):
        a, b, c, d = _words(stream, columns, group + 1)
        for row in range(8 * group, min(8 * group + 8, dimension), 2):
            first, second = _normals(a)
            store(samples, row, columns, gather(means, row, places) + first * sigmas[row])
            if (row := row + 1) < dimension:
                store(samples, row, columns, gather(means, row, places) + second * sigmas[row])
            a, b, c = b, c, d


@inlined
def _words(stream: Stream, columns: Words, group: int) -> tuple[Words, ...]:
    zero, low, high = columns & 0, stream.batch & _LOW_WORD, stream.batch >> 32
    return philox(stream.key, (columns, zero + group, zero + low, zero + high))


@inlined
def _normals(word: Words) -> tuple[Floats, Floats]:
    """Box and Muller's pair, from sixteen bits each. Theorem 1 holds for any distribution."""
    radius = math.sqrt(-2.0 * _log((as_floats(word & 0xFFFF) + 0.5) * 2.0**-16))
    half_angle = (as_floats((word >> 16) & 0xFFFF) - 32767.5) * (math.pi * 2.0**-16)
    along, across = sine_ratios(half_angle)
    sin, cos = along * half_angle, 1.0 - across * half_angle
    return radius * (cos * cos - sin * sin), radius * (2.0 * sin * cos)


@inlined
def _log(value: Floats) -> Floats:
    """Good to 2e-6, by the series of artanh around the middle of the mantissa's range."""
    bits = bits_of(value)
    mantissa = 1.0 + as_floats(bits & 0x7FFFFF) * 2.0**-23
    ratio = (mantissa - _ROOT_TWO) / (mantissa + _ROOT_TWO)
    square = ratio * ratio
    return (as_floats(bits >> 23) - 126.5) * _LOG_TWO + ratio * (
        2.0 + square * (2 / 3 + square * 0.4)
    )

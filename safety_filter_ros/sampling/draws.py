"""What a search is given, and what it finds."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from safety_filter_ros.support.jit import inline_method, inlined
from safety_filter_ros.support.lanes import Floats, Words


class Scene(Protocol):
    """A named tuple that the kernels can score samples in."""

    def cost(self, samples: np.ndarray, columns: Words, verdict: bool) -> Floats:
        """Of these `columns` of `samples` (D, K).

        If only a `verdict` is wanted, any cost from 0 up may stand for unsafe.
        """


inline_method(Scene.cost)


class Draws(NamedTuple):
    samples: np.ndarray  # (N, D), in any layout
    costs: np.ndarray
    cheapest: np.ndarray  # (1, D)
    least_cost: float
    safe: int  # how many cost less than zero
    particles: np.ndarray
    mixture: Any  # in the form of the search that fitted it


@inlined
def summary(samples: np.ndarray, costs: np.ndarray) -> tuple[np.ndarray, float, int]:
    """`cheapest`, `least_cost` and `safe` of `Draws`, which is all that most ticks read."""
    best = costs.argmin()
    return samples[best : best + 1].copy(), float(costs[best]), int((costs < 0).sum())

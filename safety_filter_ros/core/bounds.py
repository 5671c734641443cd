"""Theorem 1: how many samples certify how little restrictiveness."""

import math

from safety_filter_ros.support.checks import number


def sample_size(epsilon: float, beta: float = 1e-16, *, exact: bool = False) -> int:
    """The least N for which an intervention means, with confidence 1 - beta, that at most a
    share `epsilon` of the sampling distribution is safe.

    By the paper's bound, or with `exact` by (1 - epsilon)^N <= beta.
    """
    epsilon, beta = number("epsilon", epsilon, below=1), number("beta", beta, below=1)
    if exact:
        return math.ceil(math.log(beta) / math.log1p(-epsilon))
    return math.ceil(2 / epsilon * (1 - math.log(beta)))


def certified_epsilon(samples: int, beta: float, *, exact: bool = False) -> float:
    """The inverse of `sample_size`."""
    if exact:
        return -math.expm1(math.log(beta) / samples)
    return min(1.0, 2 / samples * (1 - math.log(beta)))

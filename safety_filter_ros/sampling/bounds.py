"""Theorem 1: how many samples certify how little restrictiveness."""

import math
from functools import lru_cache

import numpy as np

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


@lru_cache(maxsize=1024)
def certified_epsilon(samples: int, beta: float, *, exact: bool = False, safe: int = 0) -> float:
    """The inverse of `sample_size`, if none of the samples was safe.

    If `safe` of them were, it is the least share under which so few safe ones
    have a chance of at most `beta`, by the binomial distribution.
    """
    none_safe = (
        -math.expm1(math.log(beta) / samples) if exact else 2 / samples * (1 - math.log(beta))
    )
    if not safe or safe >= samples:
        return 1.0 if safe else min(none_safe, 1.0)
    counts = np.arange(safe + 1)
    ways = np.r_[0.0, np.log((samples - counts[:-1]) / counts[1:]).cumsum()]
    low, high = 0.0, 1.0
    while high - low > 1e-6:
        share = (low + high) / 2
        chances = ways + counts * math.log(share) + (samples - counts) * math.log1p(-share)
        low, high = (share, high) if np.logaddexp.reduce(chances) > math.log(beta) else (low, share)
    return min(max(high, none_safe), 1.0)

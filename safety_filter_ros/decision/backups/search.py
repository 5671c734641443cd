"""Lines 2 to 5 of the paper's Algorithm 1: does a backup follow this command?"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import ClassVar

import numpy as np

from safety_filter_ros.decision.result import Decision, Reason, Rollouts
from safety_filter_ros.errors import InputError
from safety_filter_ros.sampling.bounds import certified_epsilon, sample_size
from safety_filter_ros.sampling.draws import Draws
from safety_filter_ros.support.checks import count

DRAWS_AT_ONCE = 8192


class BackupSearch(ABC):
    """A search draws its samples only when something asks for them."""

    backups: ClassVar[str] = "hard"  # the kind that it looks for
    failure: ClassVar[Reason] = Reason.NO_BACKUP
    plan: np.ndarray | None = None  # the command and its backup, if that is verified

    @abstractmethod
    def succeeds(self) -> bool: ...

    @property
    @abstractmethod
    def draws(self) -> Draws | None: ...

    @abstractmethod
    def count_safe(self, count: int) -> int:
        """Count the backups among `count` fresh draws."""

    @abstractmethod
    def paths(self, samples: np.ndarray) -> np.ndarray: ...

    def missed(self, count: int) -> int:
        """After a failure, count the first `count` draws that may have been backups."""
        return 0


def with_samples(
    decision: Decision,
    search: BackupSearch | None,
    backup_path: Callable[[], np.ndarray],
    beta: float,
    exact_bound: bool = False,
) -> Decision:
    """Add the draws of the search behind `decision`, and the bound that they certify."""
    if search is None or (draws := search.draws) is None:
        return decision
    reason, samples = decision.grounds, len(draws.costs)
    refused = reason is not None and not reason.is_exception
    epsilon = certified_epsilon(samples, beta, exact=exact_bound)
    if refused and epsilon < 1:  # by the exact bound, fewer draws certify the same epsilon
        checked = min(sample_size(epsilon, beta, exact=True), samples)
        if missed := search.missed(checked):
            epsilon = certified_epsilon(checked, beta, exact=True, safe=missed)

    def rollouts(limit: int | None) -> Rollouts:
        paths = search.paths(draws.samples[:limit].copy()), search.paths(draws.particles)
        safe = (draws.costs[:limit] < 0) & (not refused)
        return Rollouts(paths[0], safe, paths[1], backup_path())

    return replace(
        decision,
        safe_samples=0 if refused else draws.safe,
        epsilon=epsilon if refused or reason is None else 1.0,
        backups=search.backups,
        _rollouts=rollouts,
    )


def safe_rate(search: BackupSearch | None, draws: int) -> float:
    """Return the share of backups among fresh `draws` from the search's distribution."""
    if search is None or search.draws is None:
        raise InputError("safe_rate needs a step that sampled")
    draws = count("draws", draws, 1, 10**9)
    parts = (min(DRAWS_AT_ONCE, draws - done) for done in range(0, draws, DRAWS_AT_ONCE))
    return sum(map(search.count_safe, parts)) / draws

"""Table I: where on a grid of positions each sampler intervenes, at v = 1 and theta = 0."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from safety_filter_ros import CEM, SVMPC, sample_size
from safety_filter_ros.bench.harness import parallel_map
from safety_filter_ros.bench.paper.clutter import clearances, course, paper_filter
from safety_filter_ros.sampling.samplers import Sampler

EPSILONS = (0.2, 0.1, 0.01)
REGION = (1.5, 3.3, -0.3, 1.0)  # x from, x to, y from, y to: two posts and the way up to them
TUNING_REGION = (5.0, 6.8, -0.8, 0.7)
_STATES_PER_JOB = 250
_STOPPING_DISTANCE = 0.65  # one nominal step at 1 m/s, then full braking

# The same search for both: the first spread, the last spread, and the values in a sequence.
_SETTINGS = list(product((1.0, 2.0, 4.0), (0.1, 0.3, 1.0, 3.0), (None, 4)))
CANDIDATES: dict[str, list[Sampler]] = {
    "SV-MPC": [SVMPC(prior_sigma=first, sigma=last, knots=k) for first, last, k in _SETTINGS],
    # SV-MPC fits with 5 x 12 x 16 + 12 = 972 rollouts; 5 x 195 is the least that matches it.
    "CEM": [
        CEM(population=195, sigma=first, min_sigma=last, knots=k) for first, last, k in _SETTINGS
    ],
}


@dataclass(frozen=True)
class Survey:
    """One sampler at one epsilon."""

    epsilon: float
    sampler: str
    positions: np.ndarray
    safe_rates: np.ndarray  # of fresh draws, at each position; NaN where the filter passed

    @property
    def intervened(self) -> np.ndarray:
        return ~np.isnan(self.safe_rates)


def free_positions(region: tuple[float, float, float, float], spacing: float) -> np.ndarray:
    xs, ys = (np.arange(low, high - 1e-9, spacing) for low, high in (region[:2], region[2:]))
    positions = np.stack(np.meshgrid(xs, ys), axis=-1).reshape(-1, 2)
    return positions[clearances(positions) > 1e-9]


def tune(spacing: float, workers: int | None) -> tuple[dict[str, Sampler], list[dict[str, Any]]]:
    """The settings that intervene least, away from the table's region; and every trial."""
    positions = free_positions(TUNING_REGION, spacing)
    braking = np.linspace(positions, positions + np.array([_STOPPING_DISTANCE, 0.0]), 14)
    positions = positions[clearances(braking).min(0) <= 0]  # the rest are easy for any setting
    best, trials = {}, []
    for name, candidates in CANDIDATES.items():
        jobs = [(sampler, sample_size(0.1), 0, positions) for sampler in candidates]
        rates = parallel_map(partial(_safe_rates, 1), jobs, f"tuning {name}", workers)
        counts = [int(np.isfinite(rate).sum()) for rate in rates]
        best[name] = candidates[int(np.argmin(counts))]
        trials += [
            {"sampler": name, **asdict(sampler), "states": len(positions), "intervened": count}
            for sampler, count in zip(candidates, counts, strict=True)
        ]
    return best, trials


def survey(
    samplers: Mapping[str, Sampler], spacing: float, draws: int, workers: int | None
) -> list[Survey]:
    positions = free_positions(REGION, spacing)
    parts = np.split(positions, range(_STATES_PER_JOB, len(positions), _STATES_PER_JOB))
    columns = list(product(EPSILONS, samplers))
    jobs = [
        (samplers[name], sample_size(epsilon), seed, part)
        for seed, ((epsilon, name), part) in enumerate(product(columns, parts))
    ]
    rates = np.concatenate(parallel_map(partial(_safe_rates, draws), jobs, "Table I", workers))
    return [
        Survey(epsilon, name, positions, column)
        for (epsilon, name), column in zip(columns, rates.reshape(len(columns), -1), strict=True)
    ]


def table1(surveys: list[Survey]) -> list[dict[str, Any]]:
    always = np.all([column.intervened for column in surveys], axis=0)
    return [
        {
            "epsilon": column.epsilon,
            "samples": sample_size(column.epsilon),
            "sampler": column.sampler,
            "states": len(column.positions),
            "intervened": int(column.intervened.sum()),
            "needless": int((column.intervened & ~always).sum()),  # another row found a backup
            "max_safe_rate": float(column.safe_rates[column.intervened].max(initial=0.0)),
        }
        for column in surveys
    ]


def _safe_rates(draws: int, job: tuple[Sampler, int, int, np.ndarray]) -> np.ndarray:
    sampler, samples, seed, positions = job
    safety = paper_filter(sampler, seed, samples)
    rates = np.full(len(positions), np.nan)
    for index, (x, y) in enumerate(positions):
        # With no extra candidates, the previous state's backup has no say in whether this passes.
        state = (x, y, 0.0, 1.0)
        if safety.step(state, course().goal_seeker.control(state), course().posts).intervened:
            rates[index] = safety.safe_rate(draws)
    return rates

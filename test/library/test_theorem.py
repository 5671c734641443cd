"""Theorem 1 on a problem whose safe fraction is known.

One step of x' = x + u, with u normal, is safe where |x'| is outside a hole. Were the theorem wrong,
the filter would intervene more often than beta although more than epsilon of the draws are safe.
"""

import pytest
import torch

from safety_filter_ros import CEM, SVMPC, SafetyFilter, System, sample_size

stats = pytest.importorskip("scipy.stats")

EPSILON, BETA = 0.1, 0.05
SAFE_FRACTION = 1.01 * EPSILON  # the hardest case: only just above epsilon
SIGMA = 0.25
TRIALS = 600
SIGNIFICANCE = 1e-3


def jump_filter(samples, sampler):
    hole = SIGMA * stats.norm.isf(SAFE_FRACTION / 2)
    jump = System(
        dynamics=lambda x, u: torch.cat([x[:, :1] + u, x[:, 1:] + 1], 1),  # position, step count
        level=lambda x: torch.where(x[:, 1] < 2, 1.0, x[:, 0].abs() - hole),
        control_min=[-1],
        control_max=[1],
        brake=lambda x: x[:, :1] * 0,
        at_rest=lambda x: x[:, 1] >= 2,
        stopping_steps=0,
    )
    return SafetyFilter(jump, 1, samples, sampler=sampler, extra_candidates=False, seed=samples)


# Neither is fitted, so both draw from N(0, SIGMA^2).
SAMPLERS = [CEM(iterations=0, sigma=SIGMA), SVMPC(iterations=0, sigma=SIGMA, prior_sigma=1e-9)]


def interventions(samples, sampler):
    safety = jump_filter(samples, sampler)
    return sum(safety.step([0, 0], [0]).intervened for _ in range(TRIALS))


def theorem_holds(count):
    return stats.binomtest(count, TRIALS, BETA, "greater").pvalue > SIGNIFICANCE


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_the_safe_fraction_is_the_known_one(sampler):
    safety = jump_filter(10, sampler)
    safety.step([0, 0], [0])
    assert safety.safe_rate(200_000) == pytest.approx(SAFE_FRACTION, abs=0.003)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("sampler", SAMPLERS)
def test_enough_samples_keep_wrong_interventions_under_beta(sampler, exact):
    samples = sample_size(EPSILON, BETA, exact=exact)
    count = interventions(samples, sampler)
    assert theorem_holds(count)
    # The proof needs independent draws, which would all miss exactly this often.
    assert stats.binomtest(count, TRIALS, (1 - SAFE_FRACTION) ** samples).pvalue > SIGNIFICANCE


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_the_same_check_fails_with_half_the_samples(sampler):
    assert not theorem_holds(interventions(sample_size(EPSILON, BETA, exact=True) // 2, sampler))

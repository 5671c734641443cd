import numpy as np
import pytest
import torch
from scipy import stats

from safety_filter_ros import CEM, SVMPC, Circles, InputError, SafetyFilter, Unicycle, sample_size
from safety_filter_ros.sampling.bounds import certified_epsilon
from safety_filter_ros.sampling.noise import HostNoise
from safety_filter_ros.sampling.samplers import Mixture, stein_step

MODES = torch.tensor([[-2.0, 0.0], [2.0, 0.0]])


def two_mode_cost(points):
    return -torch.logsumexp(-(torch.cdist(points, MODES) ** 2) / (2 * 0.5**2), 1)


def noise(rows, columns, seed=0):
    return torch.randn(rows, columns, generator=torch.Generator().manual_seed(seed))


def test_the_sample_sizes_are_the_papers():
    assert [sample_size(epsilon, 1e-16) for epsilon in (0.2, 0.1, 0.01)] == [379, 757, 7569]
    assert sample_size(0.1, 1e-16, exact=True) == 350


@pytest.mark.parametrize("exact", [False, True])
def test_a_sample_size_is_the_least_that_certifies_its_epsilon(exact):
    samples = sample_size(0.05, 1e-6, exact=exact)
    assert certified_epsilon(samples, 1e-6, exact=exact) <= 0.05
    assert certified_epsilon(samples - 1, 1e-6, exact=exact) > 0.05


@pytest.mark.parametrize("epsilon", [0, 1, -0.1, float("nan"), "0.1"])
def test_a_bad_epsilon_is_refused(epsilon):
    with pytest.raises(InputError, match="epsilon"):
        sample_size(epsilon)


def test_the_stein_step_is_the_textbook_one():
    particles, gradients = noise(7, 3).double(), noise(7, 3, seed=1).double()
    bandwidth = (torch.pdist(particles) ** 2).median() / np.log(7)
    offsets = particles[:, None] - particles
    kernel = torch.exp(-(offsets**2).sum(2) / bandwidth)
    direction = (kernel @ gradients + (2 / bandwidth * offsets * kernel[..., None]).sum(1)) / 7
    torch.testing.assert_close(stein_step(particles, gradients, 0.3), particles + 0.3 * direction)


def test_svgd_recovers_both_modes_from_costs_alone():
    sampler = SVMPC(40, 100, alpha=1.0, step_size=1.0, sigma=0.2, prior_sigma=3.0)
    particles = sampler.fit(two_mode_cost, noise(sampler.noise_rows, 2)).means
    nearest = torch.cdist(particles, MODES).argmin(1)
    for index, mode in enumerate(MODES):
        cluster = particles[nearest == index]
        assert len(cluster) >= 12
        assert (cluster.mean(0) - mode).norm() < 0.2
        assert 0.3 < cluster.std(0).mean() < 0.7


def test_cem_settles_on_one_mode():
    sampler = CEM(iterations=15, sigma=2.0, min_sigma=0.05)
    mixture = sampler.fit(two_mode_cost, noise(sampler.noise_rows, 2))
    assert torch.cdist(mixture.means, MODES).min() < 0.1


def test_costs_that_would_overflow_give_finite_weights():
    mixture = SVMPC().fit(lambda points: -1e5 * points[:, 0], noise(SVMPC().noise_rows, 4))
    assert mixture.means.isfinite().all() and mixture.weights.sum() == pytest.approx(1.0)


def test_draws_follow_the_weighted_mixture():
    mixture = Mixture(torch.tensor([[-10.0], [0.0], [10.0]]), torch.tensor([0.2, 0.0, 0.8]), 0.5)
    draws = mixture.draw(noise(20_000, 1), torch.Generator().manual_seed(1))
    assert (draws < 0).float().mean() == pytest.approx(0.2, abs=0.01)
    assert draws.abs().min() > 5 and draws[draws > 0].std() == pytest.approx(0.5, abs=0.01)


def test_the_cpu_noise_is_normal_and_never_reused():
    source = HostNoise(torch.device("cpu"))
    source.seed(0)
    first, second = (source.fill(torch.empty(50_001)).numpy() for _ in range(2))
    assert stats.kstest(first, "norm").pvalue > 0.01
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.02


def test_safe_samples_mostly_pass_an_obstacle_on_both_sides():
    safety, both = SafetyFilter(Unicycle(), 20, 757, "backup", seed=0), 0
    for _ in range(50):
        rollouts = safety.step((0, 0, 0, 1), (0, 0), Circles([[0.9, 0.0]], 0.1)).rollouts()
        ends = rollouts.samples[rollouts.safe, -1]
        beyond = ends[ends[:, 0] > 0.9, 1]
        both += (beyond > 0).sum() >= 5 and (beyond < 0).sum() >= 5
    assert both >= 30  # four in five, over many ticks

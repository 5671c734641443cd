"""The compiled kernels must agree with torch, their reference."""

import subprocess
import sys

import numpy as np
import pytest
import torch
from robots import ROBOTS, state_at, wall
from scipy import stats
from searches import problem, task

from safety_filter_ros import CEM, SVMPC, SafetyFilter
from safety_filter_ros.sampling.backends import CompiledBackend
from safety_filter_ros.sampling.field import CostMapper
from safety_filter_ros.sampling.kernels import cpu, draws, updates
from safety_filter_ros.sampling.kernels.draws import BY_WEIGHT, Stream
from safety_filter_ros.sampling.torch_backend import TorchBackend
from safety_filter_ros.support import lanes


@pytest.mark.parametrize("decay", [0.0, 0.7])
@pytest.mark.parametrize("count", [4, 9, 300])
@pytest.mark.parametrize("name", ROBOTS)
def test_the_kernel_agrees_with_torch(name, count, decay):
    robot = ROBOTS[name]
    found = CompiledBackend(task(robot, decay)).draw(*problem(robot, count))
    expected = TorchBackend(task(robot, decay)).costs(*problem(robot, count), found.samples)
    assert found.costs.std() > 1
    # Millimetres; rounding may tip a few into other cells.
    assert np.quantile(np.abs(expected - found.costs), 0.98) < 0.05
    assert found.least_cost == found.costs.min() and found.safe == (found.costs < 0).sum()
    np.testing.assert_array_equal(found.cheapest[0], found.samples[found.costs.argmin()])


def standard_normal(stream, count, dimension):
    unit = np.zeros((1, dimension), np.float32), *(np.ones(n, np.float32) for n in (1, dimension))
    return cpu.drawn(stream, *unit, count, count).T[:count]


@pytest.mark.parametrize(
    "sampler",
    [SVMPC(), SVMPC(2, 2, prior_sigma=2), SVMPC(7, 3, perturbations=5), CEM(2), CEM(2, 50, 7)],
    ids=str,
)
def test_on_the_same_noise_the_compiled_search_fits_what_torch_fits(sampler):
    robot = ROBOTS["unicycle"]
    scene, work = problem(robot, 9), task(robot, sampler=sampler)
    if isinstance(sampler, SVMPC):
        sizes = sampler.particles, *[sampler.particles * sampler.perturbations] * sampler.iterations
    else:
        sizes = [sampler.population] * sampler.iterations
    noise = [standard_normal(Stream(0, at), size, work.dimension) for at, size in enumerate(sizes)]
    backend = CompiledBackend(work)

    def costs(samples):  # ties go to the first, as in the kernel
        values = backend.costs(*scene, samples.numpy())
        return torch.from_numpy(values.copy() if isinstance(sampler, SVMPC) else ranks(values))

    expected = sampler.fit(costs, torch.from_numpy(np.vstack(noise).copy()))
    means, weights, sigmas = backend.draw(*scene).mixture
    np.testing.assert_allclose(means, expected.means, atol=2e-3)
    np.testing.assert_allclose(weights, expected.weights, atol=0.01)
    np.testing.assert_allclose(sigmas, np.broadcast_to(expected.sigma, (1, 8))[0], atol=1e-4)


def ranks(values):
    return stats.rankdata(values, "ordinal").astype(np.float32)


def test_ranked_finds_each_place_among_ties():
    values = np.random.default_rng(0).integers(0, 9, 30).astype(np.float32)
    assert [updates.ranked(values, rank) for rank in range(30)] == sorted(values)


def test_the_generator_gives_philoxs_published_answers_in_python_and_in_lanes():
    key, counter = 0x299F31D0_A4093822, (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344)
    assert draws.philox(key, counter) == (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1)
    stream, in_python = Stream(key, 2**32 + 5), np.zeros((11, lanes.WIDTH), np.float32)
    means = np.arange(33, dtype=np.float32).reshape(3, 11)
    mixture = means, np.float32([0.3, 0.3, 0.4]), np.ones(11, np.float32)
    for column in range(lanes.WIDTH):
        draws.draw(stream, *mixture, BY_WEIGHT, in_python, column)
    np.testing.assert_allclose(cpu.drawn(stream, *mixture, BY_WEIGHT, 16), in_python, atol=1e-3)


def test_the_kernels_noise_is_normal_and_independent_over_axes_samples_batches_and_seeds():
    streams = Stream(0, 0), Stream(0, 1), Stream(1, 0)
    noise = np.hstack([standard_normal(stream, 20_001, 11) for stream in streams])
    assert stats.kstest(noise.ravel(), "norm").pvalue > 0.01
    neighbours = np.hstack([noise[1:], noise[:-1]])
    for values in neighbours, neighbours**2:
        assert np.abs(np.corrcoef(values.T) - np.eye(66)).max() < 0.035  # five deviations


def test_the_kernels_draws_follow_the_weighted_mixture():
    mixture = np.float32([[-10], [0], [10]]), np.float32([0.2, 0, 0.8]), np.float32([0.5])
    found = cpu.drawn(Stream(1, 0), *mixture, BY_WEIGHT, 20_000)
    assert (found < 0).mean() == pytest.approx(0.2, abs=0.01)
    assert np.abs(found).min() > 5 and found[found > 0].std() == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("sampler", [SVMPC(), CEM()], ids=["svmpc", "cem"])
def test_no_two_batches_share_their_noise_until_the_seed_is_set_again(sampler):
    robot = ROBOTS["unicycle"]
    scene, backend = problem(robot, 9), CompiledBackend(task(robot, sampler=sampler))
    first, second = backend.draw(*scene), backend.draw(*scene)
    more = [backend.promising(*scene, second.mixture, 200) for _ in range(2)]
    rows = np.vstack([first.samples, second.samples, *more])
    assert len(more[0]) and len(np.unique(rows, axis=0)) == len(rows)
    backend.seed(0)
    np.testing.assert_array_equal(backend.draw(*scene).samples, first.samples)


def test_the_field_gives_the_nearest_of_many_points():
    random = np.random.default_rng(0)
    discs = random.uniform((-2.5, -2.5, 0.0), (2.5, 2.5, 0.05), (400, 3))
    room = CostMapper(np.zeros((1, 3))).room(discs, 2.0)
    across = (np.arange(len(room)) + 0.5) * 4.0 / len(room) - 2.0
    cells = np.stack(np.meshgrid(across, across), -1)
    exact = (np.linalg.norm(cells[..., None, :] - discs[:, :2], axis=-1) - discs[:, 2]).min(-1)
    assert np.quantile(np.abs(room - exact), 0.99) < 0.01


def test_a_device_error_runs_the_backup(monkeypatch):
    def lost(*_):
        raise RuntimeError("CUDA error: device lost")

    robot = ROBOTS["diff_drive"]
    safety, state = SafetyFilter(robot, seed=0), state_at(robot, 1.0)
    before = safety.step(state, (1.0, 0.0), wall(3.0))
    monkeypatch.setattr(CompiledBackend, "draw", lost)
    decision = safety.step(robot.step(state, before.control), (1.0, 0.0), wall(3.0))
    assert decision.status == "fault" and "device lost" in decision.reason
    np.testing.assert_array_equal(decision.control, before.backup[0])


def test_without_numba_it_runs_on_torch_and_says_so_once():
    code = """
import sys; sys.modules["numba"] = None
from safety_filter_ros import Circles, SafetyFilter, Unicycle
for x in (2.0, 0.3):
    print(SafetyFilter(Unicycle(), seed=0).step((0, 0, 0, 1), (0, 0), Circles([x, 0], 0.1)).status)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["pass", "emergency"]
    assert done.stderr.count("Numba is not installed") == 1

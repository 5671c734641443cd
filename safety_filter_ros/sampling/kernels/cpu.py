"""A whole search in one compiled call, on one core."""

from typing import cast

import numpy as np

from safety_filter_ros.sampling.draws import Scene, summary
from safety_filter_ros.sampling.kernels import updates
from safety_filter_ros.sampling.kernels.draws import BY_WEIGHT, Stream, draw
from safety_filter_ros.sampling.kernels.updates import CrossEntropy, Stein, Team
from safety_filter_ros.support.jit import compiled, inlined, vectorised
from safety_filter_ros.support.lanes import WIDTH, store, wide

# The fields of `Draws`; the mixture is its means, weights and deviations.
Found = tuple[np.ndarray, np.ndarray, tuple[np.ndarray, float, int], tuple[np.ndarray, ...]]
# What `score` is asked for. As Python's own booleans, each would be compiled apart.
COSTS, VERDICTS = cast(bool, np.False_), cast(bool, np.True_)


@inlined
def padded(count: int) -> int:
    """Whole vectors. What the spare lanes draw is never read."""
    return (count + WIDTH - 1) // WIDTH * WIDTH


@vectorised
def score(scene: Scene, samples: np.ndarray, verdict: bool) -> np.ndarray:
    """The costs of `samples` (D, K), where K is `padded`."""
    costs = np.empty((1, samples.shape[1]), np.float32)
    for first in range(0, samples.shape[1], WIDTH):
        columns = wide(first)
        store(costs, 0, columns, scene.cost(samples, columns, verdict))
    return costs[0]


@vectorised
def drawn(
    stream: Stream,
    means: np.ndarray,
    weights: np.ndarray,
    sigmas: np.ndarray,
    each: int,
    count: int,
) -> np.ndarray:
    """At least `count` columns, as `draw` fills them."""
    samples = np.empty((len(sigmas), padded(count)), np.float32)
    for first in range(0, count, WIDTH):
        draw(stream, means, weights, sigmas, each, samples, wide(first))
    return samples


@vectorised
def stein_update(
    stein: Stein, particles: np.ndarray, trials: np.ndarray, costs: np.ndarray
) -> None:
    alone, size = Team(0, 1, 0, 1), len(particles)
    squares = np.empty(size * (size - 1) // 2, np.float32)
    pulls, moves = np.empty_like(particles), np.empty_like(particles)
    updates.weigh_trials(alone, stein, costs)
    updates.measure_pairs(alone, particles, squares)
    sharpness = updates.sharpness_of(stein, squares)
    updates.find_pulls(alone, stein, sharpness, particles, trials, costs, pulls)
    updates.move_particles(alone, stein, sharpness, squares, pulls, particles, moves)


@vectorised
def cem_update(
    cem: CrossEntropy, trials: np.ndarray, costs: np.ndarray, means: np.ndarray, sigmas: np.ndarray
) -> None:
    updates.refit(Team(0, 1, 0, 1), cem, trials, costs[: cem.population], means, sigmas)


@compiled
def stein_search(scene: Scene, stein: Stein, stream: Stream, warm: np.ndarray, count: int) -> Found:
    """Algorithm 2, and then `count` draws. It takes `iterations` + 2 batches of the `stream`.

    The rows of `warm` (k, D) are the first particles, and the prior gives the rest.
    """
    size, each, dimension, (key, batch) = (
        stein.particles,
        stein.perturbations,
        warm.shape[1],
        stream,
    )
    particles, weights = np.zeros((size, dimension), np.float32), np.zeros(size, np.float32)
    sigmas = np.full(dimension, stein.prior_sigma)
    trials = drawn(stream, particles, weights, sigmas, size, size)
    _copy_transposed(trials, particles, size, dimension)
    _copy_transposed(warm.T, particles, min(len(warm), size), dimension)
    sigmas[:] = stein.sigma
    for turn in range(1, stein.iterations + 1):
        trials = drawn(Stream(key, batch + turn), particles, weights, sigmas, each, size * each)
        stein_update(stein, particles, trials, score(scene, trials, COSTS))
        stein = updates.cooled(stein)
        sigmas[:] = stein.sigma
    trials = np.zeros((dimension, padded(size)), np.float32)
    _copy_transposed(particles, trials, dimension, size)
    weights = score(scene, trials, COSTS)[:size]
    updates.soften(weights, 0, size, stein.alpha)
    last = Stream(key, batch + stein.iterations + 1)
    samples = drawn(last, particles, weights, sigmas, BY_WEIGHT, count)
    costs = score(scene, samples, VERDICTS)[:count]
    return samples[:, :count].T, costs, summary(samples.T, costs), (particles, weights, sigmas)


@compiled
def cem_search(
    scene: Scene, cem: CrossEntropy, stream: Stream, warm: np.ndarray, count: int
) -> Found:
    """The cross-entropy method, and then `count` draws. It takes `iterations` + 1 batches.

    The first row of `warm` (k, D), if it has one, is the first mean.
    """
    dimension = warm.shape[1]
    means, weights = np.zeros((1, dimension), np.float32), np.ones(1, np.float32)
    _copy_transposed(warm.T, means, min(len(warm), 1), dimension)
    sigmas, each, (key, batch) = np.full(dimension, cem.sigma), cem.population, stream
    for turn in range(cem.iterations):
        trials = drawn(Stream(key, batch + turn), means, weights, sigmas, each, each)
        cem_update(cem, trials, score(scene, trials, COSTS), means, sigmas)
    last = Stream(key, batch + cem.iterations)
    samples = drawn(last, means, weights, sigmas, BY_WEIGHT, count)
    costs = score(scene, samples, VERDICTS)[:count]
    return samples[:, :count].T, costs, summary(samples.T, costs), (means, weights, sigmas)


@inlined
def _copy_transposed(source: np.ndarray, target: np.ndarray, rows: int, columns: int) -> None:
    for row in range(rows):
        for column in range(columns):
            target[row, column] = source[column, row]

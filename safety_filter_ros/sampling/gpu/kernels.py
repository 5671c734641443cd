"""The CUDA kernels, which only share out the work of `sampling/kernels/` among threads.

They are plain functions, so that they can be compiled for a GPU that is not there. Costs and
weights are tables of one row.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

from numba import cuda

from safety_filter_ros.sampling.kernels import updates
from safety_filter_ros.sampling.kernels.draws import BY_WEIGHT, Stream, draw
from safety_filter_ros.sampling.kernels.updates import CrossEntropy, Stein, Team
from safety_filter_ros.support.jit import inlined
from safety_filter_ros.support.lanes import single, store

Array = Any  # on the device
COUNTERS = KEY, BATCH, WARM = 0, 1, 2  # a search's `Stream`, and how many particles it is given


@cache
def sampling(join: Callable[..., Any]) -> Callable[..., None]:
    """The kernel for the scenes that `join` rebuilds."""

    def sample(
        numbers: Array,
        arrays: tuple[Array, ...],
        counters: Array,
        turn: int,
        means: Array,
        weights: Array,
        sigmas: Array,
        each: int,
        samples: Array,
        costs: Array,
    ) -> None:
        """A thread draws one sample, rolls it out and scores it."""
        thread = cuda.grid(1)
        if thread < costs.shape[1]:
            column, stream = single(thread), Stream(counters[KEY], counters[BATCH] + turn)
            draw(stream, means, weights[0], sigmas, each, samples, column)
            cost = join(numbers, arrays).cost(samples, column, each == BY_WEIGHT)
            store(costs, 0, column, cost)

    return sample


def scatter(
    counters: Array, warm: Array, origin: Array, sigmas: Array, trials: Array, particles: Array
) -> None:
    """Line 1 of Algorithm 2: a thread takes one particle from the warm start, or from the prior."""
    thread = cuda.grid(1)
    if thread < len(particles):
        stream, given = Stream(counters[KEY], counters[BATCH]), thread < counters[WARM]
        draw(stream, origin, sigmas, sigmas, len(particles), trials, single(thread))
        for axis in range(len(trials)):
            particles[thread, axis] = warm[thread, axis] if given else trials[axis, thread]


def copy_row(source: Array, target: Array) -> None:
    for axis in range(source.shape[1]):
        target[0, axis] = source[0, axis]


def stein_update(
    stein: Stein,
    particles: Array,
    trials: Array,
    costs: Array,
    squares: Array,
    pulls: Array,
    moves: Array,
) -> None:
    """Lines 4 to 7, in one block."""
    team = _team()
    updates.weigh_trials(team, stein, costs[0])
    updates.measure_pairs(team, particles, squares)
    cuda.syncthreads()
    sharpness = updates.sharpness_of(stein, squares)
    updates.find_pulls(team, stein, sharpness, particles, trials, costs[0], pulls)
    cuda.syncthreads()
    updates.move_particles(team, stein, sharpness, squares, pulls, particles, moves)


def weigh(stein: Stein, costs: Array) -> None:
    """Lines 8 and 9, in one thread: the particles' costs become their weights."""
    updates.soften(costs[0], 0, stein.particles, stein.alpha)


def cem_update(cem: CrossEntropy, trials: Array, costs: Array, means: Array, sigmas: Array) -> None:
    """In one block."""
    updates.refit(_team(), cem, trials, costs[0], means, sigmas)


@inlined
def _team() -> Team:
    row, column = int(cuda.threadIdx.y), int(cuda.threadIdx.x)
    return Team(row, int(cuda.blockDim.y), column, int(cuda.blockDim.x))

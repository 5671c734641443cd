"""The samplers' updates, in float32. `samplers.py` is their reference.

A `Team` shares out each step, and must finish it before any member begins the next.
"""

import math
from typing import NamedTuple

import numpy as np

from safety_filter_ros.support.jit import inlined

_HUGE, _TINY = np.float32(1e30), np.float32(1e-12)
_ZERO, _ONE = np.float32(0), np.float32(1)


class Team(NamedTuple):
    """One member of a grid of threads. It takes every so many rows, and columns of them."""

    row: int
    rows: int
    column: int
    columns: int


class Stein(NamedTuple):
    """The settings of `SVMPC`."""

    particles: int
    iterations: int
    perturbations: int
    alpha: np.float32
    step_size: np.float32
    sigma: np.float32
    prior_sigma: np.float32
    cooling: np.float32


class CrossEntropy(NamedTuple):
    """The settings of `CEM`."""

    iterations: int
    population: int
    elites: int
    sigma: np.float32
    min_sigma: np.float32


@inlined
def cooled(stein: Stein) -> Stein:
    """The settings of the next iteration. The step shrinks with the variance that it divides by."""
    particles, iterations, perturbations, alpha, step_size, sigma, prior_sigma, cooling = stein
    step_size, sigma = step_size * cooling * cooling, sigma * cooling
    return Stein(
        particles, iterations, perturbations, alpha, step_size, sigma, prior_sigma, cooling
    )


@inlined
def soften(costs: np.ndarray, first: int, count: int, alpha: np.float32) -> None:
    """Turns a run of `costs` into its softmin weights."""
    lowest, total, run = _HUGE, _ZERO, costs[first : first + count]
    for index in range(len(run)):
        lowest = min(lowest, run[index])
    for index in range(len(run)):
        run[index] = math.exp(alpha * (lowest - run[index]))
        total += run[index]
    for index in range(len(run)):
        run[index] /= total


@inlined
def weigh_trials(team: Team, stein: Stein, costs: np.ndarray) -> None:
    member, members = team.row * team.columns + team.column, team.rows * team.columns
    for particle in range(member, stein.particles, members):
        soften(costs, particle * stein.perturbations, stein.perturbations, stein.alpha)


@inlined
def measure_pairs(team: Team, particles: np.ndarray, squares: np.ndarray) -> None:
    for i in range(team.row, len(particles), team.rows):
        for j in range(team.column, i, team.columns):
            square = _ZERO
            for axis in range(particles.shape[1]):
                apart = particles[i, axis] - particles[j, axis]
                square += apart * apart
            squares[_pair(i, j)] = square


@inlined
def sharpness_of(stein: Stein, squares: np.ndarray) -> np.float32:
    """The RBF kernel's inverse bandwidth. Of two middle values torch's median is the lower."""
    median = max(ranked(squares, (len(squares) - 1) // 2), _TINY)
    return np.float32(math.log(np.float32(stein.particles))) / median


@inlined
def find_pulls(
    team: Team,
    stein: Stein,
    sharpness: np.float32,
    particles: np.ndarray,
    trials: np.ndarray,
    weights: np.ndarray,
    pulls: np.ndarray,
) -> None:
    """Lines 4 and 5: each particle's gradient, plus its part in the repulsion of the others."""
    precision = _ONE / (stein.sigma * stein.sigma)
    inward = _ONE / (stein.prior_sigma * stein.prior_sigma) + sharpness + sharpness
    for i in range(team.row, len(particles), team.rows):
        first = np.uint64(i * stein.perturbations)  # unsigned, so no check for a negative index
        for axis in range(team.column, particles.shape[1], team.columns):
            own, shift = particles[i, axis], _ZERO
            for trial in range(first, first + np.uint64(stein.perturbations)):
                shift += weights[trial] * (trials[axis, trial] - own)
            pulls[i, axis] = shift * precision - own * inward


@inlined
def move_particles(
    team: Team,
    stein: Stein,
    sharpness: np.float32,
    squares: np.ndarray,
    pulls: np.ndarray,
    particles: np.ndarray,
    moves: np.ndarray,
) -> None:
    """Lines 6 and 7."""
    size, dimension = particles.shape
    for i in range(team.row, size, team.rows):
        total = _ZERO
        for axis in range(team.column, dimension, team.columns):
            moves[i, axis] = _ZERO
        for j in range(size):
            square = _ZERO if i == j else squares[_pair(max(i, j), min(i, j))]
            likeness = np.float32(math.exp(-sharpness * square))
            total += likeness
            for axis in range(team.column, dimension, team.columns):
                moves[i, axis] += likeness * pulls[j, axis]
        outward, share = (sharpness + sharpness) * total, stein.step_size / np.float32(size)
        for axis in range(team.column, dimension, team.columns):
            particles[i, axis] += share * (moves[i, axis] + outward * particles[i, axis])


@inlined
def refit(
    team: Team,
    cem: CrossEntropy,
    trials: np.ndarray,
    costs: np.ndarray,
    means: np.ndarray,
    sigmas: np.ndarray,
) -> None:
    """The mean and deviation of the elites. Of equal costs the first count."""
    worst, ties = ranked(costs, cem.elites - 1), cem.elites
    for trial in range(len(costs)):
        ties -= int(costs[trial] < worst)
    member, members = team.row * team.columns + team.column, team.rows * team.columns
    for axis in range(member, len(trials), members):
        count, mean, scatter, tied = _ZERO, _ZERO, _ZERO, 0
        for trial in range(len(costs)):
            tied += int(costs[trial] == worst)
            if costs[trial] < worst or (costs[trial] == worst and tied <= ties):
                apart, count = trials[axis, trial] - mean, count + _ONE
                mean += apart / count
                scatter += apart * (trials[axis, trial] - mean)
        means[0, axis] = mean
        sigmas[axis] = max(np.float32(math.sqrt(scatter / (count - _ONE))), cem.min_sigma)


@inlined
def ranked(values: np.ndarray, rank: int) -> np.float32:
    """`sorted(values)[rank]`, without writing. In random order it takes n log n steps."""
    low, high = -_HUGE, _HUGE
    for pivot in range(len(values)):
        value = values[pivot]
        if value > low and value < high:
            count = 0
            for index in range(len(values)):
                count += int(values[index] <= value)
            low, high = (low, value) if count > rank else (value, high)
    return high


@inlined
def _pair(i: int, j: int) -> int:
    return i * (i - 1) // 2 + j

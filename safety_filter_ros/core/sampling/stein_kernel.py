"""`SVMPC.update` in one compiled call. On tensors this small, torch's time is all overhead."""

import math

import numpy as np
import torch
from torch import Tensor

from safety_filter_ros.core.sampling.samplers import SVMPC
from safety_filter_ros.support.jit import vectorised


def compiled_update(sampler: SVMPC, particles: Tensor, nudges: Tensor, costs: Tensor) -> Tensor:
    arrays = particles.numpy(), nudges.numpy(), costs.numpy()
    numbers = map(float, (sampler.alpha, sampler.sigma, sampler.prior_sigma, sampler.step_size))
    return torch.from_numpy(_update(*arrays, *numbers))


@vectorised
def _update(
    particles: np.ndarray,
    nudges: np.ndarray,
    costs: np.ndarray,
    alpha: float,
    sigma: float,
    prior_sigma: float,
    step_size: float,
) -> np.ndarray:
    size, draws, dimension = nudges.shape
    gradients = particles * np.float32(-1 / prior_sigma**2)
    for i in range(size):
        own = costs[i * draws : (i + 1) * draws]
        weights = np.exp(np.float32(alpha) * (own.min() - own))
        weights /= np.float32(weights.sum() * sigma)
        for draw in range(draws):
            for axis in range(dimension):
                gradients[i, axis] += weights[draw] * nudges[i, draw, axis]

    squares, pairs = np.zeros((size, size), np.float32), np.empty(size * (size - 1) // 2)
    for i in range(size):
        for j in range(i):
            square = np.float32(0)
            for axis in range(dimension):
                square += (particles[i, axis] - particles[j, axis]) ** 2
            squares[i, j] = squares[j, i] = pairs[i * (i - 1) // 2 + j] = square
    # Of two middle values torch's median is the lower.
    sharpness = math.log(size) / max(np.sort(pairs)[(len(pairs) - 1) // 2], 1e-12)

    moved, repulsion = particles.copy(), np.float32(2 * sharpness)
    for i in range(size):
        for j in range(size):
            share = np.float32(math.exp(-sharpness * squares[i, j]) * step_size / size)
            for axis in range(dimension):
                apart = particles[i, axis] - particles[j, axis]
                moved[i, axis] += share * (gradients[j, axis] + repulsion * apart)
    return moved

"""Sampling distributions over manoeuvres, written once on tensors for any device.

A manoeuvre is `knots` values for each control, scaled to [-1, 1], each held for an equal share of
the horizon. With `knots=None` there is one a step. Nothing here reads a value back from the device.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import torch
from torch import Tensor

from safety_filter_ros.support.checks import count, number

Costs = Callable[[Tensor], Tensor]  # (K, D) manoeuvres to (K,) costs


class Mixture(NamedTuple):
    means: Tensor  # (m, D)
    weights: Tensor  # (m,)
    sigma: Tensor | float

    def draw(self, noise: Tensor, generator: torch.Generator) -> Tensor:
        """One independent draw for each row of standard normal `noise`."""
        chance = torch.rand(len(noise), generator=generator, device=noise.device)
        chosen = torch.bucketize(chance, self.weights.cumsum(0)[:-1], right=True)
        draws = self.means.index_select(0, chosen)
        if isinstance(self.sigma, Tensor):
            return draws.addcmul_(noise, self.sigma)
        return draws.add_(noise, alpha=self.sigma)


@cache
def _pair_table(size: int, device: torch.device) -> Tensor:
    """For each two particles, their place among `pdist`'s results."""
    rows, columns = torch.triu_indices(size, size, 1)
    table = torch.zeros(size, size, dtype=torch.long)
    table[rows, columns] = table[columns, rows] = torch.arange(len(rows))
    return table.to(device)


def stein_step(particles: Tensor, gradients: Tensor, step_size: float) -> Tensor:
    """Lines 6 and 7 of Algorithm 2: SVGD with the RBF kernel and the median bandwidth.

    On tensors this small each call costs more than its arithmetic, so there are few of them.
    """
    size = particles.shape[0]
    squares = torch.pdist(particles)
    median = squares.mul_(squares).median().clamp_min_(1e-12)
    sharpness = math.log(size)  # the bandwidth is median / sharpness
    likeness = squares.div_(median).mul_(-sharpness).exp_()
    kernel = likeness.take(_pair_table(size, particles.device)).fill_diagonal_(1.0)
    spread = particles / median
    pull = torch.add(gradients, spread, alpha=-2 * sharpness)
    moved = torch.addmm(particles, kernel, pull, alpha=step_size / size)
    return moved.addcmul_(spread, kernel.sum(1, True), value=2 * sharpness * step_size / size)


@dataclass(frozen=True)
class SVMPC:
    """Algorithm 2. The likelihood's gradient is estimated from `perturbations` draws a particle."""

    particles: int = 12
    iterations: int = 5
    alpha: float = 0.1
    step_size: float = 0.25
    perturbations: int = 16
    sigma: float = 0.7
    prior_sigma: float = 1.0
    knots: int | None = 4

    def __post_init__(self) -> None:
        count("particles", self.particles, 2, 256)
        count("iterations", self.iterations, 0, 100)
        count("perturbations", self.perturbations, 1, 1024)
        count("knots", 1 if self.knots is None else self.knots, 1, 1000)
        for name in ("alpha", "step_size", "sigma", "prior_sigma"):
            number(name, getattr(self, name))

    @property
    def noise_rows(self) -> int:
        return self.particles * (1 + self.iterations * self.perturbations)

    def update(self, particles: Tensor, nudges: Tensor, costs: Tensor) -> Tensor:
        """Lines 4 to 7, from the `costs` (m x S) of the particles moved by `nudges` (m, S, D)."""
        weights = (costs.view(self.particles, 1, -1) * -self.alpha).softmax(2)
        gradients = torch.baddbmm(  # the prior's, plus the likelihood's
            particles.unsqueeze(1),
            weights,
            nudges,
            beta=-(self.prior_sigma**-2),
            alpha=1 / self.sigma,
        )
        return stein_step(particles, gradients.squeeze(1), self.step_size)

    def fit(self, costs: Costs, noise: Tensor) -> Mixture:
        size, dimension = self.particles, noise.shape[1]
        particles = noise[:size] * self.prior_sigma  # line 1
        rounds = noise[size:].view(self.iterations, size, self.perturbations, dimension)
        for nudges in rounds.unbind():
            trials = torch.add(particles.unsqueeze(1), nudges, alpha=self.sigma)
            particles = self.update(particles, nudges, costs(trials.view(-1, dimension)))
        weights = costs(particles).mul_(-self.alpha).softmax(0)  # lines 8 and 9, in log space
        return Mixture(particles, weights, self.sigma)


@dataclass(frozen=True)
class CEM:
    """The cross-entropy method: one diagonal Gaussian, refitted to its best draws."""

    iterations: int = 5
    population: int = 192
    elites: int = 19
    sigma: float = 1.0
    min_sigma: float = 0.3
    knots: int | None = 4

    def __post_init__(self) -> None:
        count("iterations", self.iterations, 0, 100)
        count("elites", self.elites, 2, count("population", self.population, 2, 100_000))
        count("knots", 1 if self.knots is None else self.knots, 1, 1000)
        number("sigma", self.sigma)
        number("min_sigma", self.min_sigma, zero=True)

    @property
    def noise_rows(self) -> int:
        return self.iterations * self.population

    def fit(self, costs: Costs, noise: Tensor) -> Mixture:
        dimension = noise.shape[1]
        mean, sigma = noise.new_zeros(1, dimension), noise.new_full((1, dimension), self.sigma)
        for nudges in noise.view(self.iterations, self.population, dimension).unbind():
            trials = torch.addcmul(mean, nudges, sigma)
            best = trials.index_select(0, costs(trials).topk(self.elites, largest=False).indices)
            sigma, mean = torch.std_mean(best, 0, keepdim=True)
            sigma = sigma.clamp_min(self.min_sigma)
        return Mixture(mean, noise.new_ones(1), sigma)


Sampler = SVMPC | CEM

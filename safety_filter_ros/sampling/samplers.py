"""Sampling distributions over manoeuvres, written once on tensors for any device.

A manoeuvre is `knots` values for each control, scaled to [-1, 1], each held for an equal share of
the horizon. With `knots=None` there is one a step. Nothing here reads a value back from the device.

torch is imported where it is used, since the compiled kernels read only the samplers' settings.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

from safety_filter_ros.support.checks import count, number

if TYPE_CHECKING:
    import torch
    from torch import Tensor

Costs = Callable[["Tensor"], "Tensor"]  # (K, D) manoeuvres to (K,) costs


class Mixture(NamedTuple):
    means: Tensor  # (m, D)
    weights: Tensor  # (m,)
    sigma: Tensor | float

    def draw(self, noise: Tensor, generator: torch.Generator) -> Tensor:
        """One independent draw for each row of standard normal `noise`."""
        import torch

        chance = torch.rand(len(noise), generator=generator, device=noise.device)
        chosen = torch.bucketize(chance, self.weights.cumsum(0)[:-1], right=True)
        draws = self.means.index_select(0, chosen)
        if isinstance(self.sigma, torch.Tensor):
            return draws.addcmul_(noise, self.sigma)
        return draws.add_(noise, alpha=self.sigma)


@cache
def _pair_table(size: int, device: torch.device) -> Tensor:
    """For each two particles, their place among `pdist`'s results."""
    import torch

    rows, columns = torch.triu_indices(size, size, 1)
    table = torch.zeros(size, size, dtype=torch.long)
    table[rows, columns] = table[columns, rows] = torch.arange(len(rows))
    return table.to(device)


def stein_step(particles: Tensor, gradients: Tensor, step_size: float) -> Tensor:
    """Lines 6 and 7 of Algorithm 2: SVGD with the RBF kernel and the median bandwidth.

    On tensors this small each call costs more than its arithmetic, so there are few of them.
    """
    import torch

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
    """Algorithm 2. The likelihood's gradient is estimated from `perturbations` draws a particle.

    After each iteration `sigma` shrinks by the factor `cooling`. The paper's does not shrink.
    """

    particles: int = 12
    iterations: int = 5
    alpha: float = 0.1
    step_size: float = 0.25
    perturbations: int = 16
    sigma: float = 0.7
    prior_sigma: float = 1.0
    knots: int | None = 4
    cooling: float = 1.0

    def __post_init__(self) -> None:
        count("particles", self.particles, 2, 256)
        count("iterations", self.iterations, 0, 100)
        count("perturbations", self.perturbations, 1, 1024)
        count("knots", 1 if self.knots is None else self.knots, 1, 1000)
        for name in ("alpha", "step_size", "sigma", "prior_sigma", "cooling"):
            number(name, getattr(self, name))

    @property
    def noise_rows(self) -> int:
        return self.particles * (1 + self.iterations * self.perturbations)

    def update(
        self, particles: Tensor, nudges: Tensor, costs: Tensor, scale: float = 1.0
    ) -> Tensor:
        """Lines 4 to 7, from the `costs` (m x S) of the particles moved by `nudges` (m, S, D).

        `scale` is what cooling has left of `sigma`.
        """
        weights = (costs.view(self.particles, 1, -1) * -self.alpha).softmax(2)
        gradients = particles.unsqueeze(1).baddbmm(  # the prior's, plus the likelihood's
            weights, nudges, beta=-(self.prior_sigma**-2), alpha=1 / (self.sigma * scale)
        )
        return stein_step(particles, gradients.squeeze(1), self.step_size * scale**2)

    def fit(self, costs: Costs, noise: Tensor, warm: Tensor | None = None) -> Mixture:
        """The rows of `warm` are the first particles, and the prior gives the rest."""
        size, dimension, scale = self.particles, noise.shape[1], 1.0
        particles = noise[:size] * self.prior_sigma  # line 1
        if warm is not None:
            particles[: len(warm)] = warm[:size]
        rounds = noise[size:].view(self.iterations, size, self.perturbations, dimension)
        for nudges in rounds.unbind():
            trials = particles.unsqueeze(1).add(nudges, alpha=self.sigma * scale)
            particles = self.update(particles, nudges, costs(trials.view(-1, dimension)), scale)
            scale *= self.cooling
        weights = costs(particles).mul_(-self.alpha).softmax(0)  # lines 8 and 9, in log space
        return Mixture(particles, weights, self.sigma * scale)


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

    def fit(self, costs: Costs, noise: Tensor, warm: Tensor | None = None) -> Mixture:
        """The first row of `warm` is the first mean."""
        import torch

        dimension = noise.shape[1]
        mean, sigma = noise.new_zeros(1, dimension), noise.new_full((1, dimension), self.sigma)
        mean = warm[:1] if warm is not None and len(warm) else mean
        for nudges in noise.view(self.iterations, self.population, dimension).unbind():
            trials = torch.addcmul(mean, nudges, sigma)
            best = trials.index_select(0, costs(trials).topk(self.elites, largest=False).indices)
            sigma, mean = torch.std_mean(best, 0, keepdim=True)
            sigma = sigma.clamp_min(self.min_sigma)
        return Mixture(mean, noise.new_ones(1), sigma)


Sampler = SVMPC | CEM

"""Lines 2 to 4 of Algorithm 1 on torch: fit the sampling distribution, then draw N times."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch

from safety_filter_ros.core.sampling.noise import DeviceNoise, HostNoise
from safety_filter_ros.core.sampling.samplers import Costs, Mixture, Sampler
from safety_filter_ros.support import jit

CPU = torch.device("cpu")


class Draws(NamedTuple):
    samples: np.ndarray  # (N, D), in any layout
    costs: np.ndarray
    cheapest: np.ndarray  # (1, D)
    least_cost: float
    safe: int  # how many cost less than zero
    particles: np.ndarray
    mixture: Any  # in the form of the search that fitted it


@jit.inlined
def summary(samples: np.ndarray, costs: np.ndarray) -> tuple[np.ndarray, float, int]:
    """`cheapest`, `least_cost` and `safe` of `Draws`, which is all that most ticks read."""
    best = costs.argmin()
    return samples[best : best + 1].copy(), float(costs[best]), int((costs < 0).sum())


class Search:
    def __init__(
        self, sampler: Sampler, samples: int, dimension: int, device: torch.device
    ) -> None:
        self.sampler, self.samples, self.device = sampler, samples, device
        on_host = device.type == "cpu" and jit.AVAILABLE
        self._kind, self._dimension = HostNoise if on_host else DeviceNoise, dimension

    @cached_property
    def _source(self) -> DeviceNoise:
        """Made on first use, so that a GPU that fails does so inside a guarded call."""
        source = self._kind(self.device)
        source.seed(0)
        return source

    def seed(self, seed: int) -> None:
        self._source.seed(seed)

    @torch.inference_mode()
    def __call__(self, costs: Costs) -> Draws:
        noise = self._noise(self.sampler.noise_rows + self.samples)
        mixture = self.sampler.fit(costs, noise[self.samples :])
        samples = mixture.draw(noise[: self.samples], self._source.generator)
        found = samples, costs(samples), mixture.means
        on_host, their_costs, particles = (tensor.cpu().numpy() for tensor in found)
        return Draws(on_host, their_costs, *summary(on_host, their_costs), particles, mixture)

    @torch.inference_mode()
    def promising(self, costs: Costs, mixture: Mixture, count: int) -> np.ndarray:
        """Of `count` fresh draws, those that cost less than zero."""
        samples = mixture.draw(self._noise(count), self._source.generator)
        return samples[costs(samples) < 0].cpu().numpy()

    def _noise(self, rows: int) -> torch.Tensor:
        return self._source.fill(torch.empty(rows, self._dimension, device=self.device))

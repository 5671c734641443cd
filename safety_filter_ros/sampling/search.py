"""Lines 2 to 4 of Algorithm 1 on torch: fit the sampling distribution, then draw N times."""

from functools import cached_property

import numpy as np
import torch

from safety_filter_ros.sampling.draws import Draws, summary
from safety_filter_ros.sampling.noise import DeviceNoise, HostNoise
from safety_filter_ros.sampling.samplers import Costs, Mixture, Sampler
from safety_filter_ros.support import jit

CPU = torch.device("cpu")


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
    def __call__(self, costs: Costs, warm: np.ndarray | None = None) -> Draws:
        noise = self._noise(self.sampler.noise_rows + self.samples)
        start = None if warm is None else torch.from_numpy(warm)
        mixture = self.sampler.fit(costs, noise[self.samples :], start)
        samples = mixture.draw(noise[: self.samples], self._source.generator)
        found = samples, costs(samples), mixture.means
        on_host, their_costs, particles = (tensor.cpu().numpy() for tensor in found)
        return Draws(on_host, their_costs, *summary(on_host, their_costs), particles, mixture)

    @torch.inference_mode()
    def promising(
        self, costs: Costs, mixture: Mixture, count: int, under: float = 0.0
    ) -> np.ndarray:
        """Make `count` fresh draws, and keep those that cost `under`."""
        samples = mixture.draw(self._noise(count), self._source.generator)
        return samples[costs(samples) < under].cpu().numpy()

    def _noise(self, rows: int) -> torch.Tensor:
        return self._source.fill(torch.empty(rows, self._dimension, device=self.device))

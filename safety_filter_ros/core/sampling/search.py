"""Lines 2 to 4 of Algorithm 1: fit the sampling distribution, then draw N times from it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from safety_filter_ros.core.sampling.noise import DeviceNoise, HostNoise
from safety_filter_ros.core.sampling.samplers import Costs, Mixture, Sampler
from safety_filter_ros.support import jit


class Draws(NamedTuple):
    samples: np.ndarray  # (N, D)
    costs: np.ndarray
    particles: np.ndarray
    mixture: Mixture  # stays on the device


class Search:
    def __init__(
        self, sampler: Sampler, samples: int, dimension: int, device: torch.device, seed: int
    ) -> None:
        self.sampler, self.samples, self.device = sampler, samples, device
        self._source = (HostNoise if device.type == "cpu" and jit.AVAILABLE else DeviceNoise)(
            device
        )
        self.generator = self._source.generator
        self.fit: Callable[[Costs, Tensor], Mixture] = sampler.fit
        self._noise = torch.empty(sampler.noise_rows + samples, dimension, device=device)
        self.seed(seed)

    def seed(self, seed: int) -> None:
        self._source.seed(seed)

    def propose(self, costs: Costs) -> tuple[Mixture, Tensor, Tensor]:
        """The device's part of a tick: the distribution, N draws from it, and their costs."""
        noise = self._source.fill(self._noise)
        mixture = self.fit(costs, noise[self.samples :])
        samples = mixture.draw(noise[: self.samples], self.generator)
        return mixture, samples, costs(samples)

    def pack(self, costs: Costs) -> tuple[Mixture, Tensor]:
        """`propose`, with all that the host needs in one tensor."""
        mixture, samples, sample_costs = self.propose(costs)
        return mixture, torch.cat([sample_costs, samples.view(-1), mixture.means.view(-1)])

    def unpack(self, mixture: Mixture, packed: Tensor) -> Draws:
        values = packed.cpu().numpy()  # the tick's one read-back
        rows = values[self.samples :].reshape(-1, self._noise.shape[1])
        return Draws(rows[: self.samples], values[: self.samples], rows[self.samples :], mixture)

    @torch.inference_mode()
    def __call__(self, costs: Costs) -> Draws:
        if self.device.type != "cpu":
            return self.unpack(*self.pack(costs))
        mixture, samples, sample_costs = self.propose(costs)
        return Draws(samples.numpy(), sample_costs.numpy(), mixture.means.numpy(), mixture)

    @torch.inference_mode()
    def promising(self, costs: Costs, mixture: Mixture, draws: int) -> np.ndarray:
        """Of `draws` fresh draws, those that cost less than zero."""
        found = []
        for begin in range(0, draws, 8192):
            noise = self._noise.new_empty(min(8192, draws - begin), self._noise.shape[1])
            samples = mixture.draw(self._source.fill(noise), self.generator)
            found.append(samples[costs(samples) < 0])
        return torch.cat(found).cpu().numpy()

"""Fresh standard normal noise for torch's search, from a generator of the filter's own."""

from functools import cache
from typing import Any

import numpy as np
import torch
from torch import Tensor

from safety_filter_ros.support.jit import compiled


class DeviceNoise:
    def __init__(self, device: torch.device) -> None:
        self.generator = torch.Generator(device)

    def __getstate__(self) -> dict[str, Any]:
        """torch 2.2 cannot copy a generator."""
        return vars(self) | {"generator": (self.generator.device, self.generator.get_state())}

    def __setstate__(self, state: dict[str, Any]) -> None:
        device, position = state["generator"]
        vars(self).update(state, generator=torch.Generator(device).set_state(position))

    def seed(self, seed: int) -> None:
        self.generator.manual_seed(seed)

    def fill(self, noise: Tensor) -> Tensor:
        return noise.normal_(generator=self.generator)


class HostNoise(DeviceNoise):
    """Sixteen random bits a number, through the normal's quantiles: a third of `normal_`'s time.

    Theorem 1 holds for any distribution, so the 65,536 levels cost nothing.
    """

    def seed(self, seed: int) -> None:
        super().seed(seed)
        self._bits = np.random.SFC64(seed)

    def fill(self, noise: Tensor) -> Tensor:
        values = noise.numpy().reshape(-1)
        _look_up(_quantiles(), self._bits.random_raw(len(values) // 4 + 1).view(np.uint16), values)
        return noise


@cache
def _quantiles() -> np.ndarray:
    shares = (torch.arange(2**16, dtype=torch.float64) + 0.5) / 2**16
    return torch.special.ndtri(shares).float().numpy()


@compiled
def _look_up(table: np.ndarray, indices: np.ndarray, values: np.ndarray) -> None:
    for index in range(len(values)):
        values[index] = table[indices[index]]

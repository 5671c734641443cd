"""A robot's searches without the compiled kernels. It is their reference, and much slower."""

from functools import partial
from typing import Any

import numpy as np
import torch

from safety_filter_ros.sampling import torch_costs
from safety_filter_ros.sampling.backends import CompiledBackend, Task, kernels_compile
from safety_filter_ros.sampling.draws import Draws, Scene
from safety_filter_ros.sampling.field import CostMap
from safety_filter_ros.sampling.kernels.draws import Stream
from safety_filter_ros.sampling.kernels.rollout import Start
from safety_filter_ros.sampling.samplers import Costs, Sampler
from safety_filter_ros.sampling.search import CPU, Search


class TorchBackend(CompiledBackend):
    """The paper's search runs on torch. Other scenes use the kernels, if Numba is there."""

    name = "torch"

    def __init__(self, task: Task) -> None:
        self._on_torch = Search(task.sampler, task.samples, task.dimension, CPU)
        super().__init__(task)

    def seed(self, seed: int) -> None:
        super().seed(seed)
        self._on_torch.seed(seed)

    def draw(self, start: Start, cost_map: CostMap) -> Draws:
        return self._on_torch(self._costs(start, cost_map))

    def promising(
        self, start: Start, cost_map: CostMap, mixture: Any, count: int, under: float = 0.0
    ) -> np.ndarray:
        return self._on_torch.promising(self._costs(start, cost_map), mixture, count, under)

    def costs(self, start: Start, cost_map: CostMap, samples: np.ndarray) -> np.ndarray:
        return self._costs(start, cost_map)(torch.from_numpy(samples)).numpy()

    def search(
        self, scene: Scene, sampler: Sampler, stream: Stream, warm: np.ndarray, count: int
    ) -> Draws:
        if kernels_compile():
            return super().search(scene, sampler, stream, warm, count)
        search = Search(sampler, count, warm.shape[1], CPU)
        search.seed(hash(stream) % 2**63)
        return search(lambda samples: torch.from_numpy(self.score(scene, samples.numpy())), warm)

    def score(self, scene: Scene, samples: np.ndarray) -> np.ndarray:
        return super().score(scene, samples) if kernels_compile() else on_arrays(scene, samples)

    def _costs(self, start: Start, cost_map: CostMap) -> Costs:
        task, tensors = self.task, torch_costs.as_tensors(start, cost_map)
        return partial(torch_costs.rollout_costs, task.law, task.spec, tensors, task.decay)


def on_arrays(scene: Scene, samples: np.ndarray) -> np.ndarray:
    """The kernel's own source as plain Python, with one lane for each of `samples` (K, D)."""
    costs = scene.cost(samples.T.astype(float), np.arange(len(samples)), False)
    return np.full(len(samples), costs, np.float32)

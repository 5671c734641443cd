"""Where a robot's search runs on the CPU: in the compiled kernels, or on torch, their reference."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
import torch

from safety_filter_ros.core.sampling import torch_costs
from safety_filter_ros.core.sampling.field import CostMap
from safety_filter_ros.core.sampling.kernels import cpu
from safety_filter_ros.core.sampling.kernels.draws import BY_WEIGHT, Stream
from safety_filter_ros.core.sampling.kernels.rollout import Start, tables_of
from safety_filter_ros.core.sampling.kernels.updates import CrossEntropy, Stein
from safety_filter_ros.core.sampling.samplers import SVMPC, Costs, Sampler
from safety_filter_ros.core.sampling.search import CPU, Draws, Search
from safety_filter_ros.core.verify.plans import BackupSpec
from safety_filter_ros.models.robot import Law
from safety_filter_ros.support import jit


@dataclass(frozen=True)
class Task:
    """What stays the same from search to search."""

    law: Law
    spec: BackupSpec
    decay: float  # 1 - gamma of the CBF cost; 0 for the worst-level cost
    sampler: Sampler
    samples: int
    dimension: int


class Backend(ABC):
    name: ClassVar[str]
    device = CPU

    def __init__(self, task: Task) -> None:
        self.task = task

    @abstractmethod
    def seed(self, seed: int) -> None: ...

    @abstractmethod
    def draw(self, start: Start, cost_map: CostMap) -> Draws:
        """Lines 2 to 4 of Algorithm 1."""

    @abstractmethod
    def promising(self, start: Start, cost_map: CostMap, mixture: Any, count: int) -> np.ndarray:
        """Of `count` fresh draws from an earlier search's mixture, those that cost under zero."""

    @abstractmethod
    def costs(self, start: Start, cost_map: CostMap, samples: np.ndarray) -> np.ndarray:
        """The cost of each of `samples` (K, knots x width)."""


class TorchBackend(Backend):
    name = "torch"

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self._search = Search(task.sampler, task.samples, task.dimension, CPU)

    def seed(self, seed: int) -> None:
        self._search.seed(seed)

    def draw(self, start: Start, cost_map: CostMap) -> Draws:
        return self._search(self._costs(start, cost_map))

    def promising(self, start: Start, cost_map: CostMap, mixture: Any, count: int) -> np.ndarray:
        return self._search.promising(self._costs(start, cost_map), mixture, count)

    def costs(self, start: Start, cost_map: CostMap, samples: np.ndarray) -> np.ndarray:
        return self._costs(start, cost_map)(torch.from_numpy(samples)).numpy()

    def _costs(self, start: Start, cost_map: CostMap) -> Costs:
        task, tensors = self.task, torch_costs.as_tensors(start, cost_map)
        return partial(torch_costs.rollout_costs, task.law, task.spec, tensors, task.decay)


class CompiledBackend(Backend):
    name = "compiled"

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self._settings = kernel_settings(task.sampler)
        self._search: Callable[..., cpu.Found] | None = None
        self.seed(0)

    def seed(self, seed: int) -> None:
        self._key, self._batches = seed % 2**63, 0

    def draw(self, start: Start, cost_map: CostMap) -> Draws:
        task, stream = self.task, self._search_stream()
        scene = task.law, task.spec, start, cost_map, task.decay
        arguments = *scene, self._settings, stream, task.dimension, task.samples
        if self._search is None:
            search = cpu.stein_search if isinstance(task.sampler, SVMPC) else cpu.cem_search
            self._search = jit.pinned(search, *arguments)
        samples, costs, (cheapest, least_cost, safe), mixture = self._search(*arguments)
        return Draws(samples, costs, cheapest, least_cost, safe, mixture[0], mixture)

    def promising(self, start: Start, cost_map: CostMap, mixture: Any, count: int) -> np.ndarray:
        means, weights, sigmas = mixture
        samples = cpu.drawn(self._reserve(1), means, weights, sigmas, BY_WEIGHT, count).T[:count]
        return samples[self.costs(start, cost_map, samples) < 0]

    def costs(self, start: Start, cost_map: CostMap, samples: np.ndarray) -> np.ndarray:
        task, (count, dimension) = self.task, samples.shape
        columns = np.zeros((dimension, cpu.padded(count)), np.float32)
        columns[:, :count] = samples.T
        return cpu.score(task.law, task.spec, start, tables_of(cost_map), task.decay, columns)[
            :count
        ]

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_search": None}  # machine code does not pickle

    def _search_stream(self) -> Stream:
        return self._reserve(self._settings.iterations + 2)

    def _reserve(self, batches: int) -> Stream:
        self._batches += batches
        return Stream(self._key, self._batches - batches)


def kernel_settings(sampler: Sampler) -> Stein | CrossEntropy:
    kind: Any = Stein if isinstance(sampler, SVMPC) else CrossEntropy
    return kind(*(cast(getattr(sampler, name)) for name, cast in kind.__annotations__.items()))

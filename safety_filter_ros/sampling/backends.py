"""A robot's searches in the compiled kernels, on the CPU."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from safety_filter_ros.models.robot import Law
from safety_filter_ros.sampling.draws import Draws, Scene
from safety_filter_ros.sampling.field import CostMap
from safety_filter_ros.sampling.kernels import cpu
from safety_filter_ros.sampling.kernels.draws import BY_WEIGHT, Stream
from safety_filter_ros.sampling.kernels.rollout import Manoeuvres, Start, tables_of
from safety_filter_ros.sampling.kernels.updates import CrossEntropy, Stein
from safety_filter_ros.sampling.samplers import SVMPC, Sampler
from safety_filter_ros.support import jit
from safety_filter_ros.verify.plans import BackupSpec


@dataclass(frozen=True)
class Task:
    """What stays the same from search to search."""

    law: Law
    spec: BackupSpec
    decay: float  # 1 - gamma of the CBF cost; 0 for the worst-level cost
    sampler: Sampler
    samples: int
    dimension: int


class CompiledBackend:
    """`draw`, `promising` and `costs` serve the paper's search; `search` and `score`, any."""

    name = "compiled"
    device = "cpu"

    def __init__(self, task: Task) -> None:
        self.task, self._cold = task, np.empty((0, task.dimension), np.float32)
        self._pinned: dict[tuple[Any, type], Callable[..., Any]] = {}
        self.seed(0)

    def seed(self, seed: int) -> None:
        self.key, self._batches = seed % 2**63, 0

    def draw(self, start: Start, cost_map: CostMap) -> Draws:
        """Lines 2 to 4 of Algorithm 1."""
        task, scene = self.task, self.manoeuvres(start, cost_map)
        stream = self._reserve(task.sampler.iterations + 2)
        return self.search(scene, task.sampler, stream, self._cold, task.samples)

    def promising(
        self, start: Start, cost_map: CostMap, mixture: Any, count: int, under: float = 0.0
    ) -> np.ndarray:
        """Make `count` fresh draws from a search's mixture, and keep those that cost `under`."""
        samples = self.more(mixture, count)
        return samples[self.costs(start, cost_map, samples) < under]

    def costs(self, start: Start, cost_map: CostMap, samples: np.ndarray) -> np.ndarray:
        return self.score(self.manoeuvres(start, cost_map), samples)

    def manoeuvres(self, start: Start, cost_map: CostMap) -> Manoeuvres:
        task = self.task
        return Manoeuvres(task.law, task.spec, start, tables_of(cost_map), task.decay)

    def search(
        self, scene: Scene, sampler: Sampler, stream: Stream, warm: np.ndarray, count: int
    ) -> Draws:
        """Fits `sampler`, starting from `warm` (k, D), and then makes `count` independent draws."""
        search = cpu.stein_search if isinstance(sampler, SVMPC) else cpu.cem_search
        found = self._call(search, scene, kernel_settings(sampler), stream, warm, count)
        samples, costs, (cheapest, least_cost, safe), mixture = found
        return Draws(samples, costs, cheapest, least_cost, safe, mixture[0], mixture)

    def score(self, scene: Scene, samples: np.ndarray) -> np.ndarray:
        """The cost of each of `samples` (K, D)."""
        count, dimension = samples.shape
        columns = np.zeros((dimension, cpu.padded(count)), np.float32)
        columns[:, :count] = samples.T
        return self._call(cpu.score, scene, columns, False)[:count]

    def more(self, mixture: Any, count: int) -> np.ndarray:
        """Fresh draws (count, D) from an earlier search's mixture."""
        means, weights, sigmas = mixture
        return cpu.drawn(self._reserve(1), means, weights, sigmas, BY_WEIGHT, count).T[:count]

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_pinned": {}}  # machine code does not pickle

    def _call(self, kernel: Any, scene: Scene, *arguments: Any) -> Any:
        if (key := (kernel, type(scene))) not in self._pinned:
            self._pinned[key] = jit.pinned(kernel, scene, *arguments)
        return self._pinned[key](scene, *arguments)

    def _reserve(self, batches: int) -> Stream:
        self._batches += batches
        return Stream(self.key, self._batches - batches)


def kernels_compile() -> bool:
    """Also NUMBA_DISABLE_JIT leaves the kernels plain Python, which has no wide lanes."""
    return hasattr(cpu.score, "py_func")


@cache
def kernel_settings(sampler: Sampler) -> Stein | CrossEntropy:
    kind: Any = Stein if isinstance(sampler, SVMPC) else CrossEntropy
    return kind(*(cast(getattr(sampler, name)) for name, cast in kind.__annotations__.items()))

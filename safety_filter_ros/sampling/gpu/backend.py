"""The GPU as a back end. What is not a search of N samples stays with the CPU's kernels."""

import logging
from collections.abc import Hashable

import numpy as np

from safety_filter_ros.sampling.backends import CompiledBackend, Task
from safety_filter_ros.sampling.draws import Draws, Scene
from safety_filter_ros.sampling.gpu.device import Device
from safety_filter_ros.sampling.gpu.search import GpuSearch
from safety_filter_ros.sampling.kernels.draws import Stream
from safety_filter_ros.sampling.samplers import Sampler

log = logging.getLogger("safety_filter_ros")


class GpuBackend(CompiledBackend):
    name = "cuda"

    def __init__(self, task: Task, device: Device) -> None:
        super().__init__(task)
        self.device, self.falls_back, self._gpu = "cuda:0", False, device
        self._searches: dict[Hashable, GpuSearch] = {}
        self._on_cpu_too: set[Hashable] = set()

    def search(
        self, scene: Scene, sampler: Sampler, stream: Stream, warm: np.ndarray, count: int
    ) -> Draws:
        kind = type(scene), sampler
        # Each kind of search runs once on the CPU, so that falling back never waits for a compiler.
        untried = self.falls_back and kind not in self._on_cpu_too
        if self.device != "cpu" and count == self.task.samples:
            try:
                found = (
                    self._searches[kind](scene, stream, warm) if kind in self._searches else None
                )
                if found is None:
                    search = GpuSearch(self._gpu, scene, sampler, warm.shape[1], count)
                    self._searches[kind], found = search, search(scene, stream, warm)
                if found is not None and not untried:
                    return found
            except Exception as error:  # CUDA's errors share no narrower class
                if not self.falls_back:
                    raise RuntimeError(f"{type(error).__name__}: {error}") from error
                log.warning("The GPU failed, so sampling moves to the CPU: %s", error)
                self.device = "cpu"
        self._on_cpu_too.add(kind)
        return super().search(scene, sampler, stream, warm, count)

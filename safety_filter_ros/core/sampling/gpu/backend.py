"""The GPU as a back end. What is not a tick's search stays with the CPU's kernels."""

import logging

import numpy as np
import torch

from safety_filter_ros.core.sampling.backends import CompiledBackend, Task
from safety_filter_ros.core.sampling.field import CostMap
from safety_filter_ros.core.sampling.gpu.device import Device
from safety_filter_ros.core.sampling.gpu.search import GpuSearch
from safety_filter_ros.core.sampling.kernels.rollout import Start
from safety_filter_ros.core.sampling.search import CPU, Draws

log = logging.getLogger("safety_filter_ros")


class GpuBackend(CompiledBackend):
    name = "cuda"

    def __init__(self, task: Task, probes: np.ndarray, device: Device) -> None:
        super().__init__(task)
        self.device, self.falls_back = torch.device("cuda", 0), False
        self._on_gpu = GpuSearch(task, probes, device)

    def draw(self, start: Start, cost_map: CostMap) -> Draws:
        if self.device != CPU:
            try:
                return self._on_gpu(start, cost_map, self._search_stream())
            except Exception as error:  # CUDA's errors share no narrower class
                if not self.falls_back:
                    raise RuntimeError(f"{type(error).__name__}: {error}") from error
                log.warning("The GPU failed, so sampling moves to the CPU: %s", error)
                self.device = CPU
        return super().draw(start, cost_map)

"""What stays the same for a `System` from tick to tick, and the device that it samples on."""

from typing import Any

import numpy as np
import torch

from safety_filter_ros.errors import InputError
from safety_filter_ros.library.system.problem import SystemProblem, SystemTask
from safety_filter_ros.sampling.devices import gpu_is_faster, log, timed
from safety_filter_ros.sampling.search import Search
from safety_filter_ros.support import checks


class SystemPlanner:
    """Given a `Search` on the CPU and one on a GPU, it takes the faster at the first state."""

    def __init__(self, task: SystemTask, searches: list[Search]) -> None:
        self._task, self._seed = task, 0
        self._search, *self._untried = searches
        self._fallback: Search | None = None

    @property
    def device(self) -> torch.device:
        return self._search.device

    def seed(self, seed: int) -> None:
        self._seed = seed
        self._search.seed(seed)

    def __call__(self, state: Any, obstacles: Any) -> SystemProblem:
        if obstacles is not None:
            raise InputError("a System takes no obstacles: its level function describes them")
        values = checks.array("state", state)
        if values.ndim != 1:
            raise InputError(f"state must be one vector, not shape {values.shape}")
        if self._untried:
            self._choose(values)
        try:
            return self._problem(self._search, values)
        except RuntimeError as error:
            if not self._fall_back(error):
                raise
        return self._problem(self._search, values)

    def _problem(self, search: Search, state: np.ndarray) -> SystemProblem:
        on_device = torch.from_numpy(state).to(search.device)[None]
        return SystemProblem(self._task, search, on_device, self._fall_back)

    def _choose(self, state: np.ndarray) -> None:
        cpu, gpu = self._search, self._untried[0]
        try:
            on_gpu = self._tick_time(gpu, state)
        except Exception as error:  # such as a function whose constants are on the CPU
            log.warning("Not on the GPU: %s", error)
        else:
            try:
                if gpu_is_faster(on_gpu, self._tick_time(cpu, state)):
                    self._search, self._fallback = gpu, cpu
            except InputError:  # its constants are on the GPU
                self._search = gpu
        self._untried.clear()
        self._search.seed(self._seed)
        log.info("Sampling on %s", self.device)

    def _tick_time(self, search: Search, state: np.ndarray) -> float:
        system = self._task.system
        middle = (system.control_min + system.control_max) / 2

        def tick() -> None:
            problem = self._problem(search, state)
            problem.best_verified(middle, problem.draw(middle))

        return timed(tick)

    def _fall_back(self, error: RuntimeError) -> bool:
        """Whether it moved to the CPU."""
        if self._fallback is None:
            return False
        log.warning("The GPU failed, so sampling moves to the CPU: %s", error)
        self._search, self._fallback = self._fallback, None
        self._search.seed(self._seed)
        return True

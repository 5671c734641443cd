"""Where a robot's rollouts run: the compiled kernel, torch on the CPU, or a CUDA graph."""

from functools import partial

import numpy as np
import torch
from torch import Tensor

from safety_filter_ros.core.sampling import kernel, torch_costs
from safety_filter_ros.core.sampling.field import CELLS, FAR, MAX_CHECKS, MAX_MOVING, CostMap
from safety_filter_ros.core.sampling.samplers import SVMPC, Costs, Mixture
from safety_filter_ros.core.sampling.search import Draws, Search
from safety_filter_ros.core.sampling.stein_kernel import compiled_update
from safety_filter_ros.core.sampling.torch_costs import DeviceCostMap
from safety_filter_ros.core.verify.plans import BackupSpec
from safety_filter_ros.models.robot import Law
from safety_filter_ros.obstacles.columns import KEEP, XY


class TorchBackend:
    name = "torch"

    def __init__(self, law: Law, spec: BackupSpec, decay: float, search: Search) -> None:
        self.law, self.spec, self.decay, self.search = law, spec, decay, search

    def costs(self, start: np.ndarray, cost_map: CostMap) -> Costs:
        field = torch.from_numpy(cost_map.field) if cost_map.half_side else None
        arrays = map(torch.from_numpy, (start, cost_map.probes, cost_map.discs, cost_map.moving))
        start_row, probes, discs, moving = arrays
        half_side, unit = torch.tensor([cost_map.half_side, cost_map.unit])
        equal = len(set(cost_map.discs[:, KEEP])) == 1
        tensors = DeviceCostMap(start_row, probes, discs, moving, field, half_side, unit, equal)
        return partial(torch_costs.rollout_costs, self.law, self.spec, tensors, self.decay)

    def draw(self, start: np.ndarray, cost_map: CostMap) -> Draws:
        return self.search(self.costs(start, cost_map))


class CompiledBackend(TorchBackend):
    name = "compiled"

    def __init__(self, law: Law, spec: BackupSpec, decay: float, search: Search) -> None:
        super().__init__(law, spec, decay, search)
        if isinstance(search.sampler, SVMPC):
            search.fit = partial(search.sampler.fit, update=compiled_update)

    def costs(self, start: np.ndarray, cost_map: CostMap) -> Costs:
        law, spec, decay = self.law, self.spec, self.decay

        def costs(samples: Tensor) -> Tensor:
            values = kernel.rollout_costs(law, spec, start, samples.numpy(), cost_map, decay)
            return torch.from_numpy(values)

        return costs


class DeviceBackend(TorchBackend):
    """Fixed shapes and one upload a tick, so that the whole search replays as one CUDA graph."""

    name = "device"

    def __init__(
        self, law: Law, spec: BackupSpec, decay: float, search: Search, probes: np.ndarray
    ) -> None:
        super().__init__(law, spec, decay, search)
        shapes = [(7,), (MAX_CHECKS, 3), (MAX_MOVING, 6), (CELLS * CELLS,), (2,)]
        sizes = [int(np.prod(shape)) for shape in shapes]
        self._staged = torch.zeros(sum(sizes), pin_memory=search.device.type == "cuda")
        self._uploaded = torch.zeros(sum(sizes), device=search.device)
        staged, (start, discs, moving, field, scales) = (
            [part.view(shape) for part, shape in zip(whole.split(sizes), shapes, strict=True)]
            for whole in (self._staged, self._uploaded)
        )
        self._parts = [part.numpy() for part in staged]
        on_device = torch.from_numpy(probes).to(search.device)
        cost_map = DeviceCostMap(start, on_device, discs, moving, field.view(torch.int32), *scales)
        self._costs = partial(torch_costs.rollout_costs, law, spec, cost_map, decay)
        self._graph: torch.cuda.CUDAGraph | None = None
        self._outputs: tuple[Mixture, Tensor]

    def costs(self, start: np.ndarray, cost_map: CostMap) -> Costs:
        staged_start, discs, moving, field, scales = self._parts
        staged_start[:] = start
        for table, rows in ((discs, cost_map.discs), (moving, cost_map.moving)):
            table[:, XY], table[:, KEEP:] = FAR, 0.0
            table[: len(rows)] = rows
        field.view(np.int32)[:] = cost_map.field if cost_map.half_side else 0  # 0 is a far corner
        scales[:] = (cost_map.half_side, cost_map.unit) if cost_map.half_side else (1.0, FAR)
        self._uploaded.copy_(self._staged, non_blocking=True)
        return self._costs

    def draw(self, start: np.ndarray, cost_map: CostMap) -> Draws:
        costs = self.costs(start, cost_map)
        if self.search.device.type != "cuda":
            return self.search.unpack(*self.search.pack(costs))
        with torch.cuda.device(self.search.device):
            if self._graph is None:
                self._graph = self._capture(costs)
            self._graph.replay()
        return self.search.unpack(*self._outputs)

    def _capture(self, costs: Costs) -> torch.cuda.CUDAGraph:
        # Libraries set themselves up on first use, which must happen outside a capture.
        side = torch.cuda.Stream()
        side.wait_stream(torch.cuda.current_stream())
        with torch.cuda.stream(side):
            for _ in range(3):
                self.search.pack(costs)
        torch.cuda.current_stream().wait_stream(side)
        graph = torch.cuda.CUDAGraph()
        assert self.search.generator is not None
        graph.register_generator_state(self.search.generator)  # fresh noise on each replay
        with torch.cuda.graph(graph):
            self._outputs = self.search.pack(costs)
        return graph

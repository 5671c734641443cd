"""Where a robot's rollouts run: the compiled kernel, torch on the CPU, or a CUDA graph."""

from functools import partial

import numpy as np
import torch
from torch import Tensor

from safety_filter_ros.core import kernel, torch_costs
from safety_filter_ros.core.field import CELLS, FAR, MAX_CHECKS, MAX_MOVING, Sketch
from safety_filter_ros.core.plans import Style
from safety_filter_ros.core.samplers import SVMPC, Costs, Mixture
from safety_filter_ros.core.search import Draws, Search
from safety_filter_ros.core.stein_kernel import compiled_update
from safety_filter_ros.core.torch_costs import TensorSketch
from safety_filter_ros.models.robot import Law


class TorchBackend:
    name = "torch"

    def __init__(self, law: Law, style: Style, decay: float, search: Search) -> None:
        self.law, self.style, self.decay, self.search = law, style, decay, search

    def costs(self, start: np.ndarray, sketch: Sketch) -> Costs:
        field = torch.from_numpy(sketch.field) if sketch.half_side else None
        arrays = map(torch.from_numpy, (start, sketch.probes, sketch.discs, sketch.moving))
        start_row, probes, discs, moving = arrays
        half_side, unit = torch.tensor([sketch.half_side, sketch.unit])
        equal = len(set(sketch.discs[:, 2])) == 1
        tensors = TensorSketch(start_row, probes, discs, moving, field, half_side, unit, equal)
        return partial(torch_costs.rollout_costs, self.law, self.style, tensors, self.decay)

    def draw(self, start: np.ndarray, sketch: Sketch) -> Draws:
        return self.search(self.costs(start, sketch))


class CompiledBackend(TorchBackend):
    name = "compiled"

    def __init__(self, law: Law, style: Style, decay: float, search: Search) -> None:
        super().__init__(law, style, decay, search)
        if isinstance(search.sampler, SVMPC):
            search.fit = partial(search.sampler.fit, update=compiled_update)

    def costs(self, start: np.ndarray, sketch: Sketch) -> Costs:
        law, style, decay = self.law, self.style, self.decay

        def costs(samples: Tensor) -> Tensor:
            values = kernel.rollout_costs(law, style, start, samples.numpy(), sketch, decay)
            return torch.from_numpy(values)

        return costs


class DeviceBackend(TorchBackend):
    """Fixed shapes and one upload a tick, so that the whole search replays as one CUDA graph."""

    name = "device"

    def __init__(
        self, law: Law, style: Style, decay: float, search: Search, probes: np.ndarray
    ) -> None:
        super().__init__(law, style, decay, search)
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
        sketch = TensorSketch(start, on_device, discs, moving, field.view(torch.int32), *scales)
        self._costs = partial(torch_costs.rollout_costs, law, style, sketch, decay)
        self._graph: torch.cuda.CUDAGraph | None = None
        self._outputs: tuple[Mixture, Tensor]

    def costs(self, start: np.ndarray, sketch: Sketch) -> Costs:
        staged_start, discs, moving, field, scales = self._parts
        staged_start[:] = start
        for table, rows in ((discs, sketch.discs), (moving, sketch.moving)):
            table[:, :2], table[:, 2:] = FAR, 0.0
            table[: len(rows)] = rows
        field.view(np.int32)[:] = sketch.field if sketch.half_side else 0  # 0 is a far corner
        scales[:] = (sketch.half_side, sketch.unit) if sketch.half_side else (1.0, FAR)
        self._uploaded.copy_(self._staged, non_blocking=True)
        return self._costs

    def draw(self, start: np.ndarray, sketch: Sketch) -> Draws:
        costs = self.costs(start, sketch)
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

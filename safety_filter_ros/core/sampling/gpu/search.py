"""A whole search on the GPU: one upload, two launches an iteration, and one read-back."""

import math
from functools import partial
from typing import Any

import numpy as np

from safety_filter_ros.core.sampling.backends import Task, kernel_settings
from safety_filter_ros.core.sampling.field import CELLS, MAX_CHECKS, MAX_MOVING, CostMap
from safety_filter_ros.core.sampling.gpu import kernels
from safety_filter_ros.core.sampling.gpu.device import Device
from safety_filter_ros.core.sampling.kernels.draws import BY_WEIGHT, Stream
from safety_filter_ros.core.sampling.kernels.rollout import TERMS, Start, Tables, tables_of
from safety_filter_ros.core.sampling.kernels.updates import CrossEntropy, Stein
from safety_filter_ros.core.sampling.search import Draws, summary
from safety_filter_ros.obstacles.columns import GROWTH

THREADS = 64  # in a block of samples; small blocks spread a few hundred over more processors
TEAM = (32, 8)  # the block of an update
Shapes = list[tuple[int, ...]]


class GpuSearch:
    """Given the same `Stream`, it finds what the CPU's kernels find, but for rounding."""

    def __init__(self, task: Task, probes: np.ndarray, device: Device) -> None:
        self._device, self._settings = device, kernel_settings(task.sampler)
        self._model = _narrowed(task.law), _narrowed(task.spec)
        self._decay, self._probes = np.float32(task.decay), device.array(probes)
        settings, dimension = self._settings, task.dimension
        if isinstance(settings, Stein):
            means, trials = settings.particles, settings.particles * settings.perturbations
            prior_sigma = settings.prior_sigma
            scratch: Shapes = [(means * (means - 1) // 2,), (means, dimension), (means, dimension)]
            self._scratch = [self._filled(shape) for shape in scratch]
            self._no_noise = self._filled((dimension,))
        else:
            means, trials, prior_sigma = 1, settings.population, settings.sigma
        self._prior = self._filled((1, dimension)), self._filled((dimension,), prior_sigma)
        self._trials = self._filled((dimension, trials))
        self._trial_costs = self._filled((1, trials))

        inputs: Shapes = [(MAX_CHECKS, TERMS), (MAX_MOVING, GROWTH + 1), (CELLS * CELLS,)]
        self._staged = _room_for(inputs)
        self._inputs = device.array(self._staged)
        self._staged_parts = _parts(self._staged, inputs)
        self._terms, self._moving, field = _parts(self._inputs, inputs)
        self._field = field.view(np.int32)

        drawn: Shapes = [(dimension, task.samples), (1, task.samples)]
        self._result_shapes = [*drawn, (means, dimension), (1, means), (dimension,)]
        results = _room_for(self._result_shapes)
        *_, weights, sigmas = _parts(results, self._result_shapes)
        weights[:], sigmas[:] = 1.0, settings.sigma  # for the sampler that never fits them
        self._results = device.array(results)
        parts = _parts(self._results, self._result_shapes)
        self._samples, self._costs, self._means, self._weights, self._sigmas = parts

    def __call__(self, start: Start, cost_map: CostMap, stream: Stream) -> Draws:
        sample = partial(self._sample, (*self._model, _narrowed(start), *self._upload(cost_map)))
        if isinstance(self._settings, Stein):
            stream = self._fit_stein(self._settings, sample, stream)
        else:
            stream = self._fit_cem(self._settings, sample, stream)
        sample(stream, self._means, self._sigmas, BY_WEIGHT, self._samples, self._costs)
        results = _parts(self._device.read_back(self._results), self._result_shapes)
        columns, (costs,), means, (weights,), sigmas = results
        return Draws(columns.T, costs, *summary(columns.T, costs), means, (means, weights, sigmas))

    def _fit_stein(self, stein: Stein, sample: Any, stream: Stream) -> Stream:
        launch, particles = self._device.launch, self._means
        trials = self._trials, self._trial_costs
        blocks = math.ceil(stein.particles / THREADS)
        launch(kernels.scatter, blocks, THREADS, stream, *self._prior, self._trials, particles)
        for _ in range(stein.iterations):
            stream = _next(stream)
            sample(stream, particles, self._sigmas, stein.perturbations, *trials)
            launch(kernels.stein_update, 1, TEAM, stein, particles, *trials, *self._scratch)
        sample(stream, particles, self._no_noise, 1, self._trials, self._weights)
        launch(kernels.weigh, 1, 1, stein, self._weights)
        return _next(stream)

    def _fit_cem(self, cem: CrossEntropy, sample: Any, stream: Stream) -> Stream:
        fitted, trials = (self._means, self._sigmas), (self._trials, self._trial_costs)
        for turn in range(cem.iterations):
            sample(stream, *(fitted if turn else self._prior), cem.population, *trials)
            self._device.launch(kernels.cem_update, 1, TEAM, cem, *trials, *fitted)
            stream = _next(stream)
        return stream

    def _upload(self, cost_map: CostMap) -> tuple[Tables, int, int, np.float32]:
        """The arguments of `kernels.sample` that describe the obstacles and the cost."""
        tables, (terms, moving, field) = tables_of(cost_map), self._staged_parts
        terms[: len(tables.terms)], moving[: len(tables.moving)] = tables.terms, tables.moving
        field.view(np.int32)[:] = tables.field
        self._device.upload(self._staged, self._inputs)
        scales = np.float32(tables.half_side), np.float32(tables.unit)
        uploaded = Tables(self._probes, self._terms, self._moving, self._field, *scales)
        return uploaded, len(tables.terms), len(tables.moving), self._decay

    def _sample(
        self,
        scene: tuple[Any, ...],
        stream: Stream,
        means: Any,
        sigmas: Any,
        each: int,
        samples: Any,
        costs: Any,
    ) -> None:
        arguments = *scene, stream, means, self._weights, sigmas, int(each), samples, costs
        blocks = math.ceil(costs.shape[1] / THREADS)
        self._device.launch(kernels.sample, blocks, THREADS, *arguments)

    def _filled(self, shape: tuple[int, ...], value: Any = 0.0) -> Any:
        return self._device.array(np.full(shape, value, np.float32))


def _next(stream: Stream) -> Stream:
    return Stream(stream.key, stream.batch + 1)


def _narrowed(fields: Any) -> Any:
    """A named tuple with its floats in float32. Most GPUs are very slow at float64."""
    return fields._make(np.float32(item) if isinstance(item, float) else item for item in fields)


def _room_for(shapes: Shapes) -> np.ndarray:
    return np.zeros(sum(map(math.prod, shapes)), np.float32)


def _parts(whole: Any, shapes: Shapes) -> list[Any]:
    """Views of a flat array, on the host or the device, which so travels in one copy."""
    parts, first = [], 0
    for shape in shapes:
        parts.append(whole[first : first + math.prod(shape)].reshape(shape))
        first += math.prod(shape)
    return parts

"""A whole search on the GPU: one upload, two prepared launches an iteration, and one read-back."""

import math
from typing import Any

import numpy as np

from safety_filter_ros.sampling.backends import kernel_settings
from safety_filter_ros.sampling.draws import Draws, Scene, summary
from safety_filter_ros.sampling.gpu import kernels
from safety_filter_ros.sampling.gpu.device import Device, Launch
from safety_filter_ros.sampling.gpu.packing import packing_of, structure
from safety_filter_ros.sampling.kernels.draws import BY_WEIGHT, Stream
from safety_filter_ros.sampling.kernels.updates import CrossEntropy, Stein, cooled
from safety_filter_ros.sampling.samplers import Sampler

THREADS = 64  # in a block of samples; small blocks spread a few hundred over more processors
TEAM = (32, 8)  # the block of an update
SPARE_ROWS = 64  # in each table, so that more obstacles seldom need new memory
Shapes = list[tuple[int, ...]]


class GpuSearch:
    """For scenes that are built like `scene`. It finds what the CPU finds, but for rounding."""

    def __init__(
        self, device: Device, scene: Scene, sampler: Sampler, dimension: int, count: int
    ) -> None:
        self._device, self._launches = device, list[Launch]()
        self._split, join = packing_of(structure(scene))
        self._kernel, settings = kernels.sampling(join), kernel_settings(sampler)
        size = settings.particles if isinstance(settings, Stein) else 1

        numbers, arrays = self._split(scene)
        shapes: Shapes = [(2 * len(kernels.COUNTERS),), (len(numbers),), (size, dimension)]
        shapes += [
            (len(one) + SPARE_ROWS * (one.shape[-1] < SPARE_ROWS), *one.shape[1:]) for one in arrays
        ]
        kinds = [np.int64, np.float32, np.float32]
        kinds += [np.int32 if one.dtype == np.int32 else np.float32 for one in arrays]
        self._staged = _room_for(shapes)
        self._uploaded = device.array(self._staged)
        self._inputs, on_device = (
            [part.view(kind) for part, kind in zip(_parts(whole, shapes), kinds, strict=True)]
            for whole in (self._staged, self._uploaded)
        )
        self._counters, on_numbers, self._warm, *tables = on_device
        self._scene = on_numbers, tuple(tables), self._counters

        self._shapes: Shapes = [
            (dimension, count),
            (1, count),
            (size, dimension),
            (1, size),
            (dimension,),
        ]
        results = _room_for(self._shapes)
        *_, weights, sigmas = _parts(results, self._shapes)
        # What a sampler does not fit is there from the start.
        weights[:], sigmas[:] = (
            1.0,
            settings.sigma * getattr(settings, "cooling", 1) ** settings.iterations,
        )
        self._results = device.array(results)
        samples, costs, self._means, self._weights, self._sigmas = _parts(
            self._results, self._shapes
        )
        if isinstance(settings, Stein):
            self._fit_stein(settings, dimension)
        else:
            self._fit_cem(settings, dimension)
        last = settings.iterations + isinstance(settings, Stein)
        self._sample(last, self._means, self._sigmas, BY_WEIGHT, samples, costs)

    def __call__(self, scene: Scene, stream: Stream, warm: np.ndarray) -> Draws | None:
        """None if the scene's tables have outgrown it."""
        (numbers, arrays), (counters, staged, start, *tables) = self._split(scene), self._inputs
        for array, table in zip(arrays, tables, strict=True):
            if len(array) > len(table):
                return None
            table[: len(array)] = array
        warm = warm[: len(start)]
        counters[:], staged[:] = (*stream, len(warm)), numbers
        start[: len(warm)], start[len(warm) :] = warm, 0.0
        self._device.upload(self._staged, self._uploaded)
        for launch in self._launches:
            launch()
        results = _parts(self._device.read_back(self._results), self._shapes)
        columns, (costs,), means, (weights,), sigmas = results
        return Draws(columns.T, costs, *summary(columns.T, costs), means, (means, weights, sigmas))

    def _fit_stein(self, stein: Stein, dimension: int) -> None:
        size, particles, each = stein.particles, self._means, stein.perturbations
        trials = self._filled((dimension, size * each)), self._filled((1, size * each))
        shapes: Shapes = [(size * (size - 1) // 2,), (size, dimension), (size, dimension)]
        scratch = [self._filled(shape) for shape in shapes]
        prior = self._filled((1, dimension)), self._filled((dimension,), stein.prior_sigma)
        first = self._counters, self._warm, *prior, trials[0], particles
        self._add(kernels.scatter, math.ceil(size / THREADS), THREADS, *first)
        for turn in range(1, stein.iterations + 1):
            self._sample(turn, particles, self._filled((dimension,), stein.sigma), each, *trials)
            self._add(kernels.stein_update, 1, TEAM, stein, particles, *trials, *scratch)
            stein = cooled(stein)
        self._sample(0, particles, self._filled((dimension,)), 1, trials[0], self._weights)
        self._add(kernels.weigh, 1, 1, stein, self._weights)

    def _fit_cem(self, cem: CrossEntropy, dimension: int) -> None:
        trials = self._filled((dimension, cem.population)), self._filled((1, cem.population))
        prior, fitted = (
            (self._warm, self._filled((dimension,), cem.sigma)),
            (self._means, self._sigmas),
        )
        for turn in range(cem.iterations):
            self._sample(turn, *(fitted if turn else prior), cem.population, *trials)
            self._add(kernels.cem_update, 1, TEAM, cem, *trials, *fitted)
        if not cem.iterations:
            self._add(kernels.copy_row, 1, 1, self._warm, self._means)

    def _sample(
        self, turn: int, means: Any, sigmas: Any, each: int, samples: Any, costs: Any
    ) -> None:
        arguments = *self._scene, turn, means, self._weights, sigmas, int(each), samples, costs
        self._add(self._kernel, math.ceil(costs.shape[1] / THREADS), THREADS, *arguments)

    def _add(self, *launch: Any) -> None:
        self._launches.append(self._device.prepare(*launch))

    def _filled(self, shape: tuple[int, ...], value: Any = 0.0) -> Any:
        return self._device.array(np.full(shape, value, np.float32))


def _room_for(shapes: Shapes) -> np.ndarray:
    return np.zeros(sum(map(math.prod, shapes)), np.float32)


def _parts(whole: Any, shapes: Shapes) -> list[Any]:
    """Views of a flat array, on the host or the device, which so travels in one copy."""
    parts, first = [], 0
    for shape in shapes:
        parts.append(whole[first : first + math.prod(shape)].reshape(shape))
        first += math.prod(shape)
    return parts

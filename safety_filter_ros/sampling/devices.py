"""Choosing the device, and checking a GPU before trusting it."""

import ctypes
import logging
import statistics
import sys
import time
from collections.abc import Callable, Hashable
from functools import cache
from importlib.util import find_spec
from typing import TYPE_CHECKING

import numpy as np

from safety_filter_ros.errors import InputError
from safety_filter_ros.models.robot import Robot
from safety_filter_ros.sampling.backends import CompiledBackend, Task, kernels_compile
from safety_filter_ros.sampling.field import CostMap, CostMapper
from safety_filter_ros.sampling.kernels.rollout import LEVEL_SCALE, Start, start_after
from safety_filter_ros.support import jit
from safety_filter_ros.verify.geometry import Geometry

if TYPE_CHECKING:
    import torch

    from safety_filter_ros.sampling.gpu.backend import GpuBackend

log = logging.getLogger("safety_filter_ros")
NO_EXTRA = "a robot's GPU kernels need Numba and pip install 'numba-cuda[cu12]'"
TIMED_RUNS = 5
LOADS = "CUDA loads"
_verdicts: dict[Hashable, bool] = {}  # whether to use the GPU, for each kind of search


def torch_devices(name: str) -> list["torch.device"]:
    """Where a `System` may sample. If there are two, they have yet to be timed."""
    import torch

    cpu = torch.device("cpu")
    if _checked(name) != "cpu" and torch.cuda.is_available():
        if name == "cuda":
            return [torch.device("cuda", torch.cuda.current_device())]
        return [cpu, torch.device("cuda")]  # asking for its index would start CUDA, which can fail
    if name == "cuda":
        raise InputError(f"device is cuda, but torch {torch.__version__} finds no GPU: use auto")
    return [cpu]


def choose_backend(robot: Robot, task: Task, name: str, compiled: bool) -> CompiledBackend:
    if compiled and not jit.AVAILABLE:
        _say_numba_is_missing()
    if compiled and kernels_compile():
        host = CompiledBackend(task)
    else:
        from safety_filter_ros.sampling.torch_backend import TorchBackend

        host = TorchBackend(task)
    if _checked(name) != "cpu" and (gpu := _usable_gpu(robot, host, name == "cuda")):
        return gpu
    log.info("Sampling on the CPU (%s)", host.name)
    return host


def _usable_gpu(robot: Robot, host: CompiledBackend, required: bool) -> CompiledBackend | None:
    if not has_driver():
        if required:
            raise InputError("device is cuda, but it finds no GPU, nor NVIDIA's driver: use auto")
        return None
    if not has_extra():  # not an error: `cuda` needed only torch in release 0.1.0
        log.log(logging.WARNING if required else logging.INFO, "Not on the GPU: %s", NO_EXTRA)
        return None
    # A new outline or a live parameter builds a new filter on the node's only thread.
    key = type(robot.law), host.task.sampler, host.task.samples, required
    if _verdicts.get(key) is False or (_verdicts.get(LOADS) is False and not required):
        return None
    try:
        _verdicts[LOADS] = False
        gpu = gpu_backend(host.task)
        _verdicts[LOADS] = True
        if key not in _verdicts:
            _verdicts[key] = _passes(gpu, host, cluttered_scene(robot, host.task), required)
    except Exception as error:  # of the driver, the compiler or the check
        if required:
            raise InputError(f"device is cuda, but the GPU failed its check: {error}") from error
        log.warning("Not on the GPU: %s", error)
        _verdicts[key] = False
        return None
    gpu.falls_back = not required
    return gpu if _verdicts[key] else None


def _passes(
    gpu: CompiledBackend, host: CompiledBackend, scene: tuple[Start, CostMap], required: bool
) -> bool:
    self_check(gpu, scene)
    seconds = timed(lambda: gpu.draw(*scene))
    if not required and not gpu_is_faster(seconds, timed(lambda: host.draw(*scene))):
        return False
    log.info("Sampling on the GPU, in %.2f ms a search", seconds * 1e3)
    return True


def has_driver() -> bool:
    """It spares a computer without a GPU the time that importing CUDA takes."""
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    return True


def has_extra() -> bool:
    return jit.AVAILABLE and find_spec("numba_cuda") is not None


def gpu_backend(task: Task) -> "GpuBackend":
    from safety_filter_ros.sampling.gpu.backend import GpuBackend
    from safety_filter_ros.sampling.gpu.device import Device

    return GpuBackend(task, Device())


def gpu_is_faster(on_gpu: float, on_cpu: float) -> bool:
    if on_gpu >= on_cpu:
        log.info("Not on the GPU: it needs %.2f ms, the CPU %.2f ms", on_gpu * 1e3, on_cpu * 1e3)
    return on_gpu < on_cpu


def timed(work: Callable[[], object], runs: int = TIMED_RUNS) -> float:
    """The median seconds of `work`, after a run in which it may compile."""
    work()
    seconds = []
    for _ in range(runs):
        began = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - began)
    return statistics.median(seconds)


def cluttered_scene(robot: Robot, task: Task, posts: int = 100) -> tuple[Start, CostMap]:
    """The robot at full speed before `posts` and a person."""
    footprint, law = robot.footprint, robot.law
    motion = (law.max_speed, 0.0, 0.0)
    travel = law.max_speed * law.dt * (task.spec.horizon + 1)
    reach, nearest = travel + footprint.outer_radius, travel / 2 + footprint.outer_radius
    random = np.random.default_rng(0)
    discs = random.uniform((nearest, -reach, 0.02), (reach, reach, 0.05), (posts, 3))
    moving = np.array([[nearest, -nearest, 0.2, 0.0, 0.5, 0.1]])
    cost_map = CostMapper(footprint.probes)(Geometry(footprint.shape, discs, moving, reach), reach)
    return start_after(law, motion, robot.command_to(motion, motion)), cost_map


def self_check(candidate: CompiledBackend, scene: tuple[Start, CostMap]) -> None:
    """Raise RuntimeError unless its noise is fresh and its costs are those that the CPU finds."""
    first, second = candidate.draw(*scene), candidate.draw(*scene)
    if np.array_equal(first.samples, second.samples):
        raise RuntimeError("it repeats its noise")
    some = slice(None, None, len(first.costs) // 1000 + 1)
    expected = CompiledBackend(candidate.task).costs(*scene, first.samples[some])
    # Rounding can tip a look-up into the next cell, so a few may differ.
    if not np.mean(np.abs(first.costs[some] - expected) < 1e-3 * LEVEL_SCALE) >= 0.95:
        raise RuntimeError("its costs differ from the CPU's")


def _checked(name: str) -> str:
    if name not in ("auto", "cpu", "cuda"):
        raise InputError(f"device must be auto, cpu or cuda, not {name!r}")
    return name


@cache
def _say_numba_is_missing() -> None:
    log.warning("Numba %s, so the filter runs on torch, and much more slowly", jit.WHY_NOT)

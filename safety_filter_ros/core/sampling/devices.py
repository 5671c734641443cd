"""Choosing the device, and checking a GPU before trusting it."""

import logging
import time
from collections.abc import Callable
from functools import cache

import numpy as np
import torch

from safety_filter_ros.core.sampling.backends import CompiledBackend, DeviceBackend, TorchBackend
from safety_filter_ros.core.sampling.field import CostMapper
from safety_filter_ros.core.sampling.kernel import LEVEL_SCALE, start_row
from safety_filter_ros.core.sampling.search import Search
from safety_filter_ros.core.verify.geometry import Geometry
from safety_filter_ros.core.verify.plans import BackupSpec
from safety_filter_ros.errors import InputError
from safety_filter_ros.models.robot import Robot
from safety_filter_ros.support import jit

log = logging.getLogger("safety_filter_ros")
CPU = torch.device("cpu")


def wanted_device(name: str) -> torch.device:
    if name not in ("auto", "cpu", "cuda"):
        raise InputError(f"device must be auto, cpu or cuda, not {name!r}")
    if name != "cpu" and torch.cuda.is_available():
        return torch.device("cuda", torch.cuda.current_device())
    if name == "cuda":
        raise InputError(f"device is cuda, but torch {torch.__version__} finds no GPU: use auto")
    return CPU


def choose_backend(
    robot: Robot,
    spec: BackupSpec,
    decay: float,
    search_on: Callable[[torch.device], Search],
    name: str,
    compiled: bool,
) -> TorchBackend:
    if compiled and not jit.AVAILABLE:
        _say_numba_is_missing()
    kind = CompiledBackend if compiled and jit.AVAILABLE else TorchBackend
    host = kind(robot.law, spec, decay, search_on(CPU))
    device = wanted_device(name)
    if device.type == "cuda":
        try:
            gpu = DeviceBackend(robot.law, spec, decay, search_on(device), robot.footprint.probes)
            seconds = self_check(robot, gpu, host)
            if name == "auto" and seconds >= (own := self_check(robot, host, host)):
                raise RuntimeError(f"it needs {seconds * 1e3:.1f} ms, the CPU {own * 1e3:.1f} ms")
        except Exception as error:  # old torch lacks parts of CUDA graphs
            if name == "cuda":
                raise InputError(f"device is cuda, but the GPU failed its check: {error}") from None
            log.warning("Not sampling on the GPU: %s", error)
        else:
            log.info("Sampling on %s, in %.1f ms a tick", device, seconds * 1e3)
            return gpu
    log.info("Sampling on the CPU (%s)", host.name)
    return host


def self_check(robot: Robot, candidate: TorchBackend, reference: TorchBackend) -> float:
    """Raise RuntimeError unless both agree on a cluttered scene. Returns the candidate's time."""
    footprint, law = robot.footprint, robot.law
    motion = (law.max_speed, 0.0, 0.0)
    reach = law.max_speed * law.dt * (candidate.spec.horizon + 1) + footprint.outer_radius
    random = np.random.default_rng(0)
    discs = random.uniform((reach / 2, -reach, 0.02), (reach, reach, 0.05), (100, 3))
    moving = np.array([[reach / 2, -reach / 2, 0.2, 0.0, 0.5, 0.1]])
    geometry = Geometry(footprint.shape, discs, moving, reach)
    cost_map = CostMapper(footprint.probes)(geometry, reach)
    start = start_row(law, motion, robot.command_to(motion, motion))
    times, previous = [], None
    for _ in range(4):
        began = time.perf_counter()
        draws = candidate.draw(start, cost_map)
        times.append(time.perf_counter() - began)
        expected = reference.costs(start, cost_map)(torch.from_numpy(draws.samples)).numpy()
        # Rounding can tip a look-up into the next cell, so a few may differ.
        if not np.mean(np.abs(draws.costs - expected) < 1e-3 * LEVEL_SCALE) >= 0.95:
            raise RuntimeError("its costs differ from the CPU's")
        if previous is not None and np.array_equal(previous, draws.samples):
            raise RuntimeError("it repeats its noise")
        previous = draws.samples
    return max(times[1:])


@cache
def _say_numba_is_missing() -> None:
    log.warning("Numba %s, so the filter runs on torch, and much more slowly", jit.WHY_NOT)

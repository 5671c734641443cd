"""Choosing the device, and checking a GPU before trusting it."""

import logging
from functools import cache

import torch

from safety_filter_ros.core.sampling.backends import Backend, CompiledBackend, Task, TorchBackend
from safety_filter_ros.core.sampling.search import CPU
from safety_filter_ros.errors import InputError
from safety_filter_ros.models.robot import Robot
from safety_filter_ros.support import jit

log = logging.getLogger("safety_filter_ros")


def wanted_device(name: str) -> torch.device:
    if name not in ("auto", "cpu", "cuda"):
        raise InputError(f"device must be auto, cpu or cuda, not {name!r}")
    if name != "cpu" and torch.cuda.is_available():
        return torch.device("cuda", torch.cuda.current_device())
    if name == "cuda":
        raise InputError(f"device is cuda, but torch {torch.__version__} finds no GPU: use auto")
    return CPU


def choose_backend(robot: Robot, task: Task, name: str, compiled: bool) -> Backend:
    if compiled and not jit.AVAILABLE:
        _say_numba_is_missing()
    host = (CompiledBackend if compiled and jit.AVAILABLE else TorchBackend)(task)
    if wanted_device(name) != CPU and name == "cuda":
        raise InputError("device is cuda, but robots sample on the CPU: use auto")
    log.info("Sampling on the CPU (%s)", host.name)
    return host


@cache
def _say_numba_is_missing() -> None:
    log.warning("Numba %s, so the filter runs on torch, and much more slowly", jit.WHY_NOT)

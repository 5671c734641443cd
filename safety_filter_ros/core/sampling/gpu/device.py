"""All that a search asks of CUDA: memory, copies and launches."""

import warnings
from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np
from numba import cuda

from safety_filter_ros.support import jit

Kernel = Callable[..., None]
Block = int | tuple[int, int]
OPTIONS: dict[str, Any] = {
    "fastmath": True,
    "lto": False,
}  # so the PTX that tests read is what runs
# Shared, so that a filter which is rebuilt while the robot drives does not compile again.
_compiled: dict[tuple[Kernel, type], Any] = {}
_configured: set[tuple[Any, int, Block]] = set()


class Device:
    """The first GPU, and its default stream, on which work runs in order."""

    def __init__(self) -> None:
        if not cuda.is_available():
            raise RuntimeError(f"Numba finds no GPU ({cuda.cuda_error()})")
        jit.add_target(import_module("numba.cuda.extending"))

    def array(self, values: np.ndarray) -> Any:
        return cuda.to_device(values)

    def upload(self, values: np.ndarray, array: Any) -> None:
        array.copy_to_device(values)

    def read_back(self, array: Any) -> np.ndarray:
        """It waits for all that was launched."""
        return array.copy_to_host()

    def launch(self, kernel: Kernel, blocks: int, block: Block, *arguments: Any) -> None:
        """The first argument's class must decide the types of all; they are checked only once."""
        if (key := (kernel, type(arguments[0]))) not in _compiled:
            _compiled[key] = cuda.jit(**OPTIONS)(kernel).specialize(*arguments)
        if (key, blocks, block) not in _configured:
            _configured.add((key, blocks, block))
            # Numba warns the first time that it sees a small grid, and a search is small by nature.
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", ".*Grid size")
                _compiled[key][blocks, block]
        _compiled[key][blocks, block](*arguments)

"""All that a search asks of CUDA: memory, copies and launches."""

import warnings
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
from numba import cuda

from safety_filter_ros.support import jit

Kernel = Callable[..., None]
Launch = Callable[[], None]
Block = int | tuple[int, int]
# With no link-time optimisation, the PTX that the tests read is what runs.
OPTIONS: dict[str, Any] = {"fastmath": True, "lto": False}
# Shared, so that a filter which is rebuilt while the robot drives does not compile again.
_compiled: dict[Kernel, Any] = {}


class Device:
    """The first GPU, and its default stream, on which work runs in order."""

    def __init__(self) -> None:
        if not cuda.is_available():
            raise RuntimeError(f"Numba finds no GPU ({cuda.cuda_error()})")
        jit.add_target(import_module("numba.cuda.extending"))
        self._held: list[tuple[Any, ...]] = []

    def array(self, values: np.ndarray) -> Any:
        return cuda.to_device(values)

    def upload(self, values: np.ndarray, array: Any) -> None:
        array.copy_to_device(values)

    def read_back(self, array: Any) -> np.ndarray:
        """It waits for all that was launched."""
        return array.copy_to_host()

    def prepare(self, kernel: Kernel, blocks: int, block: Block, *arguments: Any) -> Launch:
        """A launch to repeat. One `kernel` must always be given arguments of the same types."""
        if kernel not in _compiled:
            _compiled[kernel] = cuda.jit(**OPTIONS)(kernel).specialize(*arguments)
        # Numba warns of a small grid, and a search is small by nature.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*Grid size")
            configured = _compiled[kernel][blocks, block]
        self._held.append(arguments)  # a ready-made launch holds only their addresses
        try:
            return _ready_made(_compiled[kernel], configured, arguments)
        except (AttributeError, ImportError, ValueError):  # the simulator, or another Numba
            return partial(_launch, _compiled[kernel], blocks, block, arguments)


def _launch(compiled: Any, blocks: int, block: Block, arguments: tuple[Any, ...]) -> None:
    compiled[blocks, block](*arguments)


def _ready_made(compiled: Any, configured: Any, arguments: tuple[Any, ...]) -> Launch:
    """Converts the arguments once. Numba would do it at each launch, which takes much longer."""
    dispatcher, stream = import_module("numba.cuda.dispatcher"), configured.stream
    (kernel,), converted = compiled.overloads.values(), list[Any]()
    for kind, value in zip(kernel.argument_types, arguments, strict=True):
        kernel._prepare_args(kind, value, stream, [], converted)
    sizes = dispatcher.LaunchConfig(grid=configured.griddim, block=configured.blockdim)
    function = kernel._codelibrary.get_cufunc().kernel
    return partial(dispatcher.launch, stream, sizes, function, *converted)

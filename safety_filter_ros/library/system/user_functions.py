"""Calls a `System`'s functions, and turns their mistakes into errors that name them."""

from collections.abc import Callable
from typing import TypeVar

import torch
from torch import Tensor

from safety_filter_ros.errors import InputError

Result = TypeVar("Result")

# Not the user's mistake, so the filter runs its backup. Older torch has no AcceleratorError.
_DEVICE_ERRORS = (torch.cuda.OutOfMemoryError, getattr(torch, "AcceleratorError", MemoryError))


class UserFunctions:
    def __init__(self, system: object) -> None:
        self._system = system
        self._sums: list[Tensor] | None = None  # a list only during `in_bulk`

    def call(self, name: str, shapes: list[tuple[int, ...]], *arguments: Tensor) -> Tensor:
        careful = self._sums is None
        given = tuple(argument.clone() for argument in arguments) if careful else arguments
        try:
            result = getattr(self._system, name)(*given)
        except _DEVICE_ERRORS:
            raise
        except (RuntimeError, IndexError, TypeError, ValueError) as error:
            inputs = ", ".join(f"{tuple(a.shape)} {a.dtype}" for a in arguments)
            cause = str(error).partition("\n")[0]
            raise InputError(f"{name} failed on {inputs}: {cause}") from error
        if not isinstance(result, Tensor) or result.shape not in shapes:
            found = tuple(result.shape) if isinstance(result, Tensor) else type(result).__name__
            wanted = " or ".join(str(tuple(shape)) for shape in shapes)
            raise InputError(f"{name} must return a tensor of shape {wanted}, not {found}")
        if careful:
            _inspect(name, arguments, given, result)
        return result.detach() if result.requires_grad else result

    def in_bulk(self, work: Callable[[], Result]) -> Result:
        """Runs `work` with one check at its end, on what it gave to `watch`, not one a call."""
        sums: list[Tensor] = []
        self._sums = sums
        try:
            result = work()
        finally:
            self._sums = None
        if torch.stack(sums).isfinite().all():
            return result
        work()  # now checked call by call, which finds the function at fault
        raise InputError("one of the system's functions returned a value that is not finite")

    def watch(self, *values: Tensor) -> None:
        if self._sums is not None:
            self._sums += [value.sum().double() for value in values]


def _inspect(
    name: str, originals: tuple[Tensor, ...], given: tuple[Tensor, ...], result: Tensor
) -> None:
    device = originals[0].device
    if result.device != device:
        raise InputError(f"{name} must return a tensor on {device}, not on {result.device}")
    if not result.isfinite().all():
        raise InputError(f"{name} returned a value that is not finite")
    if not all(map(torch.equal, originals, given)):
        raise InputError(f"{name} must not change its arguments in place")

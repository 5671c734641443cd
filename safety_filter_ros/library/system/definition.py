"""A user's own system: batched torch functions, for any state and control size."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from safety_filter_ros.errors import InputError
from safety_filter_ros.support import checks

if TYPE_CHECKING:
    from torch import Tensor


class System:
    """All functions take a batch of states (B, nx): float32 while sampling, float64 to verify.

    dynamics: states and controls (B, nu) to the next states.
    level: states to (B,), above 0 where safe. It need not be smooth or continuous.
    brake: states to the controls that lead to rest, and stay there.
    at_rest: states to (B,) booleans.
    stopping_steps: how many steps `brake` needs at most; or states to the steps that each needs,
        as (B,) or, for controls that brake independently, (B, nu).
    rollout: an optional fast path for sampling, from a state (nx,) and sampled controls
        (H, B, nu) to the states (H + 1, B, nx), braking included. The verifier never uses it.
    """

    def __init__(
        self,
        dynamics: Callable[[Tensor, Tensor], Tensor],
        level: Callable[[Tensor], Tensor],
        control_min: Any,
        control_max: Any,
        brake: Callable[[Tensor], Tensor],
        at_rest: Callable[[Tensor], Tensor],
        stopping_steps: int | Callable[[Tensor], Tensor],
        *,
        rollout: Callable[[Tensor, Tensor], Tensor] | None = None,
    ) -> None:
        self.dynamics, self.level, self.brake, self.at_rest = dynamics, level, brake, at_rest
        self.rollout = rollout
        for name in ("dynamics", "level", "brake", "at_rest", "rollout"):
            function = getattr(self, name)
            if not (callable(function) or (name == "rollout" and function is None)):
                raise InputError(f"{name} must be a function, not {type(function).__name__}")
        self.control_min = checks.array("control_min", control_min).reshape(-1)
        self.control_max = checks.array("control_max", control_max).reshape(-1)
        low, high = self.control_min, self.control_max
        if low.shape != high.shape or not len(low) or (low > high).any():
            raise InputError("control_min and control_max must be equally long, and in order")
        if not callable(stopping_steps):
            checks.count("stopping_steps", stopping_steps, 0, 10**6)
        self.stopping_steps = stopping_steps

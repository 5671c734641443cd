"""A user's own system: batched torch functions, for any state and control size."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from safety_filter_ros import checks
from safety_filter_ros.core.samplers import Costs
from safety_filter_ros.core.search import Draws, Search
from safety_filter_ros.core.torch_costs import level_costs
from safety_filter_ros.errors import InputError

VERIFIED_AT_ONCE = 8


class System:
    """All functions take a batch of states (B, nx): float32 while sampling, float64 to verify.

    dynamics: states and controls (B, nu) to the next states.
    level: states to (B,), above 0 where safe. It need not be smooth or continuous.
    brake: states to the controls that lead to rest, and stay there.
    at_rest: states to (B,) booleans.
    stopping_steps: how many steps `brake` needs at most; or states to the steps that each needs,
        as (B,) or, for controls that brake independently, (B, nu).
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
    ) -> None:
        self.dynamics, self.level, self.brake, self.at_rest = dynamics, level, brake, at_rest
        self.control_min = checks.array("control_min", control_min).reshape(-1)
        self.control_max = checks.array("control_max", control_max).reshape(-1)
        low, high = self.control_min, self.control_max
        if low.shape != high.shape or not len(low) or (low > high).any():
            raise InputError("control_min and control_max must be equally long, and in order")
        if not callable(stopping_steps):
            checks.count("stopping_steps", stopping_steps, 0, 10**6)
        self.stopping_steps = stopping_steps


def _call(system: System, name: str, shapes: list[tuple[int, ...]], *arguments: Tensor) -> Tensor:
    try:
        result = getattr(system, name)(*arguments)
    except (RuntimeError, IndexError) as error:
        given = ", ".join(f"{tuple(a.shape)} {a.dtype}" for a in arguments)
        raise InputError(f"{name} failed on {given}: {error}") from error
    if not isinstance(result, Tensor) or result.shape not in shapes:
        found = tuple(result.shape) if isinstance(result, Tensor) else type(result).__name__
        raise InputError(f"{name} must return a tensor of shape {shapes[0]}, not {found}")
    return result


class SystemStage:
    def __init__(
        self, system: System, horizon: int, decay: float, margin: float, search: Search
    ) -> None:
        self.system, self.horizon, self.decay = system, horizon, decay
        self.margin, self.search = margin, search

    def __call__(self, state: Any, obstacles: Any) -> "SystemScene":
        if obstacles is not None:
            raise InputError("a System takes no obstacles: its level function describes them")
        values = checks.array("state", state)
        if values.ndim != 1:
            raise InputError(f"state must be one vector, not shape {values.shape}")
        return SystemScene(self, torch.from_numpy(values).to(self.search.device)[None])


class SystemScene:
    def __init__(self, stage: SystemStage, state: Tensor) -> None:
        self._stage, self._system, self._state = stage, stage.system, state
        self._low = state.new_tensor(self._system.control_min)
        self._high = state.new_tensor(self._system.control_max)
        self.clearance = float(_finite("level", self._levels(state[None]))) + stage.margin

    def bound(self, nominal: Any) -> tuple[np.ndarray, bool]:
        control = checks.vector("control", nominal, len(self._low))
        bounded = control.clip(self._system.control_min, self._system.control_max)
        return bounded, bool((bounded != control).any())

    def costs(self, first: np.ndarray) -> Costs:
        start = self._after(first).float()

        def costs(samples: Tensor) -> Tensor:
            states, _ = self._roll(start, self._wishes(samples))
            levels = self._levels(states)
            # NaN marks a broken function without a read-back; `draw` reports it.
            broken = (levels.sum(0) + states[-1].sum(1)) * 0
            restless = ~self._at_rest(states[-1])
            values = level_costs(levels, self._stage.decay)
            return (torch.where(restless, values.clamp_min(0), values) + broken).float()

        return costs

    def draw(self, first: np.ndarray) -> Draws:
        draws = self._stage.search(self.costs(first))
        if not (np.isfinite(draws.costs).all() and np.isfinite(draws.particles).all()):
            raise InputError("dynamics, brake or level returned a value that is not finite")
        return draws

    def best_verified(self, first: np.ndarray, draws: Draws) -> np.ndarray | None:
        order = draws.costs.argsort(kind="stable")[: (draws.costs < 0).sum()]
        for batch in np.split(order, [VERIFIED_AT_ONCE]):
            if len(batch):
                wishes = self._wishes(self._state.new_tensor(draws.samples[batch]))
                plan = self._verified(first, *self._roll(self._after(first), wishes))
                if plan is not None:
                    return plan
        return None

    def extra_verified(self, first: np.ndarray, backup: np.ndarray) -> np.ndarray | None:
        for begun in (backup[1:], backup[:0]):
            plan = self._verified(first, *self._follow(self._after(first), begun))
            if plan is not None:
                return plan
        return None

    def resumed(self, backup: np.ndarray) -> np.ndarray | None:
        states, controls = self._follow(self._state, backup)
        return controls[:, 0].cpu().numpy() if self._safe(states, 0.0)[0] else None

    def last_resort(self, backup: np.ndarray, swerve: bool) -> tuple[np.ndarray, bool]:
        options = [self._follow(self._state, begun) for begun in (backup[:0], backup)]
        states, controls = max(options, key=lambda option: float(self._levels(option[0]).min()))
        return controls[:, 0].cpu().numpy(), bool(self._safe(states, 0.0)[0])

    def controls(self, plan: np.ndarray) -> np.ndarray:
        return plan.copy()

    def paths(self, first: np.ndarray, samples: np.ndarray) -> np.ndarray:
        states, _ = self._roll(self._after(first), self._wishes(self._state.new_tensor(samples)))
        return states.transpose(0, 1).cpu().numpy()

    def path(self, plan: np.ndarray) -> np.ndarray:
        return self._follow(self._state, plan)[0][:, 0].cpu().numpy()

    def _wishes(self, samples: Tensor) -> list[Tensor]:
        low, high = self._low.to(samples.dtype), self._high.to(samples.dtype)
        knots = samples.clamp(-1, 1).view(len(samples), -1, len(low)).transpose(0, 1)
        controls = ((knots + 1) * ((high - low) / 2) + low).contiguous()
        horizon = self._stage.horizon
        return [controls[step * len(controls) // horizon] for step in range(horizon)]

    def _roll(self, start: Tensor, wishes: list[Tensor]) -> tuple[Tensor, Tensor]:
        """States (H + 1, K, nx) and controls: each wish while there is time to stop after it."""
        states, controls = [start.expand(len(wishes[0]), -1)], []
        needs = self._system.stopping_steps
        for step, wish in enumerate(wishes):
            state, left = states[-1], len(wishes) - 1 - step
            if callable(needs):
                shapes = [(len(state),), tuple(wish.shape)]
                steps = _call(self._system, "stopping_steps", shapes, self._next(state, wish))
                wish = torch.where(steps.reshape(len(state), -1) <= left, wish, self._brake(state))
            elif needs > left:
                wish = self._brake(state)
            controls.append(wish)
            states.append(self._next(state, wish))
        return torch.stack(states), torch.stack(controls)

    def _follow(self, start: Tensor, begun: np.ndarray) -> tuple[Tensor, Tensor]:
        """`begun`, then braking to rest."""
        states, controls = [start], []
        for step in range(len(begun) + self._stage.horizon):
            state = states[-1]
            if step >= max(len(begun), 1) and self._at_rest(state).all():
                break
            control = state.new_tensor(begun[step])[None] if step < len(begun) else None
            controls.append(self._brake(state) if control is None else control)
            states.append(self._next(state, controls[-1]))
        return torch.stack(states), _finite("brake", torch.stack(controls))

    def _verified(self, first: np.ndarray, states: Tensor, controls: Tensor) -> np.ndarray | None:
        safe = self._safe(states, self._stage.decay).nonzero()
        return np.vstack([first, controls[:, int(safe[0])].cpu().numpy()]) if len(safe) else None

    def _safe(self, states: Tensor, decay: float) -> Tensor:
        levels = _finite("level", self._levels(_finite("dynamics", states)))
        return (level_costs(levels, decay) < 0) & self._at_rest(states[-1])

    def _after(self, first: np.ndarray) -> Tensor:
        return _finite("dynamics", self._next(self._state, self._state.new_tensor(first)[None]))

    def _next(self, states: Tensor, controls: Tensor) -> Tensor:
        return _call(self._system, "dynamics", [tuple(states.shape)], states, controls)

    def _brake(self, states: Tensor) -> Tensor:
        controls = _call(self._system, "brake", [(len(states), len(self._low))], states)
        return controls.to(states.dtype).clamp(
            self._low.to(states.dtype), self._high.to(states.dtype)
        )

    def _at_rest(self, states: Tensor) -> Tensor:
        resting = _call(self._system, "at_rest", [(len(states),)], states)
        if resting.dtype != torch.bool:
            raise InputError(f"at_rest must return booleans, not {resting.dtype}")
        return resting

    def _levels(self, states: Tensor) -> Tensor:
        flat = states.reshape(-1, states.shape[2])
        levels = _call(self._system, "level", [(len(flat),)], flat)
        return levels.reshape(states.shape[:2]) - self._stage.margin


def _finite(name: str, values: Tensor) -> Tensor:
    if not values.isfinite().all():
        raise InputError(f"{name} returned a value that is not finite")
    return values

"""A `System` in one state, for one tick."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from safety_filter_ros.errors import InputError
from safety_filter_ros.library.system.definition import System
from safety_filter_ros.library.system.user_functions import UserFunctions
from safety_filter_ros.sampling.draws import Draws
from safety_filter_ros.sampling.samplers import Costs
from safety_filter_ros.sampling.search import Search
from safety_filter_ros.sampling.torch_costs import level_costs
from safety_filter_ros.support import checks

VERIFIED_AT_ONCE = 8


@dataclass(frozen=True)
class SystemTask:
    system: System
    horizon: int
    decay: float
    margin: float


class SystemProblem:
    def __init__(
        self,
        task: SystemTask,
        search: Search,
        state: Tensor,
        on_device_error: Callable[[RuntimeError], object],
    ) -> None:
        self._task, self._system, self._state = task, task.system, state
        self._search, self._on_device_error = search, on_device_error
        self._user = UserFunctions(task.system)
        bounds = state.new_tensor(np.array([self._system.control_min, self._system.control_max]))
        self._bounds = {kind: bounds.to(kind).unbind() for kind in (torch.float32, torch.float64)}
        self._width = bounds.shape[1]
        self.clearance = float(self._levels(state[None])) + task.margin

    def bound(self, nominal: Any) -> tuple[np.ndarray, bool]:
        control = checks.vector("control", nominal, self._width)
        bounded = control.clip(self._system.control_min, self._system.control_max)
        return bounded, bool((bounded != control).any())

    def costs(self, first: np.ndarray) -> Costs:
        start = self._after(first).float()
        self._brake(start)  # in bulk, nothing would notice it changing its argument

        def costs(samples: Tensor) -> Tensor:
            actions = self._actions(samples)
            if self._system.rollout is None:
                states, _ = self._roll(start, actions)
            else:
                shape = (len(actions) + 1, len(samples), start.shape[1])
                states = self._user.call("rollout", [shape], start[0], actions)
                self._user.watch(states)
            values = level_costs(self._levels(states), self._task.decay)
            return torch.where(self._at_rest(states[-1]), values, values.clamp_min(0)).float()

        return costs

    def draw(self, first: np.ndarray) -> Draws:
        try:
            costs = self.costs(first)
            return self._user.in_bulk(lambda: self._search(costs))
        except RuntimeError as error:
            self._on_device_error(error)
            raise

    def best_verified(self, first: np.ndarray, draws: Draws) -> np.ndarray | None:
        order = draws.costs.argsort(kind="stable")[: (draws.costs < 0).sum()]
        for batch in np.split(order, [VERIFIED_AT_ONCE]):
            if len(batch):
                plan = self._verified(first, *self._realise(first, draws.samples[batch]))
                if plan is not None:
                    return plan
        return None

    def extra_verified(self, first: np.ndarray, backup: np.ndarray) -> np.ndarray | None:
        plan = self._verified(first, *self._follow(self._after(first), backup[1:]))
        return self.braking_after(first) if plan is None else plan

    def braking_after(self, first: np.ndarray) -> np.ndarray | None:
        return self._verified(first, *self._follow(self._after(first), np.empty((0, self._width))))

    def count_safe(self, first: np.ndarray, draws: Draws, count: int) -> int:
        # The cost has looked at every state that the verifier would.
        return len(self._search.promising(self.costs(first), draws.mixture, count))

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
        return self._realise(first, samples)[0].transpose(0, 1).cpu().numpy()

    def path(self, plan: np.ndarray) -> np.ndarray:
        return self._follow(self._state, plan)[0][:, 0].cpu().numpy()

    def _realise(self, first: np.ndarray, samples: np.ndarray) -> tuple[Tensor, Tensor]:
        """The states and controls of `samples` after `first`, in float64."""
        start, actions = self._after(first), self._actions(self._state.new_tensor(samples))
        return self._user.in_bulk(lambda: self._roll(start, actions))

    def _actions(self, samples: Tensor) -> Tensor:
        """(K, knots x nu) in [-1, 1] to the controls (H, K, nu) that the samples ask for."""
        low, high = self._bounds[samples.dtype]
        knots = samples.unflatten(1, (-1, self._width)).transpose(0, 1)
        controls = ((knots + 1) * ((high - low) / 2) + low).clamp(low, high).contiguous()
        steps = torch.arange(self._task.horizon, device=samples.device)
        return controls.index_select(0, steps * len(controls) // len(steps))

    def _roll(self, start: Tensor, actions: Tensor) -> tuple[Tensor, Tensor]:
        """States (H + 1, K, nx) and controls: each action while there is time to stop after it."""
        horizon, count, width = actions.shape
        states, controls, needed = [start.repeat(count, 1)], [], []
        needs = self._system.stopping_steps
        for left, action in zip(reversed(range(horizon)), actions.unbind(), strict=True):
            state = states[-1]
            if callable(needs):
                after = self._next(state, action)
                steps = self._user.call("stopping_steps", [(count,), (count, width)], after)
                needed.append(steps)
                in_time = (steps if steps.ndim == 2 else steps[:, None]) <= left
                action = torch.where(in_time, action, self._brake(state))
            elif needs > left:
                action = self._brake(state)
            controls.append(action)
            states.append(self._next(state, action))
        result = torch.stack(states), torch.stack(controls)
        self._user.watch(*result, *([torch.stack(needed)] if needed else []))
        return result

    def _follow(self, start: Tensor, begun: np.ndarray) -> tuple[Tensor, Tensor]:
        """`begun`, then braking to rest."""

        def follow() -> tuple[Tensor, Tensor]:
            states, controls = [start], list(start.new_tensor(begun)[:, None])
            for control in controls:
                states.append(self._next(states[-1], control))
            for _ in range(self._task.horizon):
                if controls and self._at_rest(states[-1]).all():
                    break
                controls.append(self._brake(states[-1]))
                states.append(self._next(states[-1], controls[-1]))
            result = torch.stack(states), torch.stack(controls)
            self._user.watch(*result)
            return result

        return self._user.in_bulk(follow)

    def _verified(self, first: np.ndarray, states: Tensor, controls: Tensor) -> np.ndarray | None:
        safe = self._safe(states, self._task.decay).nonzero()
        return np.vstack([first, controls[:, int(safe[0])].cpu().numpy()]) if len(safe) else None

    def _safe(self, states: Tensor, decay: float) -> Tensor:
        return (level_costs(self._levels(states), decay) < 0) & self._at_rest(states[-1])

    def _after(self, first: np.ndarray) -> Tensor:
        return self._next(self._state, self._state.new_tensor(first)[None])

    def _next(self, states: Tensor, controls: Tensor) -> Tensor:
        after = self._user.call("dynamics", [states.shape], states, controls)
        if after.dtype != states.dtype:
            raise InputError(f"dynamics was given {states.dtype} but returned {after.dtype}")
        return after

    def _brake(self, states: Tensor) -> Tensor:
        controls = self._user.call("brake", [(states.shape[0], self._width)], states)
        return controls.to(states.dtype).clamp(*self._bounds[states.dtype])

    def _at_rest(self, states: Tensor) -> Tensor:
        resting = self._user.call("at_rest", [(states.shape[0],)], states)
        if resting.dtype != torch.bool:
            raise InputError(f"at_rest must return booleans, not {resting.dtype}")
        return resting

    def _levels(self, states: Tensor) -> Tensor:
        flat = states.flatten(0, 1)
        levels = self._user.call("level", [(len(flat),)], flat)
        if levels.dtype == torch.bool:
            raise InputError("level must return numbers, above 0 where safe, not booleans")
        self._user.watch(levels)
        return levels.reshape(states.shape[:2]) - self._task.margin

"""A Gymnasium wrapper that filters every action. Needs the `gym` extra."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from safety_filter_ros.decision.result import Decision
from safety_filter_ros.errors import InputError
from safety_filter_ros.library.filter import SafetyFilter
from safety_filter_ros.library.system.definition import System
from safety_filter_ros.models.robot import Robot
from safety_filter_ros.obstacles.circles import Obstacles

try:
    import gymnasium
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "gymnasium is missing: run pip install '.[gym]' in a clone", name="gymnasium"
    ) from error


class _Template:
    """Stands for a filter in `env.spec`, so that each environment made from it gets a copy."""

    def __init__(self, safety: SafetyFilter) -> None:
        self._safety = safety

    def __deepcopy__(self, memo: dict[int, Any]) -> "_Template":
        return self  # Gymnasium copies specs freely

    def build(self) -> SafetyFilter:
        model = self._safety.model
        if isinstance(model, Robot) and self._safety.device.type != "cpu":
            raise InputError(
                "a robot's filter on a GPU cannot be copied from env.spec: "
                "build one for each environment, or pass device='cpu'"
            )
        # The model is shared: a System's functions may hold a network that is still learning.
        return copy.deepcopy(self._safety, {id(model): model})


def _control_limits(model: Robot | System) -> tuple[np.ndarray, np.ndarray]:
    if isinstance(model, System):
        return model.control_min, model.control_max
    far = 1e9
    ends = [model.bound((x, y, turn)) for x, y, turn in far * np.vstack([np.eye(3), -np.eye(3)])]
    # A car turns only while it moves.
    ends += [model.bound((end[0], 0.0, turn)) for end in ends for turn in (-far, far)]
    controls: np.ndarray = np.take(ends, model.command_slots, axis=1)
    return controls.min(axis=0), controls.max(axis=0)


def _checked_space(space: gymnasium.Space, model: Robot | System) -> gymnasium.spaces.Box:
    if not (isinstance(space, gymnasium.spaces.Box) and np.issubdtype(space.dtype, np.floating)):
        raise InputError(f"the action space must be a Box of floats, not {space}")
    low, high = _control_limits(model)
    if space.low.size != len(low):
        raise InputError(f"the action space {space} must hold the model's {len(low)} controls")
    # Rounded as the space's own bounds were: in float32, 0.7 is less than 0.7.
    below = low.astype(space.dtype) < space.low.reshape(-1)
    above = high.astype(space.dtype) > space.high.reshape(-1)
    if below.any() or above.any():
        raise InputError(
            f"the action space {space} is narrower than the model's limits, {low.tolist()} to "
            f"{high.tolist()}, which a backup may need: widen it, or lower the limits"
        )
    return space


class SafetyWrapper(gymnasium.ActionWrapper, gymnasium.utils.RecordConstructorArgs):
    """Passes each action through `safety`, and reports the outcome in `info["safety_filter"]`.

    state: the latest observation to the filter's state. By default they are the same.
    obstacles: the latest observation to `Circles`, for a robot; None for a `System`.

    An environment made from this one's `spec` gets its own copy of `safety`.
    """

    def __init__(
        self,
        env: gymnasium.Env,
        safety: SafetyFilter | _Template,
        state: Callable[[Any], Any] | None = None,
        obstacles: Callable[[Any], Obstacles] | None = None,
    ) -> None:
        if isinstance(safety, _Template):
            template, safety = safety, safety.build()
        else:
            template = _Template(safety)
        gymnasium.utils.RecordConstructorArgs.__init__(
            self, safety=template, state=state, obstacles=obstacles, _disable_deepcopy=True
        )
        gymnasium.ActionWrapper.__init__(self, env)
        self.safety, self._space = safety, _checked_space(env.action_space, safety.model)
        self._state_of, self._obstacles_of = state, obstacles
        self._observation: Any = None
        self._decision: Decision

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        self.safety.reset()
        self._observation, info = self.env.reset(seed=seed, options=options)
        return self._observation, info

    def action(self, action: Any) -> np.ndarray:
        """One tick of the filter. It stores a backup, so the result must be applied."""
        seen = self._observation
        if seen is None:
            raise gymnasium.error.ResetNeeded("call reset before step")
        state = self._state_of(seen) if self._state_of else seen
        obstacles = self._obstacles_of(seen) if self._obstacles_of else None
        # Verify the very numbers that the environment will get.
        nominal = np.asarray(action, self._space.dtype).reshape(-1)
        self._decision = self.safety.step(state, nominal, obstacles)
        control = self._decision.control.astype(self._space.dtype).reshape(self._space.shape)
        # Braking from a state beyond the limits may start outside them.
        return control.clip(self._space.low, self._space.high)

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        applied = self.action(action)
        self._observation, reward, terminated, truncated, info = self.env.step(applied)
        decision = self._decision
        report = {"intervened": decision.intervened, "status": decision.status, "action": applied}
        return self._observation, reward, terminated, truncated, {**info, "safety_filter": report}

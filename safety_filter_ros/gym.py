"""A Gymnasium wrapper that filters every action. Needs the `gym` extra."""

from collections.abc import Callable
from typing import Any

import numpy as np

from safety_filter_ros.core.decision import Decision
from safety_filter_ros.core.filter import SafetyFilter
from safety_filter_ros.errors import InputError
from safety_filter_ros.obstacles.circles import Obstacles

try:
    import gymnasium
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "gymnasium is missing: run pip install '.[gym]' in a clone", name="gymnasium"
    ) from error


class SafetyWrapper(gymnasium.ActionWrapper, gymnasium.utils.RecordConstructorArgs):
    """Passes each action through `safety`, and reports the outcome in `info["safety_filter"]`.

    state: the latest observation to the filter's state. By default they are the same.
    obstacles: the latest observation to `Circles`, for a robot; None for a `System`.
    """

    def __init__(
        self,
        env: gymnasium.Env,
        safety: SafetyFilter,
        state: Callable[[Any], Any] | None = None,
        obstacles: Callable[[Any], Obstacles] | None = None,
    ) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(
            self, safety=safety, state=state, obstacles=obstacles, _disable_deepcopy=True
        )
        gymnasium.ActionWrapper.__init__(self, env)
        space = env.action_space
        if not (
            isinstance(space, gymnasium.spaces.Box) and np.issubdtype(space.dtype, np.floating)
        ):
            raise InputError(f"the action space must be a Box of floats, not {space}")
        self.safety, self._space = safety, space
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
        if not self._space.contains(control):
            raise InputError(f"the filter chose {control}, outside the action space {self._space}")
        return control

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        applied = self.action(action)
        self._observation, reward, terminated, truncated, info = self.env.step(applied)
        decision = self._decision
        report = {"intervened": decision.intervened, "status": decision.status, "action": applied}
        return self._observation, reward, terminated, truncated, {**info, "safety_filter": report}

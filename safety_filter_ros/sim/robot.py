"""What the simulated robot really is, which may differ from what the filter was told."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import yaml

from safety_filter_ros.errors import InputError
from safety_filter_ros.sim.fields import number

MODELS = ("diff_drive", "omni", "car", "unicycle")
_MAY_BE_ZERO = ("max_reverse_speed", "max_lateral_speed", "latency", "deadband", "time_constant")


@dataclass(frozen=True)
class Robot:
    """The fields are named as the filter's `robot.*` parameters."""

    model: str = "diff_drive"
    radius: float = 0.2
    footprint: Any = ()  # vertices, nested, flat or as Nav2's string; replaces the radius
    max_speed: float = 1.0
    max_reverse_speed: float = 0.5
    max_lateral_speed: float = 0.5
    max_turn_rate: float = 1.5
    max_accel: float = 1.0
    max_decel: float = 1.0
    max_turn_accel: float = 3.0
    latency: float = 0.0
    deadband: float = 0.0
    min_turning_radius: float = 0.75
    wheelbase: float = 0.33
    max_steering_rate: float = 3.2
    time_constant: float = 0.0  # of its speed loops; the filter's `robot.lag` is only a bound

    def __post_init__(self) -> None:
        if self.model not in MODELS:
            raise InputError(f"robot.model must be one of {', '.join(MODELS)}, not {self.model!r}")
        object.__setattr__(self, "footprint", _vertices(self.footprint))
        for field in fields(self):
            if field.type is float:
                unused = field.name == "radius" and self.footprint
                low = 0.0 if unused or field.name in _MAY_BE_ZERO else 1e-6
                value = number(getattr(self, field.name), f"robot.{field.name}", low)
                object.__setattr__(self, field.name, value)

    @classmethod
    def from_parameters(cls, parameters: Mapping[str, Any]) -> "Robot":
        """Takes the `robot.*` entries and leaves the others."""
        names = {f"robot.{field.name}": field.name for field in fields(cls)}
        return cls(**{names[key]: value for key, value in parameters.items() if key in names})

    @classmethod
    def paper_unicycle(cls, radius: float = 0.1) -> "Robot":
        return cls("unicycle", radius, max_reverse_speed=0.0)

    def body(self) -> tuple[np.ndarray, float]:
        """A polygon and the radius that it is grown by, as `geometry` takes them."""
        if self.footprint:
            return np.array(self.footprint), 0.0
        return np.zeros((1, 2)), self.radius

    def reach(self) -> float:
        """How far the body extends from its origin."""
        return max((math.hypot(*vertex) for vertex in self.footprint), default=self.radius)

    def outline(self) -> np.ndarray:
        """(n, 2) vertices to draw."""
        if self.footprint:
            return np.array(self.footprint)
        angles = np.linspace(0.0, math.tau, 32, endpoint=False)
        return self.radius * np.column_stack([np.cos(angles), np.sin(angles)])


def _vertices(footprint: Any) -> tuple[tuple[float, float], ...]:
    try:
        listed = yaml.safe_load(footprint) if isinstance(footprint, str) else footprint
        vertices = np.array(() if listed is None else listed, dtype=float).reshape(-1, 2)
        if len(vertices) in (1, 2) or not np.isfinite(vertices).all():
            raise ValueError
    except (yaml.YAMLError, TypeError, ValueError):
        raise InputError("robot.footprint must list three or more [x, y] vertices") from None
    return tuple((x, y) for x, y in vertices.tolist())

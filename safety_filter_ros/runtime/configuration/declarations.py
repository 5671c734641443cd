"""How a setting is declared, and how a value is checked against its declaration."""

import difflib
import json
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from typing import Any

import yaml

from safety_filter_ros.errors import InputError
from safety_filter_ros.support.textfile import load_yaml

NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


@dataclass(frozen=True)
class Parameter:
    name: str
    kind: str  # bool, int, float, str, floats, strings, polygon or outline
    default: Any
    description: str
    low: float | None = None
    high: float | None = None
    choices: tuple[str, ...] = ()
    live: bool = False  # may change while the node runs

    def checked(self, value: Any) -> Any:
        """`value` in this parameter's own type. A polygon becomes Nav2's string."""
        try:
            return getattr(self, f"_{self.kind}")(value)
        except ValueError as error:
            shown = repr(value) if len(repr(value)) <= 60 else f"{repr(value)[:57]}..."
            raise InputError(f"{self.name} must be {error}, not {shown}") from None

    def _bool(self, value: Any) -> bool:
        if not isinstance(value, bool):
            raise ValueError("true or false")
        return value

    def _float(self, value: Any) -> float:
        if isinstance(value, str) and NUMBER.fullmatch(value):
            value = float(value)  # `ros2 param` sends 1e-9 as text
        if not _is_number(value):
            raise ValueError("a finite number")
        if self.low is not None and self.high is not None and not self.low <= value <= self.high:
            raise ValueError(f"from {self.low:g} to {self.high:g}")
        return float(value)

    def _int(self, value: Any) -> int:
        if not (number := self._float(value)).is_integer():
            raise ValueError("a whole number")
        return int(number)

    def _str(self, value: Any) -> str:
        if self.choices and value not in self.choices:
            raise ValueError(f"one of {', '.join(self.choices)}")
        if not isinstance(value, str):
            raise ValueError("text")
        return value

    def _floats(self, value: Any) -> tuple[float, ...]:
        values = _listed(value)
        if values is None or not all(map(_is_number, values)):
            raise ValueError("a list of finite numbers")
        return tuple(map(float, values))

    def _strings(self, value: Any) -> tuple[str, ...]:
        values = [value] if isinstance(value, str) else _listed(value)
        if values is None or not all(isinstance(item, str) for item in values):
            raise ValueError("a list of names")
        # ROS 2 cannot type an empty list in YAML, so people write [""].
        return tuple(dict.fromkeys(item for item in values if item))

    def _polygon(self, value: Any) -> str:
        corners = _listed(value)
        if corners and all(map(_is_number, corners)) and len(corners) % 2 == 0:
            corners = [corners[index : index + 2] for index in range(0, len(corners), 2)]
        pairs = [_listed(corner) or [] for corner in corners or []]
        if corners is None or not all(len(p) == 2 and all(map(_is_number, p)) for p in pairs):
            raise ValueError('corners such as "[[0.2, 0.1], [-0.2, 0.1], [-0.2, -0.1]]"')
        return json.dumps([[float(x), float(y)] for x, y in pairs]) if pairs else ""

    def _outline(self, value: Any) -> str:
        """Return a polygon, or a circle's radius, as text."""
        try:
            if _is_number(value) or (isinstance(value, str) and NUMBER.fullmatch(value)):
                return str(replace(self, low=0.0, high=10.0)._float(value))
            return self._polygon(value)
        except ValueError as error:
            raise ValueError('a radius from 0 to 10, or corners "[[x, y], ...]"') from error


def setting(default: Any, description: str, *span: float, **more: Any) -> Any:
    low, high = span or (None, None)
    declared = {"kind": type(default).__name__, "description": description, **more}
    return field(default=default, metadata={"low": low, "high": high, **declared})


def declared_in(group: type, prefix: str = "") -> dict[str, Parameter]:
    """The `setting`s of a dataclass, by flat name."""
    return {
        prefix + item.name: Parameter(prefix + item.name, default=item.default, **item.metadata)
        for item in fields(group)
        if item.metadata
    }


def _is_number(value: Any) -> bool:
    number = isinstance(value, int | float) and not isinstance(value, bool)
    return number and abs(value) < 1e300 and math.isfinite(value)


def _listed(value: Any) -> list[Any] | None:
    """A sequence as a list. ROS 2 refuses lists that nest or mix 1 with 1.0, so text counts too."""
    if isinstance(value, str):
        try:
            value = load_yaml(value) or []
        except (yaml.YAMLError, InputError):
            return None
    if value is None:
        return []
    if isinstance(value, Iterable) and not isinstance(value, str | bytes | dict):
        return list(value.tolist() if hasattr(value, "tolist") else value)
    return None


def unknown_parameter(name: str, known: Iterable[str]) -> InputError:
    names = list(known)
    guesses = [other for other in names if other.endswith(f".{name}")]
    guesses += difflib.get_close_matches(name, names, n=1)
    hint = f"; did you mean {guesses[0]}?" if guesses else ""
    return InputError(f"{name} is not a parameter{hint}")


def is_slip(name: str, intended: str) -> bool:
    """Whether `name` is `intended`, or a typo of it."""
    matcher = difflib.SequenceMatcher(None, name.lower(), intended)
    shared = sum(block.size for block in matcher.get_matching_blocks())
    return max(len(name), len(intended)) - shared <= min(len(intended) // 5, 2)


def is_meant_as(name: str, known: Iterable[str]) -> bool:
    """Whether `name` is one of `known`, misspelt or not, rather than another node's."""
    group, dot, _ = name.partition(".")
    if dot:
        return any(is_slip(group, own.partition(".")[0]) for own in known if "." in own)
    return any(is_slip(name, own.rpartition(".")[2]) for own in known)

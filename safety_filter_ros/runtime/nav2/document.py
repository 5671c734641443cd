"""Parses Nav2's parameter file into sections, which record the settings that were read.

Nav2's bring-up passes the file through PyYAML, so aliases work and a repeated key replaces the
earlier one, neither of which ROS's own parser allows for.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import yaml

from safety_filter_ros.errors import InputError
from safety_filter_ros.runtime.configuration.declarations import Parameter
from safety_filter_ros.runtime.settings import declaration
from safety_filter_ros.support.textfile import (
    MAX_YAML_DEPTH,
    RosLoader,
    in_file,
    load_yaml,
    read_parameter_text,
)

MONITOR = "collision_monitor"
REQUIRED: Any = object()
_SECTION = "ros__parameters"
_PLACEHOLDER = re.compile(
    r"<[^<>]+>|\$\(|\$\{|\{\{|^@\w+@$|^(todo|tbd|fixme|x{3,}|placeholder)$"
    r"|(substitute|replace|change|fill|set)[-_ ]?me\b"
    r"|(will|to).be.(set|replaced|overr|overw|filled)",
    re.IGNORECASE,
)
# Bring-ups put the namespace there, which is what a relative name means.
_OWN_NAMESPACE = re.compile(r"^/?<(robot_)?namespace>/(?=\w)")


class Placeholder(InputError):
    """A value that some launch file was meant to fill in."""


class Notes:
    """Each setting of the file that was changed or left out, and why."""

    def __init__(self) -> None:
        self._warns: dict[str, bool] = {}

    def add(self, line: str, warn: bool = False) -> None:
        """With `warn`, the note says that the robot will behave differently than under Nav2."""
        self._warns[line] = warn or self._warns.get(line, False)

    @property
    def lines(self) -> list[str]:
        return list(self._warns)

    @property
    def warnings(self) -> list[str]:
        return [line for line, warns in self._warns.items() if warns]


@dataclass
class Section:
    """The settings of one node, or of one block in it, under flat dotted names."""

    node: str
    values: dict[str, Any]
    notes: Notes
    prefix: str = ""
    taken: set[str] = field(default_factory=set)

    def __contains__(self, key: str) -> bool:
        return self.prefix + key in self.values

    def __bool__(self) -> bool:
        return any(key.startswith(self.prefix) for key in self.values)

    def block(self, name: str) -> "Section":
        return replace(self, prefix=f"{self.prefix}{name}.")

    def name(self, key: str = "") -> str:
        return f"{self.node}.{self.prefix}{key}".rstrip(".")

    def get(self, key: str, kind: str, default: Any = REQUIRED, **rules: Any) -> Any:
        """Returns the value, checked as one of our settings of this `kind` would be."""
        return self._checked(key, Parameter(self.name(key), kind, None, "", **rules), default)

    def get_as(self, key: str, setting: str, default: Any = REQUIRED) -> Any:
        """The value for one of our settings. A number is brought into that setting's range."""
        own = replace(declaration(setting), name=self.name(key))
        value = self.values.get(self.prefix + key)
        if type(value) in (int, float) and own.low is not None and own.high is not None:
            assert value is not None
            if value < own.low or value > own.high:
                bound = own.checked(min(max(value, own.low), own.high))
                self.warn(key, f"{value} became {bound:g}, the nearest that {setting} takes")
                return bound
        return self._checked(key, own, default)

    def note(self, key: str, why: str, warn: bool = False) -> None:
        """Records why one setting, or a whole block, was changed or left out."""
        name = (self.prefix + key).rstrip(".")
        self.taken.update(own for own in self.values if f"{own}.".startswith(f"{name}."))
        self.notes.add(f"{self.name(key)}: {why}", warn)

    def warn(self, key: str, why: str) -> None:
        self.note(key, why, warn=True)

    def hint(self, key: str, kind: str, default: Any = None) -> Any:
        """As `get`, for a setting that the filter can do without: a placeholder is passed over."""
        try:
            return self.get(key, kind, default)
        except Placeholder:
            self.warn(key, "left out: it is a placeholder")
            return default

    def blocks(self) -> list[str]:
        keys = (key.removeprefix(self.prefix) for key in self.values if key.startswith(self.prefix))
        return list(dict.fromkeys(key.partition(".")[0] for key in keys if "." in key))

    def leave_out(self, key: str, why: str) -> None:
        if key in self:
            self.note(key, f"left out: {why}")

    def unread(self) -> list[str]:
        keys = (key for key in self.values if key not in self.taken)
        return [key.removeprefix(self.prefix) for key in keys if key.startswith(self.prefix)]

    def placeholders(self) -> list[str]:
        return [self.name(key) for key in self.unread() if _is_placeholder(self._raw(key))]

    def _raw(self, key: str) -> Any:
        value = self.values[self.prefix + key]
        return _OWN_NAMESPACE.sub("", value.strip()) if isinstance(value, str) else value

    def _checked(self, key: str, parameter: Parameter, default: Any) -> Any:
        if key not in self:
            if default is REQUIRED:
                raise InputError(f"{self.name(key)} is missing")
            return default
        value = self._raw(key)
        if _is_placeholder(value):
            raise Placeholder(f"{self.name(key)} is a placeholder, {value!r}: fill it in")
        if value is None:
            raise InputError(f"{self.name(key)} has no value")
        self.taken.add(self.prefix + key)
        if parameter.kind == "bool" and str(value).lower() in ("true", "false"):
            return str(value).lower() == "true"
        return parameter.checked(value)


class Document:
    def __init__(self, path: str | Path, namespace: str = "") -> None:
        self.notes = Notes()
        self._taken: dict[str, set[str]] = {}
        self._namespace, text = namespace.strip("/"), read_parameter_text(path)
        self._nodes: dict[str, dict[str, Any]] = {}
        with in_file(path):
            root = load_yaml(text, _Loader)
            if not isinstance(root, dict):
                raise InputError("it is no ROS 2 parameter file")
            self._names = [name for name, _ in _entries(root)]
            for name, value in _entries(root):
                if _SECTION in name[1:-1]:
                    cut = name.index(_SECTION, 1)
                    node = "/".join(part.strip("/") for part in name[:cut])
                    self._nodes.setdefault(node, {})[".".join(name[cut + 1 :])] = value

    def section(self, node: str, shared: bool = True) -> Section:
        """Returns a node's settings. With `shared`, it includes those under wildcards."""
        names = [name for name in self._nodes if name.rpartition("/")[2] == node]
        robots = {name for name in names if _robot_of(name, node)}
        if self._namespace and (
            own := {n for n in robots if _robot_of(n, node) == self._namespace}
        ):
            names, robots = [name for name in names if name in own or name not in robots], own
        if len(found := sorted({_robot_of(name, node) for name in robots})) > 1:
            raise InputError(f"{node} is there for {', '.join(found)}: choose one by its namespace")
        wild = [name for name in self._nodes if shared and name.rpartition("/")[2] in ("*", "**")]
        values = {k: v for name in (*wild, *names) for k, v in self._nodes[name].items()}
        return Section(node, values, self.notes, taken=self._taken.setdefault(node, set()))

    def spelled_for(self) -> str:
        """Returns `humble` if the file has a spelling that Jazzy no longer reads, or else ""."""
        for node, values in self._nodes.items():
            for key, value in values.items():
                last = key.rpartition(".")[2]
                flat = last == "points" and isinstance(value, list) and "detector" not in node
                slashed = last == "plugin" and re.match(r"nav2_\w+/", str(value))
                if flat or slashed or last in ("max_points", "progress_checker_plugin"):
                    return "humble"
        return ""

    def monitor(self) -> Section | None:
        """Collision Monitor's section, also under another name."""
        if self.section(MONITOR, shared=False):
            return self.section(MONITOR)
        if any(part.rpartition("/")[2] == MONITOR for name in self._names for part in name[:3]):
            raise InputError(
                f"{MONITOR} has no settings under '{_SECTION}:'; check the indentation"
            )
        nodes = {
            name.rpartition("/")[2]
            for name, values in self._nodes.items()
            if "polygons" in values and "detector" not in name
        }
        if len(nodes) > 1:
            raise InputError(f"{', '.join(sorted(nodes))} all look like {MONITOR}; keep one")
        return replace(self.section(nodes.pop()), node=MONITOR) if nodes else None


class _Loader(RosLoader):
    construct_mapping = yaml.SafeLoader.construct_mapping  # type: ignore[assignment]


def _entries(block: dict[Any, Any], above: tuple[str, ...] = ()) -> Iterator[tuple[Any, Any]]:
    """Each value with the keys that lead to it."""
    if len(above) > MAX_YAML_DEPTH:  # aliases can nest deeper than the text does
        raise InputError(f"it is nested too deeply; the limit is {MAX_YAML_DEPTH} levels")
    for key, value in block.items():
        if isinstance(value, dict) and value:
            yield from _entries(value, (*above, str(key)))
        else:
            yield (*above, str(key)), _shallow(value)


def _shallow(value: Any, depth: int = 2) -> Any:
    """Cuts off deep nesting, since no setting is more than a list of lists."""
    if isinstance(value, list | dict):
        return [_shallow(item, depth - 1) for item in value] if depth else "..."
    return value


def _robot_of(name: str, node: str) -> str:
    """The namespace in a section's name. A costmap lies in one of its own name."""
    parts = [part for part in name.split("/") if part != node]
    return "/".join(part for part in parts if "*" not in part and not _PLACEHOLDER.search(part))


def _is_placeholder(value: Any) -> bool:
    if isinstance(value, list):
        return any(map(_is_placeholder, value))
    return isinstance(value, str) and bool(_PLACEHOLDER.search(value))

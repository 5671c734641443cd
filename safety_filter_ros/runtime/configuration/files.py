"""ROS 2 parameter files and the shipped presets, read without ROS."""

import argparse
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml

from safety_filter_ros.errors import InputError
from safety_filter_ros.runtime.configuration.declarations import is_meant_as
from safety_filter_ros.runtime.settings import PARAMETERS, Settings, known_names
from safety_filter_ros.support.resources import config_folder
from safety_filter_ros.support.textfile import (
    MAX_YAML_BYTES,
    in_file,
    read_parameter_text,
    read_text,
)

_SECTION = "ros__parameters"
OWNED_BY_ROS = ("use_sim_time", "start_type_description_service", "qos_overrides")
_WILDCARDS = ("*", "**")
_OF_NAV2 = re.compile(
    r"^[^#\n]*\b(observation_sources\s*:|(collision_monitor|controller_server|local_costmap)"
    r"[\"']?\s*:\s*(#.*)?$)",
    re.MULTILINE,
)
_FOR_US = re.compile(r"^[^#\n]*\b(safety_filter[\"']?\s*:|robot\s*:|robot\.\w+\s*:)", re.MULTILINE)
NAV2_HINT = "give it to nav2.launch.py as nav2_params, or convert it with `safety-filter from-nav2`"
# ROS reads plain scalars by its own rules, not YAML 1.1's: `1e-16` is a number, `1_000` is not.
_TRUE = re.compile(r"y|Y|yes|Yes|YES|true|True|TRUE|on|On|ON")
_FALSE = re.compile(r"n|N|no|No|NO|false|False|FALSE|off|Off|OFF")
_INTEGERS = (
    (re.compile(r"[-+]?0[0-7]{0,20}"), 8),
    (re.compile(r"[-+]?[1-9][0-9]{0,17}"), 10),
    (re.compile(r"[-+]?0[xX][0-9a-fA-F]{1,15}"), 16),
)
_FLOAT = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?|[-+]?(inf|nan)", re.I)


def preset_names() -> list[str]:
    return sorted(path.stem for path in (config_folder() / "presets").glob("*.yaml"))


def preset_path(name: str) -> Path:
    if name not in preset_names():
        raise InputError(f"preset '{name}' is unknown; choose from {', '.join(preset_names())}")
    return config_folder() / "presets" / f"{name}.yaml"


def load_preset(name: str) -> dict[str, Any]:
    return load_parameters(preset_path(name))


def load_parameters(
    path: Path | str, node: str = "safety_filter", required: bool = True
) -> dict[str, Any]:
    """The file's parameters for `node`, in whatever namespace, under flat dotted names.

    Sections apply in the file's order, so a later one overrides an earlier one.
    Unless it is `required`, a file with no section for the node gives no parameters.
    """
    with _document(path) as root:
        return _parameters_of(node, root, required)


def foreign_names(path: Path | str, node: str, known: Collection[str]) -> set[str]:
    """The names that reach `node` only through a wildcard, and are nothing like `known` ones."""
    shared: set[str] = set()
    addressed: set[str] = set()
    with _document(path) as root:
        for key, body in _sections(root, ""):
            if (last := key.split("/")[-1]) in (node, *_WILDCARDS):
                (addressed if last == node else shared).update(dict(_flatten(body, "")))
    return {name for name in shared - addressed if not is_meant_as(name, known)}


def own_parameters(
    path: Path | str,
    node: str = "safety_filter",
    known: Collection[str] = tuple(known_names()),
    required: bool = True,
) -> dict[str, Any]:
    """`load_parameters`, less those that are other nodes'."""
    refuse_nav2_file(path)
    given, foreign = load_parameters(path, node, required), foreign_names(path, node, known)
    return {name: value for name, value in given.items() if name not in foreign}


def is_nav2_file(path: Path | str) -> bool:
    """Whether it is Nav2's, and has nothing for the filter."""
    text = read_text(path, MAX_YAML_BYTES)
    if not _OF_NAV2.search(text) or _FOR_US.search(text):
        return False
    try:  # the filter may run under the Monitor's name, or take its settings from a wildcard
        given = load_parameters(path, "collision_monitor", required=False)
    except InputError:
        return True
    ours = given.keys() & PARAMETERS.keys() - {"autostart", "enabled", "state_topic"}
    return not ours and not any(name.startswith("zones.") for name in given)


def refuse_nav2_file(path: Path | str) -> None:
    if is_nav2_file(path):
        raise InputError(f"{path} is Nav2's file: {NAV2_HINT}")


def add_robot_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--preset", metavar="NAME", help=f"the robot: {', '.join(preset_names())}")
    add("--params-file", type=Path, metavar="FILE", help="ROS 2 parameters, on top of the preset")


def chosen_parameters(preset: str | None, path: Path | None) -> dict[str, Any]:
    """What a command's --preset and --params-file give the filter, checked."""
    parameters = {} if preset is None else load_preset(preset)
    if path is not None:
        parameters |= own_parameters(path)
        with in_file(path):
            Settings.from_parameters(parameters)
    return parameters


@contextmanager
def _document(path: Path | str) -> Iterator[yaml.Node]:
    text = read_parameter_text(path)
    with in_file(path):
        _refuse_aliases(text)
        if (root := yaml.compose(text, Loader=yaml.SafeLoader)) is None:
            raise InputError("the file is empty")
        yield root


def _refuse_aliases(text: str) -> None:
    for event in yaml.parse(text, Loader=yaml.SafeLoader):
        if isinstance(event, yaml.AliasEvent):
            raise _error_at(event, "ROS 2 takes no YAML aliases")


def _parameters_of(node: str, root: yaml.Node, required: bool) -> dict[str, Any]:
    sections = list(_sections(root, ""))
    ours = [(key, body) for key, body in sections if key.split("/")[-1] in (node, *_WILDCARDS)]
    if required and not ours:
        found = ", ".join(key for key, _ in sections) or "none"
        raise InputError(f"no section for the node '{node}' or '/**' (found: {found})")

    namespaces = {key.rpartition("/")[0] for key, _ in ours}
    namespaces = {name for name in namespaces if name and "*" not in name}
    if len(namespaces) > 1:
        names = ", ".join(sorted(namespaces))
        raise InputError(f"it has sections for several robots ({names}); keep one")

    return {
        name: value
        for _, body in ours
        for name, value in _flatten(body, "")
        if name.split(".")[0] not in OWNED_BY_ROS
    }


def _sections(mapping: yaml.Node, name: str) -> Iterator[tuple[str, yaml.Node]]:
    """Each node's full name and its parameters. A namespace may be a key of its own."""
    for key, value in _entries(mapping, f"expected a node's name, then '{_SECTION}:'"):
        if key != _SECTION:
            yield from _sections(value, f"{name}/{key.strip('/')}")
        elif name:
            yield name, value
        else:
            raise _error_at(mapping, f"'{_SECTION}' needs a node's name or '/**:' above it")


def _flatten(mapping: yaml.Node, prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in _entries(mapping, f"expected 'name: value' lines under '{_SECTION}:'"):
        name = prefix + key
        if isinstance(value, yaml.MappingNode):
            yield from _flatten(value, name + ".")
        elif isinstance(value, yaml.SequenceNode):
            yield name, [_scalar(item, name) for item in value.value]
        else:
            yield name, _scalar(value, name)


def _entries(mapping: yaml.Node, expectation: str) -> Iterator[tuple[str, yaml.Node]]:
    if not isinstance(mapping, yaml.MappingNode):
        raise _error_at(mapping, expectation)
    for key, value in mapping.value:
        if not isinstance(key, yaml.ScalarNode):
            raise _error_at(key, expectation)
        yield key.value, value


def _scalar(scalar: yaml.Node, name: str) -> Any:
    if not isinstance(scalar, yaml.ScalarNode):
        raise _error_at(scalar, f"{name}: ROS 2 takes no nested lists; put a footprint in quotes")
    text = scalar.value
    if scalar.style is not None:
        return text
    if not text:
        raise _error_at(scalar, f"{name} has no value")
    if _TRUE.fullmatch(text) or _FALSE.fullmatch(text):
        return bool(_TRUE.fullmatch(text))
    for pattern, base in _INTEGERS:
        if pattern.fullmatch(text):
            return int(text, base)
    number = re.sub(r"\.(?=inf|nan)", "", text, flags=re.I)
    return float(number) if _FLOAT.fullmatch(number) else text


def _error_at(place: Any, cause: str) -> InputError:
    return InputError(f"line {place.start_mark.line + 1}: {cause}")

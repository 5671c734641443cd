"""Interprets the launch files' arguments. It needs no ROS, so that tests can share it."""

import difflib
import os
import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from safety_filter_ros.errors import InputError
from safety_filter_ros.runtime.configuration.declarations import is_slip
from safety_filter_ros.runtime.configuration.files import (
    NAV2_HINT,
    is_nav2_file,
    own_parameters,
    preset_names,
    preset_path,
)
from safety_filter_ros.support.textfile import MAX_YAML_BYTES, read_text


class Argument(NamedTuple):
    default: str
    description: str


_ROBOT = {
    "preset": Argument("", f"a known robot: {', '.join(preset_names())}"),
    "params_file": Argument("", "your parameters, which override the preset's"),
    "namespace": Argument("", "the robot's namespace"),
    "use_sim_time": Argument("false", "whether time comes from /clock"),
}
_FILTER = {
    **_ROBOT,
    "cmd_vel_in": Argument("cmd_vel", "the commands to check"),
    "cmd_vel_out": Argument("cmd_vel_safe", "the topic that the base listens to"),
    "odom": Argument("odom", "the odometry topic"),
    "scan": Argument("scan", "the lidar's topic, unless scan_topics is set"),
    "tf": Argument("tf", "/tf if robots in namespaces share one transform topic"),
}
ARGUMENTS = {
    "filter.launch.py": _FILTER,
    "nav2.launch.py": {
        **_FILTER,
        "cmd_vel_in": Argument("cmd_vel_smoothed", "the velocity smoother's output"),
        "cmd_vel_out": Argument("cmd_vel", "the topic that the base listens to"),
        "nav2_params": Argument("", "Nav2's file, for topics, sources, zones and footprint"),
        "nav2_launch": Argument("", "a launch file of nav2_bringup, or a path, to start as well"),
        "list_notes": Argument("false", "also log what of nav2_params changes no behaviour"),
        "node_name": Argument("", "collision_monitor with nav2_params, and else safety_filter"),
    },
    "sim.launch.py": {
        **_ROBOT,
        "world": Argument("clutter", "a shipped world's name, or a world or map file"),
        "planner": Argument("true", "false leaves cmd_vel to you, for teleoperation"),
        "rviz": Argument("true", "whether to start RViz"),
    },
}
_OF_ROS2_LAUNCH = ("launch-prefix", "launch-prefix-filter")


def refuse_unknown(file: str, typed: Iterable[str]) -> None:
    """Raises InputError for a command-line argument that `file` does not declare."""
    known, typed = ARGUMENTS[file], list(typed)
    if "nav2_launch" in known and "nav2_launch" in typed:  # the rest may be for Nav2
        typed = [name for name in typed if any(is_slip(name, own) for own in known)]
    for name in typed:
        if name not in (*known, *_OF_ROS2_LAUNCH):
            guesses = difflib.get_close_matches(name, known, n=1)
            hint = f"did you mean {guesses[0]}?" if guesses else f"it takes {', '.join(known)}"
            raise InputError(f"{name} is not an argument of {file}; {hint}")


def included(file: str, given: Mapping[str, str]) -> tuple[dict[str, str], list[str]]:
    """The arguments when a bring-up includes `file`, and what to tell the user of them.

    Launch hands down all of the bring-up's arguments, and does not say which were meant for us.
    """
    values, known = dict(given), ARGUMENTS[file]
    notes = [
        f"{name} is not an argument of {file}; did you mean {own}?"
        for name in given.keys() - known.keys()
        for own in known
        if is_slip(name, own) and given[own] == known[own].default
    ]
    if (path := values["params_file"]) and not _speaks_to_us(path):
        hint = f"; to use it, {NAV2_HINT}" if is_nav2_file(path) else ""
        if not (hint and values.get("nav2_params")):
            notes.append(f"{path} has nothing for the safety filter, so it is not read{hint}")
        values["params_file"] = ""
    if given.get("ros_namespace", "").endswith("/" + values["namespace"].strip("/")):
        values["namespace"] = ""  # the bring-up has pushed it already
    return values, notes


def flag(given: Mapping[str, str], name: str) -> bool:
    value = given[name].lower()
    if value not in ("true", "1", "false", "0"):
        raise InputError(f"{name} must be true or false, not '{value}'")
    return value in ("true", "1")


def parameter_files(given: Mapping[str, str]) -> list[str]:
    """Returns the preset's file and then the user's, as far as they are given."""
    preset = [str(preset_path(given["preset"]))] if given["preset"] else []
    return [*preset, *filter(None, [os.path.expanduser(given["params_file"])])]


def filter_remappings(given: Mapping[str, str]) -> list[tuple[str, str]]:
    return [
        ("cmd_vel", given["cmd_vel_in"]),
        ("cmd_vel_safe", given["cmd_vel_out"]),
        ("odom", given["odom"]),
        ("scan", given["scan"]),
        *tf_remappings(given["tf"]),
    ]


def tf_remappings(topic: str = "tf") -> list[tuple[str, str]]:
    return [("/tf", topic), ("/tf_static", f"{topic}_static")]


def _speaks_to_us(path: str) -> bool:
    text = read_text(path, MAX_YAML_BYTES)
    keys = re.findall(r"^[^#\n]*?\b(\w+)[\"']?\s*:", text, re.MULTILINE)
    if any(is_slip(key, "safety_filter") or key == "simulator" for key in keys):
        return True
    if is_nav2_file(path):
        return False
    try:
        return bool(own_parameters(path, required=False).keys() - {"autostart"})
    except InputError:
        return "robot" in keys or "robot." in text  # then the node names the flaw

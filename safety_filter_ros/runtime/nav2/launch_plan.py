"""Works out the arguments and remappings with which `nav2.launch.py` replaces the Monitor."""

import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import NamedTuple

from safety_filter_ros.errors import InputError
from safety_filter_ros.runtime.configuration.files import load_preset, own_parameters
from safety_filter_ros.runtime.configuration.launch_arguments import flag
from safety_filter_ros.runtime.nav2.conversion import NOT_IN_THE_CHAIN, as_yaml, convert
from safety_filter_ros.runtime.nav2.document import MONITOR

REPLACED = "replaced_collision_monitor"
# All that a lifecycle node offers before it is configured, which the stock Monitor never is.
_NODE_NAMES = (
    *("change_state", "get_state", "get_available_states", "get_available_transitions"),
    *("get_transition_graph", "transition_event", "get_type_description"),
    *("describe_parameters", "get_parameter_types", "get_parameters", "list_parameters"),
    *("set_parameters", "set_parameters_atomically"),
)


class Plan(NamedTuple):
    given: dict[str, str]  # the launch arguments, now with all that the file says
    remappings: list[tuple[str, str]]  # for the filter, besides the usual ones
    nav2_remappings: list[tuple[str, str]]  # for all of Nav2's nodes
    notes: list[str]


def plan(given: Mapping[str, str], chosen: Collection[str], folder: Path, distro: str = "") -> Plan:
    """The arguments that the user has `chosen` beat the file. The parameters go into `folder`."""
    if not given["nav2_params"]:
        if given["nav2_launch"]:
            raise InputError("nav2_launch needs nav2_params:=FILE, the file that Nav2 runs with")
        return Plan(dict(given), [], [], [])
    path, own_path = (os.path.expanduser(given[name]) for name in ("nav2_params", "params_file"))
    preset = load_preset(given["preset"]) if given["preset"] else {}
    own = own_parameters(own_path) if own_path not in ("", path) else {}
    result = convert(path, preset, own, given["namespace"], distro)
    notes = result.ignored if flag(given, "list_notes") else result.warnings
    (written := folder / "safety_filter.yaml").write_text(as_yaml(result.parameters), "utf-8")

    values = {**given, **{k: v for k, v in result.topics.items() if k not in chosen}}
    values |= {"preset": "", "params_file": str(written), "nav2_params": path}
    values["node_name"] = given["node_name"] or MONITOR
    scans = result.parameters.get("scan_topics", [])
    remappings = [(scans[0], given["scan"])] if "scan" in chosen and len(scans) == 1 else []
    if not given["nav2_launch"]:
        if "cmd_vel_in" not in result.topics and "cmd_vel_in" not in chosen:
            notes = [*notes, NOT_IN_THE_CHAIN]
        return Plan(values, remappings, [], notes)

    if values["node_name"] != MONITOR:
        raise InputError(f"with nav2_launch, node_name must be {MONITOR}, which Nav2 manages")
    has_dock = any(result.parameters.get(f"zones.{name}.action") == "dock" for name in result.zones)
    bypass = not has_dock and distro != "humble"
    if bypass:
        notes = [*notes, "docking_server bypasses the filter, as no zone is a dock"]
    theirs = _making_room(values["cmd_vel_in"], has_dock, distro)
    return Plan(values, remappings, theirs, notes)


def _making_room(cmd_vel_in: str, has_dock: bool, distro: str) -> list[tuple[str, str]]:
    # A container lets the first rule rename the Monitor. As a process it keeps the name that its
    # launch file gives it, and the other rules move its services out of the manager's way.
    rules = [(f"{MONITOR}:__node", REPLACED)]
    rules += [(f"{MONITOR}:~/{name}", f"{REPLACED}/{name}") for name in _NODE_NAMES]
    rules.append(("following_server:cmd_vel", cmd_vel_in))  # it has no need to touch anything
    if has_dock:
        rules.append(("docking_server:cmd_vel", cmd_vel_in))
    if distro == "humble":  # where these two drive the base themselves
        rules.append(("velocity_smoother:cmd_vel_smoothed", cmd_vel_in))
        rules.append(("behavior_server:cmd_vel", "cmd_vel_nav"))
    return rules

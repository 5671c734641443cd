"""Nav2's parameter file as the filter's parameters, with all that was changed or left out."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from safety_filter_ros.errors import InputError
from safety_filter_ros.runtime.configuration.files import OWNED_BY_ROS
from safety_filter_ros.runtime.nav2 import polygons, robot
from safety_filter_ros.runtime.nav2.document import MONITOR, Document, Placeholder, Section
from safety_filter_ros.runtime.nav2.sources import (
    Source,
    costmap_sources,
    monitor_sources,
    source_parameters,
    topic_in,
)
from safety_filter_ros.runtime.settings import Settings
from safety_filter_ros.runtime.zones.settings import whole_zones
from safety_filter_ros.support.textfile import in_file

_ODOMETRY_USERS = ("controller_server", "velocity_smoother", "bt_navigator")
_NOT_NEEDED = {
    "odom_frame_id": "the odometry's messages name their frame",
    "transform_tolerance": "the filter never waits for a transform; a reading waits for its own",
    "base_shift_correction": "readings are always moved by the odometry since their stamp",
    "use_realtime_priority": "start the node under chrt for that",
    "use_sim_time": "give use_sim_time to the launch file",
    "bond_heartbeat_period": "the filter's bond beats five times a second",
}


@dataclass(frozen=True)
class Conversion:
    parameters: dict[str, Any]  # by flat name
    zones: list[str]
    ignored: list[str]  # each names a setting that was changed or left out, and the reason
    topics: dict[str, str]  # by the launch argument that remaps each


def convert(
    path: str | Path,
    preset: Mapping[str, Any] | None = None,
    own: Mapping[str, Any] | None = None,
    namespace: str = "",
) -> Conversion:
    """The `preset`, then what the file says, then its `safety_filter` section and `own`."""
    document = Document(path, namespace)
    with in_file(path):
        ours = document.section("safety_filter", shared=False).values
        ours = {k: v for k, v in ours.items() if k.partition(".")[0] not in OWNED_BY_ROS}
        ours |= own or {}
        known, monitor = {**(preset or {}), **ours}, document.monitor()
        try:
            parameters, topics = _read(document, monitor, known)
        except Placeholder as error:
            others = monitor.placeholders() if monitor else []
            others = [name for name in others if name not in str(error)]
            raise InputError(
                f"{error}" + (f"; also {', '.join(others)}" if others else "")
            ) from None
        if "robot.radius" in ours:
            parameters["robot.footprint"] = ""
        parameters = {**(preset or {}), **parameters, **ours}
        zones = Settings.from_parameters(parameters).named["zones"]
    return Conversion(parameters, list(whole_zones(zones)), document.notes, topics)


def as_yaml(parameters: Mapping[str, Any]) -> str:
    """A parameter file for the filter under any name."""
    plain = {k: list(v) if isinstance(v, tuple) else v for k, v in parameters.items()}
    section = {"/**": {"ros__parameters": plain}}
    return yaml.dump(section, Dumper=_Dumper, sort_keys=False, width=10**6, allow_unicode=True)


class _Dumper(yaml.SafeDumper):
    """Quotes all text values, since ROS reads a bare `y` or `1e3` as another type."""

    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_mapping(self, tag: str, mapping: Any, flow_style: Any = None) -> Any:
        node = super().represent_mapping(tag, mapping, False)
        for _, value in node.value:
            value.flow_style = isinstance(value, yaml.SequenceNode)
            for item in value.value if value.flow_style else [value]:
                if item.tag.endswith(":str"):
                    item.style = '"'
        return node


def _read(
    document: Document, monitor: Section | None, known: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, str]]:
    topics = {"odom": _odometry_topic(document)}
    approaches: list[Section] = []
    if monitor is None:
        parameters = _without_monitor(document)
    else:
        topics["cmd_vel_in"] = topic_in(monitor, "cmd_vel_in_topic", "cmd_vel_smoothed")
        topics["cmd_vel_out"] = topic_in(monitor, "cmd_vel_out_topic", "cmd_vel")
        sources = monitor_sources(monitor)
        parameters = _general(monitor) | source_parameters(list(filter(None, sources.values())))
        zones, approaches = _zones(monitor, sources)
        parameters |= zones
    published = "" if monitor else robot.USUAL_FOOTPRINT_TOPIC
    parameters |= robot.outline_parameters(document, approaches, known, published)
    parameters |= robot.motion_parameters(document, known)
    if monitor is not None:
        _note_the_rest(monitor)
    return parameters, topics


def _general(monitor: Section) -> dict[str, Any]:
    parameters = {
        "base_frame": monitor.get("base_frame_id", "str", "base_footprint"),
        "idle_zeros": monitor.get_as("stop_pub_timeout", "idle_zeros", 1.0),
    }
    if topic := topic_in(monitor, "state_topic", ""):
        parameters["state_topic"] = topic
    if not monitor.get("enabled", "bool", True):
        parameters["enabled"] = False
        monitor.note("enabled", "false, so the filter too starts switched off")
    if (stamped := monitor.get("enable_stamped_cmd_vel", "bool", None)) is not None:
        kind = "twist_stamped" if stamped else "twist"
        parameters |= {"cmd_vel_in_type": kind, "cmd_vel_out_type": kind}
    return parameters


def _zones(
    monitor: Section, sources: Mapping[str, Source | None]
) -> tuple[dict[str, Any], list[Section]]:
    """The zones' parameters, and the `approach` polygons."""
    zones, approaches = {}, []
    for name in monitor.get("polygons", "strings"):
        polygon = monitor.block(name)
        if polygons.action_of(polygon) == "approach":
            approaches.append(polygon)
        else:
            zones[name] = polygons.zone_settings(name, polygon, sources)
    zones |= polygons.exclusion_zones(monitor, sources)
    flat = {f"zones.{name}.{key}": zone[key] for name, zone in zones.items() for key in zone}
    return flat, approaches


def _without_monitor(document: Document) -> dict[str, Any]:
    costmap = document.section("local_costmap")
    if not document.section("local_costmap", shared=False):
        raise InputError(f"it has no section for {MONITOR} or local_costmap: is it Nav2's file?")
    if not (sources := list(filter(None, costmap_sources(costmap).values()))):
        raise InputError(f"it has no {MONITOR}, and local_costmap has no observation_sources")
    document.notes.append(f"{MONITOR}: not in the file, so the sources are the local costmap's")
    frame = costmap.get("robot_base_frame", "str", "base_link")
    return {"base_frame": frame, **source_parameters(sources)}


def _odometry_topic(document: Document) -> str:
    """Collision Monitor needs none. A name that is not the default was set on purpose."""
    topics = []
    for section in map(document.section, _ODOMETRY_USERS):
        try:
            topics.append(topic_in(section, "odom_topic", "odom") or "odom")
        except Placeholder:
            section.leave_out("odom_topic", "it is a placeholder; give odom to the launch file")
    return next((topic for topic in topics if topic.lstrip("/") != "odom"), "odom")


def _note_the_rest(monitor: Section) -> None:
    for key, why in _NOT_NEEDED.items():
        if key in monitor.unread():
            monitor.leave_out(key, why)
    used = {key.partition(".")[0] for key in monitor.taken}
    for key in monitor.unread():
        block, dot, _ = key.partition(".")
        if dot and block not in used:
            monitor.note(block, "left out: no list of polygons, sources or exclusion zones has it")
        else:
            monitor.note(key, "left out: it has no effect here")

"""Converts Nav2's parameter file to the filter's parameters, and lists what it changed."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from safety_filter_ros.errors import InputError
from safety_filter_ros.runtime.configuration.files import OWNED_BY_ROS
from safety_filter_ros.runtime.nav2 import outline, polygons
from safety_filter_ros.runtime.nav2.document import MONITOR, Document, Placeholder, Section
from safety_filter_ros.runtime.nav2.layers import costmap_sources, name_unwatched
from safety_filter_ros.runtime.nav2.leftovers import name_the_rest
from safety_filter_ros.runtime.nav2.motion.limits import motion_parameters
from safety_filter_ros.runtime.nav2.sources import (
    LISTS,
    Source,
    monitor_sources,
    source_parameters,
    topic_in,
)
from safety_filter_ros.runtime.settings import Settings
from safety_filter_ros.runtime.zones.settings import whole_zones
from safety_filter_ros.support.textfile import in_file

NOT_IN_THE_CHAIN = (
    f"the file has no {MONITOR}, so Nav2 may drive cmd_vel past the filter: remap Nav2's commands "
    "to cmd_vel_smoothed, or start Nav2 with nav2_launch"
)
_ODOMETRY_USERS = ("controller_server", "velocity_smoother", "bt_navigator")
_SOURCE_SETTINGS = (*LISTS.values(), "map_topic")
_ONE_ABOVE_THE_OTHER = {"base_link", "base_footprint"}
_RAW_INPUT = ("humble", "iron")  # where the Monitor listens on cmd_vel_raw unless it is told


@dataclass(frozen=True)
class Conversion:
    parameters: dict[str, Any]  # by flat name
    zones: list[str]
    ignored: list[str]  # each names a setting that was changed or left out, and the reason
    topics: dict[str, str]  # by the launch argument that remaps each
    warnings: list[str]  # those of `ignored` that change how the robot behaves


def convert(
    path: str | Path,
    preset: Mapping[str, Any] | None = None,
    own: Mapping[str, Any] | None = None,
    namespace: str = "",
    distro: str = "",
) -> Conversion:
    """Merges, with later ones winning: `preset`, Nav2's settings, `safety_filter`, `own`.

    Some settings mean other things on other distributions. With no `distro`, the spelling decides.
    """
    document = Document(path, namespace)
    with in_file(path):
        ours = document.section("safety_filter", shared=False).values
        ours = {k: v for k, v in ours.items() if k.partition(".")[0] not in OWNED_BY_ROS}
        ours |= own or {}
        known, monitor = {**(preset or {}), **ours}, document.monitor()
        try:
            parameters, topics = _read(document, monitor, known, distro or document.spelled_for())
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
    notes = document.notes
    return Conversion(parameters, list(whole_zones(zones)), notes.lines, topics, notes.warnings)


def as_yaml(parameters: Mapping[str, Any]) -> str:
    """Returns the text of a parameter file that applies under any node name."""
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
    document: Document, monitor: Section | None, known: Mapping[str, Any], distro: str
) -> tuple[dict[str, Any], dict[str, str]]:
    topics = {"odom": _odometry_topic(document)}
    approaches: list[Section] = []
    if monitor is None:
        parameters, watched = _without_monitor(document, known)
    else:
        topics["cmd_vel_in"] = _input_topic(monitor, distro)
        topics["cmd_vel_out"] = topic_in(monitor, "cmd_vel_out_topic", "cmd_vel")
        sources = monitor_sources(monitor)
        watched = list(sources.values())
        parameters = _general(monitor) | source_parameters(watched)
        zones, approaches = _zones(monitor, sources, distro)
        parameters |= zones
        _name_other_frame(document, parameters["base_frame"])
    name_unwatched(document, ["local_costmap"] * bool(monitor) + ["global_costmap"], watched)
    published = "" if monitor else outline.USUAL_FOOTPRINT_TOPIC
    parameters |= outline.outline_parameters(document, approaches, known, published)
    parameters |= motion_parameters(document, known)
    name_the_rest(document, monitor)
    return parameters, topics


def _input_topic(monitor: Section, distro: str) -> str:
    usual = "cmd_vel_raw" if distro in _RAW_INPUT else "cmd_vel_smoothed"
    if "cmd_vel_in_topic" not in monitor and not distro:
        why = f"not given, so {usual} is assumed; Humble's is cmd_vel_raw. Name your distribution"
        monitor.warn("cmd_vel_in_topic", why)
    return topic_in(monitor, "cmd_vel_in_topic", usual)


def _name_other_frame(document: Document, base_frame: str) -> None:
    """The costmap draws its outline in a frame of its own, and ours is the Monitor's."""
    costmap = document.section("local_costmap", shared=False)
    if (frame := costmap.hint("robot_base_frame", "str", base_frame)) != base_frame:
        costmap.note(
            "robot_base_frame",
            f"the outline is drawn in {frame}, and is used as it is in the Monitor's {base_frame}",
            warn={frame, base_frame} != _ONE_ABOVE_THE_OTHER,
        )


def _general(monitor: Section) -> dict[str, Any]:
    parameters = {
        "base_frame": monitor.get("base_frame_id", "str", "base_footprint"),
        "idle_zeros": monitor.get_as("stop_pub_timeout", "idle_zeros", 1.0),
    }
    if topic := topic_in(monitor, "state_topic", ""):
        parameters["state_topic"] = topic
    if not monitor.get("enabled", "bool", True):
        parameters["enabled"] = False
        monitor.warn("enabled", "false, so the filter too starts switched off")
    if (stamped := monitor.get("enable_stamped_cmd_vel", "bool", None)) is not None:
        kind = "twist_stamped" if stamped else "twist"
        parameters |= {"cmd_vel_in_type": kind, "cmd_vel_out_type": kind}
    return parameters


def _zones(
    monitor: Section, sources: Mapping[str, Source], distro: str
) -> tuple[dict[str, Any], list[Section]]:
    """The zones' parameters, and the `approach` polygons."""
    zones, approaches = {}, []
    for name in monitor.get("polygons", "strings"):
        polygon = monitor.block(name)
        if polygons.action_of(polygon) == "approach":
            approaches.append(polygon)
        else:
            zones[name] = polygons.zone_settings(name, polygon, sources, distro)
    zones |= polygons.exclusion_zones(monitor, sources)
    flat = {f"zones.{name}.{key}": zone[key] for name, zone in zones.items() for key in zone}
    return flat, approaches


def _without_monitor(
    document: Document, known: Mapping[str, Any]
) -> tuple[dict[str, Any], list[Source]]:
    costmap = document.section("local_costmap")
    if not document.section("local_costmap", shared=False):
        raise InputError(f"it has no section for {MONITOR} or local_costmap: is it Nav2's file?")
    if sources := costmap_sources(costmap):
        document.notes.add(f"{MONITOR}: not in the file, so the sources are the local costmap's")
    elif not any(known.get(name) for name in _SOURCE_SETTINGS):
        raise InputError(
            f"it has no {MONITOR}, and local_costmap has no observation_sources: "
            f"set one of {', '.join(_SOURCE_SETTINGS)} in a params file"
        )
    frame = costmap.get("robot_base_frame", "str", "base_link")
    return {"base_frame": frame, **source_parameters(sources)}, sources


def _odometry_topic(document: Document) -> str:
    """Returns the first `odom_topic` of Nav2's nodes that is not the default."""
    topics = []
    for section in map(document.section, _ODOMETRY_USERS):
        try:
            topics.append(topic_in(section, "odom_topic", "odom") or "odom")
        except Placeholder:
            section.warn(
                "odom_topic", "left out: it is a placeholder; give odom to the launch file"
            )
    return next((topic for topic in topics if topic.lstrip("/") != "odom"), "odom")

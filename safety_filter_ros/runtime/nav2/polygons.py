"""Collision Monitor's polygons and exclusion zones as the filter's zones."""

import json
from collections.abc import Mapping
from typing import Any

from safety_filter_ros.errors import InputError
from safety_filter_ros.runtime.nav2.document import REQUIRED, Section
from safety_filter_ros.runtime.nav2.sources import Source, topic_in
from safety_filter_ros.runtime.zones.settings import SLOWING

_OF_ACTION = {"slowdown": ("slowdown_ratio",), "limit": ("linear_limit", "angular_limit")}
_RANGES = ("linear_min", "linear_max", "theta_min", "theta_max")
_DIRECTIONS = ("direction_start_angle", "direction_end_angle")
_RENAMED = {
    "trigger_consecutive_points": "trigger_ticks",
    "release_consecutive_points": "release_ticks",
}


def action_of(polygon: Section) -> str:
    if not polygon:
        raise InputError(f"{polygon.name()} is listed, but has no settings")
    return str(polygon.get("action_type", "str", choices=(*SLOWING, "approach", "none")))


def zone_settings(
    name: str, polygon: Section, sources: Mapping[str, Source], distro: str
) -> dict[str, Any]:
    """Returns the settings of a polygon that is no `approach`, or {} if it is left out."""
    action = action_of(polygon)
    zone = {"action": action, "enabled": polygon.get("enabled", "bool", True), **_shape(polygon)}
    if zone.get("holonomic") and _is_signed(polygon, zone, distro):
        zone["signed_speed"] = True
    zone |= _copied(polygon, "min_points", *_OF_ACTION.get(action, ()), *_RENAMED)
    if "max_points" in polygon:
        most = polygon.get("max_points", "int", low=0, high=10**6)
        zone["min_points"] = most + 1
        polygon.note("max_points", f"{most} became min_points {most + 1}, which means the same")
    if polygon.get("visualize", "bool", False):
        zone["display_topic"] = topic_in(polygon, "polygon_pub_topic", name)
    polygon.leave_out(
        "polygon_subscribe_transient_local", "the filter fits itself to the publisher"
    )

    chosen = polygon.get("sources_names", "strings", tuple(sources))
    if unknown := [own for own in chosen if own not in sources]:
        raise InputError(f"{polygon.name('sources_names')}: {unknown[0]} is no observation source")
    if not chosen:
        polygon.warn("", "left out: it has no sources")
        return {}
    return zone | _choice([sources[own] for own in chosen], sources)


def exclusion_zones(monitor: Section, sources: Mapping[str, Source]) -> dict[str, dict[str, Any]]:
    users: dict[str, list[Source]] = {}
    for source in sources.values():
        for name in source.settings.get("exclusion_zones", "strings", ()):
            users.setdefault(name, []).append(source)
    return {
        name: _exclusion(name, monitor) | _choice(heeded, sources) for name, heeded in users.items()
    }


def corners_in(section: Section, key: str = "points") -> str:
    points = section.get(key, "polygon")
    if len(json.loads(points or "[]")) < 3:
        raise InputError(f"{section.name(key)} needs at least 3 corners")
    return str(points)


def radius_in(section: Section) -> float:
    return float(section.get("radius", "float", low=0.001, high=1000))


def _exclusion(name: str, monitor: Section) -> dict[str, Any]:
    block = monitor.block(name)
    zone = {"action": "exclude", "enabled": block.get("enabled", "bool", False)}
    if block.get("type", "str", "polygon", choices=("polygon", "circle")) == "circle":
        zone["radius"] = radius_in(block)
    else:
        zone["points"] = corners_in(block)
    if frame := block.get("frame_id", "str", ""):
        timeout = "zones.NAME.frame_timeout"
        hold = block.get_as("frame_hold_timeout", timeout, 0.0)
        tolerance = monitor.get_as("transform_tolerance", timeout, 0.1)
        zone |= {"frame": frame, "frame_timeout": max(hold, tolerance)}
    if block.get("visualize", "bool", False):
        zone["display_topic"] = f"~/{name}"
    return zone | _copied(block, "min_height", "max_height")


def _shape(polygon: Section) -> dict[str, Any]:
    kind = polygon.get("type", "str", choices=("polygon", "circle", "velocity_polygon"))
    if kind == "velocity_polygon":
        return _parts(polygon)
    key = "radius" if kind == "circle" else "points"
    topics = [own for own in ("polygon_sub_topic", "footprint_topic") if own in polygon]
    if topics and not polygon.get(key, "float" if kind == "circle" else "polygon", None):
        return {
            "radius_topic" if kind == "circle" else "polygon_topic": topic_in(polygon, topics[0])
        }
    return {key: radius_in(polygon) if kind == "circle" else corners_in(polygon)}


def _parts(polygon: Section) -> dict[str, Any]:
    names = polygon.get("velocity_polygons", "strings")
    holonomic = polygon.get("holonomic", "bool", False)
    zone = {"velocity_polygons": list(names), "holonomic": holonomic}
    for name in names:
        part = polygon.block(name)
        own = {"points": corners_in(part)} | _copied(part, *_DIRECTIONS if holonomic else ())
        own |= {key: part.get_as(key, f"zones.NAME.{key}", REQUIRED) for key in _RANGES}
        zone |= {f"{name}.{key}": value for key, value in own.items()}
    return zone


def _is_signed(polygon: Section, zone: Mapping[str, Any], distro: str) -> bool:
    """Whether a holonomic range bounds `linear.x`, as on Kilted, and not the speed."""
    names = zone["velocity_polygons"]
    backward = [name for name in names if zone[f"{name}.linear_min"] < 0]
    only_backward = any(zone[f"{name}.linear_max"] <= 0 for name in backward)
    signed = distro == "kilted" or only_backward or bool(backward and not distro)
    meaning = "linear.x, with its sign, as on Kilted" if signed else "the speed in any direction"
    unsure = "" if distro or backward else "; on Kilted it is linear.x, so name your distribution"
    polygon.note("holonomic", f"the linear ranges are of {meaning}{unsure}", warn=bool(unsure))
    return signed


def _copied(section: Section, *keys: str) -> dict[str, Any]:
    names = {key: _RENAMED.get(key, key) for key in keys if key in section}
    return {ours: section.get_as(key, f"zones.NAME.{ours}") for key, ours in names.items()}


def _choice(heeded: list[Source], sources: Mapping[str, Source]) -> dict[str, Any]:
    topics = list(dict.fromkeys(source.topic for source in heeded))
    is_all = all(source.topic in topics for source in sources.values())
    return {} if is_all else {"sources": topics}

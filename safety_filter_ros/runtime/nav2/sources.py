"""Nav2's observation sources as the filter's."""

import re
from typing import Any, NamedTuple

from safety_filter_ros.errors import InputError
from safety_filter_ros.runtime.nav2.document import Section

LONGEST_TIMEOUT = 1.0  # s
_LISTS = {"scan": "scan_topics", "pointcloud": "cloud_topics", "range": "range_topics"}
_COSTMAP_TYPES = {"LaserScan": "scan", "PointCloud2": "pointcloud"}
_LETHAL, _INSCRIBED = 254, 253
_TOPIC = re.compile(r"(/|~/)?[A-Za-z_]\w*(/[A-Za-z_]\w*)*")
_NOT_OFFERED = {
    "min_range": "returns inside the footprint count as the chassis; an exclusion zone hides more",
    "use_global_height": "heights are taken in the base frame",
    "transport_type": "clouds are taken uncompressed",
    "obstacles_angle": "zones count a point for each degree of the cone",
}


class Source(NamedTuple):
    kind: str
    topic: str
    timeout: float
    settings: Section
    heights: tuple[float, float] | None = None


def topic_in(section: Section, key: str, *default: str) -> str:
    topic = section.get(key, "str", *default)
    if topic and not _TOPIC.fullmatch(topic):
        raise InputError(f"{section.name(key)} must be a topic's name, not {topic!r}")
    return str(topic)


def monitor_sources(monitor: Section) -> dict[str, Source | None]:
    """By Nav2's names. A source that is left out is None."""
    usual = _timeout(monitor, 2.0)
    sources = {
        name: _monitor_source(monitor.block(name), usual)
        for name in monitor.get("observation_sources", "strings")
    }
    if not any(sources.values()):
        raise InputError(f"{monitor.name('observation_sources')} has none that the filter can use")
    return sources


def costmap_sources(costmap: Section) -> dict[str, Source | None]:
    """For a file with no Collision Monitor: what marks obstacles in the local costmap."""
    sources: dict[str, Source | None] = {}
    for plugin in costmap.get("plugins", "strings", ("obstacle_layer",)):
        layer = costmap.block(plugin)
        if not layer.get("enabled", "bool", True):
            continue
        for name in " ".join(layer.get("observation_sources", "strings", ())).split():
            own = layer.block(name)
            if own.get("marking", "bool", True):
                kind = own.get("data_type", "str", "LaserScan", choices=tuple(_COSTMAP_TYPES))
                heights = _heights(own, "min_obstacle_height", "max_obstacle_height", 2.0)
                topic, kind = topic_in(own, "topic", name), _COSTMAP_TYPES[kind]
                source = Source(kind, topic, LONGEST_TIMEOUT, own)
                sources[own.name()] = source._replace(heights=heights if kind != "scan" else None)
    return sources


def source_parameters(sources: list[Source]) -> dict[str, Any]:
    parameters: dict[str, Any] = {}
    for kind, name in _LISTS.items():
        if topics := list(dict.fromkeys(own.topic for own in sources if own.kind == kind)):
            parameters[name] = topics
    if maps := [own for own in sources if own.kind == "costmap"]:
        if len(maps) > 1:
            raise InputError(f"{maps[1].settings.name()} is a second costmap; the filter takes one")
        parameters |= _map_parameters(maps[0])
    if sensors := [own for own in sources if own.kind in _LISTS]:
        parameters["sensor_timeout"] = longest = max(own.timeout for own in sensors)
        parameters |= {
            _key(own, "timeout"): own.timeout for own in sensors if own.timeout < longest
        }
    if bands := [own.heights for own in sources if own.heights]:
        band = min(low for low, _ in bands), max(high for _, high in bands)
        parameters["obstacles.min_height"], parameters["obstacles.max_height"] = band
        for own in sources:
            if own.heights and own.heights != band:
                parameters[_key(own, "min_height")], parameters[_key(own, "max_height")] = (
                    own.heights
                )
    return parameters


def _key(source: Source, setting: str) -> str:
    return f"sources.{source.topic.lstrip('/')}.{setting}"


def _monitor_source(source: Section, timeout: float) -> Source | None:
    if not source.get("enabled", "bool", True):
        source.note("", "left out: it is disabled, and sources cannot be switched on while running")
        return None
    kind = source.get("type", "str", "scan", choices=(*_LISTS, "costmap", "polygon"))
    if kind == "polygon":
        source.note("", "left out: the filter takes no polygons, so it is blind to these")
        return None
    topic = topic_in(source, "topic", "scan") or "scan"
    for key, why in _NOT_OFFERED.items():
        source.leave_out(key, why)
    if kind == "costmap":
        source.leave_out("source_timeout", "a map never times out")
        return Source(kind, topic.removesuffix("_raw"), timeout, source)
    own = Source(kind, topic, _timeout(source, timeout), source)
    if kind == "pointcloud":
        return own._replace(heights=_heights(source, "min_height", "max_height", 0.5))
    for key in "min_height", "max_height":
        source.leave_out(key, "Collision Monitor reads it only for point clouds, too")
    return own


def _heights(source: Section, low: str, high: str, top: float) -> tuple[float, float]:
    band = (
        source.get_as(low, "obstacles.min_height", 0.05),
        source.get_as(high, "obstacles.max_height", top),
    )
    if band[0] >= band[1]:
        raise InputError(f"{source.name(low)} must be below its {high}")
    return band


def _timeout(section: Section, default: float) -> float:
    given = section.get("source_timeout", "float", default)
    if 0.01 <= given <= LONGEST_TIMEOUT:
        return float(given)
    blind = f"for {given:g} s" if given > LONGEST_TIMEOUT else "for ever"
    section.note(
        "source_timeout",
        f"{given:g} s became {LONGEST_TIMEOUT:g} s: with a dead sensor the robot would drive on "
        f"{blind}. Set sensor_timeout if a sensor is slower",
    )
    return LONGEST_TIMEOUT


def _map_parameters(source: Source) -> dict[str, Any]:
    settings = source.settings
    cost = settings.get("cost_threshold", "int", _INSCRIBED)
    settings.note("topic", f"the costmap is read as an OccupancyGrid, on {source.topic}")
    if cost < _LETHAL:
        settings.note(
            "cost_threshold",
            f"{cost} became lethal cells only: the filter adds the footprint to them itself",
        )
    unknown = settings.get("treat_unknown_as_obstacle", "bool", True)
    return {"map_topic": source.topic, "obstacles.unknown_is_obstacle": unknown}

"""Converts Nav2's observation sources to the filter's topics and `sources.*` settings."""

import re
from itertools import product
from typing import Any, NamedTuple

from safety_filter_ros.errors import InputError
from safety_filter_ros.runtime.configuration.obstacle_settings import (
    ObstacleSettings,
    SourceSettings,
)
from safety_filter_ros.runtime.nav2.document import Section

LONGEST_TIMEOUT = 1.0  # s
LISTS = {
    "scan": "scan_topics",
    "pointcloud": "cloud_topics",
    "range": "range_topics",
    "polygon": "polygon_topics",
}
FLOOR_NOISE = 0.02  # m; a band that starts lower takes the floor for an obstacle
_LETHAL, _INSCRIBED = 254, 253
_TOPIC = re.compile(r"(/|~/)?[A-Za-z_]\w*(/[A-Za-z_]\w*)*")
_NOT_OFFERED = {
    "transport_type": "clouds are taken uncompressed",
    "obstacles_angle": "zones count a point for each degree of the cone",
}


class Source(NamedTuple):
    kind: str
    topic: str
    timeout: float
    settings: Section
    heights: tuple[float, float] | None = None
    min_range: float = 0.0
    required: bool = True
    enabled: bool = True
    alias: str = ""
    use_global_height: bool = False
    sampling_distance: float = SourceSettings.sampling_distance


# These go into `sources.NAME` as they are, where they differ from the default.
_COPIED = ("alias", "enabled", "required", "min_range", "use_global_height", "sampling_distance")


def topic_in(section: Section, key: str, *default: str) -> str:
    return checked_topic(section, key, section.get(key, "str", *default))


def checked_topic(section: Section, key: str, topic: str) -> str:
    if topic and not _TOPIC.fullmatch(topic):
        raise InputError(f"{section.name(key)} must be a topic's name, not {topic!r}")
    return str(topic)


def monitor_sources(monitor: Section) -> dict[str, Source]:
    """Returns the Monitor's sources, by their names in Nav2's file."""
    usual = timeout_in(monitor, "source_timeout", 2.0)
    sources = {
        name: _monitor_source(monitor, name, usual)
        for name in monitor.get("observation_sources", "strings")
    }
    if not any(source.enabled for source in sources.values()):
        raise InputError(f"{monitor.name('observation_sources')} has none that is enabled")
    return sources


def source_parameters(sources: list[Source]) -> dict[str, Any]:
    parameters: dict[str, Any] = {}
    sources = _merged(sources)
    if len(sources) == 1:
        sources = [sources[0]._replace(required=True)]
    for kind, name in LISTS.items():
        if topics := list(dict.fromkeys(own.topic for own in sources if own.kind == kind)):
            parameters[name] = topics
    if maps := [own for own in sources if own.kind == "costmap"]:
        if len(maps) > 1:
            raise InputError(f"{maps[1].settings.name()} is a second costmap; the filter takes one")
        parameters |= _map_parameters(maps[0])
    if sensors := [own for own in sources if own.kind in LISTS]:
        usual = min(max(own.timeout for own in sensors), LONGEST_TIMEOUT)
        parameters["sensor_timeout"] = usual
        parameters |= {_key(own, "timeout"): own.timeout for own in sensors if own.timeout != usual}
    for own, name in product(sources, _COPIED):
        if getattr(own, name) != getattr(SourceSettings, name):
            parameters[_key(own, name)] = getattr(own, name)
    if bands := [own.heights for own in sources if own.heights]:
        band = min(low for low, _ in bands), max(high for _, high in bands)
        parameters["obstacles.min_height"], parameters["obstacles.max_height"] = band
        for own in sources:
            if own.heights and own.heights != band:
                parameters[_key(own, "min_height")], parameters[_key(own, "max_height")] = (
                    own.heights
                )
    return parameters


def _merged(sources: list[Source]) -> list[Source]:
    """Merges the sources that share a topic, so that the result sees all that each one does."""
    by_topic: dict[str, Source] = {}
    for own in sources:
        first = by_topic.setdefault(own.topic, own)
        if first.kind != own.kind:
            names = f"{first.settings.name()} and {own.settings.name()}"
            raise InputError(f"{names} take {own.topic} for different kinds of sensor")
        if first is not own and own.alias:
            why = f"it shares {own.topic} with {first.alias}, so both become one source"
            own.settings.warn("", f"{why}, with the heights of both and that one's switch")
        ends = [*(first.heights or ()), *(own.heights or ())]
        by_topic[own.topic] = first._replace(
            timeout=min(first.timeout, own.timeout),
            heights=(min(ends), max(ends)) if ends else None,
            min_range=min(first.min_range, own.min_range),
            required=first.required or own.required,
            enabled=first.enabled or own.enabled,
        )
    return list(by_topic.values())


def _key(source: Source, setting: str) -> str:
    return f"sources.{source.topic.lstrip('/')}.{setting}"


def _monitor_source(monitor: Section, name: str, timeout: float) -> Source:
    source = monitor.block(name)
    kind = source.get("type", "str", "scan", choices=(*LISTS, "costmap"))
    topic, enabled = (
        topic_in(source, "topic", "scan") or "scan",
        source.get("enabled", "bool", True),
    )
    own = Source(kind, topic, timeout, source, enabled=enabled, alias=name)
    for key, why in _NOT_OFFERED.items():
        source.leave_out(key, why)
    if kind == "costmap":
        source.leave_out("source_timeout", "a map never times out")
        return own._replace(topic=topic.removesuffix("_raw"))
    if kind == "polygon":  # its time-out is also how long a polygon lasts, so it is not shortened
        holder = source if "source_timeout" in source else monitor
        return own._replace(
            timeout=holder.get_as("source_timeout", "sensor_timeout", 2.0),
            sampling_distance=_setting(source, "sampling_distance"),
        )
    own = own._replace(timeout=timeout_in(source, "source_timeout", timeout))
    if kind == "pointcloud":
        return own._replace(
            heights=heights_in(source, "min_height", "max_height", 0.5),
            min_range=_setting(source, "min_range"),
            use_global_height=_setting(source, "use_global_height"),
        )
    for key in "min_height", "max_height", "min_range":
        source.leave_out(key, "Collision Monitor reads it only for point clouds, too")
    return own


def _setting(source: Section, key: str) -> Any:
    return source.get_as(key, f"sources.NAME.{key}", getattr(SourceSettings, key))


def heights_in(
    source: Section, low: str, high: str, top: float, over_floor: bool = False
) -> tuple[float, float]:
    """Returns a band clear of the floor. A negative height stays, unless it is `over_floor`."""
    usual = ObstacleSettings.min_height
    bottom = source.get_as(low, "obstacles.min_height", usual)
    top = source.get_as(high, "obstacles.max_height", top)
    if bottom >= top:
        raise InputError(f"{source.name(low)} must be below its {high}")
    if bottom < FLOOR_NOISE and (over_floor or bottom >= 0) and usual < top:
        source.warn(low, f"{bottom:g} m became {usual:g} m, or the floor would be an obstacle")
        return usual, top
    return bottom, top


def timeout_in(section: Section, key: str, default: float) -> float:
    given = section.get(key, "float", default)
    if 0.01 <= given <= LONGEST_TIMEOUT:
        return float(given)
    blind = f"for {given:g} s" if given > LONGEST_TIMEOUT else "for ever"
    section.warn(
        key,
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

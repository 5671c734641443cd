"""The sensors that mark obstacles in a costmap's layers."""

import re
from collections.abc import Iterator

from safety_filter_ros.errors import InputError
from safety_filter_ros.runtime.nav2.document import Document, Notes, Section
from safety_filter_ros.runtime.nav2.sources import (
    LISTS,
    LONGEST_TIMEOUT,
    Source,
    checked_topic,
    heights_in,
    timeout_in,
    topic_in,
)

_TYPES = {"LaserScan": "scan", "PointCloud2": "pointcloud"}
_USUAL_LAYERS = ("static_layer", "obstacle_layer", "inflation_layer")
_WITHOUT_SENSORS = re.compile(r"static|inflation|denoise", re.IGNORECASE)
_MARK_EVERY_POINT = re.compile(r"[:/](Obstacle|(SpatioTemporal|NonPersistent)?Voxel)Layer$")
_VOXEL_GRID = {"origin_z": 0.0, "z_voxels": 10, "z_resolution": 0.2}
_NO_MASKS = "left out: the filter knows no keep-out or speed masks"


def costmap_sources(costmap: Section) -> list[Source]:
    for name in costmap.hint("filters", "strings", ()):
        costmap.note(name, _NO_MASKS)
    names = costmap.get("plugins", "strings", None) or costmap.get(
        "plugin_names", "strings", _USUAL_LAYERS
    )
    found = [source for layer in _layers(costmap, names) for source in _sources(layer)]
    for name in costmap.blocks():
        if name not in names and f"{name}.plugin" in costmap.unread():
            costmap.note(name, "left out: the costmap's plugins do not list it")
    return found


def name_unwatched(document: Document, nodes: list[str], watched: list[Source]) -> None:
    """Warns of each costmap sensor that the filter lacks, as it may steer into what that sees."""
    topics = {own.topic.lstrip("/") for own in watched}
    for node in nodes:
        costmap = document.section(node, shared=False)
        try:  # apart, since the notes on their heights and time-outs would mislead
            sources = costmap_sources(Section(node, costmap.values, Notes()))
        except InputError as error:
            document.notes.add(f"{node}: its sources are not read, as {error}")
            continue
        for source in sources:
            own, topic = costmap.block(source.settings.prefix.rstrip(".")), source.topic
            if topic.lstrip("/") in topics:
                own.note("", f"left out: {topic} is dealt with in another section")
            else:
                topics.add(topic.lstrip("/"))
                own.warn("", f"the filter is blind to {topic}; add it to {LISTS[source.kind]}")


def _layers(parent: Section, names: tuple[str, ...]) -> Iterator[Section]:
    for layer in map(parent.block, names):
        if not layer.hint("enabled", "bool", True):
            layer.note("", "left out: it is disabled")
        elif "plugins" in layer:  # a PluginContainerLayer
            yield from _layers(layer, layer.get("plugins", "strings"))
        else:
            yield layer


def _sources(layer: Section) -> Iterator[Source]:
    plugin = layer.hint("plugin", "str", layer.prefix)
    if "topics" in layer and "range" in plugin.lower():
        timeout = _expected(layer, "no_readings_timeout")
        for topic in layer.get("topics", "strings"):
            yield Source(
                "range",
                checked_topic(layer, "topics", topic),
                timeout or LONGEST_TIMEOUT,
                layer,
                required=bool(timeout),
            )
    elif "observation_sources" in layer:
        names = " ".join(layer.get("observation_sources", "strings")).split()
        sources = [source for name in names if (source := _observed(layer, name))]
        if sources and "plugin" in layer:
            _name_narrower_marking(layer, plugin, sources)
        yield from sources
    elif re.search(r"(Keepout|Speed|Binary)Filter", plugin):
        layer.note("", _NO_MASKS)
    elif _WITHOUT_SENSORS.search(plugin):
        if layer:
            layer.note("", "left out: it holds no sensor")
    elif layer:
        layer.warn("", "left out: it names no sensor, so the filter is blind to what it marks")


def _name_narrower_marking(layer: Section, plugin: str, sources: list[Source]) -> None:
    """Warns if the filter will stop for points that this layer does not mark."""
    if not _MARK_EVERY_POINT.search(plugin):
        topics = ", ".join(source.topic for source in sources)
        layer.warn(
            "plugin", f"{plugin} may mark only some points of {topics}; the filter takes all"
        )
    top = max((source.heights[1] for source in sources if source.heights), default=None)
    if top is not None and plugin.endswith("::VoxelLayer"):
        bottom, count, size = (layer.hint(key, "float", own) for key, own in _VOXEL_GRID.items())
        if (ceiling := round(bottom + count * size, 3)) < top:
            layer.warn(
                "z_voxels",
                f"the grid ends at {ceiling:g} m, but the filter takes points up to {top:g} m; "
                "set obstacles.max_height to the robot's height",
            )


def _observed(layer: Section, name: str) -> Source | None:
    own = layer.block(name)
    if not (own.get("marking", "bool", True) and own.get("enabled", "bool", True)):
        own.note("", "left out: it marks no obstacles")
        return None
    kind = _TYPES[own.get("data_type", "str", "LaserScan", choices=tuple(_TYPES))]
    timeout = _expected(own, "expected_update_rate")
    source = Source(
        kind, topic_in(own, "topic", name), timeout or LONGEST_TIMEOUT, own, required=bool(timeout)
    )
    source = source._replace(min_range=own.get("obstacle_min_range", "float", 0.0, low=0, high=100))
    if kind == "scan":
        return source
    top = layer.get_as("max_obstacle_height", "obstacles.max_height", None)
    low, high = heights_in(
        own, "min_obstacle_height", "max_obstacle_height", top or 2.0, over_floor=True
    )
    low = max(low, layer.get_as("min_obstacle_height", "obstacles.min_height", low))
    return source._replace(heights=(low, min(high, top or high)))


def _expected(section: Section, key: str) -> float:
    """The seconds within which a costmap expects a reading. It is 0 if none need ever come."""
    return timeout_in(section, key, 0.0) if section.get(key, "float", 0.0) > 0 else 0.0

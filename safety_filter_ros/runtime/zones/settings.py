"""The settings of one zone, `zones.NAME.KEY`. The keys are Collision Monitor's where it has one."""

import json
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from safety_filter_ros.errors import InputError
from safety_filter_ros.runtime.configuration.declarations import setting

SLOWING = ("stop", "slowdown", "limit")
HIDING = ("exclude", "dock")
MAX_CORNERS = 1000
UNBOUNDED = 1000.0
_ANY = (-UNBOUNDED, UNBOUNDED)


@dataclass(frozen=True)
class ZoneSettings:
    """The settings of one [zone](zones.md). NAME is a name of your choice."""

    action: str = setting("stop", "What the zone does.", choices=(*SLOWING, *HIDING, "none"))
    enabled: bool = setting(True, "When false, the zone does nothing.", live=True)
    points: str = setting("", 'A polygon\'s corners: "[[x, y], ...]".', kind="polygon", live=True)
    radius: float = setting(0.0, "A circle's radius, m.", 0, 1000, live=True)
    polygon_topic: str = setting("", "A PolygonStamped topic that gives the zone its shape.")
    radius_topic: str = setting("", "A Float32 topic that gives the zone its radius.")
    frame: str = setting("", "The frame of the shape. Empty is the base frame.", live=True)
    frame_timeout: float = setting(
        1.0, "How old the frame's transform may be, s.", 0, 10, live=True
    )
    sources: tuple[str, ...] = setting(
        (), "The topics whose points it counts or hides. Empty is all.", kind="strings", live=True
    )
    min_points: int = setting(4, "It acts with this many points inside.", 0, 10**7, live=True)
    trigger_ticks: int = setting(1, "It acts after this many such ticks.", 1, 1000, live=True)
    release_ticks: int = setting(1, "It ends after this many clear ticks.", 1, 1000, live=True)
    slowdown_ratio: float = setting(0.5, "`slowdown` scales the command by this.", 0, 1, live=True)
    linear_limit: float = setting(0.5, "Top speed under `limit`, m/s.", 0, UNBOUNDED, live=True)
    angular_limit: float = setting(0.5, "Top turn rate under it, rad/s.", 0, UNBOUNDED, live=True)
    min_height: float = setting(-UNBOUNDED, "`exclude` hides from here up, m.", *_ANY, live=True)
    max_height: float = setting(UNBOUNDED, "`exclude` hides up to here, m.", *_ANY, live=True)
    display_topic: str = setting("", "A PolygonStamped topic on which to show the zone.")
    velocity_polygons: tuple[str, ...] = setting(
        (),
        "Parts, each `zones.NAME.PART`. The first whose ranges hold the command is the shape.",
        kind="strings",
    )
    holonomic: bool = setting(False, "The parts' ranges are of speed and direction of travel.")
    signed_speed: bool = setting(False, "With `holonomic`, that speed is `linear.x`, as on Kilted.")
    linear_min: float = setting(-UNBOUNDED, "A part's least `linear.x`, or speed, m/s.", *_ANY)
    linear_max: float = setting(UNBOUNDED, "A part's greatest `linear.x`, or speed, m/s.", *_ANY)
    theta_min: float = setting(-UNBOUNDED, "A part's least `angular.z`, rad/s.", *_ANY)
    theta_max: float = setting(UNBOUNDED, "A part's greatest `angular.z`, rad/s.", *_ANY)
    direction_start_angle: float = setting(-math.pi, "A part's first direction, rad.", *_ANY)
    direction_end_angle: float = setting(math.pi, "Its last, counter-clockwise, rad.", *_ANY)


def whole_zones(zones: Mapping[str, ZoneSettings]) -> dict[str, ZoneSettings]:
    """`zones` without the parts of velocity polygons."""
    parts = {f"{name}.{part}" for name, zone in zones.items() for part in zone.velocity_polygons}
    return {name: zone for name, zone in zones.items() if name not in parts}


def check_zones(zones: Mapping[str, ZoneSettings], topics: Collection[str], creep: float) -> None:
    for name, zone in zones.items():
        if zone.points and not 3 <= (count := len(json.loads(zone.points))) <= MAX_CORNERS:
            raise InputError(f"zones.{name}.points needs 3 to {MAX_CORNERS} corners, not {count}")
    for name, zone in whole_zones(zones).items():
        if flaw := _flaw(name, zone, zones, topics, creep):
            raise InputError(f"zones.{name}{flaw}")


def _flaw(
    name: str,
    zone: ZoneSettings,
    zones: Mapping[str, ZoneSettings],
    topics: Collection[str],
    creep: float,
) -> str | None:
    if (parent := name.rpartition(".")[0]) in zones:
        return f" is not listed in zones.{parent}.velocity_polygons"
    shapes = zone.points or zone.polygon_topic, zone.radius or zone.radius_topic
    if sum(map(bool, (*shapes, zone.velocity_polygons))) != 1:
        return " needs one shape: points or polygon_topic, radius or radius_topic, or parts"
    for part in zone.velocity_polygons:
        if not (own := zones.get(f"{name}.{part}")) or not own.points:
            return f".{part}.points is missing"
        if own.linear_min > own.linear_max or own.theta_min > own.theta_max:
            return f".{part} has a least speed or turn rate above its greatest"
    if unknown := [topic for topic in zone.sources if topic not in topics]:
        return f".sources: {unknown[0]} is none of the sources ({', '.join(topics)})"
    if zone.min_height > zone.max_height:
        return ".min_height is above its max_height"
    if zone.action in HIDING and zone.velocity_polygons:
        return f": velocity_polygons do not go with the action {zone.action}"
    if zone.action == "dock" and not (zone.frame or zone.polygon_topic):
        return ".frame is missing: a dock is a place, in a frame such as map"
    if zone.action == "dock" and not creep:
        return " is a dock, which needs a creep_speed above 0"
    return None

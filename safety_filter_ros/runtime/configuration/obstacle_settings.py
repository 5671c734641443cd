"""The settings of the obstacle sources."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from safety_filter_ros.errors import InputError
from safety_filter_ros.runtime.configuration.declarations import setting


@dataclass(frozen=True)
class ObstacleSettings:
    circles: tuple[float, ...] = setting(
        (), "Fixed obstacles in the odometry frame: x, y, r, x, y, r, ...", kind="floats", live=True
    )
    min_height: float = setting(
        0.05,
        "Cloud points lower over the ground are floor, m. Under 0, heights are in the base frame.",
        -10,
        10,
    )
    max_height: float = setting(2.0, "Cloud points above this clear the robot, m.", -10, 20)
    occupied_threshold: int = setting(
        100, "Map cells from this value up block. 100 is lethal in a Nav2 costmap.", 1, 100
    )
    unknown_is_obstacle: bool = setting(False, "Unknown map cells block, and so does its edge.")
    hold_time: float = setting(
        0.5, "A point that seems gone stays this long, so flicker causes no chatter, s.", 0, 10
    )
    odom_drift: float = setting(
        0.05, "Remembered points widen by this share of the way driven since, to 0.1 m.", 0, 1
    )
    watch_unseen: bool = setting(
        True, "Keep backups in space that a sensor has seen, and creep into the rest."
    )
    velocity_uncertainty: float = setting(
        0.5,
        "How far a tracked person may stray from their predicted velocity at a walk, m/s.",
        0,
        5,
        live=True,
    )
    nan_is_open: bool = setting(False, "NaN, or an error code, means that nothing is in range.")
    base_height: float = setting(
        0.0, "Of the base frame over the floor, m. 0 finds it from base_footprint or clouds.", 0, 2
    )
    max_slope: float = setting(
        0.12,
        "Ground in a cloud may rise by this share of the distance. 0 takes it as flat.",
        0,
        0.5,
    )
    detect_drops: bool = setting(
        True, "Stop where a cloud, or a range sensor that looks down, sees the floor end."
    )
    memory_time: float = setting(
        30.0, "A point out of view and over 1 m away becomes doubtful at this age, s.", 1, 1e6
    )
    slow_near_people: bool = setting(
        True,
        "Slow for a person who may set off or step out, and give way when steering.",
        live=True,
    )


@dataclass(frozen=True)
class SourceSettings:
    """The settings of one obstacle source. NAME is its topic, as listed in `*_topics`."""

    enabled: bool = setting(True, "When false, the filter ignores this source.", live=True)
    alias: str = setting("", "Its name in Collision Monitor. `ALIAS.enabled` switches it too.")
    required: bool = setting(True, "When false, it cannot time out until it has published.")
    timeout: float | None = setting(
        None, "In place of `sensor_timeout`, s.", 0.01, 10, kind="float", live=True
    )
    min_height: float | None = setting(
        None, "In place of `obstacles.min_height`, m.", -10, 10, kind="float"
    )
    max_height: float | None = setting(
        None, "In place of `obstacles.max_height`, m.", -10, 20, kind="float"
    )
    use_global_height: bool = setting(False, "Take a cloud's heights from its field `height`.")
    min_range: float = setting(
        0.0, "Returns nearer to the sensor are dropped, m.", 0, 100, live=True
    )
    sampling_distance: float = setting(
        0.1, "Zones count a polygon as points this far apart, m.", 0.005, 10
    )
    nan_is_open: bool | None = setting(None, "In place of `obstacles.nan_is_open`.", kind="bool")
    blind_range: float | None = setting(
        None, "It measures nothing nearer, whatever its messages say, m.", 0, 10, kind="float"
    )
    blind_sectors: tuple[float, ...] | None = setting(
        None,
        "Angles to ignore, counter-clockwise: from, to, ... rad. For a cloud, 0 is straight ahead.",
        kind="floats",
    )
    stamp_offset: float | None = setting(
        None, "Added to a stamp, it gives the time of the first beam, s.", -10, 10, kind="float"
    )
    sweep_time: float | None = setting(
        None,
        "From a scan's first beam to its last, in place of `time_increment`, s. May be negative.",
        -1,
        1,
        kind="float",
    )

    def heights(self, usual: ObstacleSettings) -> tuple[float, float]:
        low, high = self.min_height, self.max_height
        return usual.min_height if low is None else low, usual.max_height if high is None else high


def source_named(sources: Mapping[str, SourceSettings], topic: str) -> SourceSettings:
    own = (entry for name, entry in sources.items() if name.lstrip("/") == topic.lstrip("/"))
    return sources.get(topic) or next(own, SourceSettings())


def check_sources(
    sources: Mapping[str, SourceSettings], topics: Collection[str], usual: ObstacleSettings
) -> None:
    for name, source in sources.items():
        if source == SourceSettings():  # the node declares such a switch for each of its topics
            continue
        if name.lstrip("/") not in (topic.lstrip("/") for topic in topics):
            listed = ", ".join(topics) or "none"
            raise InputError(
                f"sources.{name} names no scan, cloud or range topic, and no other source; "
                f"there are: {listed}"
            )
        low, high = source.heights(usual)
        if low >= high:
            raise InputError(f"sources.{name}: min_height {low:g} is not below max_height {high:g}")
        angles = source.blind_sectors or ()
        if len(angles) % 2 or any(abs(angle) > math.tau + 0.01 for angle in angles):
            raise InputError(f"sources.{name}.blind_sectors needs from, to for each, in radians")

"""The settings of the obstacle sources."""

from dataclasses import dataclass

from safety_filter_ros.runtime.configuration.declarations import setting


@dataclass(frozen=True)
class ObstacleSettings:
    circles: tuple[float, ...] = setting(
        (), "Fixed obstacles in the odometry frame: x, y, r, x, y, r, ...", kind="floats", live=True
    )
    min_height: float = setting(
        0.05, "Cloud points below this in the base frame are floor, m.", -10, 10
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
        "How far a tracked person may stray from their predicted velocity, m/s.",
        0,
        5,
        live=True,
    )

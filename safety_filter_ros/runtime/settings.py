"""Every setting, declared once. The ROS parameters and the reference page come from here."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import reduce
from typing import Any

from safety_filter_ros.decision.options import INTERVENTIONS, MAX_HORIZON, MAX_SAMPLES
from safety_filter_ros.errors import InputError
from safety_filter_ros.runtime.configuration.declarations import (
    Parameter,
    declared_in,
    setting,
    unknown_parameter,
)
from safety_filter_ros.runtime.configuration.obstacle_settings import (
    ObstacleSettings,
    SourceSettings,
    check_sources,
    source_named,
)
from safety_filter_ros.runtime.zones.settings import ZoneSettings, check_zones

MESSAGE_TYPES = ("auto", "twist", "twist_stamped", "ackermann")


@dataclass(frozen=True)
class RobotSettings:
    model: str = setting("diff_drive", "The kind of base.", choices=("diff_drive", "omni", "car"))
    radius: float = setting(0.2, "Radius of a round robot, m. Unused with a footprint.", 0.01, 10)
    footprint: str = setting(
        "", 'Corners in the base frame, as Nav2 spells them: "[[x, y], ...]".', kind="polygon"
    )
    chassis: str = setting(
        "",
        "Returns within this radius or these corners are the robot's own. Empty takes the "
        "footprint, and 0 hides nothing.",
        kind="outline",
    )
    max_speed: float = setting(1.0, "Fastest forward command, m/s.", 0.01, 30, live=True)
    max_reverse_speed: float = setting(
        0.3, "Fastest backward command, m/s. 0 forbids reversing.", 0, 30, live=True
    )
    max_lateral_speed: float = setting(
        0.5, "Fastest sideways command of an omni base, m/s.", 0.01, 30, live=True
    )
    max_turn_rate: float = setting(1.5, "Fastest turn command, rad/s.", 0.01, 20, live=True)
    max_accel: float = setting(1.0, "The base speeds up no faster than this, m/s^2.", 0.01, 100)
    max_decel: float = setting(1.0, "The base brakes at least this hard, m/s^2.", 0.01, 100)
    max_turn_accel: float = setting(3.0, "How fast the turn rate changes, rad/s^2.", 0.01, 200)
    latency: float = setting(
        0.05, "From publishing a command until the wheels act on it, s.", 0, 2, live=True
    )
    latency_spread: float = setting(
        0.03, "A command may act this much sooner or later than `latency`, s.", 0, 2, live=True
    )
    lag: float = setting(
        0.15, "The time constant of the base's speed loop is at most this, s.", 0, 5, live=True
    )
    min_turn_gain: float = setting(
        0.75, "A steady turn is at least this share of the commanded one.", 0.01, 1, live=True
    )
    max_turn_gain: float = setting(1.1, "And at most this share.", 1, 3, live=True)
    deadband: float = setting(0.0, "The base may ignore speeds below this, m/s.", 0, 1)
    min_turning_radius: float = setting(0.75, "Of a car, at the rear axle's centre, m.", 0.05, 50)
    wheelbase: float = setting(0.33, "Of a car, m.", 0.02, 10)
    max_steering_rate: float = setting(3.2, "Of a car's front wheels, rad/s.", 0.01, 50)


@dataclass(frozen=True)
class Settings:
    enabled: bool = setting(True, "When false, commands pass unchecked.", live=True)
    autostart: bool = setting(True, "Configure and activate without a lifecycle manager.")
    control_rate: float = setting(20.0, "Ticks a second, Hz.", 2, 200)
    intervention: str = setting(
        "steer", "What replaces an unsafe command.", choices=INTERVENTIONS, live=True
    )
    max_deviation: float = setting(
        1.05,
        "Most turn that steering adds to the driver's, rad. 0 only brakes.",
        0,
        6.3,
        live=True,
    )
    margin: float = setting(0.05, "Clearance to keep around the footprint, m.", 0, 5, live=True)
    braking_reserve: float = setting(
        0.15, "Share of the braking that backups leave unused, for noise.", 0, 0.9, live=True
    )
    gentle_braking: float = setting(
        0.6,
        "Step in when no stop with this share of the braking is left. 0 waits for the last.",
        0,
        1,
        live=True,
    )
    turn_error: float = setting(
        0.03,
        "Share by which a turn may come out wrong. Backups leave room for it.",
        0,
        0.9,
        live=True,
    )
    creep_speed: float = setting(
        0.1, "Speed into space that no sensor has seen, m/s. 0 forbids it.", 0, 30, live=True
    )
    tracking: bool = setting(True, "Estimate the velocity of moving things from the scans.")
    base_frame: str = setting("", "The footprint's frame. Empty takes the odometry's child frame.")
    scan_topics: tuple[str, ...] = setting(
        (), "LaserScan topics. With no obstacle source set, `scan` is used.", kind="strings"
    )
    cloud_topics: tuple[str, ...] = setting((), "PointCloud2 topics.", kind="strings")
    range_topics: tuple[str, ...] = setting((), "Range topics.", kind="strings")
    polygon_topics: tuple[str, ...] = setting(
        (), "PolygonInstanceStamped topics, whose polygons are obstacles.", kind="strings"
    )
    map_topic: str = setting("", "An OccupancyGrid topic: a map or a costmap.")
    footprint_topic: str = setting("", "A PolygonStamped topic that gives the robot's outline.")
    footprint_may_shrink: bool = setting(True, "To less than `robot.footprint`, by that topic.")
    footprint_padding: float = setting(
        0.0, "What that topic's publisher adds, m. It counts towards `margin`.", 0, 1, live=True
    )
    state_topic: str = setting("", "A topic for Nav2's CollisionMonitorState.")
    command_timeout: float = setting(0.5, "Brake after this silence, s.", 0.01, 10, live=True)
    odom_timeout: float = setting(0.5, "Brake when odometry is older, s.", 0.01, 10, live=True)
    sensor_timeout: float = setting(0.5, "Brake when a sensor is older, s.", 0.01, 10, live=True)
    idle_zeros: float = setting(
        1.0, "With no commands, send zeros this long and then nothing, s.", 0, 1e6, live=True
    )
    cmd_vel_in_type: str = setting("auto", "Message type of `cmd_vel`.", choices=MESSAGE_TYPES)
    cmd_vel_out_type: str = setting("auto", "That of `cmd_vel_safe`.", choices=MESSAGE_TYPES)
    epsilon: float = setting(
        0.1, "At an intervention, at most this share of samples is safe.", 0.001, 0.99, live=True
    )
    beta: float = setting(1e-16, "The chance that epsilon does not hold.", 1e-300, 0.99, live=True)
    samples: int = setting(
        0, "Draws a tick. 0 takes the number from epsilon and beta.", 0, MAX_SAMPLES, live=True
    )
    horizon: int = setting(
        0, "Ticks in a backup. 0 takes it from the robot's limits.", 0, MAX_HORIZON, live=True
    )
    sampler: str = setting("svmpc", "How backups are sampled.", choices=("svmpc", "cem"), live=True)
    device: str = setting("auto", "Where they are sampled.", choices=("auto", "cpu", "cuda"))
    seed: int = setting(0, "Seed of the sampler.", 0, 2**53)
    robot: RobotSettings = RobotSettings()
    obstacles: ObstacleSettings = field(default_factory=ObstacleSettings)
    named: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # see NAMED

    @classmethod
    def from_parameters(cls, values: Mapping[str, Any]) -> "Settings":
        """From flat, dotted names. One bad value refuses them all."""
        groups: dict[str, dict[str, Any]] = {"": {}, "robot": {}, "obstacles": {}}
        for name, value in values.items():
            group, _, key = name.rpartition(".")
            groups.setdefault(group, {})[key] = declaration(name).checked(value)
        named: dict[str, dict[str, Any]] = {kind: {} for kind in NAMED}
        for group, given in groups.items():
            kind, _, own = group.partition(".")
            if kind in NAMED:
                named[kind][own] = NAMED[kind](**given)
        robot, obstacles = RobotSettings(**groups["robot"]), ObstacleSettings(**groups["obstacles"])
        settings = cls(**groups[""], robot=robot, obstacles=obstacles, named=named)
        settings._check_together()
        return settings

    def parameters(self) -> dict[str, Any]:
        fixed = {name: reduce(getattr, name.split("."), self) for name in PARAMETERS}
        return fixed | {
            f"{kind}.{own}.{key}": value
            for kind, entries in self.named.items()
            for own, entry in entries.items()
            for key, value in asdict(entry).items()
            if value is not None and (kind != "sources" or _is_said(key, value))
        }

    def updated(self, values: Mapping[str, Any]) -> "Settings":
        return self.from_parameters({**self.parameters(), **values})

    @property
    def scans(self) -> tuple[str, ...]:
        others = self.cloud_topics, self.range_topics, self.polygon_topics, self.map_topic
        return self.scan_topics or (() if any(others) or self.obstacles.circles else ("scan",))

    @property
    def sensors(self) -> tuple[str, ...]:
        """The topics that update the map of evidence, in the order in which it numbers them."""
        return (*self.scans, *self.cloud_topics, *self.range_topics)

    @property
    def topics(self) -> tuple[str, ...]:
        """Of all obstacle sources."""
        return (*self.sensors, *self.polygon_topics, *filter(None, [self.map_topic]))

    def source(self, topic: str) -> SourceSettings:
        return source_named(self.named.get("sources", {}), topic)

    def timeout(self, topic: str) -> float:
        return self.source(topic).timeout or self.sensor_timeout

    def _check_together(self) -> None:
        circles = self.obstacles.circles
        if len(circles) % 3:
            raise InputError(
                f"obstacles.circles needs x, y, r for each, not {len(circles)} numbers"
            )
        if any(radius < 0 for radius in circles[2::3]):
            raise InputError("obstacles.circles has a negative radius")
        if self.obstacles.min_height >= self.obstacles.max_height:
            raise InputError("obstacles.min_height must be below obstacles.max_height")
        check_sources(self.named.get("sources", {}), self.topics, self.obstacles)
        for side in "in", "out":
            if getattr(self, f"cmd_vel_{side}_type") == "ackermann" and self.robot.model != "car":
                raise InputError(f"cmd_vel_{side}_type ackermann needs robot.model car")
        for topic in self.topics:
            if self.topics.count(topic) > 1:
                raise InputError(f"{topic} is in more than one of the *_topics and map_topic")
        check_zones(self.named["zones"], self.topics, self.creep_speed)


PARAMETERS: dict[str, Parameter] = {
    **declared_in(Settings),
    **declared_in(RobotSettings, "robot."),
    **declared_in(ObstacleSettings, "obstacles."),
}
# Kinds of thing that the user names, each with its settings: `KIND.NAME.SETTING`.
NAMED: dict[str, type] = {"sources": SourceSettings, "zones": ZoneSettings}
_OF_SOURCES = declared_in(SourceSettings)


def _is_said(key: str, value: Any) -> bool:
    """A source's first setting may come while running, and must bring no fixed ones along."""
    own = _OF_SOURCES[key]
    return own.live or value != own.default


def known_names() -> list[str]:
    return [*PARAMETERS, *(f"{kind}.NAME" for kind in NAMED)]


def declaration(name: str) -> Parameter:
    group = name.rpartition(".")[0]
    kind, _, own = group.partition(".")
    known = declared_in(NAMED[kind], f"{group}.") if own and kind in NAMED else PARAMETERS
    if name not in known:
        raise unknown_parameter(name, known)
    return known[name]

"""The simulator and the planner from their parameters, with or without ROS."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from safety_filter_ros.errors import InputError
from safety_filter_ros.runtime.configuration.declarations import unknown_parameter
from safety_filter_ros.runtime.settings import MESSAGE_TYPES, NAMED, Settings, known_names
from safety_filter_ros.sim import GoalSeeker, Lidar, Robot, Simulator, load_world
from safety_filter_ros.sim.fields import numbers
from safety_filter_ros.support.checks import count, number

# Both also take the filter's robot.* parameters, with the same defaults but for no lag.
PLANNER = {"world": "clutter", "rate": 20.0}
SIMULATOR = {
    "world": "clutter",
    "rate": 50.0,
    "seed": 0,
    "publish_clock": False,
    "cmd_vel_type": "twist",
    "odom_frame": "odom",
    "base_frame": "base_link",
    "odometry_noise": 0.0,
    "lidar.rate": 20.0,
    "lidar.frame": "laser",
    "lidar.beams": 720,
    "lidar.field_of_view": math.tau,
    "lidar.range_max": 12.0,
    "lidar.mount": [0.0, 0.0, 0.0],
    "lidar.noise": 0.0,
    "lidar.beam_dropout": 0.0,
    "lidar.scan_dropout": 0.0,
}
# A '/**' section reaches all three nodes, so each lets the others' parameters be.
KNOWN = {*PLANNER, *SIMULATOR, *known_names()}


def complete(given: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    """`given`, checked, with everything else at its default."""
    robot = {name: value for name, value in given.items() if name.startswith("robot.")}
    filled = Settings.from_parameters(robot).parameters()
    values = {name: value for name, value in filled.items() if name.startswith("robot.")}
    values["robot.lag"] = values["robot.lag"] if "robot.lag" in given else 0.0
    for name in given.keys() - robot.keys() - KNOWN:
        if name.partition(".")[0] not in NAMED:
            raise unknown_parameter(name, defaults)
    for name, default in defaults.items():
        values[name] = _like(default, name, given.get(name, default))
    if values.get("cmd_vel_type", "twist") not in MESSAGE_TYPES[1:]:
        raise InputError(f"cmd_vel_type must be one of {', '.join(MESSAGE_TYPES[1:])}")
    return values


def simulator(values: Mapping[str, Any]) -> Simulator:
    lidar = {key.removeprefix("lidar."): values[key] for key in values if key.startswith("lidar.")}
    del lidar["rate"]
    return Simulator(
        load_world(values["world"]),
        replace(Robot.from_parameters(values), time_constant=values["robot.lag"]),
        Lidar(**lidar),
        **{key: values[key] for key in ("odometry_noise", "seed", "odom_frame", "base_frame")},
    )


def planner(values: Mapping[str, Any]) -> GoalSeeker:
    world = load_world(values["world"])
    return GoalSeeker(Robot.from_parameters(values), world.goal, world.goal_tolerance / 2)


def _like(default: Any, name: str, value: Any) -> Any:
    if isinstance(default, bool | str):
        if not isinstance(value, type(default)):
            kind = "text" if isinstance(default, str) else "true or false"
            raise InputError(f"{name} must be {kind}, not {value!r}")
        return value
    if isinstance(default, int):
        return count(name, value, 0, 2**63 - 1)
    if isinstance(default, list):
        return tuple(numbers(value, name, "x, y, yaw"))
    return number(name, value, zero=default == 0.0, below=1e4)

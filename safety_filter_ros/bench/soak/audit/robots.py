"""Draws a robot: what the filter is told, a true base that fits those figures, and its sensors."""

import json
import math
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from safety_filter_ros.bench.soak.audit.scene import FOOTPRINT_TOPIC, Sensor
from safety_filter_ros.runtime.configuration.files import load_preset
from safety_filter_ros.runtime.nav2.conversion import convert
from safety_filter_ros.runtime.settings import PARAMETERS, Settings
from safety_filter_ros.sim import Robot, geometry

Random = np.random.Generator
Values = dict[str, Any]

PRESETS = (
    "f1tenth",
    "husky",
    "jackal",
    "ridgeback",
    "turtlebot3_burger",
    "turtlebot3_waffle",
    "turtlebot4",
)
# The usual range of each figure. Now and then a draw covers the whole allowed range instead.
USUAL = {
    "robot.max_speed": (0.2, 3.0),
    "robot.max_reverse_speed": (0.2, 2.0),
    "robot.max_lateral_speed": (0.2, 1.5),
    "robot.max_turn_rate": (0.5, 4.0),
    "robot.max_accel": (0.3, 10.0),
    "robot.max_decel": (0.5, 4.0),
    "robot.max_turn_accel": (1.0, 20.0),
    "robot.latency": (0.01, 0.3),
    "robot.latency_spread": (0.01, 0.1),
    "robot.lag": (0.03, 0.5),
    "robot.min_turn_gain": (0.6, 1.0),
    "robot.max_turn_gain": (1.0, 1.3),
    "robot.deadband": (0.005, 0.08),
    "robot.min_turning_radius": (0.5, 3.0),
    "robot.wheelbase": (0.2, 1.8),
    "robot.max_steering_rate": (0.3, 5.0),
    "control_rate": (10.0, 50.0),
    "margin": (0.03, 0.2),
    "braking_reserve": (0.05, 0.3),
    "gentle_braking": (0.3, 1.0),
    "turn_error": (0.01, 0.1),
    "creep_speed": (0.03, 0.3),
    "command_timeout": (0.2, 1.0),
    "obstacles.hold_time": (0.1, 2.0),
    "max_deviation": (0.2, 3.2),
    "obstacles.odom_drift": (0.01, 0.1),
    "obstacles.memory_time": (2.0, 60.0),
}
CHOICES = ("intervention", "sampler")
# These say when a base acts, and no limit on the stopping time refuses their extremes.
DELAYS = ("robot.latency", "robot.latency_spread", "robot.lag")
NO_LIMIT = 100.0  # the true base follows any command, so only the filter limits it


def pick(random: Random, options: Sequence[Any]) -> Any:
    return options[int(random.integers(len(options)))]


def between(random: Random, low: float, high: float) -> float:
    """Draw either end half of the time, and otherwise a value between them."""
    return float(pick(random, [low, high, *random.uniform(low, high, 2).round(3).clip(low, high)]))


def draw_value(random: Random, name: str, unusual: float = 0.04) -> Any:
    """Draw a parameter. The share `unusual` of the draws cover its whole allowed range."""
    declared = PARAMETERS[name]
    if declared.choices:
        return pick(random, declared.choices)
    assert declared.low is not None and declared.high is not None
    low, high = USUAL[name]
    if random.random() < unusual:
        if random.random() < 0.6:
            return between(random, declared.low, declared.high)
        low, high = declared.low or declared.high / 1000, declared.high
    return float(f"{math.exp(random.uniform(math.log(low), math.log(high))):.3g}")


def draw_outline(random: Random) -> Values:
    """Draw a circle, a box with its origin anywhere, a T, a fork or a triangle."""
    length, width = np.exp(random.uniform(np.log((0.15, 0.12)), np.log((3.0, 1.3)))).tolist()
    front = length * pick(random, [0.5, 0.5, 0.8, random.uniform(0.1, 0.9)])
    back, side = front - length, width / 2
    waist, notch = back + length * random.uniform(0.2, 0.8), side * random.uniform(0.2, 0.7)
    left_halves = [
        [(front, side), (back, side)],
        [(front, side), (back, side)],
        [(front, side), (waist, side), (waist, notch), (back, notch)],
        [(front, notch), (waist, notch), (waist, side), (back, side)],
        [(max(waist, front / 2), notch), (front, notch), (front, side), (back, side)],
        [(front, 0.01), (back, side)],
    ]
    if random.random() < 0.25:
        return {"robot.radius": round(side, 3), "robot.footprint": ""}
    left = np.round(pick(random, left_halves), 3)
    return {"robot.footprint": json.dumps(np.vstack([left, left[::-1] * (1, -1)]).tolist())}


def draw_parameters(random: Random) -> tuple[Values, Values]:
    """Return the filter's parameters, and those that give the robot's true outline."""
    origin = pick(random, ["own", "own", "own", "preset", "nav2"])
    if origin == "own":
        told = {"robot.model": pick(random, PARAMETERS["robot.model"].choices)}
        told |= draw_outline(random)
    else:
        told = load_preset(pick(random, PRESETS))
    body: Values = {
        name: told[name] for name in ("robot.radius", "robot.footprint") if name in told
    }
    if origin == "nav2":
        told = _from_nav2(random, told)
    elif random.random() < 0.2:
        told["footprint_topic"] = FOOTPRINT_TOPIC
    share = 0.5 if origin == "own" else pick(random, [0.0, 0.15])
    told |= {name: draw_value(random, name) for name in USUAL if random.random() < share}
    told |= {name: draw_value(random, name) for name in CHOICES if random.random() < 0.4}
    if random.random() < 0.3:
        name = pick(random, pick(random, [list(USUAL), DELAYS]))
        told[name] = draw_value(random, name, unusual=1.0)
    told.pop("obstacles.base_height", None)
    return told, body


def draw_base(random: Random, settings: Settings, body: Values) -> Values:
    """Draw the fields of a true base that fits the settings, often only just."""
    told = settings.robot
    earliest = max(told.latency - told.latency_spread, 0.0)
    limits = "max_speed", "max_reverse_speed", "max_lateral_speed", "max_turn_rate"
    strong = "max_decel", "max_turn_accel", "max_steering_rate"
    return {
        "model": told.model,
        **{name.removeprefix("robot."): value for name, value in body.items()},
        **dict.fromkeys(limits, NO_LIMIT),
        **{name: getattr(told, name) * pick(random, [1, 1, 1.5, 10]) for name in strong},
        "max_accel": told.max_accel * pick(random, [1, 1, 1, 1, 0.5, 0.15]),
        "latency": between(random, earliest, told.latency + told.latency_spread),
        "time_constant": between(random, 0.0, told.lag),
        "deadband": between(random, 0.0, told.deadband),
        "min_turning_radius": told.min_turning_radius,
        "wheelbase": told.wheelbase,
    }


def draw_sensors(random: Random, body: Robot, rate: float, timeout: float) -> list[Sensor]:
    """Draw one to three sensors, whose readings come often enough for `timeout`."""
    ticks = int(timeout * rate / 3)

    def sensor(topic: str, kind: str, yaw: float, degrees: float, **more: Any) -> Sensor:
        period = min(max(round(rate / pick(random, [5, 10, 10, 20])), 1), max(ticks, 1))
        timing = {"period": period, "delay": min(pick(random, [0, 0, 1, 2]), ticks)}
        mount = (*_inside(random, body, yaw), yaw)
        return Sensor(topic, kind, mount, math.radians(degrees), **timing, **more)

    def lidar(topic: str, yaw: float, degrees: float) -> Sensor:
        limits = {"range_min": [0.02, 0.05, 0.12, 0.3], "range_max": [1.5, 3.5, 12.0, 12.0, 30.0]}
        drawn = {name: pick(random, options) for name, options in limits.items()}
        return sensor(topic, "lidar", yaw, degrees, beams=pick(random, [360, 720]), **drawn)

    sensors = [lidar("scan", 0.0, pick(random, [360, 360, 270, 270, 240, 180, 180, 90]))]
    if random.random() < 0.3:
        sensors.append(lidar("rear", math.pi, pick(random, [270, 180])))
    if random.random() < 0.1:
        camera = sensor("depth", "camera", 0.0, 87, beams=96, range_min=0.3, range_max=6.0)
        sensors = [*sensors[: pick(random, [0, 2])], camera]
    if random.random() < 0.1:
        sensors.append(sensor("sonar", "sonar", math.pi, 30, beams=31, range_max=3.0))
    return sensors


def _inside(random: Random, body: Robot, yaw: float) -> tuple[float, float]:
    """Draw a mount on the body's axis: its origin, or a place towards the end that `yaw` faces."""
    polygon, radius = body.body()
    x = float(np.round(math.cos(yaw) * body.reach() * pick(random, [0, 0.2, 0.5, 0.9]), 3))
    while abs(x) > 0.01 and geometry.to_polygon(x * 1.05, 0.0, polygon) > radius:
        x = round(x * 0.8, 3)
    return x, 0.0


def _from_nav2(random: Random, preset: Values) -> Values:
    """Convert a Nav2 file whose outline is a padded circle round the preset's robot."""
    robot = Robot.from_parameters(preset)
    radius = round(robot.reach() + pick(random, [0.005, 0.045, 0.15]), 3)
    approach = {"type": "polygon", "action_type": "approach", "footprint_topic": FOOTPRINT_TOPIC}
    nodes = {
        "local_costmap": {"robot_radius": radius, "robot_base_frame": "base_link"},
        "collision_monitor": {
            "base_frame_id": "base_link",
            "polygons": ["Body"],
            "Body": approach,
            "observation_sources": ["scan"],
            "scan": {"type": "scan", "topic": "scan"},
        },
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "nav2.yaml")
        path.write_text(yaml.dump({name: {"ros__parameters": own} for name, own in nodes.items()}))
        told = convert(path, pick(random, [preset, preset, None])).parameters
    return json.loads(json.dumps({k: v for k, v in told.items() if not k.startswith("sources.")}))

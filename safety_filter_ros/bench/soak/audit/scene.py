"""An audited scene as plain data, which is also the content of its file."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from safety_filter_ros.errors import InputError
from safety_filter_ros.runtime.settings import Settings
from safety_filter_ros.sim import Robot, fields
from safety_filter_ros.support.checks import count
from safety_filter_ros.support.textfile import in_file, read_text

FOOTPRINT_TOPIC = "footprint"
SENSOR_KINDS = ("lidar", "camera", "sonar")
# What a step does, and the layout of its value. The first seven last for `ticks`.
ACTIONS = {
    "drive": "forward, sideways, turn",
    "ram": "",  # the nearest obstacle, at full speed
    "roam": "",  # towards open space, at full speed
    "silence": "",  # the driver sends nothing
    "pause": "",  # the clock and the world stand still
    "freeze clock": "",  # only the clock stands still
    "lose odometry": "",
    "miss tick": "",
    "step clock": "seconds",
    "jump odometry": "x, y, yaw",
    "set": "parameters",
    "footprint": "corners",
}
_VALUE_TYPES: dict[str, Any] = {"seconds": int | float, "parameters": dict, "corners": str}
MOST_TICKS = 20_000


@dataclass(frozen=True)
class Sensor:
    topic: str
    kind: str = "lidar"
    mount: tuple[float, float, float] = (0.0, 0.0, 0.0)  # x, y and yaw in the base frame
    field_of_view: float = 2 * np.pi
    beams: int = 360
    range_min: float = 0.02
    range_max: float = 12.0
    period: int = 1  # ticks
    delay: int = 0  # ticks


@dataclass(frozen=True)
class Step:
    action: str
    value: Any = None
    ticks: int = 0


@dataclass(frozen=True)
class Scene:
    parameters: dict[str, Any]  # what the filter is told
    base: dict[str, Any]  # the fields of the true `sim.Robot`
    sensors: list[Sensor]
    steps: list[Step]
    circles: list[list[float]] = field(default_factory=list)
    walls: list[list[float]] = field(default_factory=list)
    heading: float = 0.0  # at the start, which is the world's origin
    turn_gain: float = 1.0
    steering: float = 0.0  # rad, of a car's wheels at the start
    holds_steering: bool = False  # when the car is told to stop
    odometry_delay: int = 0  # ticks

    @property
    def ticks(self) -> int:
        return sum(step.ticks for step in self.steps)


def save(scene: Scene, path: Path) -> None:
    """Write the scene as JSON, with one line for each key."""
    lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in asdict(scene).items())
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def load(path: Path) -> Scene:
    text = read_text(path)
    with in_file(path):
        try:
            values = json.loads(text)
            values["sensors"] = [_checked_sensor(Sensor(**own)) for own in values["sensors"]]
            values["steps"] = [_checked_step(Step(**own)) for own in values["steps"]]
            return _checked(Scene(**values))
        except KeyError as error:
            raise InputError(f"the scene has no {error}") from None
        except (TypeError, json.JSONDecodeError) as error:
            raise InputError(f"it is no scene of the audit: {error}") from None


def _checked(scene: Scene) -> Scene:
    Robot(**scene.base)
    if not isinstance(scene.parameters, dict):
        raise InputError("parameters must map names to values")
    topics = Settings.from_parameters(scene.parameters).sensors
    for sensor in fields.items(scene.sensors, "sensors", least=1):
        if sensor.topic not in topics:
            raise InputError(f"{sensor.topic} is no sensor topic of the parameters")
    fields.table(scene.circles, "circles", "x, y, radius")
    fields.table(scene.walls, "walls", "x1, y1, x2, y2")
    _check_numbers(scene, "heading", "turn_gain", "steering")
    count("odometry_delay", scene.odometry_delay, 0, MOST_TICKS)
    count("the sum of the ticks", scene.ticks, 1, MOST_TICKS)
    return scene


def _checked_sensor(sensor: Sensor) -> Sensor:
    if sensor.kind not in SENSOR_KINDS:
        raise InputError(f"a sensor is one of {', '.join(SENSOR_KINDS)}, not {sensor.kind!r}")
    _check_list(sensor.mount, "a sensor's mount", "x, y, yaw")
    _check_numbers(sensor, "field_of_view", "range_min", "range_max")
    fields.number(sensor.field_of_view, "field_of_view", 0.01, 2 * np.pi)
    for name, least in {"beams": 2, "period": 1, "delay": 0}.items():
        count(f"a sensor's {name}", getattr(sensor, name), least, MOST_TICKS)
    return sensor


def _checked_step(step: Step) -> Step:
    if step.action not in ACTIONS:
        raise InputError(f"a step is one of {', '.join(ACTIONS)}, not {step.action!r}")
    count(f"the ticks of {step.action}", step.ticks, 0, MOST_TICKS)
    layout = ACTIONS[step.action]
    if ", " in layout:
        _check_list(step.value, f"the value of {step.action}", layout)
    elif layout and not isinstance(step.value, _VALUE_TYPES[layout]):
        raise InputError(f"the step {step.action} needs its {layout} as a value")
    return step


def _check_list(values: Any, name: str, layout: str) -> None:
    if fields.numbers(values, name, layout) != values:
        raise InputError(f"{name} must hold numbers, and no text")


def _check_numbers(owner: Any, *names: str) -> None:
    for name in names:
        if fields.number(value := getattr(owner, name), name) != value:
            raise InputError(f"{name} must be a number, not the text {value!r}")

"""An audited scene as plain data, which is also the content of its file."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from safety_filter_ros.errors import InputError
from safety_filter_ros.sim import Robot, fields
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
    with in_file(path):
        try:
            values = json.loads(read_text(path))
            values["sensors"] = [_checked_sensor(Sensor(**own)) for own in values["sensors"]]
            values["steps"] = [_checked_step(Step(**own)) for own in values["steps"]]
            scene = Scene(**values)
            Robot(**scene.base)
        except KeyError as error:
            raise InputError(f"the scene has no {error}") from None
        except (TypeError, json.JSONDecodeError) as error:
            raise InputError(f"it is no scene of the audit: {error}") from None
        fields.table(scene.circles, "circles", "x, y, radius")
        fields.table(scene.walls, "walls", "x1, y1, x2, y2")
        for name in "heading", "turn_gain", "steering", "odometry_delay":
            _check_number(getattr(scene, name), name)
    return scene


def _checked_sensor(sensor: Sensor) -> Sensor:
    if sensor.kind not in SENSOR_KINDS:
        raise InputError(f"a sensor is one of {', '.join(SENSOR_KINDS)}, not {sensor.kind!r}")
    fields.numbers(sensor.mount, "a sensor's mount", "x, y, yaw")
    for name, low in {"field_of_view": 0.01, "beams": 2, "period": 1, "delay": 0}.items():
        _check_number(getattr(sensor, name), f"a sensor's {name}", low)
    return sensor


def _checked_step(step: Step) -> Step:
    if step.action not in ACTIONS:
        raise InputError(f"a step is one of {', '.join(ACTIONS)}, not {step.action!r}")
    _check_number(step.ticks, f"the ticks of {step.action}", 0)
    if ", " in (layout := ACTIONS[step.action]):
        fields.numbers(step.value, f"the value of {step.action}", layout)
    elif layout and step.value is None:
        raise InputError(f"the step {step.action} needs its {layout} as a value")
    return step


def _check_number(value: Any, name: str, low: float = -fields.LARGEST) -> None:
    if isinstance(value, str):
        raise InputError(f"{name} must be a number, not the text {value!r}")
    fields.number(value, name, low)

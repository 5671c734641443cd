"""Draws a whole scene from its number. Special values, such as heading 0, come up often."""

import json
import math
from dataclasses import replace
from typing import Any

import numpy as np

from safety_filter_ros.bench.soak.audit import robots
from safety_filter_ros.bench.soak.audit.robots import Random, between, pick
from safety_filter_ros.bench.soak.audit.scene import Scene, Sensor, Step
from safety_filter_ros.errors import InputError
from safety_filter_ros.runtime.configuration.assembly import build_filter
from safety_filter_ros.runtime.settings import PARAMETERS, Settings
from safety_filter_ros.sim import Robot, World

SCENE_TICKS = 400
TOPIC_LISTS = {"lidar": "scan_topics", "camera": "cloud_topics", "sonar": "range_topics"}
LIVE = [name for name in (*robots.USUAL, *robots.CHOICES) if PARAMETERS[name].live]


def draw_scene(number: int, ticks: int = SCENE_TICKS) -> Scene:
    random = np.random.default_rng([number, 6])
    parameters, settings, base, sensors = _draw_robot(random)
    body, told = Robot(**base), settings.robot
    heading = pick(random, [0.0, 0.0, math.pi / 4, math.pi / 2, math.pi, random.uniform(-3, 3)])
    world = _draw_world(random, settings, body, heading)
    lock = math.atan(told.wheelbase / told.min_turning_radius) * (told.model == "car")
    return Scene(
        parameters,
        base,
        sensors,
        _draw_steps(random, settings, body, sensors, ticks),
        world.circles.tolist(),
        world.walls.tolist(),
        heading,
        turn_gain=pick(random, [1.0, between(random, told.min_turn_gain, told.max_turn_gain)]),
        steering=lock * pick(random, [0, 0, 1, -1]),
        holds_steering=bool(lock and random.integers(2)),
        odometry_delay=pick(random, [0, 0, 0, int(0.1 * settings.control_rate)]),
    )


def _draw_robot(random: Random) -> tuple[dict[str, Any], Settings, dict[str, Any], list[Sensor]]:
    """Draw until the filter accepts the parameters."""
    while True:
        parameters, body = robots.draw_parameters(random)
        try:
            settings = Settings.from_parameters(parameters)
            build_filter(settings)
        except InputError:
            continue
        base = robots.draw_base(random, settings, body)
        rate = settings.control_rate
        sensors = robots.draw_sensors(random, Robot(**base), rate, settings.sensor_timeout)
        for kind, name in TOPIC_LISTS.items():
            parameters[name] = [sensor.topic for sensor in sensors if sensor.kind == kind]
        parameters["seed"] = int(random.integers(1000))
        return parameters, Settings.from_parameters(parameters), base, sensors


def _draw_world(random: Random, settings: Settings, body: Robot, heading: float) -> World:
    """Draw posts and walls on the scale of the robot's stop, and some right beside its body."""
    told, reach = settings.robot, body.reach()
    stop = told.max_speed * (told.max_speed / told.max_decel / 2 + told.latency + told.lag)
    half = reach + min(stop, 10.0) * random.uniform(1.0, 4.0) + random.uniform(0.5, 4.0)
    posts = pick(random, [0, 3, 6, 20])
    circles = random.uniform((-half, -half, 0.03), (half, half, 0.3), (posts, 3)).tolist()
    corners = half * np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j])
    walls = list(zip(corners, np.roll(corners, 1), strict=True))[: pick(random, [0, 1, 4, 4])]
    for _ in range(pick(random, [0, 0, 1, 2])):
        direction = np.exp(1j * pick(random, [0, 0, math.pi, math.pi / 2, random.uniform(-3, 3)]))
        outline = body.outline() @ (1, 1j) / direction
        edge = outline.real.max() + pick(random, [0.02, 0.07, 0.15, random.uniform(0.02, 1.0)])
        if random.random() < 0.5:
            walls.append(((edge + 1j * half) * direction, (edge - 1j * half) * direction))
        else:
            radius = pick(random, [0.03, 0.1])
            centre = (edge + radius) * direction
            circles.append([centre.real, centre.imag, radius])

    turn = np.exp(1j * heading)
    circles = [[*_pair(complex(x, y) * turn), round(radius, 3)] for x, y, radius in circles]
    segments = [[*_pair(start * turn), *_pair(end * turn)] for start, end in walls]
    start = 0.0, 0.0, heading
    clear = [own for own in circles if World(circles=np.array(own)).clearance(body, start) > 0.015]
    return World(circles=np.array(clear), walls=np.array(segments))


def _pair(point: complex) -> list[float]:
    return [round(float(point.real), 4), round(float(point.imag), 4)]


def _draw_steps(
    random: Random, settings: Settings, body: Robot, sensors: list[Sensor], ticks: int
) -> list[Step]:
    steps: list[Step] = []
    rate, eventful = min(settings.control_rate, 50.0), pick(random, [0.0, 0.2, 0.5])
    motion = _draw_motion(random, settings)
    while (left := ticks - sum(step.ticks for step in steps)) > 0:
        steps.append(replace(motion, ticks=min(math.ceil(random.uniform(0.1, 3.5) * rate), left)))
        has_event = random.random() < eventful
        if has_event:
            event = _draw_event(random, settings, body, sensors)
            steps.append(replace(event, ticks=min(event.ticks, left - steps[-1].ticks)))
        if not has_event or random.random() < 0.4:
            motion = _draw_motion(random, settings)
    return steps


def _draw_motion(random: Random, settings: Settings) -> Step:
    told = settings.robot
    if (
        action := pick(random, ["drive"] * 8 + ["roam"] * 4 + ["ram", "ram", "silence"])
    ) != "drive":
        return Step(action)
    top, back = told.max_speed, -told.max_reverse_speed
    slow = pick(random, [0.8 * told.deadband, settings.creep_speed]) * pick(random, [1, -1])
    forward = pick(random, [top, top, top, back, back, 0.0, slow, random.uniform(back, top)])
    shares = [0.0, 0.0, 0.0, 1.0, -1.0, random.uniform(-1, 1), random.uniform(-0.1, 0.1)]
    sideways = pick(random, shares) * told.max_lateral_speed * (told.model == "omni")
    twist = forward, sideways, pick(random, shares) * told.max_turn_rate
    return Step("drive", [round(float(value), 4) for value in twist])


def _draw_event(random: Random, settings: Settings, body: Robot, sensors: list[Sensor]) -> Step:
    kinds = ["set", "set", "set", "switch", "switch", "step clock", "step clock", "miss tick"]
    kinds += ["pause", "freeze clock", "lose odometry", "jump odometry"]
    kind = pick(random, kinds + ["footprint"] * 6 * bool(settings.footprint_topic))
    if kind == "set":
        name = pick(random, pick(random, [LIVE, LIVE, robots.DELAYS]))
        return Step("set", {name: robots.draw_value(random, name, unusual=0.5)})
    if kind == "switch":
        return Step(
            "set", {f"sources.{pick(random, sensors).topic}.enabled": random.random() < 0.3}
        )
    if kind == "step clock":
        return Step(kind, pick(random, [-0.005, -0.06, -0.3, -100.0, 0.3, 3.0, 1000.0]))
    if kind == "jump odometry":
        return Step(kind, [pick(random, [-30.0, 50.0]), 5.0, pick(random, [0.0, 2.0])])
    if kind == "footprint":
        load = body.outline()[:: 1 if body.footprint else 2] * pick(random, [1.0, 1.2, (2.0, 1.05)])
        return Step(kind, json.dumps(load.round(3).tolist()))
    seconds = 0.0 if kind == "miss tick" else pick(random, [0.1, 0.4, 0.8, 1.5])
    return Step(kind, ticks=max(round(seconds * min(settings.control_rate, 50.0)), 1))

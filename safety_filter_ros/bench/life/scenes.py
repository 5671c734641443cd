"""Draws one ordinary scene from a run's number: a robot, a place, a clear path and two events."""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from safety_filter_ros.runtime.configuration.files import load_preset
from safety_filter_ros.sim import Faults, Lidar, Robot, World
from safety_filter_ros.sim.depth import DepthSensor

ROBOTS = ("default", "turtlebot4", "jackal", "husky", "ridgeback")
PLACES = ("room", "corridor", "yard", "door to a room", "door to a yard")
MISHAPS = ("bump", "wheel spin", "rain", "glare", "weak lidar", "repeating lidar")
EVENTS = (*MISHAPS, "person ahead", "person behind", "nothing")
DRIVE = 16.0  # s that the path takes
CLEAR = 0.35  # m between the path's robot and anything fixed, at least
DEPTH_SHARE = 0.15  # of the robots, which also have a camera or a 16-beam lidar


@dataclass(frozen=True)
class Door:
    wall: tuple[float, float, float, float]
    opens_at: float  # the x that the robot must reach
    delay: float  # s from then until it opens. If there is one, the planner stops and waits.


@dataclass(frozen=True)
class Scene:
    robot_name: str
    place: str
    events: tuple[str, ...]
    robot: Robot
    speed: float
    world: World  # with the door open
    door: Door | None
    lidar: Lidar
    depth: DepthSensor | None
    faults: Faults
    gap: float  # m between the robot and a person who walks with it
    odometry_noise: float


def draw_scene(number: int) -> Scene:
    random = np.random.default_rng([number, 4])
    name, place = str(random.choice(ROBOTS)), str(random.choice(PLACES))
    events = tuple(sorted(map(str, random.choice(EVENTS, 2, replace=False))))
    robot = Robot() if name == "default" else Robot.from_parameters(load_preset(name))
    speed = min(robot.max_speed, random.uniform(0.4, 1.0))
    world, door = _draw_place(place, robot, speed * DRIVE, random)
    lidar = Lidar(
        int(random.choice([360, 720, 1080])),
        float(random.choice([math.tau, math.tau, 1.5 * math.pi])),
        range_max=float(random.choice([8.0, 12.0, 25.0])),
        noise=float(random.choice([0.0, 0.005, 0.01, 0.015])),
    )
    depth = None
    if random.random() < DEPTH_SHARE:
        camera = DepthSensor((0.1, 0.0, 0.3), rays=(60, 40), range_min=0.3)
        rings = replace(DepthSensor.lidar((0.0, 0.0, 0.4)), rays=(360, 16))
        depth = replace(camera if random.random() < 0.5 else rings, rain=15 * ("rain" in events))
    faults, gap, noise = _draw_faults(events, random), *random.uniform((0.8, 0.0), (1.6, 0.03))
    return Scene(name, place, events, robot, speed, world, door, lidar, depth, faults, gap, noise)


def _draw_faults(events: tuple[str, ...], random: np.random.Generator) -> Faults:
    start, sun = random.uniform(2.0, 0.7 * DRIVE), random.uniform(-math.pi, math.pi)
    effects: dict[str, dict[str, Any]] = {
        "bump": {
            "dip": (start, start + random.uniform(0.1, 0.6)),
            "dip_angle": math.radians(random.uniform(2.0, 6.0)),
        },
        "wheel spin": {"wheel_spin": (start + 1.0, start + 1.0 + random.uniform(0.3, 1.5))},
        "rain": {"rain": random.uniform(0.3, 10.0)},
        "glare": {"glare": (sun, sun + random.uniform(0.1, 0.4))},
        "weak lidar": {"weak": random.uniform(0.1, 0.6)},
        "repeating lidar": {"repeats": int(random.integers(2, 4))},
    }
    fields = {key: value for event in events for key, value in effects.get(event, {}).items()}
    return Faults(no_return=float(random.choice([math.inf, 0.0])), **fields)


def _draw_place(
    place: str, robot: Robot, length: float, random: np.random.Generator
) -> tuple[World, Door | None]:
    """The path runs along x, and winds where there is room."""
    room, x = robot.reach() + CLEAR, np.linspace(0.0, length + 1.0, 80)
    winding = random.uniform(-0.06, 0.06) * length * (place in ("room", "yard"))
    path = np.column_stack([x, winding * (1 - np.cos(math.tau * x / length)) / 2])
    half = abs(winding) + room + random.uniform(*((0.0, 0.6) if place == "corridor" else (1, 3)))
    back, end = -random.uniform(1.5, 3.0) - 2 * room, length + 30.0
    walls, door, things = _outline(back, end, half), None, int(random.integers(4, 14))
    if place == "yard":
        walls, things = [], int(random.integers(3))
    elif place.startswith("door"):
        at, jamb = length * random.uniform(0.4, 0.6), room + random.uniform(0.0, 0.7)
        walls = _outline(back, at, half)[:3] if place == "door to a yard" else walls
        walls += [(at, jamb, at, half), (at, -jamb, at, -half)]
        waits = random.random() < 0.5
        before = robot.reach() + random.uniform(*((0.8, 1.5) if waits else (1.5, 3.0)))
        door = Door((at, -jamb, at, jamb), at - before, waits * random.uniform(2.0, 4.0))
        length = length if place == "door to a room" else at  # the furniture stays indoors
    circles = random.uniform((0.0, -half, 0.02), (length, half, 0.3), (things, 3))
    gaps = np.linalg.norm(circles[:, None, :2] - path, axis=2).min(axis=1, initial=math.inf)
    goal = tuple(path[np.searchsorted(x, x[-1] - 1.0)].tolist())
    clear = circles[gaps - circles[:, 2] > room]
    return World(place, clear, np.array(walls), goal=goal, goal_tolerance=0.4, path=path), door


def _outline(back: float, end: float, half: float) -> list[tuple[float, float, float, float]]:
    """The two sides and the back of a room, and last its far end."""
    corners = [(end, half), (back, half), (back, -half), (end, -half), (end, half)]
    return [(*first, *second) for first, second in itertools.pairwise(corners)]

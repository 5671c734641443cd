"""Robots, rooms and sensors for the tests of real odometry and sensors."""

import itertools
import math
from dataclasses import replace

import numpy as np
from supervised import Loop

from safety_filter_ros.obstacles.readings import Range, Transform
from safety_filter_ros.runtime.configuration.files import load_preset
from safety_filter_ros.sim import Faults, Lidar, Robot, World, geometry

BRAKE, STOP = {"intervention": "brake"}, (0.0, 0.0, 0.0)
LIDAR = Lidar(360, noise=0.005)
TB4, JACKAL, HUSKY, BURGER = (
    Robot.from_parameters(load_preset(name))
    for name in ("turtlebot4", "jackal", "husky", "turtlebot3_burger")
)


def box(left, bottom, right, top):
    corners = [(left, bottom), (right, bottom), (right, top), (left, top), (left, bottom)]
    return [(*first, *second) for first, second in itertools.pairwise(corners)]


def room(half=2.5, circles=(), walls=(), **more):
    return World(circles=circles, walls=[*box(-half, -half, half, half), *walls], **more)


def at_10_hz(loop, read):
    return lambda: None if round(loop.sim.time * 20) % 2 else read()


def real(world, parameters=None, robot=None, lidar=LIDAR, seed=0, start=None, **faults):
    """A loop whose lidar runs at 10 Hz, or at its own sweep."""
    options = {"faults": Faults(**faults), "seed": seed, "start": start}
    loop = Loop(world, parameters, robot or Robot(), lidar=lidar, **options)
    if "sweep_time" not in faults and "scan" in loop.sensors:
        loop.sensors["scan"] = at_10_hz(loop, loop.sim.scan)
    return loop


def change_world(loop, world):
    loop.sim.change_world(world)


def add_ranger(loop, x, cone=0.5, limits=(0.02, 3.0), world=None):
    """On the topic `sonar`, low on the bumper. With equal limits it only switches."""
    loop.supervisor.transform(Transform(0, "base_link", "sonar", (x, 0, -0.1), (0, 0, 0, 1)), True)

    def read():
        sim, seen = loop.sim, world or loop.sim.world
        px, py, yaw = sim.pose
        eye = px + x * math.cos(yaw), py + x * math.sin(yaw)
        circles = np.vstack([seen.circles, sim.people()[:, :3]])
        echo = geometry.cast(*eye, yaw - cone / 2, cone / 30, 31, circles, seen.walls).min()
        echo = -math.inf if echo < limits[0] else math.inf if echo > limits[1] else echo
        return Range(sim.time, "sonar", cone, *limits, echo)

    loop.sensors["sonar"] = at_10_hz(loop, read)


def add_depth(loop, sensor, terrain, base_height=0.0):
    """On the topic `cloud`. `terrain` gives the scene at a time."""
    random, sim = np.random.default_rng(0), loop.sim
    loop.supervisor.transform(sensor.transform(), True)
    loop.sensors["cloud"] = at_10_hz(
        loop, lambda: sensor.cloud(sim.time, sim.pose, terrain(sim.time), random, base_height)
    )


def block(x, y, width, height, depth=0.3, bottom=0.0):
    return [[x, y - width / 2, bottom], [x + depth, y + width / 2, bottom + height]]


def mount_lidar(loop, height):
    loop.supervisor.transform(
        Transform(0, "base_link", "laser", (0, 0, height), (0, 0, 0, 1)), True
    )


def edited(loop, change):
    read = loop.sensors["scan"]
    loop.sensors["scan"] = lambda: (scan := read()) and replace(scan, ranges=change(scan.ranges))


def warned(reports, words):
    return any(words in warning for warning in reports[-1].warnings)

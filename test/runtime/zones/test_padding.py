"""What Nav2 has added to the robot's outline counts towards the margin."""

import math

import numpy as np
import pytest
from nav2_files import nav2_file
from scenes import LIDAR, TB4
from supervised import Loop, wall_at

from safety_filter_ros.models.robot import placed
from safety_filter_ros.runtime.configuration.files import load_preset
from safety_filter_ros.runtime.nav2.conversion import convert
from safety_filter_ros.runtime.zones.shapes import Polygon
from safety_filter_ros.sim import Robot, World

TOPIC = "local_costmap/published_footprint"
_ANGLES = np.linspace(0, math.tau, 16, endpoint=False)
ROUND = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)]).round(12)
BOX = np.array([[0.3, 0.2], [-0.3, 0.2], [-0.3, -0.2], [0.3, -0.2]])


def drive(loop, corners, padding, seconds):
    """Along the x axis, while the outline is published as a costmap does."""
    for tick in range(round(seconds * 20)):
        if tick % 4 == 0:
            points = placed(corners + np.sign(corners) * padding, loop.sim.pose)
            loop.supervisor.reshape(TOPIC, Polygon(loop.sim.time, "odom", points), loop.sim.time)
        _, y, yaw = loop.sim.pose
        loop.tick((0.3, 0.0, -4 * y - 2 * yaw))
    return np.array(loop.poses)[:, :2]


def through_door(width, parameters, seed=0, start=(0.0, 0.05, 0.1)):
    """How far a TurtleBot 4 gets under Nav2's stock outline, and its body's least clearance."""
    half = width / 2
    walls = [(x, side * half, x, side * 3.0) for x in (1.0, 1.1) for side in (1, -1)]
    walls += [(1.0, side * half, 1.1, side * half) for side in (1, -1)]
    loop = Loop(
        World(walls=[*walls, (4, -3, 4, 3)]), parameters, TB4, lidar=LIDAR, seed=seed, start=start
    )
    x, y = drive(loop, 0.22 * ROUND, 0.01, 8).T
    return x[-1], np.hypot(x - x.clip(1.0, 1.1), half - np.abs(y)).min() - TB4.radius


def stock(folder):
    changes = ("robot_radius: 0.25", "robot_radius: 0.22"), ("[Slow, Body]", "[Body]")
    return convert(nav2_file(folder, *changes), load_preset("turtlebot4")).parameters


@pytest.mark.parametrize("converted", [True, False])
@pytest.mark.parametrize("width", [0.56, 0.6])
def test_a_turtlebot_passes_a_door_that_nav2s_outline_fits(tmp_path, width, converted):
    way, clearance = through_door(
        width, stock(tmp_path) if converted else {"footprint_topic": TOPIC}
    )
    assert way > 2.0 and clearance > 0.05


def test_it_stays_out_of_a_door_that_leaves_its_body_no_margin(tmp_path):
    way, clearance = through_door(0.42, stock(tmp_path))
    assert way < 1.0 and clearance > 0.04


@pytest.mark.parametrize(
    "front, padding, told, gap",
    [
        (0.3, 0.03, 0.03, 0.05),  # the larger of padding and margin, and not their sum
        (0.3, 0.03, 0.0, 0.05),
        (0.3, 0.1, 0.1, 0.1),
        (0.35, 0.01, 0.0, 0.05),  # a load that sticks out at the front gets the margin too
    ],
)
def test_the_gap_at_a_wall(front, padding, told, gap):
    corners = np.where(BOX == 0.3, front, BOX)
    parameters = {"footprint_topic": TOPIC, "footprint_padding": told, "intervention": "brake"}
    robot, real = (Robot(footprint=own.tolist()) for own in (BOX, corners))
    loop = Loop(wall_at(1.0), parameters | {"gentle_braking": 0.0}, robot, real)
    assert 1.0 - front - drive(loop, corners, padding, 6)[-1, 0] == pytest.approx(
        gap + 0.005, abs=0.012
    )

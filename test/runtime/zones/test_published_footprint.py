import math

import numpy as np
import pytest
from supervised import AHEAD, BACK, Loop, states, wall_at

from safety_filter_ros.models.robot import placed
from safety_filter_ros.obstacles.readings import Transform
from safety_filter_ros.runtime.zones.shapes import Polygon
from safety_filter_ros.sim import Lidar, Robot, World
from safety_filter_ros.support import jit

TOPIC = {"footprint_topic": "outline", "intervention": "brake"}
LOADED = np.array([[0.8, 0.3], [0.8, -0.3], [-0.25, -0.3], [-0.25, 0.3]])
_ANGLES = np.linspace(0, math.tau, 16, endpoint=False)
ROUND = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])


def publish(loop, corners, late=0.0):
    """As a costmap does: in the odometry frame, where the robot stands."""
    x, y, yaw = loop.sim.pose
    points = placed(corners, (x - late * loop.sim.twist[0], y, yaw)).astype(np.float32)
    loop.supervisor.reshape("outline", Polygon(loop.sim.time, "odom", points), loop.sim.time)


def test_a_robot_with_a_load_stops_at_its_new_size_and_then_at_its_old():
    loop = Loop(wall_at(3.0), TOPIC, real=Robot(footprint=LOADED.tolist()))
    loop.supervisor.warm_up()
    assert "no footprint on outline yet" in loop.tick(AHEAD).warnings[0]
    filters, compiled = set(), []
    with jit.on_compiling(lambda: compiled.append(True)):
        for tick in range(120):
            publish(loop, LOADED, late=0.05 * (tick % 3))
            loop.tick(AHEAD)
            filters |= {loop.supervisor.filter} if 5 < tick < 45 else set()
    assert not loop.sim.contacts and loop.sim.pose[0] > 2.05
    assert len(filters) == 1 and not compiled  # a smeared outline is not a new one
    loop.supervisor.reconfigure(loop.supervisor.settings.updated({"margin": 0.04}))
    loop.run(AHEAD, 1)
    assert not loop.sim.contacts

    publish(loop, 0.21 * ROUND)
    loop.run(AHEAD, 4)
    assert loop.sim.pose[0] > 2.65 and loop.supervisor.footprint.radius == pytest.approx(0.21)


@pytest.mark.parametrize("world", [wall_at(0.45), wall_at(0.7), World(circles=[[0.6, 0.2, 0.03]])])
def test_a_robot_that_grew_over_something_may_only_move_clear(world):
    loop = Loop(world, TOPIC | {"intervention": "steer"}, lidar=Lidar(720, noise=0.005))
    loop.tick(None)
    publish(loop, LOADED)
    report = loop.run(AHEAD, 2)[-1]
    assert loop.sim.pose == pytest.approx((0, 0, 0), abs=1e-3) and "overlaps" in report.reason
    reports = loop.run(BACK, 6)
    assert reports[0].command[0] == pytest.approx(-0.1) and reports[-1].command == BACK
    assert not {"fault", "emergency"} & states(reports)


def test_a_round_robot_that_overlaps_may_turn_away():
    loop = Loop(wall_at(0.4), TOPIC)
    loop.tick(None)
    publish(loop, 0.5 * ROUND)
    loop.run((0.0, 0.0, 1.0), 3)
    loop.run((0.5, 0.0, 0.0), 4)
    assert loop.sim.pose[0] < -0.8


def test_the_outline_is_placed_by_the_transforms_that_nav2_used():
    loop = Loop(World(), TOPIC)
    loop.tick(None)
    drifted = Transform(loop.sim.time, "odom", "base_link", (0.4, 0.0, 0.0), (0.0, 0.0, 0.0, 1.0))
    loop.supervisor.transform(drifted, False)
    publish(loop, LOADED + np.array([0.4, 0.0]))
    loop.tick(None)
    assert loop.supervisor.footprint.vertices == pytest.approx(LOADED)


def test_the_outline_can_be_kept_from_shrinking():
    loop = Loop(World(), TOPIC | {"footprint_may_shrink": False})
    loop.tick(None)
    publish(loop, 0.1 * ROUND)
    loop.tick(None)
    assert loop.supervisor.footprint.radius == 0.2


def test_a_bad_outline_stops_the_robot_until_a_good_one():
    loop = Loop(World(), TOPIC)
    for frame, corners, says in (
        ("base_link", LOADED[[0, 2, 1, 3]], "crosses itself"),
        ("base_link", LOADED[:0], "3 to 128 corners"),
        ("base_link", LOADED * np.nan, "not finite"),
        ("base_link", LOADED + 5, "check its frame"),
        ("nowhere", 2 * LOADED, "no transform"),
    ):
        loop.supervisor.reshape("outline", Polygon(0.0, frame, corners), loop.sim.time)
        assert (report := loop.tick(AHEAD)).state == "fault" and says in report.reason
        publish(loop, LOADED)
        assert loop.tick((0.1, 0.0, 0.0)).state == "pass"


def test_a_load_that_shifts_in_the_base_frame_counts_while_the_robot_drives():
    loop = Loop(parameters=TOPIC)
    for shift in 0.0, 0.1:
        loop.run(AHEAD, 1.5)
        polygon = Polygon(loop.sim.time, "base_link", np.add(LOADED, (shift, 0.0)))
        loop.supervisor.reshape("outline", polygon, loop.sim.time)
    loop.tick(AHEAD)
    assert loop.supervisor.footprint.vertices[:, 0].max() > 0.88

"""Sensors, blind spots and a real base's flaws, through the node's own tick."""

import math
from collections import deque
from dataclasses import replace

import numpy as np
import pytest
from supervised import AHEAD, BACK, ROBOT, Loop, speeds, states, wall_at

from safety_filter_ros import InputError
from safety_filter_ros.bench.barn.runs import JACKAL, JACKAL_LIDAR
from safety_filter_ros.obstacles.readings import MAX_CLOUD_POINTS, Cloud, Grid, Range, Transform
from safety_filter_ros.runtime.settings import Settings
from safety_filter_ros.sim import Lidar, World

BRAKE = {"intervention": "brake"}
FRONT_LIDAR = Lidar(540, math.radians(270))


def stops_short(loop, seconds=5.0):
    reports = loop.run(AHEAD, seconds)
    assert "intervene" in states(reports) and "emergency" not in states(reports)
    assert 0.025 < loop.sim.min_clearance < 0.1
    return reports


def test_a_cloud_is_cropped_by_height_and_keeps_a_single_point():
    loop = Loop(
        World(circles=np.array([[2.0, 0.0, 0.001]])),
        {**BRAKE, "cloud_topics": ["cloud"], "obstacles.max_height": 1.0},
    )
    floor = np.random.default_rng(0).uniform((-3, -3, -0.01), (3, 3, 0.01), (20_000, 3))

    def read():
        points = np.vstack([floor, floor + np.array([0, 0, 1.5]), [[2 - loop.sim.pose[0], 0, 0.3]]])
        return Cloud(loop.sim.time, "base_link", points.astype(np.float32))

    loop.sensors["cloud"] = read
    assert len(stops_short(loop)[-1].points) < 5


def test_a_cloud_over_the_limit_stops_the_robot():
    loop = Loop(parameters={"cloud_topics": ["cloud"]})
    points = np.broadcast_to(np.ones(3, np.float32), (MAX_CLOUD_POINTS + 1, 3))
    loop.sensors["cloud"] = lambda: Cloud(loop.sim.time, "base_link", points)
    report = loop.tick(AHEAD)
    assert report.state == "fault" and "over the limit" in report.reason


def test_a_range_sensor_adds_what_the_lidar_misses():
    loop = Loop(wall_at(2.0), {**BRAKE, "scan_topics": ["scan"], "range_topics": ["sonar"]})
    loop.sensors["scan"] = lambda: replace(loop.sim.scan(), ranges=np.full(720, math.inf))
    loop.sensors["sonar"] = lambda: Range(
        loop.sim.time, "base_link", 0.2, 0.02, 4.0, 2.0 - loop.sim.pose[0]
    )
    stops_short(loop)


def test_a_turned_map_in_a_shifted_frame():
    loop = Loop(wall_at(2.0), {**BRAKE, "map_topic": "map"})
    assert "map: no map yet" in loop.tick(AHEAD).reason
    cells = np.zeros((100, 100), np.int8)
    cells[:20] = 100  # rows count down x from 13, so the wall begins at 12, which is 2 in odom
    loop.supervisor.sense("map", Grid("map", 0.05, (13.0, -2.5, math.pi / 2), cells), 0.0)
    loop.supervisor.transform(Transform(0.0, "map", "odom", (10.0, 0, 0), (0, 0, 0, 1)), True)
    stops_short(loop)


def test_a_late_scan_is_placed_by_the_pose_at_its_stamp():
    loop, scans = Loop(wall_at(3.0)), deque([None] * 6)
    loop.sensors["scan"] = lambda: scans.append(loop.sim.scan()) or scans.popleft()
    report = loop.run((0.7, 0.0, 0.4), 2.0)[-1]
    np.testing.assert_allclose(report.points[:, 0], 3.0, atol=0.005)


def test_what_leaves_the_view_is_remembered():
    loop = Loop(World(circles=np.array([[0.6, 0.0, 0.05]])), BRAKE, lidar=FRONT_LIDAR)
    while abs(loop.sim.pose[2]) < 2.95:
        loop.tick((0.0, 0.0, 1.0))
    loop.run((0.0, 0.0, 0.0), 2.0)
    assert loop.run(BACK, 6.0)[-1].state == "intervene"
    assert 0.025 < loop.sim.min_clearance < 0.2


@pytest.mark.parametrize("creep", [0.0, 0.1, 0.2])
def test_reversing_into_unseen_space_is_held_to_the_creep_speed(creep):
    loop = Loop(parameters={"creep_speed": creep}, lidar=FRONT_LIDAR)
    reports = loop.run(BACK, 4.0)
    assert speeds(reports)[-20:] == pytest.approx(-creep, abs=0.005)
    assert ("creeping" in reports[-1].reason) == bool(creep)
    assert states(loop.run(AHEAD, 2.0)[10:]) == {"pass"}


def test_creeping_is_no_stall_and_starts_no_detour():
    post = World(circles=np.array([[0.4, -1.7, 0.5]]))
    parameters = {"intervention": "detour", "creep_speed": 0.03}
    reports = Loop(post, parameters, JACKAL, lidar=JACKAL_LIDAR).run((2.0, 0.0, -2.5), 2.5)
    assert states(reports[:10]) == {"limited"} and "detour" not in states(reports)


def test_latency_is_allowed_for_and_matters():
    late = replace(ROBOT, latency=0.3)
    stops_short(Loop(wall_at(3.0), BRAKE, late), 6.0)
    unaware = Loop(wall_at(3.0), BRAKE | {"gentle_braking": 0}, real=late)
    assert "raise robot.latency" in unaware.run(AHEAD, 5.0)[-1].warnings[0]
    assert unaware.sim.min_clearance < 0.025


def test_slow_late_and_noisy_odometry_is_enough():
    loop, queue = Loop(wall_at(3.0), BRAKE, odometry_noise=0.05), deque([None] * 2)

    def read():
        queue.append(None if round(loop.sim.time * 20) % 4 else loop.sim.odometry())
        return queue.popleft()

    loop.odometry = read
    stops_short(loop, 6.0)


def test_a_base_with_a_deadband_settles_at_the_wall():
    loop = Loop(wall_at(2.0), BRAKE, replace(ROBOT, deadband=0.08))
    stops_short(loop)
    assert loop.sim.twist == (0, 0, 0)


def test_range_noise_does_not_let_a_pushed_corner_inch_up_to_a_wall():
    lidar = Lidar(360, noise=0.015)
    loop = Loop(wall_at(0.6), BRAKE, JACKAL, lidar=lidar, start=(0.0, 0.0, 0.8))
    loop.run(AHEAD, 60.0)
    assert 0.02 < loop.sim.min_clearance < 0.06


def test_stale_odometry_brakes_to_rest_and_says_why():
    loop = Loop()
    loop.run(AHEAD, 2.0)
    loop.odometry = lambda: None
    report = loop.run(AHEAD, 3.0)[-1]
    assert report.state == "fault" and "odom is stale" in report.reason
    assert loop.sim.twist == (0, 0, 0)


def test_a_sideways_command_is_zeroed_and_flagged():
    report = Loop().tick((0.5, 0.3, 0.0))
    assert (report.state, report.command) == ("limited", (0.5, 0.0, 0.0))
    assert "linear.y" in report.reason


def test_a_live_change_takes_effect_and_any_other_is_refused():
    loop = Loop(wall_at(3.0), BRAKE)
    supervisor = loop.supervisor
    loop.run(AHEAD, 1.0)
    supervisor.reconfigure(supervisor.settings.updated({"margin": 0.3}))
    with pytest.raises(InputError, match=r"robot\.radius cannot change while running"):
        supervisor.reconfigure(supervisor.settings.updated({"margin": 0.0, "robot.radius": 0.1}))
    loop.run(AHEAD, 5.0)
    assert loop.sim.min_clearance == pytest.approx(0.3, abs=0.02)


@pytest.mark.parametrize(
    "given, cause",
    [
        ({"control_rate": 0}, "control_rate must be from 2 to 200"),
        ({"robot.max_decel": -1.0}, "robot.max_decel must be from"),
        ({"robot.max_sped": 1.0}, "did you mean robot.max_speed"),
        ({"margin": math.nan}, "margin must be a finite number"),
        ({"samples": 10**7}, "samples must be from 0 to 100000"),
        ({"obstacles.circles": [1, 2]}, "needs x, y, r"),
        ({"robot.footprint": "[[1, 2], [3]]"}, "robot.footprint must be corners"),
    ],
)
def test_a_bad_setting_is_named(given, cause):
    with pytest.raises(InputError, match=cause):
        Settings.from_parameters(given)

"""Faults reported against other safety layers. Those about ROS are in test_ros_field_cases.py."""

import itertools
import math
import time
from dataclasses import replace

import numpy as np
import pytest
from supervised import AHEAD, BACK, ROBOT, Loop, speeds, states, wall_at

from safety_filter_ros.bench.barn.runs import JACKAL
from safety_filter_ros.obstacles.readings import Grid, Transform
from safety_filter_ros.sampling.backends import CompiledBackend
from safety_filter_ros.sim import World

BRAKE = {"intervention": "brake"}


def with_ranges(loop, change):
    def read():
        scan = loop.sim.scan()
        return replace(scan, ranges=change(scan.ranges.copy()))

    loop.sensors["scan"] = read


def test_case_01_inside_the_margin_it_may_leave_but_not_go_deeper():
    assert states(Loop(wall_at(0.23)).run(BACK, 1.0)) == {"pass"}
    assert states(Loop(wall_at(0.23)).run((0.0, 0.0, 1.0), 1.0)) == {"pass"}
    loop = Loop(wall_at(0.23))
    assert loop.run(AHEAD, 3.0)[0].state == "intervene"
    assert loop.sim.min_clearance > 0.025


@pytest.mark.parametrize("robot", [ROBOT, JACKAL], ids=["round", "polygon"])
def test_case_02_an_obstacle_close_behind_does_not_hold_it(robot):
    reports = Loop(wall_at(-0.23), robot=robot).run(AHEAD, 1.0)
    assert {report.command for report in reports} == {AHEAD}


def test_case_05_silence_at_full_speed_brakes_within_the_limits():
    loop = Loop(wall_at(3.4))
    loop.run(AHEAD, 2.5)
    reports = loop.run(None, 4.0)
    braking = [report for report in reports if report.state == "idle"]
    assert "cmd_vel is stale" in braking[0].reason and not states(reports) & {"emergency", "fault"}
    assert np.diff(speeds(braking)).min() > -1.01 * 0.05
    assert reports[-1].state == "idle" and loop.sim.twist == (0, 0, 0)
    assert loop.sim.min_clearance > 0.04


@pytest.mark.parametrize("nothing", [0.0, math.inf, 50.0])
def test_case_06_no_return_is_open_space_in_every_spelling(nothing):
    loop = Loop()
    with_ranges(loop, lambda r: np.where(np.arange(len(r)) % 7, nothing, math.nan))
    reports = loop.run(AHEAD, 2.0)
    assert states(reports) == {"pass"} and len(reports[-1].points) == 0


def test_case_06_minus_infinity_is_an_obstacle():
    loop = Loop(parameters=BRAKE)
    with_ranges(loop, lambda r: np.where(abs(np.arange(len(r)) - 360) < 5, -math.inf, r))
    assert states(loop.run(AHEAD, 1.0)) == {"intervene"} and loop.sim.distance < 0.005


def test_case_06_a_scan_of_only_nan_is_a_fault():
    loop = Loop()
    with_ranges(loop, lambda ranges: ranges * math.nan)
    report = loop.tick(AHEAD)
    assert (report.state, report.command) == ("fault", (0, 0, 0))
    assert "scan: every range is NaN" in report.reason


@pytest.mark.parametrize(
    "rotation, first, increment, beam",
    [
        ((0, 0, 0, 1), 0.0, 1, 90),
        ((1, 0, 0, 0), 0.0, 1, 270),  # upside down
        ((0, 0, 1, 0), 0.0, 1, 270),  # yawed by half a turn
        ((0, 0, 0, 1), math.pi, -1, 90),
    ],
)
def test_case_07_left_stays_left(rotation, first, increment, beam):
    loop = Loop()
    loop.supervisor.transform(Transform(0.0, "base_link", "laser", (0, 0, 0.2), rotation), True)
    ranges = np.where(np.arange(360) == beam, 1.0, math.inf)
    angles = {"angle_min": first, "angle_increment": math.radians(increment)}
    loop.sensors["scan"] = lambda: replace(loop.sim.scan(), ranges=ranges, **angles)
    np.testing.assert_allclose(loop.tick(AHEAD).points, [[0.0, 1.0]], atol=1e-6)


@pytest.mark.parametrize("distance, state", [(0.15, "pass"), (0.23, "intervene")])
def test_case_08_the_chassis_is_dropped_and_the_margin_is_kept(distance, state):
    loop = Loop(parameters=BRAKE)
    with_ranges(loop, lambda r: np.where(abs(np.arange(len(r)) - 360) < 3, distance, r))
    assert states(loop.run(AHEAD, 1.0)) == {state}


def test_case_19_a_flickering_point_causes_no_chatter_and_no_delay():
    post = World(circles=np.array([[2.0, 0.0, 0.01]]))
    steady, flickering = Loop(post, BRAKE), Loop(post, BRAKE)
    shown = itertools.cycle([True, False, False, False])
    with_ranges(
        flickering, lambda ranges: ranges if next(shown) else np.full_like(ranges, math.inf)
    )
    expected, reports = steady.run(AHEAD, 5.0), flickering.run(AHEAD, 5.0)
    flags = [report.intervening for report in reports]
    assert flags.index(True) <= [report.intervening for report in expected].index(True)
    assert all(flags[-20:]) and flickering.sim.min_clearance > 0.04
    with_ranges(flickering, lambda ranges: np.full_like(ranges, math.inf))
    flags = [report.intervening for report in flickering.run(AHEAD, 1.5)]
    assert flags == sorted(flags, reverse=True) and not flags[-1]


@pytest.mark.parametrize("offset", np.linspace(0.0, 0.2, 4))
def test_case_20_a_2_cm_pole_at_top_speed(offset):
    robot = replace(ROBOT, radius=0.05, max_speed=4.0, max_accel=8.0, max_decel=8.0)
    loop = Loop(World(circles=np.array([[5.0 + offset, 0.0, 0.01]])), BRAKE, robot)
    assert speeds(loop.run((4.0, 0.0, 0.0), 3.0)).max() == 4.0
    assert loop.sim.pose[0] > 4.7 and not loop.sim.contacts


def test_case_20_a_wall_of_one_cell_at_top_speed():
    robot = replace(ROBOT, radius=0.05, max_speed=4.0, max_accel=8.0, max_decel=8.0)
    cells = np.zeros((800, 400), np.int8)
    cells[:, 250] = 100
    loop = Loop(wall_at(5.0), {"map_topic": "map"}, robot)
    loop.supervisor.sense("map", Grid("odom", 0.02, (0.0, -8.0, 0.0), cells), 0.0)
    assert "intervene" in states(loop.run((4.0, 0.0, 0.0), 2.5)) and not loop.sim.contacts


@pytest.mark.parametrize("trouble", ["throws", "overruns"])
def test_case_23_a_failing_sampler_never_lets_the_command_through(monkeypatch, trouble):
    loop, draw = Loop(wall_at(3.0)), CompiledBackend.search

    def failing(*arguments):
        if trouble == "throws":
            raise ValueError("broken")
        time.sleep(0.051)
        return draw(*arguments)

    loop.run(AHEAD, 2.0)
    with monkeypatch.context() as patch:
        patch.setattr(CompiledBackend, "search", failing)
        patch.setattr(loop.supervisor, "_real_time", trouble == "overruns")
        reports = loop.run(AHEAD, 1.5)
    assert states(reports) == {"fault"} and all(report.intervening for report in reports)
    assert ("broken" if trouble == "throws" else "overran") in reports[0].reason
    assert speeds(reports).max() < 1.0 and loop.sim.twist == (0, 0, 0)
    assert loop.tick(BACK).state == "pass"


@pytest.mark.parametrize("mode", ["steer", "brake"])
@pytest.mark.parametrize("robot", [ROBOT, JACKAL], ids=["round", "polygon"])
def test_case_24_a_steady_push_against_a_wall_settles(robot, mode):
    loop = Loop(wall_at(1.0), {"intervention": mode}, robot)
    loop.sim.lidar = replace(loop.sim.lidar, noise=0.005)
    reports = loop.run((0.3, 0.0, 0.0), 12.0)
    assert speeds(reports).min() >= 0 and loop.sim.min_clearance > 0.02
    assert np.ptp(loop.poses[-80:], axis=0).max() < 0.01

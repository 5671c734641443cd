"""Steering leaves the driver in charge, and every stop has an end."""

import itertools
import math
import time

import numpy as np
import pytest
from supervised import AHEAD, Loop, speeds, states, wall_at

from safety_filter_ros.bench import drivers
from safety_filter_ros.bench.soak.way_back import retraces
from safety_filter_ros.runtime.configuration.files import load_preset
from safety_filter_ros.sim import Crowd, Lidar, Robot, World
from safety_filter_ros.sim.loop.drivers import Proportional
from safety_filter_ros.sim.loop.episode import unfiltered
from safety_filter_ros.sim.loop.guards import Supervised, settings_for

JACKAL, HUSKY, WAFFLE, TB4 = (
    Robot.from_parameters(load_preset(name))
    for name in ("jackal", "husky", "turtlebot3_waffle", "turtlebot4")
)
OMNI = Robot(model="omni", max_lateral_speed=1.0)
WIDE = Lidar(720, math.radians(270))
POST = World(circles=[[2.5, 0.0, 0.1]])
POCKET = World(walls=[[2, 0.9, 3.2, 0.9], [3.2, 0.9, 3.2, -0.9], [2, -0.9, 3.2, -0.9]])
CORNER = World(walls=[[1.5, 1.5, 3, 0], [1.5, -1.5, 3, 0]])


def headings(loop):
    return np.unwrap(np.array(loop.poses)[:, 2])


def seek(loop, goal, seconds):
    driver, reports = Proportional(loop.sim.robot, goal), []
    while loop.sim.time < seconds and math.dist(loop.sim.pose[:2], goal) > 0.5:
        forward, _, turn = driver(loop.sim.pose, loop.sim.twist)
        reports.append(loop.tick((forward, 0.0, np.clip(turn, -1.0, 1.0))))
    return reports


@pytest.mark.parametrize("degrees", [0, 7, -15])
@pytest.mark.parametrize("robot", [JACKAL, WAFFLE, HUSKY])
def test_case_67_a_straight_stick_at_a_wall_comes_to_rest_facing_it(robot, degrees):
    heading, speed = math.radians(degrees), robot.max_speed
    loop = Loop(wall_at(0.6 + 2 * speed), robot=robot, start=(0.0, 0.0, heading))
    loop.run((speed, 0.0, 0.0), 8.0)
    assert np.abs(headings(loop) - heading).max() < 0.1 and abs(loop.sim.twist[0]) < 0.02
    assert 0.045 < loop.sim.min_clearance < 0.35
    assert loop.run((speed, 0.0, 0.0), 6.0)[-1].command == (0, 0, 0)


@pytest.mark.parametrize("robot", [JACKAL, WAFFLE, HUSKY])
def test_case_67_it_slides_along_a_wall_that_it_meets_at_a_shallow_angle(robot):
    speed = robot.max_speed
    loop = Loop(wall_at(0.7 + speed), robot=robot, start=(0.0, 0.0, math.radians(65)))
    loop.run((speed, 0.0, 0.0), 9.0)
    assert loop.sim.pose[1] > 6 * speed and loop.sim.min_clearance > 0.045
    assert math.radians(80) < headings(loop)[-1] < math.radians(105)


@pytest.mark.parametrize("world", [POCKET, CORNER])
@pytest.mark.parametrize("robot", [JACKAL, Robot()])
def test_case_68_in_a_pocket_it_gets_round_or_comes_to_rest(robot, world):
    loop = Loop(world, robot=robot, lidar=Lidar(720, noise=0.01), start=(0.0, 0.1, 0.0))
    seek(loop, (6.0, 0.0), 15.0)
    turns = np.abs(np.diff(headings(loop)))
    assert turns.sum() < math.radians(270) and not loop.sim.contacts
    assert loop.sim.pose[0] > 5 or turns[-60:].sum() < 0.05


@pytest.mark.parametrize("robot", [JACKAL, HUSKY])
def test_case_69_it_backs_out_of_a_bay(robot):
    y = robot.outline()[:, 1].max() + 0.12
    loop = Loop(World(walls=[[1, y, 5, y], [1, -y, 5, -y]]), robot=robot, lidar=WIDE)
    while loop.sim.pose[0] < 3.5:
        loop.tick((0.5, 0.0, 0.0))
    loop.run((-0.1, 0.0, 0.0), 36.0)
    assert loop.sim.pose[0] < 0.5 and loop.sim.min_clearance > 0.1


@pytest.mark.parametrize("number", [0, 1])
def test_it_leaves_the_way_it_came_after_a_hostile_drive(number):
    assert retraces(number)


@pytest.mark.parametrize("mode", ["steer", "brake"])
@pytest.mark.parametrize(("gap", "margin"), [(0.02, 0.05), (0.08, 0.2), (0.004, 0.05)])
def test_case_70_it_drives_on_along_a_wall_however_near(gap, margin, mode):
    y = 0.216 + gap
    loop = Loop(World(walls=[[-5, y, 5, y]]), {"margin": margin, "intervention": mode}, JACKAL)
    loop.run((0.1, 0.0, 0.0), 6.0)
    assert loop.sim.pose[0] > 0.5 and loop.sim.min_clearance > gap - 0.001


def test_a_near_wall_does_not_let_it_come_as_near_to_what_is_ahead():
    loop = Loop(World(walls=[[-5, 0.226, 5, 0.226], [0.6, -1, 0.6, 0.2]]), robot=JACKAL)
    loop.run((0.1, 0.0, 0.0), 8.0)
    assert 0.1 < loop.sim.pose[0] < 0.6 - 0.256 - 0.022


def test_case_71_a_dynamic_window_passes_down_a_narrow_aisle():
    y, job = 0.216 + 0.12, drivers.Run(2.0, "window", "aisle", 0, None)
    path = np.array([[0.0, 0.0], [14.0, 0.0]])
    world = World(walls=[[2, y, 11, y], [2, -y, 11, -y]], goal=(13, 0), goal_tolerance=1, path=path)
    alone, _ = drivers.drive(job, world, unfiltered)
    guarded, _ = drivers.drive(job, world, Supervised(settings_for(JACKAL)))
    assert guarded.time < 1.02 * alone.time and guarded.intervened < 0.1 * guarded.ticks


def test_case_72_with_no_time_for_a_search_it_still_gets_round(monkeypatch):
    """Each look at the clock takes a twentieth of a period, and each search a half."""
    posts = World(circles=[[2.5, 0.1, 0.1], [4.5, -0.6, 0.1], [5.0, 0.7, 0.1], [7.0, 0.0, 0.1]])
    loop, looks = Loop(posts, {"robot.max_speed": 1.5}, JACKAL), itertools.count()
    loop.supervisor._real_time, backend = True, loop.supervisor.filter._backend
    plain = backend.search
    monkeypatch.setattr(time, "perf_counter", lambda: 0.0025 * next(looks))
    monkeypatch.setattr(
        backend, "search", lambda *given: ([*itertools.islice(looks, 10)], plain(*given))[1]
    )
    reports = seek(loop, (9.0, 0.0), 15.0)
    assert (
        loop.sim.pose[0] > 8 and "intervene" in states(reports) and "fault" not in states(reports)
    )


@pytest.mark.parametrize("share", [0.0, 1e-9])
def test_case_73_it_gives_way_whatever_the_gentle_braking(share):
    walker = Crowd.from_tracks({0: np.array([[0, 10.0, 0.1], [12, -3.0, 0.1]])})
    loop = Loop(World(crowd=walker), {"gentle_braking": share})
    reports = seek(loop, (8.0, 0.0), 14.0)
    assert any("giving way" in report.reason for report in reports) and not loop.sim.contacts
    assert loop.supervisor.filter.tick.steering.gentle_backups().gentle.steps < 200


@pytest.mark.parametrize("gap", [0.046, 0.054])
@pytest.mark.parametrize(("noise", "seconds"), [(0.0, 25.0), (0.01, 8.0)])
def test_case_55_beside_a_wall_it_keeps_its_line(gap, noise, seconds):
    y = TB4.radius + gap
    loop = Loop(World(walls=[[-5, y, 20, y]]), robot=TB4, lidar=Lidar(720, noise=noise))
    loop.run((0.3, 0.0, 0.0), seconds)
    assert loop.sim.pose[0] > 0.24 * seconds and np.abs(np.array(loop.poses)[:, 1]).max() < 0.15


@pytest.mark.parametrize(("limit", "then"), [(0.2, None), (0.5, None), (1.05, (0.0, 0.0, 0.0))])
def test_the_added_turn_stays_within_max_deviation_until_the_driver_lets_go(limit, then):
    angles = np.linspace(-0.3, math.pi, 80)
    rim = np.column_stack([5 * np.sin(angles), 4.4 - 5 * np.cos(angles)])
    loop = Loop(World(walls=np.hstack([rim[:-1], rim[1:]])), {"max_deviation": limit})
    turned = sum(report.command[2] for report in loop.run(AHEAD, 14.0)) * 0.05
    assert headings(loop).max() < 1.15 * limit + 0.05
    assert (
        turned < limit + 0.05
        and (limit < 1 or turned > limit / 2)
        and abs(loop.sim.twist[0]) < 0.03
    )
    loop.run(then, 1.0)
    assert loop.supervisor.filter.memory.deviation == 0


def test_with_max_deviation_0_steer_is_brake_and_it_can_be_raised_live():
    loops = Loop(POST, {"max_deviation": 0.0}), Loop(POST, {"intervention": "brake"})
    limited, braking = ([report.command for report in loop.run(AHEAD, 2.2)] for loop in loops)
    assert limited == braking and limited[-1][0] < 1
    loops[0].supervisor.reconfigure(loops[0].supervisor.settings.updated({"max_deviation": 1.2}))
    loops[0].run(AHEAD, 6.0)
    assert loops[0].sim.pose[0] > 3


def test_a_holonomic_base_steps_aside_within_max_deviation_and_does_not_turn():
    loop = Loop(POST, {"max_deviation": 0.6}, OMNI)
    sent = np.array([report.command for report in loop.run(AHEAD, 6.0)])
    assert loop.sim.pose[0] > 4 and not sent[:, 2].any()
    assert 0.1 < np.abs(np.arctan2(sent[:, 1], sent[:, 0])).max() <= 0.6001


def test_a_detour_that_finds_no_way_rests_and_says_so():
    loop = Loop(wall_at(1.5), {"intervention": "detour"})
    reports = loop.run(AHEAD, 10.0)
    assert "no way round was found" in reports[-1].reason and speeds(reports)[-40:].max() < 0.02
    assert np.abs(headings(loop)).max() < 0.1

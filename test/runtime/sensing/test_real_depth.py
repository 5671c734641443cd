"""Cameras, 3-D lidars and sonars, alone and beside a lidar."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scenes import (
    BRAKE,
    HUSKY,
    JACKAL,
    STOP,
    TB4,
    add_depth,
    add_ranger,
    block,
    change_world,
    mount_lidar,
    real,
    room,
)
from supervised import states, wall_at

from safety_filter_ros.obstacles.readings import Transform
from safety_filter_ros.sim import Crowd, GoalSeeker, World
from safety_filter_ros.sim.depth import DepthSensor, Terrain

GO = (0.5, 0.0, 0.0)
CLOUD = {**BRAKE, "cloud_topics": ["cloud"], "obstacles.watch_unseen": False}
SONAR = {"scan_topics": ["scan"], "range_topics": ["sonar"]}
CAMERA = DepthSensor((0.2, 0.0, 0.3), rays=(90, 60))
SENSORS = {"camera": CAMERA, "lidar": replace(DepthSensor.lidar((0.0, 0.0, 0.4)), rays=(360, 16))}


@pytest.mark.parametrize("sensor", SENSORS)
def test_case_34_a_person_who_walked_by_leaves_no_ghost(sensor):
    near = 0.256 + 0.16
    walker = Crowd.from_tracks({0: np.array([[0, near + 0.2, -2], [4, near + 0.2, 2]])}, 0.2)
    loop = real(room(5.0, crowd=walker), {**CLOUD, "scan_topics": ["scan"]}, JACKAL)
    mount_lidar(loop, 0.3)
    add_depth(loop, SENSORS[sensor], lambda t: Terrain([block(near, t - 2, 0.3, 1.7)] * (t < 4)))
    loop.run(STOP, 4.5)
    loop.run(GO, 3.0)
    assert loop.sim.pose[0] > 1.0


@pytest.mark.parametrize("sensor", SENSORS)
def test_a_ghost_ends_although_the_robot_has_moved_since(sensor):
    loop = real(World(), CLOUD, JACKAL)
    add_depth(loop, SENSORS[sensor], lambda t: Terrain([block(2.0, 0.0, 0.4, 1.7)] * (t < 2)))
    loop.run(GO, 7.0)
    assert loop.sim.pose[0] > 2.5


@pytest.mark.parametrize("sensor", SENSORS)
def test_a_low_box_under_the_bumper_outlasts_time_and_a_lidar_that_looks_over_it(sensor):
    parameters = {**CLOUD, "scan_topics": ["scan"], "obstacles.memory_time": 3.0}
    loop = real(room(5.0), parameters, JACKAL)
    mount_lidar(loop, 0.3)
    add_depth(loop, SENSORS[sensor], lambda _: Terrain([block(2.0, 0.0, 0.4, 0.1)]))
    report = loop.run(GO, 10.0)[-1]
    assert 1.4 < loop.sim.pose[0] < 2.0 - 0.256 - 0.02
    assert (report.cause.kind, report.cause.source) == ("remembered point", "cloud")


@pytest.mark.parametrize("shelf", [False, True])
def test_a_lidar_clears_what_a_camera_saw_only_at_its_own_height(shelf):
    boards = [block(1.2, 0.0, 0.4, 0.04, bottom=bottom) for bottom in (0.1, 0.6)]
    loop = real(room(5.0), {**CLOUD, "scan_topics": ["scan"]}, JACKAL)
    mount_lidar(loop, 0.35)
    add_depth(loop, CAMERA, lambda _: Terrain(boards if shelf else [block(1.2, 0.0, 0.4, 1.7)]))
    loop.run((0.0, 0.0, 1.0), 2.0)
    points = loop.run(STOP, 1.0)[-1].points
    assert (np.hypot(*(points - (1.2, 0.0)).T) < 0.1).any() == shelf


def test_a_camera_that_goes_blind_is_a_fault():
    loop = real(World(), CLOUD, JACKAL)
    add_depth(loop, CAMERA, lambda _: Terrain())
    assert states(loop.run(GO, 1.0)[10:]) <= {"pass", "limited"}
    add_depth(loop, replace(CAMERA, range_max=0.0), lambda _: Terrain())
    assert "vanished" in loop.run(GO, 0.5)[-1].reason


@pytest.mark.parametrize("start", [(0.0, -0.6, 0.4), (0.0, 0.9, -0.55)])
def test_case_35_a_sonar_does_not_shut_an_open_door(start):
    world = room(4.0, walls=[[1.5, -4, 1.5, -0.4], [1.5, 0.4, 1.5, 4]])
    loop, driver = real(world, SONAR, TB4, start=start), GoalSeeker(TB4, (3.0, -start[1]))
    add_ranger(loop, 0.17)
    for _ in range(220):
        loop.tick(driver(loop.sim.pose, loop.sim.twist))
    assert loop.sim.pose[0] > 2.0 and not loop.sim.contacts


@pytest.mark.parametrize("lidar", [True, False])
def test_case_35_a_person_who_leaves_takes_the_arcs_along(lidar):
    parameters = SONAR if lidar else {"range_topics": ["sonar"], "obstacles.watch_unseen": False}
    loop = real(room(4.0, [[1.5, 0.0, 0.25]]), {**BRAKE, **parameters}, TB4)
    add_ranger(loop, 0.17)
    assert loop.run((0.3, 0.0, 0.0), 6.0)[-1].intervening
    change_world(loop, room(4.0))
    loop.run((0.3, 0.0, 0.0), 4.0)
    assert loop.sim.pose[0] > 1.6


def test_what_only_a_sonar_saw_is_kept_when_it_leaves_the_cone():
    loop = real(room(4.0), {**BRAKE, **SONAR}, TB4)
    add_ranger(loop, 0.17, world=World(circles=[[1.2, 0.15, 0.03]]))
    loop.run((0.3, 0.0, 0.0), 9.0)
    assert 0.7 < loop.sim.pose[0] < 1.05


def test_case_37_a_switching_ranger_that_starts_too_near():
    loop = real(wall_at(0.3), {**BRAKE, "range_topics": ["sonar"]})
    add_ranger(loop, 0.2, 0.1, (0.3, 0.3))
    report = loop.run((1.0, 0.0, 0.0), 3.0)[-1]
    assert loop.sim.distance < 0.02 and "too near for sonar" in report.reason
    loop.run((-0.3, 0.0, 0.0), 1.0)
    assert loop.sim.pose[0] < -0.05


@pytest.mark.parametrize("told_by", ["parameter", "transform", "nothing"])
def test_case_38_heights_count_from_the_floor(told_by):
    loop = real(World(), CLOUD | {"obstacles.base_height": 0.132 * (told_by == "parameter")}, HUSKY)
    if told_by == "transform":
        under = Transform(0, "base_link", "base_footprint", (0, 0, -0.132), (0, 0, 0, 1))
        loop.supervisor.transform(under, True)
    kerb = Terrain([block(2.5, 0.0, 9.0, 0.15, depth=9.0)])
    add_depth(loop, replace(CAMERA, mount=(0.45, 0.0, 0.25)), lambda _: kerb, 0.132)
    loop.run(GO, 7.0)
    assert 1.7 < loop.sim.pose[0] < 1.98


@pytest.mark.parametrize("slope", [0.05, 0.08])
@pytest.mark.parametrize("sensor", SENSORS)
def test_case_39_a_ramp_is_floor_and_a_box_on_it_is_not(sensor, slope):
    ramp = Terrain(foot=1.0, length=3.5, slope=slope)
    on_it = replace(ramp, blocks=[block(3.0, 0.0, 0.4, 0.1, bottom=ramp.height(3.0))])
    for terrain, least, most in (ramp, 5.0, math.inf), (on_it, 2.3, 3.0 - 0.256 - 0.02):
        loop = real(World(), CLOUD, JACKAL)
        add_depth(loop, SENSORS[sensor], lambda _, terrain=terrain: terrain)
        loop.run((1.0, 0.0, 0.0), 7.5)
        assert least < loop.sim.pose[0] < most


def test_a_slope_that_is_too_steep_is_an_obstacle():
    loop = real(World(), CLOUD, JACKAL)
    add_depth(loop, CAMERA, lambda _: Terrain(foot=1.5, slope=0.3))
    loop.run(GO, 5.0)
    assert loop.sim.pose[0] < 1.7

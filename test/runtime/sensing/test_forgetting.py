"""Field case 59 and its kind: forgetting never frees a place."""

import math
from collections import deque
from dataclasses import replace

import numpy as np
import pytest
from scenes import BRAKE, STOP, add_depth, block, mount_lidar
from supervised import AHEAD, BACK, Loop, speeds, wall_at

from safety_filter_ros.sim import Lidar, Robot, World
from safety_filter_ros.sim.depth import DepthSensor, Terrain

CREEP, MARGIN = 0.1, 0.05
KEPT = MARGIN - 0.005  # the leeway of a robot that is right at its margin, and a lag's tail
FRONT_HALF = Lidar(360, math.pi)


def change(loop, parameters):
    loop.supervisor.reconfigure(loop.supervisor.settings.updated(parameters))


class Clocked:
    """Gives a loop's supervisor a clock that is `offset` from the simulator's."""

    def __init__(self, supervisor):
        self._supervisor, self.offset = supervisor, 100.0

    def __getattr__(self, name):
        def call(*arguments):
            *rest, now = arguments
            stamped = (
                replace(one, stamp=one.stamp + self.offset) if hasattr(one, "stamp") else one
                for one in rest
            )
            return getattr(self._supervisor, name)(*stamped, round(now + self.offset, 6))

        return call


def held_before_a_post_behind():
    loop = Loop(World(circles=[[0.6, 0.0, 0.05]]), BRAKE, lidar=FRONT_HALF)
    loop.supervisor = Clocked(loop.supervisor)
    while loop.sim.pose[2] < 2.75:
        loop.tick((0.0, 0.0, 1.0))
    loop.run(STOP, 1.0)
    return loop, BACK, lambda: loop.sim.min_clearance


def held_before_a_box_under_the_camera():
    loop = Loop(parameters={**BRAKE, "cloud_topics": ["cloud"]})
    terrain = Terrain(np.array([block(1.5, 0.0, 0.4, 0.1)]))
    add_depth(loop, DepthSensor(rays=(60, 40), range_min=0.3), lambda _: terrain)
    loop.supervisor = Clocked(loop.supervisor)
    return loop, (0.5, 0.0, 0.0), lambda: 1.3 - loop.sim.pose[0]


@pytest.mark.parametrize("upset", ["stands", -0.055, -50.0, 1000.0])
@pytest.mark.parametrize("scene", [held_before_a_post_behind, held_before_a_box_under_the_camera])
def test_case_59_a_pause_or_a_step_of_the_clock_keeps_the_map(scene, upset):
    loop, command, gap = scene()
    assert loop.run(command, 8.0)[-1].state == "intervene"
    for _ in range(16 if upset == "stands" else 1):
        loop.supervisor.offset += -0.05 if upset == "stands" else upset
        report = loop.tick(command)
    assert ("paused" in report.reason) == (upset == "stands")
    assert loop.run(command, 4.0)[-1].cause.kind == "remembered point" and gap() > KEPT


def test_a_step_forward_ages_no_point_however_far_off():
    loop, _, _ = held_before_a_post_behind()
    loop.run(AHEAD, 1.3)
    assert loop.run(STOP, 1.5)[-1].clearance > 1.2
    loop.supervisor.offset += 1000.0
    assert len(loop.run(STOP, 1.0)[-1].points) > 0


def test_a_simulators_reset_drops_the_map_and_says_so():
    loop, command, _ = held_before_a_post_behind()
    assert len(loop.run(command, 5.0)[-1].points) > 0
    again = Loop(lidar=FRONT_HALF)
    again.supervisor = loop.supervisor
    report = again.run(BACK, 0.5)[-1]
    assert len(report.points) == 0 and report.command[0] == pytest.approx(-CREEP)
    assert any("the map was dropped" in warning for warning in report.warnings)


def test_a_scan_that_is_newer_than_the_odometry_waits_for_it():
    loop, late = Loop(wall_at(3.0), real=Robot(max_turn_accel=50.0)), deque([None] * 3)
    loop.odometry = lambda: late.append(loop.sim.odometry()) or late.popleft()
    loop.run(STOP, 0.5)
    for turn in 1.5, -1.5, 1.5:
        for report in loop.run((0.0, 0.0, turn), 0.4):
            mapped = loop.supervisor._perception.evidence.points
            assert report.state == "pass" and mapped[:, 0] == pytest.approx(3.0, abs=0.01)


def test_a_new_obstacle_does_not_wait_for_late_odometry():
    loop, late = Loop(parameters=BRAKE), deque([None] * 4)
    loop.odometry = lambda: late.append(loop.sim.odometry()) or late.popleft()
    assert loop.run(AHEAD, 2.0)[-1].state == "pass"
    loop.sim.change_world(wall_at(loop.sim.pose[0] + 1.3))
    assert loop.tick(AHEAD).state == "intervene"


def widest_gap(points, low, high):
    """Along the wall at x = 2."""
    ys = points[(np.abs(points[:, 0] - 2.0) < 0.03), 1]
    return np.diff(np.sort(np.r_[low, ys[(ys > low) & (ys < high)], high])).max()


def test_a_blind_sector_that_turns_slowly_over_a_wall_erases_nothing():
    parameters = {"sources.scan.blind_sectors": [0.6, 3.0]}
    loop = Loop(World(walls=[[2.0, -1.0, 2.0, 1.0]]), parameters, lidar=Lidar(360))
    assert widest_gap(loop.run((0.0, 0.0, -0.1), 12.0)[-1].points, -1.0, 1.0) < 0.08


def test_a_shadow_that_sweeps_slowly_over_a_wall_erases_nothing():
    world = World(circles=[[0.6, 0.7, 0.3]], walls=[[2.0, -1.0, 2.0, 1.0]], start=(0, 0, np.pi / 2))
    loop = Loop(world, lidar=Lidar(360))
    assert widest_gap(loop.run((0.05, 0.0, 0.0), 14.0)[-1].points, -1.0, 1.0) < 0.08


def test_the_far_side_of_a_column_stays_while_the_robot_drives_round_it():
    loop = Loop(World(circles=[[0.0, 1.5, 0.5]]), lidar=Lidar(1440))
    points = loop.run((0.3, 0.0, 0.2), 9.0)[-1].points - (0.0, 1.5)
    bearings = np.sort(np.arctan2(points[:, 0], -points[:, 1]))
    assert bearings[0] < -1.1 and np.diff(bearings).max() * 0.5 < 0.08


def camera_before(blocks):
    loop, terrain = Loop(parameters={**BRAKE, "cloud_topics": ["cloud"]}), Terrain(np.array(blocks))
    add_depth(loop, DepthSensor(rays=(96, 30), range_min=0.3), lambda _: terrain)
    return loop


def test_a_camera_that_turns_slowly_away_from_a_wall_erases_nothing():
    loop = camera_before([block(2.0, 0.0, 2.0, 1.0)])
    assert widest_gap(loop.run((0.0, 0.0, -0.08), 14.0)[-1].points, -1.0, 1.0) < 0.08


def test_a_camera_that_is_blinded_by_a_near_thing_keeps_what_is_behind_it():
    loop = camera_before([block(2.0, 0.0, 2.0, 1.0), block(0.9, 0.0, 0.1, 1.0, depth=0.1)])
    loop.run((0.0, 0.0, 0.0), 1.0)
    report = loop.run((0.3, 0.0, 0.0), 7.0)[-1]
    assert loop.sim.pose[0] > 0.9 - 0.3 and widest_gap(report.points, 0.13, 1.0) < 0.08


@pytest.mark.parametrize("first", ["clock", "odometry", "scan"])
def test_a_reset_frees_no_place_whichever_message_shows_it_first(first):
    loop = Loop(lidar=FRONT_HALF)
    loop.run(AHEAD, 2.0)
    loop.run(STOP, 2.0)
    again, late = Loop(lidar=FRONT_HALF), loop.sim.time
    again.supervisor = supervisor = loop.supervisor
    if first == "odometry":
        supervisor.odometry(replace(again.sim.odometry(), stamp=late), late)
    elif first == "scan":
        supervisor.sense("scan", replace(again.sim.scan(), stamp=late), late)
    else:
        assert supervisor.tick(0.0).command in (None, STOP)
    reports = again.run(BACK, 2.0)
    assert speeds(reports).min() == pytest.approx(-CREEP) == reports[-1].command[0]
    assert any("the map was dropped" in warning for warning in reports[-1].warnings)


@pytest.mark.parametrize("cause", ["age", "switch"])
def test_a_low_box_that_is_given_up_stays_doubtful_under_the_lidars_rays(cause):
    sources = {"scan_topics": ["scan"], "cloud_topics": ["cloud"]}
    parameters = {**BRAKE, **sources, "obstacles.memory_time": 3.0}
    loop = Loop(parameters=parameters, start=(0.0, 0.0, math.pi))
    terrain = Terrain(np.array([block(-2.0, 0.0, 1.2, 0.1)]))
    mount_lidar(loop, 0.4)
    add_depth(loop, DepthSensor(rays=(60, 40), range_min=0.3), lambda _: terrain)
    loop.run(STOP, 1.5)
    while abs(loop.sim.pose[2]) > 0.35:
        loop.tick((0.0, 0.0, 1.0))
    if cause == "switch":
        change(loop, {"sources.cloud.enabled": False})
    assert len(loop.run(STOP, 5.0)[-1].doubtful)
    reports, x = loop.run(BACK, 9.0), np.array(loop.poses)[:, 0]
    assert speeds(reports).min() == BACK[0]
    at_its_face = (x[:-1] > -1.5) & (x[1:] <= -1.5)
    assert -np.diff(x)[at_its_face].min() / 0.05 < 1.1 * CREEP


def test_a_gap_in_the_odometry_is_no_jump():
    loop = Loop(wall_at(4.0), BRAKE, Robot(max_accel=4.0, max_decel=4.0), lidar=FRONT_HALF)
    loop.run(STOP, 0.5)
    change(loop, {"enabled": False})
    loop.odometry = lambda: None
    loop.run(AHEAD, 0.6)
    loop.run(STOP, 0.5)
    loop.odometry = loop.sim.odometry
    assert loop.sim.pose[0] > 0.5
    assert not any("jumped" in warning for warning in loop.tick(STOP).warnings)


def test_a_scan_from_a_gap_in_the_odometry_erases_nothing():
    loop = Loop(World(circles=[[2.5, 1.0, 0.2]]), real=Robot(max_decel=10.0))
    loop.run(AHEAD, 1.5)
    loop.odometry, read, late = lambda: None, loop.sim.scan, deque([None] * 3)
    loop.sensors["scan"] = lambda: late.append(read()) or late.popleft()
    loop.run(AHEAD, 1.5)
    loop.odometry = loop.sim.odometry
    for _ in range(5):
        loop.tick(STOP)
        mapped = loop.supervisor._perception.evidence.points[:, :2]
        assert np.hypot(*(mapped - (2.5, 1.0)).T) == pytest.approx(0.2, abs=0.02)


def test_a_cloud_needs_little_memory_however_long_the_stop():
    loop = camera_before([block(2.0, 0.0, 2.0, 1.0)])
    change(loop, {"robot.max_speed": 20.0})
    assert loop.run(STOP, 0.5)[-1].state == "pass"


def test_a_declared_blind_range_is_unseen_where_no_echo_shows_it_free():
    loop = Loop(lidar=Lidar(720, range_min=0.6))
    read = loop.sensors["scan"]
    loop.sensors["scan"] = lambda: replace(scan := read(), ranges=np.full_like(scan.ranges, np.inf))
    reports = loop.run(AHEAD, 8.0)
    assert reports[5].command[0] == pytest.approx(CREEP) and reports[-1].state == "pass"

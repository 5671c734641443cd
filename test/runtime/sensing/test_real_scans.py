"""Scans whose silence is no free space, and whose returns are no obstacles."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scenes import BRAKE, BURGER, JACKAL, LIDAR, STOP, TB4, change_world, edited, real, room
from supervised import AHEAD, BACK, states, wall_at

from safety_filter_ros import InputError
from safety_filter_ros.runtime.settings import Settings
from safety_filter_ros.sim import Crowd, Lidar, World

SLOW, NAN_IS_OPEN = (0.3, 0.0, 0.0), {"obstacles.nan_is_open": True}
DEPTH_SCAN = Lidar(320, 1.0, range_min=0.3, range_max=4.0, noise=0.005)
REAR = (0.75 * math.pi, -0.75 * math.pi)


@pytest.mark.parametrize("nothing", [math.inf, 0.0, 12.0])
def test_case_29_a_scene_that_vanishes_is_a_fault_until_it_is_back(nothing):
    loop = real(room(1.5), BRAKE, TB4, no_return=nothing, blind=(2.0, 6.0))
    reports = loop.run(SLOW, 11.0)
    assert states(reports[41:119]) == {"fault"} and "vanished" in reports[100].reason
    assert "fault" not in states(reports[122:]) and 0.025 < loop.sim.min_clearance < 0.15


def test_a_scan_that_is_repeated_under_new_stamps_is_a_fault():
    loop = real(room(2.0), BRAKE, frozen=(1.0, 4.0))
    reports = loop.run(AHEAD, 7.0)
    assert "frozen" in reports[24].reason and "frozen" in reports[78].reason
    assert reports[-1].state != "fault" and not loop.sim.contacts


def test_a_lidar_that_goes_blind_in_a_tight_corner_is_a_fault_too():
    corner = World(walls=[(0.3, -0.3, 0.3, 0.3), (0.3, 0.3, -0.3, 0.3)])
    loop = real(corner, BRAKE, blind=(1.0, 9.0))
    assert "vanished" in loop.run(AHEAD, 3.0)[-1].reason and not loop.sim.contacts


def test_a_few_scattered_posts_do_not_leave_at_once():
    posts = World(circles=[(1.5, -1.5, 0.2), (1.5, 1.5, 0.2)])
    assert "vanished" in real(posts, BRAKE, blind=(1.0, 9.0)).run(STOP, 1.5)[-1].reason


def test_one_wide_thing_may_leave_an_empty_hall():
    loop = real(World(walls=[(1.0, -0.8, 1.0, 0.8)]), BRAKE)
    loop.run(STOP, 1.0)
    change_world(loop, World())
    assert "fault" not in states(loop.run(AHEAD, 5.0)) and loop.sim.pose[0] > 2.0


@pytest.mark.parametrize("speed", [1.0, 2.5])
def test_an_untracked_walker_may_cross_a_narrow_view_of_an_empty_hall(speed):
    walker = World(crowd=Crowd.from_tracks({0: np.array([(0, 3, -3), (6 / speed, 3, 3)])}))
    loop = real(walker, BRAKE | {"tracking": False}, lidar=DEPTH_SCAN)
    assert "fault" not in states(loop.run(STOP, 7.0))


def turn_to(loop, heading, rate=0.8):
    while abs(loop.sim.pose[2] - heading) > 0.15:
        loop.tick((0.0, 0.0, math.copysign(rate, heading - loop.sim.pose[2])))


@pytest.mark.parametrize("dies", [True, False])
def test_a_lidar_that_goes_blind_while_it_faces_nothing_is_a_fault_once_it_faces_the_wall(dies):
    lidar, wall = replace(LIDAR, field_of_view=math.pi), World(walls=[(1.5, -2.0, 1.5, 2.0)])
    loop = real(wall, BRAKE, lidar=lidar, blind=(5.0 if dies else 99.0, 99.0))
    turn_to(loop, 3.0)
    assert "fault" not in states(loop.run(STOP, 3.0))
    report = loop.run((0.0, 0.0, -0.8), 3.75)[-1]
    assert ("vanished" in report.reason) == dies
    loop.run(AHEAD, 3.0)
    assert loop.sim.min_clearance > 0.025


@pytest.mark.parametrize("rate", [0.5, 0.8, 1.1, 1.5, 1.8])
def test_a_thin_pole_survives_the_edge_of_a_mask(rate):
    for distance in 0.8, 1.1:
        loop = real(room(circles=[[distance, 0.0, 0.01]]), BRAKE, TB4, masked=REAR, no_return=0.0)
        loop.run(STOP, 0.5)
        turn_to(loop, 2.9, rate)
        points = loop.run(STOP, 1.5)[-1].points
        assert np.hypot(*(points - (distance, 0.0)).T).min() < 0.08


def test_a_frozen_scan_of_one_far_post_is_a_fault_too():
    loop = real(World(circles=[(4.0, 0.0, 0.3)]), BRAKE, frozen=(0.3, 9.0))
    assert "frozen" in loop.run(AHEAD, 6.0)[-1].reason and loop.sim.pose[0] < 1.5


def test_a_perfect_scan_of_an_endless_corridor_is_not_frozen():
    corridor = World(walls=[[-99, 1, 99, 1], [-99, -1, 99, -1]])
    assert states(real(corridor, lidar=Lidar(360)).run(AHEAD, 3.0)) == {"pass"}


@pytest.mark.parametrize(("half_angle", "when"), [(1.05, 0.5), (0.5, 1.2), (0.9, 1.7), (0.6, 5.0)])
def test_a_sector_that_goes_blind_erases_nothing(half_angle, when):
    loop = real(room(2.0), BRAKE, blind=(when, 99.0), blind_sector=(-half_angle, half_angle))
    loop.run(AHEAD, 8.0)
    assert loop.sim.min_clearance > 0.025


def test_a_corner_that_vanishes_beside_a_robot_at_rest_is_no_door():
    corner = World(walls=[(0.3, -3.0, 0.3, 0.6), (0.3, 0.6, -3.0, 0.6)])
    loop = real(corner, BRAKE, blind=(1.0, 99.0), blind_sector=(-0.9, 1.6))
    loop.run(STOP, 2.0)
    assert loop.run(AHEAD, 3.0)[-1].cause.kind == "remembered point" and not loop.sim.contacts


def test_a_sector_that_went_blind_facing_nothing_erases_nothing_later():
    loop = real(wall_at(1.0), BRAKE, blind=(3.5, 99.0), blind_sector=(-0.9, 0.9))
    for heading in 3.0, 0.0:
        turn_to(loop, heading)
        loop.run(STOP, 1.0)
    loop.run(AHEAD, 3.0)
    assert 0.025 < loop.sim.min_clearance < 0.3


def test_a_sector_that_lost_a_whole_wall_is_named_and_shows_no_free_space_until_it_echoes():
    loop = real(room(3.0), BRAKE, blind=(1.0, 23.0), blind_sector=(-0.5, 0.5))
    assert "57 deg of it lost every echo" in loop.run(STOP, 1.5)[-1].warnings[0]
    loop.run(None, 20.5)
    assert "creeping" in loop.run(AHEAD, 0.9)[-1].reason
    assert not loop.run(STOP, 0.5)[-1].warnings


@pytest.mark.parametrize("yaw", [0.0, math.pi])  # the second has the scan's seam in the door
def test_a_door_may_open_on_empty_space(yaw):
    jambs = [(1.0, 0.45, 1.0, 3.0), (1.0, -0.45, 1.0, -3.0)]
    lidar = replace(LIDAR, mount=(0.0, 0.0, yaw))
    loop = real(World(walls=[*jambs, (1.0, -0.45, 1.0, 0.45)]), BRAKE, lidar=lidar)
    loop.run(AHEAD, 5.0)
    change_world(loop, World(walls=jambs))
    loop.run(AHEAD, 3.0)
    assert loop.sim.pose[0] > 2.0


@pytest.mark.parametrize("nothing", [math.inf, 0.0])
def test_the_only_pole_in_a_hall_may_go_away(nothing):
    loop = real(World(circles=[[1.5, 0.0, 0.03]]), BRAKE, no_return=nothing)
    loop.run(AHEAD, 5.0)
    change_world(loop, World())
    assert "fault" not in states(loop.run(AHEAD, 3.0)) and loop.sim.pose[0] > 2.0


@pytest.mark.parametrize("nothing", [13.0, 0.0])
def test_case_30_a_masked_sector_does_not_erase_a_post(nothing):
    loop = real(room(circles=[[0.8, 0.0, 0.05]]), BRAKE, TB4, masked=REAR, no_return=nothing)
    while abs(loop.sim.pose[2]) < 2.95:
        loop.tick((0.0, 0.0, 1.0))
    loop.run(STOP, 2.0)
    report = loop.run(BACK, 5.0)[-1]
    assert 0.025 < loop.sim.min_clearance < 0.25
    assert report.cause.kind == "remembered point" and report.cause.age > 7.0


@pytest.mark.parametrize("told", [True, False])
def test_a_masked_sector_is_unseen_once_it_is_named_or_found_out(told):
    parameters = {"sources.scan.blind_sectors": REAR if told else [], "creep_speed": 0.0}
    loop = real(room(), parameters, TB4, masked=REAR)
    loop.run((0.0, 0.0, 0.0 if told else 1.5), 5.0)
    loop.run(None, 0.0 if told else 21.0)
    report = loop.run(BACK, 1.5)[-1]
    assert report.cause.kind == "unseen space" and len(report.unseen)


WALKER = Crowd.from_tracks({0: np.array([[0, 1.5, -1.5], [3, 1.5, 1.5], [5, 1.5, 6.0]])})
NAN_SCENES = {
    "corridor": (World(walls=[[-30, 1, 30, 1], [-30, -1, 30, -1]]), replace(LIDAR, range_max=4.0)),
    "hall": (World(), DEPTH_SCAN),
    "person": (World(crowd=WALKER), DEPTH_SCAN),
}


@pytest.mark.parametrize("scene", NAN_SCENES)
def test_case_31_nan_for_no_return(scene):
    world, lidar = NAN_SCENES[scene]
    usual, told = (
        real(world, lidar=lidar),
        real(world, NAN_IS_OPEN, lidar=lidar, no_return=math.nan),
    )
    usual.run(AHEAD, 7.0)
    assert not told.run(AHEAD, 7.0)[-1].warnings
    assert told.sim.pose == usual.sim.pose and told.sim.pose[0] > 2.0
    report = real(world, lidar=lidar, no_return=math.nan).run(AHEAD, 1.5)[-1]
    assert "obstacles.nan_is_open" in " ".join([report.reason, *report.warnings])


@pytest.mark.parametrize("too_near", [-math.inf, math.inf, 0.0, math.nan])
def test_case_32_a_door_inside_the_minimum_range_opens(too_near):
    lidar = Lidar(720, 1.5 * math.pi, 0.45, mount=(0.12, 0.0, 0.0), noise=0.005)
    loop = real(room(5.0, walls=[[1.5, -5, 1.5, 5]]), BRAKE, JACKAL, lidar)
    edited(loop, lambda ranges: np.where(np.isneginf(ranges), too_near, ranges))
    reports = loop.run((0.5, 0.0, 0.0), 7.0)
    assert 0.025 < loop.sim.min_clearance < 0.2 and "emergency" not in states(reports)
    assert "remembered" in reports[-1].reason
    change_world(loop, room(5.0, walls=[[1.5, -5, 1.5, -0.5], [1.5, 0.5, 1.5, 5]]))
    loop.run((0.5, 0.0, 0.0), 3.0)
    assert loop.sim.pose[0] > 1.8


def test_a_lidar_that_looks_through_what_is_too_near_keeps_the_door():
    loop = real(room(5.0, walls=[[1.5, -5, 1.5, 5]]), BRAKE, JACKAL, replace(LIDAR, range_min=0.45))
    edited(loop, lambda ranges: np.where(np.isneginf(ranges), 4.0, ranges))
    loop.run((0.5, 0.0, 0.0), 8.0)
    assert loop.sim.pose[0] > 1.0 and not loop.sim.contacts


@pytest.mark.parametrize("seed", range(4))
def test_case_33_dust_causes_no_swerve(seed):
    loop = real(room(9.0), seed=seed, dust=0.3)
    reports = loop.run(AHEAD, 8.0)
    assert np.abs(np.array(loop.poses)[:, 1]).max() < 0.2 and loop.sim.pose[0] > 6.0
    assert "emergency" not in states(reports)


def test_case_33_a_2_cm_pole_that_appears_is_braked_for_at_once():
    loop = real(room(9.0), BRAKE, dust=0.3)
    loop.run(AHEAD, 2.0)
    change_world(loop, room(9.0, [[loop.sim.pose[0] + 1.0, 0.0, 0.01]]))
    assert loop.run(AHEAD, 3.0)[0].command[0] < 1.0 and not loop.sim.contacts


@pytest.mark.parametrize("radius, speed", [(0.02, 0.22), (0.1, 0.22), (0.05, 0.03)])
def test_case_36_an_undeclared_dead_zone_erases_nothing(radius, speed):
    lidar = replace(LIDAR, range_min=0.0, range_max=8.0, mount=(-0.032, 0.0, 0.0))
    world = room(circles=[[0.2 + 2 * speed + radius, 0.0, radius]])
    loop = real(world, BRAKE, BURGER, lidar, no_return=0.0, dead_zone=0.16)
    loop.run((speed, 0.0, 0.0), 10.0)
    assert 0.02 < loop.sim.min_clearance < 0.1


def test_case_37_mast_posts_inside_the_footprint_are_chassis():
    loop = real(room(9.0), lidar=replace(LIDAR, range_min=0.15))
    edited(loop, lambda ranges: np.where(abs(np.arange(360) % 90 - 45) < 3, -math.inf, ranges))
    loop.run(AHEAD, 4.0)
    assert loop.sim.pose[0] > 3.0


def test_a_point_out_of_view_ends_with_age_unless_it_is_at_hand():
    posts = [[0.6, 0.0, 0.05], [2.0, 1.0, 0.05]]
    loop = real(World(circles=posts), {"obstacles.memory_time": 2.0}, lidar=DEPTH_SCAN)
    assert loop.tick(STOP).points[:, 0].max() > 1.9
    loop.run((0.0, 0.0, 1.5), 2.0)
    assert 0.5 < loop.run(STOP, 2.0)[-1].points[:, 0].max() < 0.7


def test_an_override_names_what_blocked():
    report = real(room(circles=[[1.0, 0.1, 0.1], [0.6, -0.5, 0.1]]), BRAKE).run(AHEAD, 4.0)[-1]
    assert (report.cause.kind, report.cause.source) == ("return", "scan")
    assert math.dist(report.cause.place, (1.0, 0.1)) < 0.12 and report.cause.bearing > 0
    assert f"blocked by a return of scan, {report.cause.distance:.2f} m away at" in report.reason
    fixed = real(wall_at(9.0), {**BRAKE, "obstacles.circles": [1.0, 0.0, 0.2]})
    assert fixed.run(AHEAD, 3.0)[-1].cause.kind == "circle"
    walker = Crowd.from_tracks({0: np.array([[0, 5.0, 0.0], [5, 0.0, 0.0]])})
    causes = [report.cause for report in real(World(crowd=walker), BRAKE).run(AHEAD, 3.0)]
    assert next(filter(None, causes)).kind == "track"


@pytest.mark.parametrize(
    "given, cause",
    [
        ({"sources.scna.timeout": 1}, "sources.scna names no scan, cloud or range topic"),
        ({"sources.scan.timout": 1}, "did you mean sources.scan.timeout"),
        ({"sources.scan.blind_sectors": [135, 225]}, "in radians"),
        ({"sources.scan.min_height": 3}, "not below max_height"),
    ],
)
def test_a_bad_setting_of_a_source_is_named(given, cause):
    with pytest.raises(InputError, match=cause):
        Settings.from_parameters(given)

"""Glass, drops, bumps, doors, rain and company: none may cause a contact or a stop with no end."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scenes import (
    BRAKE,
    JACKAL,
    STOP,
    TB4,
    add_depth,
    at_10_hz,
    block,
    box,
    change_world,
    edited,
    mount_lidar,
    real,
    room,
)
from supervised import AHEAD, speeds, states, wall_at

from safety_filter_ros.bench.soak.runs import Run, drive
from safety_filter_ros.obstacles.readings import Range, Transform
from safety_filter_ros.sim import Crowd, Lidar, World, geometry
from safety_filter_ros.sim.depth import DepthSensor, Terrain

GO = (0.5, 0.0, 0.0)
LIDAR = Lidar(720, noise=0.005)
CAMERA = DepthSensor((0.1, 0.0, 0.3), (math.radians(86), math.radians(58)), (90, 60), 0.3)
BOTH = {"scan_topics": ["scan"], "cloud_topics": ["cloud"]}


def drives_on(loop, reports, speed):
    """As far as a quarter more time allows, near its line, and with hardly an alarm."""
    alarms = sum(report.state in ("fault", "emergency") for report in reports)
    poses, seconds = np.array(loop.poses[-len(reports) :]), len(reports) * 0.05
    assert poses[-1, 0] - poses[0, 0] > speed * (seconds - 0.5) / 1.25
    assert np.abs(poses[:, 1]).max() < 0.3 and alarms <= 2 and not loop.sim.contacts


def with_camera(terrain, parameters=None, sensor=CAMERA):
    loop = real(room(9.0), BOTH | (parameters or {}), lidar=LIDAR)
    mount_lidar(loop, 0.2)
    add_depth(loop, sensor, lambda _: terrain)
    return loop


@pytest.mark.parametrize("mode", ["steer", "brake"])
@pytest.mark.parametrize(("yaw", "degrees"), [(0.0, 3), (0.5, 3), (0.2, 6), (0.0, 1)])
def test_case_43_it_does_not_steer_round_a_glint_into_the_pane(mode, yaw, degrees):
    behind = np.array(box(-3.0, -9.0, 7.0, 9.0))
    world = World(walls=[(3.0, -9.0, 3.0, 9.0), *behind])
    loop = real(world, {"intervention": mode}, lidar=LIDAR, start=(0.0, 0.0, yaw))

    def glass(ranges):
        x, y, heading = loop.sim.pose
        first, step = heading - math.pi, math.tau / 720
        through = geometry.cast(x, y, first, step, 720, np.empty((0, 3)), behind)
        square = np.cos(first + step * np.arange(720)) > math.cos(math.radians(degrees))
        return np.where(square, ranges, through + np.random.default_rng(0).normal(0, 0.005, 720))

    edited(loop, glass)
    reports = loop.run((0.8, 0.0, 0.0), 9.0)
    assert not loop.sim.contacts and loop.sim.min_clearance < 0.6
    assert {report.cause.kind for report in reports if report.cause} & {"pane", "return"}
    assert not len(reports[-1].tracks)  # the glint slides along, but is no walker


def test_a_leg_that_walks_by_is_no_pane():
    loop = real(room(9.0), lidar=LIDAR)
    for step in range(60):
        change_world(loop, room(9.0, [[4.0, 0.05 * step - 1.5, 0.06]]))
        points = loop.tick(STOP).points
        assert np.ptp(points[:, 1]) < 1.0


def test_a_small_board_is_no_pane():
    loop = real(room(9.0, walls=[(3.0, -0.15, 3.0, 0.15)]), lidar=LIDAR)
    reports = loop.run((0.8, 0.0, 0.0), 3.0)
    for points in (report.points for report in reports):
        assert np.abs(points[:, 1]).max(initial=0) < 0.2


@pytest.mark.parametrize("depth", [1.0, 0.17])
@pytest.mark.parametrize("detects", [True, False])
def test_case_44_a_drop_stops_it_as_a_kerb_does(depth, detects):
    cliff = Terrain(foot=3.0, length=1e-3, slope=-depth / 1e-3)
    loop = with_camera(cliff, BRAKE | {"obstacles.detect_drops": detects})
    reports = loop.run(GO, 9.0 if detects else 5.9)
    assert (2.5 < loop.sim.pose[0] < 2.8) == detects
    assert reports[-1].cause.kind == "drop" if detects else "intervene" not in states(reports[:110])


@pytest.mark.parametrize("slope", [-0.05, -0.1])
def test_case_44_a_ramp_down_is_floor(slope):
    loop = with_camera(Terrain(foot=1.5, length=2.0, slope=slope))
    drives_on(loop, loop.run(GO, 9.0), 0.5)


@pytest.mark.parametrize("void", [math.inf, 0.9])
def test_case_44_a_range_sensor_that_looks_down_finds_the_edge(void):
    loop = real(room(9.0), BRAKE | {"scan_topics": ["scan"], "range_topics": ["cliff"]})
    pitch = 0.0, math.sin(math.pi / 8), 0.0, math.cos(math.pi / 8)
    loop.supervisor.transform(Transform(0, "base_link", "cliff", (0.2, 0, 0.3), pitch), True)

    def read():
        on_floor = loop.sim.pose[0] + 0.5 < 2.0
        return Range(loop.sim.time, "cliff", 0.1, 0.02, 1.0, 0.3 * 2**0.5 if on_floor else void)

    loop.sensors["cliff"] = at_10_hz(loop, read)
    reports = loop.run((0.3, 0.0, 0.0), 8.0)
    assert states(reports[:90]) == {"pass"} and reports[-1].cause.kind == "drop"
    assert 1.6 < loop.sim.pose[0] < 1.8
    loop.run((-0.3, 0.0, 0.0), 2.0)
    assert loop.sim.pose[0] < 1.4


@pytest.mark.parametrize("restart", [(0.0, 0.0, 0.0), (5.0, -3.0, 2.0)])
def test_case_45_what_is_remembered_moves_with_a_jump_of_odometry(restart):
    loop = with_camera(Terrain([block(2.0, 0.0, 9.0, 0.12)]), BRAKE)
    loop.run(GO, 6.0)
    waited = loop.sim.pose[0]

    def restarted():
        (x, y, yaw), driven = restart, loop.sim.pose[0] - waited
        pose = x + driven * math.cos(yaw), y + driven * math.sin(yaw), yaw
        return replace(loop.sim.odometry(), pose=pose)

    loop.odometry = restarted
    report = loop.run(GO, 3.0)[-1]
    assert 1.6 < loop.sim.pose[0] < 1.78 and report.cause.kind == "remembered point"
    assert "jumped" in report.warnings[0]


@pytest.mark.parametrize("seconds", [0.3, 0.6])
def test_case_46_a_dip_of_the_nose_on_an_empty_lawn(seconds):
    loop = real(World(), lidar=LIDAR, dip=(2.0, 2.0 + seconds))
    drives_on(loop, loop.run(GO, 12.0), 0.5)


def test_ground_that_was_seen_for_long_is_crept_through():
    loop = real(World(), BRAKE, lidar=LIDAR, dip=(0.0, 2.0), dip_angle=0.15)
    loop.run(STOP, 2.5)
    reports = loop.run(GO, 22.0)
    assert "vanished" in reports[0].reason and reports[-1].state == "pass"
    assert speeds(reports[:250]).max() <= 0.1 and loop.sim.pose[0] > 2.0


@pytest.mark.parametrize("walls", [[], box(-2.0, -3.0, 2.0, 3.0)[::2]], ids=["alone", "in a room"])
def test_case_47_a_wide_door_lifts_with_nothing_beyond(walls):
    walls = walls and [*walls, (2.0, 1.25, 2.0, 3.0), (2.0, -1.25, 2.0, -3.0)]
    loop = real(World(walls=[*walls, (2.0, -1.25, 2.0, 1.25)]), lidar=LIDAR)
    loop.run(STOP, 2.0)
    change_world(loop, World(walls=walls))
    reports = loop.run(GO, 8.0 if walls else 25.0)
    assert loop.sim.pose[0] > 2.5 and reports[-1].state == "pass" and not loop.sim.contacts


def test_case_48_wheels_spin_under_a_lidar_without_noise():
    loop = real(World(walls=box(-2.0, -1.0, 9.0, 1.0)), lidar=Lidar(720), wheel_spin=(2.0, 3.5))
    reports = loop.run(GO, 3.5)
    assert "frozen" in reports[-1].reason and "fault" not in states(reports)
    drives_on(loop, loop.run(GO, 6.0), 0.5)


def test_a_lidar_that_stays_frozen_ends_in_a_fault():
    loop = real(room(9.0), frozen=(0.5, 99.0))
    assert loop.run(AHEAD, 25.0)[-1].state == "fault" and loop.sim.pose[0] < 2.5


@pytest.mark.parametrize("told", [0.5, 0.0], ids=["joystick", "push"])
def test_case_49_nothing_is_learned_while_someone_else_drives(told):
    loop = real(World(), robot=JACKAL, lidar=LIDAR)
    loop.run((told, 0.0, 0.0), 2.0)
    obey = loop.sim.command
    loop.sim.command = lambda _: obey((1.2, 0.0, 0.0))
    reports = loop.run((told, 0.0, 0.0), 3.0)
    loop.sim.command = obey
    reports += loop.run(GO, 2.0)
    assert not any(report.warnings for report in reports[10:])
    drives_on(loop, loop.run(AHEAD, 3.0), 1.0)


def test_case_49_what_was_learned_fades_when_the_base_behaves():
    loop = real(World(), robot=JACKAL, lidar=LIDAR)
    loop.run(AHEAD, 2.0)
    obey = loop.sim.command
    loop.sim.command = lambda _: obey((max(loop.sim.twist[0] - 0.04, 0.0), 0.0, 0.0))
    assert "robot." in loop.run(STOP, 3.0)[-1].warnings[0]
    loop.sim.command = obey
    assert loop.run(AHEAD, 5.0)[-1].warnings  # a steady drive says nothing of the brakes
    assert not loop.run(STOP, 2.0)[-1].warnings


@pytest.mark.parametrize("pole", [False, True])
def test_case_50_rain_is_driven_through_and_a_pole_in_it_is_not(pole):
    loop = real(World(), {"cloud_topics": ["cloud"]} | (BRAKE if pole else {}), JACKAL)
    terrain = Terrain([block(4.0, 0.0, 0.02, 1.0, 0.02)] * pole)
    add_depth(loop, replace(DepthSensor.lidar((0.0, 0.0, 0.4)), rain=30), lambda _: terrain)
    reports = loop.run((0.8, 0.0, 0.0), 8.0)
    if pole:
        assert 3.4 < loop.sim.pose[0] < 4.0 - 0.256 - 0.02
    else:
        drives_on(loop, reports, 0.8)


@pytest.mark.parametrize(
    "sensor", [replace(CAMERA, rain=30), replace(DepthSensor.lidar((0, 0, 0.4)), rain=100)]
)
def test_raindrops_that_fall_close_together_are_no_obstacle(sensor):
    loop = real(World(), BOTH, JACKAL, LIDAR)
    add_depth(loop, sensor, lambda _: Terrain())
    assert states(loop.run((0.8, 0.0, 0.0), 8.0)) <= {"pass", "limited"} and loop.sim.pose[0] > 4


@pytest.mark.parametrize("number", [199, 8], ids=["lost echoes come back", "late odometry"])
def test_no_track_appears_among_posts(data, number):
    assert drive(Run(data, "diff_drive", number))["false_tracks"] == 0


@pytest.mark.parametrize("weather", [{"rain": 8.0}, {"glare": (-0.2, 0.2)}, {"weak": 0.6}])
def test_a_scan_in_bad_weather_still_stops_for_a_2_cm_pole(weather):
    loop = real(room(9.0, [[6.0, 0.0, 0.01]]), BRAKE, lidar=LIDAR, **weather)
    drives_on(loop, loop.run((0.8, 0.0, 0.0), 5.0), 0.8)
    loop.run((0.8, 0.0, 0.0), 6.0)
    assert 0.02 < loop.sim.min_clearance < 0.2


def test_case_51_someone_follows_and_stops_when_it_does():
    loop, reports, behind = real(room(14.0), robot=JACKAL, lidar=LIDAR), [], -1.5
    for _ in range(200):
        now, goal = loop.sim.time, loop.sim.pose[0] - 1.5
        walk = np.array([[now, behind, 0.0], [now + 0.1, 2 * goal - behind, 0.0]])
        change_world(loop, room(14.0, crowd=Crowd.from_tracks({0: walk})))
        reports.append(loop.tick(AHEAD))
        behind = goal
    drives_on(loop, reports, 1.0)
    assert speeds(reports[40:]).min() == 1.0


def test_case_52_it_keeps_its_line_behind_someone_who_walks_ahead():
    walker = Crowd.from_tracks({0: np.array([[0, 2.0, 0.0], [20, 26.0, 0.0]])})
    loop = real(World(crowd=walker), robot=JACKAL, lidar=LIDAR)
    drives_on(loop, loop.run((1.2, 0.0, 0.0), 10.0), 1.2)


@pytest.mark.parametrize("blind_range", [0.0, 0.35])
def test_case_53_a_gloss_that_reads_too_far_is_met_at_a_creep_or_not_at_all(blind_range):
    loop = real(wall_at(1.0), BRAKE | {"sources.scan.blind_range": blind_range}, TB4, LIDAR)
    edited(loop, lambda ranges: np.where(ranges < 0.3, ranges + 1.5, ranges))
    loop.run((0.3, 0.0, 0.0), 8.0)
    assert all(contact.speed <= 0.1 and not blind_range for contact in loop.sim.contacts)
    assert loop.sim.min_clearance < 0.15


@pytest.mark.parametrize("x", [0.0, -0.04])
def test_case_54_a_scan_that_reads_its_minimum_everywhere_is_a_fault(x):
    loop = real(wall_at(1.0), robot=TB4, lidar=replace(LIDAR, range_min=0.164, mount=(x, 0, 0)))
    noise = np.random.default_rng(0)
    edited(loop, lambda ranges: noise.uniform(0.164, 0.17, len(ranges)))
    reports = loop.run((0.3, 0.0, 0.0), 2.0)
    assert states(reports) == {"fault"} and reports[-1].reason.startswith("scan: ")
    assert loop.sim.distance == 0


def test_an_open_hall_has_no_unseen_space():
    assert len(real(room(9.0), lidar=LIDAR).run(AHEAD, 3.0)[-1].unseen) == 0


def test_the_map_stays_small_over_a_long_drive():
    posts = [[x, side, 0.1] for x in range(60) for side in (-1.0, 1.0)]
    loop = real(World(circles=posts), BRAKE, lidar=replace(LIDAR, field_of_view=math.pi), rain=3.0)
    sizes = [len(report.points) for report in loop.run(AHEAD, 40.0)]
    assert loop.sim.pose[0] > 30 and max(sizes[600:]) < 1.2 * max(sizes[200:400])

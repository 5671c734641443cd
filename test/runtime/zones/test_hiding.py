"""Exclusion zones and docks, around the simulator."""

import math
from dataclasses import replace

import numpy as np
import pytest
from supervised import AHEAD, Loop, speeds, states, wall_at

from safety_filter_ros.obstacles.readings import Cloud, Range, Transform
from safety_filter_ros.sim import World

UPRIGHT = (0.0, 0.0, 0.0, 1.0)
BRAKE = {"intervention": "brake"}
STOP_ZONE = {"zones.near.radius": 0.6}
TRAILER = {
    "zones.trailer.action": "exclude",
    "zones.trailer.points": [[-0.3, 0.3], [-0.3, -0.3], [-1.0, -0.3], [-1.0, 0.3]],
}
# A box that stands 15 cm out of a wall.
CHARGER = np.array(
    [[3, -0.2, 3, 0.2], [3, 0.2, 3.15, 0.2], [3, -0.2, 3.15, -0.2], [3.15, -9, 3.15, 9]]
)
DOCK = {
    "zones.charger.action": "dock",
    "zones.charger.frame": "odom",
    "zones.charger.points": [[2.9, 0.3], [2.9, -0.3], [3.2, -0.3], [3.2, 0.3]],
}


def towing(loop):
    def scan():
        seen = loop.sim.scan()
        angles = seen.angle_min + seen.angle_increment * np.arange(len(seen.ranges))
        return replace(seen, ranges=np.where(np.cos(angles) < -0.9, 0.45, seen.ranges))

    loop.sensors["scan"] = scan
    return loop


def change(loop, values):
    loop.supervisor.reconfigure(loop.supervisor.settings.updated(values))


def test_a_hidden_trailer_leaves_no_trace_and_the_way_behind_it_is_not_taken_as_free():
    loop = towing(Loop(wall_at(5.0), STOP_ZONE | TRAILER | BRAKE))
    reports = loop.run((0.5, 0.0, 0.0), 2)
    assert states(reports[-20:]) == {"pass"} and not (reports[-1].points[:, 0] < 4).any()
    loop.run((0.0, 0.0, 0.0), 25)  # what was seen there is out of date by then
    assert speeds(loop.run((-0.5, 0.0, 0.0), 3)[-20:]) == pytest.approx(-0.1)
    assert loop.run(AHEAD, 7)[-1].zone == "near" and not loop.sim.contacts
    change(loop, {"zones.near.sources": ["scan"], "zones.trailer.enabled": False})
    assert len(loop.tick(AHEAD).points) > len(reports[-1].points)


def test_an_exclusion_that_comes_on_frees_the_robot_of_what_it_remembers_there():
    loop = towing(Loop(World(), TRAILER | BRAKE | {"zones.trailer.enabled": False}))
    assert len(loop.run((0.0, 0.0, 0.0), 0.5)[-1].points)
    change(loop, {"zones.trailer.enabled": True})
    assert not len(loop.run((0.5, 0.0, 0.0), 2)[-1].points)


def test_a_wall_that_enters_a_zone_on_the_robot_is_still_an_obstacle():
    loop = Loop(wall_at(2.0), BRAKE | {"zones.a.action": "exclude", "zones.a.radius": 0.8})
    loop.run(AHEAD, 12)
    assert not loop.sim.contacts


def test_a_place_is_hidden_only_while_its_frame_is_fresh_and_the_way_to_it_is_seen():
    zone = {"action": "exclude", "frame": "post", "radius": 0.4, "frame_timeout": 0.3}
    parameters = {f"zones.a.{key}": value for key, value in zone.items()}
    loop = Loop(World(circles=[[2.0, 0.0, 0.2]]), parameters | {"zones.b.radius": 1.7} | BRAKE)
    for tick in range(20):
        place = (2.0, 0.001 * (tick % 2), 0.0)
        loop.supervisor.transform(Transform(loop.sim.time, "odom", "post", place, UPRIGHT), False)
        assert loop.tick((0.5, 0.0, 0.0)).state == "pass"
    report = loop.run((0.5, 0.0, 0.0), 1)[-1]
    assert report.zone == "b" and "zone a does nothing" in report.warnings[0]


def test_an_exclusion_keeps_to_its_sources_and_heights_and_a_wholly_hidden_sensor_is_no_fault():
    sources = {"scan_topics": ["scan"], "cloud_topics": ["cloud"], "range_topics": ["sonar"]}
    zone = {"action": "exclude", "radius": 1.0, "max_height": 0.5, "sources": ["cloud", "sonar"]}
    parameters = {f"zones.a.{key}": value for key, value in zone.items()}
    loop = Loop(World(), sources | parameters | {"zones.b.radius": 1.0, "zones.b.min_points": 1})
    points = np.array([[0.0, 0.7, 0.3]], np.float32)
    loop.sensors["cloud"] = lambda: Cloud(loop.sim.time, "base_link", points.copy())
    loop.sensors["sonar"] = lambda: Range(loop.sim.time, "base_link", 0.4, 0.02, 4.0, 0.5)
    report = loop.run((0.2, 0.0, 0.0), 0.3)[-1]
    assert report.state == "pass" and not len(report.points)
    points[0, 2] = 0.6
    assert loop.tick((0.2, 0.0, 0.0)).zone == "b"


def test_a_scan_that_is_hidden_whole_is_no_fault():
    ring = np.linspace(0, math.tau, 60)
    cage = World(circles=np.column_stack([np.cos(ring), np.sin(ring), np.full(60, 0.1)]))
    loop = Loop(cage, {"zones.a.action": "exclude", "zones.a.radius": 2.0})
    assert loop.tick((0.1, 0.0, 0.0)).state == "pass"


def test_a_dock_is_reached_at_creep_speed_and_left_again():
    loop = Loop(World(walls=CHARGER), DOCK | {"zones.near.radius": 0.25})
    reports = []
    while not loop.sim.contacts and len(reports) < 240:
        reports.append(loop.tick(AHEAD))
    [contact] = loop.sim.contacts
    assert contact.speed == pytest.approx(0.1, abs=0.01) and contact.y == pytest.approx(0, abs=1e-3)
    assert speeds(reports).max() > 0.9 and reports[-1].zone == "charger"
    assert states(reports) <= {"pass", "limited"}
    assert loop.run((-0.5, 0.0, 0.0), 6)[-1].command[0] < -0.2


@pytest.mark.parametrize(
    "world, more",
    [
        (World(walls=CHARGER), {"zones.charger.enabled": False}),
        (World(walls=CHARGER), {"zones.charger.frame": "lost"}),
        (World(walls=CHARGER, circles=[[2.8, 0.15, 0.04]]), {}),
    ],
    ids=["switched off", "not placed", "a foot in the way"],
)
def test_all_else_is_guarded_at_a_dock(world, more):
    loop = Loop(world, DOCK | BRAKE | more)
    loop.run(AHEAD, 10)
    assert not loop.sim.contacts and loop.sim.pose[0] > 2.45


def test_a_dock_is_an_obstacle_to_a_robot_that_is_too_fast():
    loop = Loop(World(walls=CHARGER), DOCK | BRAKE | {"zones.charger.enabled": False})
    while loop.sim.pose[0] < 2.35:
        loop.tick(AHEAD)
    change(loop, {"zones.charger.enabled": True})
    assert loop.sim.twist[0] > 0.3 and (loop.tick(AHEAD).points[:, 0] < 3.05).any()


def test_a_jump_of_the_odometry_does_not_make_a_post_part_of_the_load():
    loop = Loop(World(circles=[[-1.5, 0.0, 0.1]]), TRAILER | BRAKE)
    held = loop.run((-0.3, 0.0, 0.0), 8)[-1]
    read, x = loop.sim.odometry, loop.sim.pose[0]
    loop.odometry = lambda: replace(now := read(), pose=(now.pose[0] + 30.0, *now.pose[1:]))
    assert held.intervening and loop.run((-0.3, 0.0, 0.0), 3)[-1].intervening
    assert loop.sim.pose[0] > x - 0.01 and not loop.sim.contacts

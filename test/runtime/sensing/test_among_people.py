"""Slowing near people, and giving way to them."""

import math

import numpy as np
import pytest
from scenes import BRAKE, real, room
from supervised import AHEAD, Loop, states

from safety_filter_ros.sim import Crowd, GoalSeeker, Lidar, Robot, World

CARELESS = {"obstacles.slow_near_people": False}


def walking(*tracks):
    return Crowd.from_tracks({key: np.array(track, float) for key, track in enumerate(tracks)})


def seek(loop, goal, seconds):
    """The reports, and the least gap to anyone."""
    driver, sim, reports, gap = GoalSeeker(Robot(), goal), loop.sim, [], math.inf
    while sim.time < seconds:
        reports.append(loop.tick(driver(sim.pose, sim.twist)))
        for x, y, radius, *_ in sim.people():
            gap = min(gap, math.dist((x, y), sim.pose[:2]) - radius - sim.robot.radius)
    return reports, gap


@pytest.mark.parametrize("slows", [True, False])
def test_it_slows_beside_a_person_who_has_stopped(slows):
    person = walking([[0, 3.5, 2.8], [2, 3.5, 0.8], [20, 3.5, 0.8]])
    reports = real(World(crowd=person), BRAKE | ({} if slows else CARELESS)).run(AHEAD, 11.0)
    assert any(r.reason == "slowing for a person" and r.command[0] < 0.7 for r in reports) == slows
    assert reports[-1].state == "pass"


def test_it_gives_way_to_someone_who_would_walk_into_it():
    world = World(crowd=walking([[0, 10.0, 0.1], [12, -3.0, 0.1]]))
    loop = real(world)
    reports, gap = seek(loop, (8.0, 0.0), 12.0)
    assert gap > 0.4 and math.dist(loop.sim.pose[:2], (8.0, 0.0)) < 0.3
    first = next(report for report in reports if report.intervening)
    assert first.reason.startswith("giving way to a person") and first.cause.kind == "track"
    for parameters in CARELESS, BRAKE:
        assert seek(real(world, parameters), (8.0, 0.0), 8.0)[1] < 0.1


def test_it_gives_way_to_the_side_that_has_room():
    wall = [[-1.0, -0.5, 12.0, -0.5]]
    loop = real(World(walls=wall, crowd=walking([[0, 10.0, 0.05], [12, -3.0, 0.05]])))
    assert seek(loop, (8.0, 0.0), 8.0)[1] > 0.3
    assert min(y for _, y, _ in loop.poses) > -0.1


def test_someone_who_stops_beside_it_does_not_hold_it_there():
    loop = real(World(crowd=walking([[0, 0.0, 4.0], [3, 0.0, 0.65], [20, 0.0, 0.65]])))
    loop.run((0.0, 0.0, 0.0), 5.0)
    loop.run(AHEAD, 2.0)
    assert loop.sim.pose[0] > 0.5 and not loop.sim.contacts


def test_it_does_not_set_off_before_it_knows_whether_someone_near_is_walking():
    loop = Loop(World(crowd=walking([[0, -0.8, -0.7], [2, 1.6, 1.4]])))
    loop.run(AHEAD, 1.5)
    assert [contact.speed for contact in loop.sim.contacts] == [0.0]


def test_a_pillar_further_off_delays_no_start():
    assert states(Loop(room(4.0, circles=[(0.0, 2.0, 0.3)])).run(AHEAD, 1.0)) == {"pass"}


def test_the_edge_of_the_view_does_not_bend_a_track():
    """As on a Hokuyo, whose first and last beams never measure."""
    lidar = Lidar(726, math.radians(255))
    loop = real(room(3.0, crowd=walking([[0, 2.5, -0.6], [4, -2.5, -0.6]])), lidar=lidar)
    read = loop.sensors["scan"]

    def padded():
        if scan := read():
            scan.ranges[:44] = scan.ranges[-44:] = math.inf
        return scan

    loop.sensors["scan"] = padded
    tracks = np.vstack([report.tracks for report in loop.run((0.0, 0.0, 0.0), 3.0)][30:])
    assert tracks[-1, 0] < -0.5
    assert np.abs(tracks[:, 4]).max() < 0.2

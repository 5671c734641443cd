"""The sampler decides on a real base: few overrides, each with its bound or its own reason."""

import math

import numpy as np
import pytest
from robots import ROBOTS
from searches import first_tick
from supervised import AHEAD, Loop, speeds, states, wall_at

from safety_filter_ros import Circles
from safety_filter_ros.bench.soak.runs import ROBOTS as SOAK_ROBOTS
from safety_filter_ros.decision.result import Reason
from safety_filter_ros.decision.trajectories.layout import DIMENSION
from safety_filter_ros.decision.trajectories.sampler import hard_plan
from safety_filter_ros.runtime.configuration.files import load_preset
from safety_filter_ros.sim import Lidar, Robot, World

TURTLEBOT = Robot.from_parameters(load_preset("turtlebot4"))
POST = World(circles=np.array([[2.5, 0.0, 0.1]]))


@pytest.mark.parametrize("gap", [0.03, 0.04, 0.046, 0.05, 0.054, 0.06, 0.08, 0.11, 0.15])
@pytest.mark.parametrize("noise", [0.0, 0.01])
def test_case_55_it_drives_on_along_a_wall(gap, noise):
    y = TURTLEBOT.radius + gap
    loop = Loop(World(walls=[[-5, y, 20, y]]), robot=TURTLEBOT, lidar=Lidar(720, noise=noise))
    loop.run((0.3, 0.0, 0.0), 8.0)
    # Within three times the noise, returns reach the outline. Only a turn on the spot would help.
    way = 1.0 if gap <= 3 * noise else 1.6
    assert loop.sim.pose[0] > way and loop.sim.min_clearance > min(gap, 0.05) - 0.01


def test_a_command_passes_for_as_long_as_a_gentle_swerve_follows_it():
    def gap_at_the_first_override(mode):
        reports = Loop(POST, {"intervention": mode}).run(AHEAD, 3.5)
        return next(report.clearance for report in reports if report.intervening)

    assert gap_at_the_first_override("steer") < gap_at_the_first_override("brake") - 0.2


def test_an_override_carries_a_bound_that_fresh_draws_confirm():
    loop, bounded = Loop(wall_at(2.5)), 0
    for _ in range(80):
        report = loop.tick(AHEAD)
        if report.intervening and report.decision.grounds.is_exception:
            assert report.epsilon == 1
        elif report.intervening:
            bounded += 1
            gentle = report.decision.grounds is Reason.NO_GENTLE_BACKUP
            assert report.decision.backups == ("gentle" if gentle else "hard")
            assert loop.supervisor.filter.safe_rate(500) <= report.epsilon <= 0.2
    assert bounded > 20


@pytest.mark.parametrize("mode", ["steer", "brake"])
def test_a_replacement_never_reverses_or_speeds_up_and_zero_means_stop(mode):
    loop = Loop(POST, {"intervention": mode})
    reports = loop.run((0.6, 0.0, 0.0), 6.0)
    assert "intervene" in states(reports) and not loop.sim.contacts
    assert 0 <= speeds(reports).min() <= speeds(reports).max() <= 0.6
    assert {report.command for report in loop.run((0.0, 0.0, 0.0), 2.0)[-10:]} == {(0, 0, 0)}


def test_the_chosen_sample_passes_the_post():
    reports = Loop(POST).run(AHEAD, 4.0)
    courses = [report.decision.course() for report in reports if "steering" in report.reason]
    assert courses and np.hypot(*(courses[0] - (2.5, 0.0)).T).min() > 0.3


def test_a_standing_robots_first_scan_may_be_older_than_its_first_odometry():
    loop = Loop(POST)
    scan = loop.sim.scan()
    loop.sim.step(0.2)
    loop.sensors["scan"] = lambda: scan
    assert loop.tick(AHEAD).state == "pass"


def test_a_cars_search_for_backups_keeps_the_commanded_steering():
    car, wish = ROBOTS["car"], (1.0, 0.0, 0.3)
    tick = first_tick(car, wish, Circles([], []))
    problem, scene = tick.problem, tick.steering.hard_backups()
    for sample in np.random.default_rng(0).normal(size=(5, DIMENSION)):
        assert hard_plan(problem, scene, sample)[0] == pytest.approx(wish, abs=1e-5)


def test_a_holonomic_polygon_that_may_not_creep_sets_off_with_a_blind_rear():
    robot = SOAK_ROBOTS["omni"]["polygon"]
    lidar = Lidar(720, field_of_view=math.radians(270))
    loop = Loop(wall_at(6.0), {"creep_speed": 0.0}, robot, lidar=lidar)
    loop.run((0.6, 0.3, 0.0), 4.0)
    assert loop.sim.pose[0] > 1.0 and not loop.sim.contacts

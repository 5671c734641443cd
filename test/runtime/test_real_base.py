"""A base that is not the model: easing in, stopping, and noticing when it leaves its family."""

from dataclasses import replace

import numpy as np
import pytest
from supervised import AHEAD, ROBOT, Loop, speeds, states, wall_at

from safety_filter_ros.bench.barn.runs import JACKAL
from safety_filter_ros.runtime.configuration.files import load_preset
from safety_filter_ros.sim import Robot, World

STOP, SPIN = (0.0, 0.0, 0.0), (0.0, 0.0, 1.5)
EXACT = {
    "robot.lag": 0,
    "robot.latency_spread": 0,
    "robot.min_turn_gain": 1,
    "robot.max_turn_gain": 1,
}
LAGGING = replace(ROBOT, time_constant=0.15, latency=0.03)


@pytest.mark.parametrize("gentle", [0.0, 0.6])
@pytest.mark.parametrize("mode", ["brake", "backup"])
def test_the_defaults_cover_a_lagging_base_and_the_exact_model_does_not(mode, gentle):
    parameters = {"intervention": mode, "gentle_braking": gentle}
    loop = Loop(wall_at(2.0), parameters, real=LAGGING)
    assert "emergency" not in states(loop.run(AHEAD, 4.0)) and loop.sim.min_clearance > 0.04
    parameters |= EXACT | {"gentle_braking": 0}
    loop = Loop(wall_at(2.0), parameters, real=replace(LAGGING, time_constant=0.35))
    loop.run(AHEAD, 4.0)
    assert loop.sim.min_clearance < 0.03


def test_what_is_sent_is_the_first_command_of_the_verified_plan():
    loop = Loop(wall_at(2.0), real=LAGGING, odometry_noise=0.05)
    reports = loop.run((1.0, 0.0, 0.1), 2.2) + loop.run(None, 2.0)
    decided = [report for report in reports if report.decision]
    assert {"pass", "intervene", "idle"} <= states(decided)
    assert all(list(r.command[::2]) == r.decision.control.tolist() for r in decided)


def test_with_no_way_to_stop_or_a_blind_sensor_it_sends_zero_at_once():
    for trouble in "wall", "silence":
        loop = Loop(real=LAGGING)
        loop.run(AHEAD, 2.0)
        if trouble == "wall":
            loop.supervisor.reconfigure(loop.supervisor.settings.updated({"margin": 0.06}))
            loop.sensors["scan"] = lambda loop=loop: replace(
                loop.sim.scan(), ranges=np.full(720, 0.45)
            )
        else:
            loop.sensors.clear()
        first = next(report for report in loop.run(AHEAD, 1.0) if report.state != "pass")
        assert (first.state, first.command) == ("emergency" if trouble == "wall" else "fault", STOP)


def test_it_eases_in_early_and_hands_control_back_without_a_jump():
    loop = Loop(wall_at(3.5), {"intervention": "brake"}, real=LAGGING)
    reports = loop.run(AHEAD, 6.0)
    assert {report.command for report in reports if report.state == "pass"} == {AHEAD}
    assert next(report for report in reports if report.intervening).clearance > 1.0
    assert np.diff(speeds(reports)).min() > -0.08 and loop.sim.min_clearance < 0.08

    loop = Loop(
        World(circles=np.array([[1.0, 0.0, 0.02]])), {"intervention": "brake", "tracking": False}
    )
    reports = loop.run(AHEAD, 3.0)
    noise = np.random.default_rng(0)  # a scan that repeats exactly would be a frozen lidar
    loop.sensors["scan"] = lambda: replace(loop.sim.scan(), ranges=noise.normal(9.0, 0.005, 720))
    reports = reports[-1:] + loop.run(AHEAD, 2.0)
    assert np.diff(speeds(reports)).max() < 0.13 and reports[-1].command == AHEAD


def test_a_polygon_that_pushes_at_a_wall_keeps_room_to_turn():
    loop = Loop(wall_at(1.5), robot=JACKAL)
    loop.run(AHEAD, 8.0)
    loop.run(SPIN, 2.5)
    assert np.abs(np.array(loop.poses)[:, 2]).max() > 2.0 and loop.sim.min_clearance > 0.04


def test_a_halt_ends_even_if_the_odometry_never_slows():
    loop = Loop()
    loop.run(AHEAD, 1.5)
    loop.odometry = lambda: replace(loop.sim.odometry(), twist=AHEAD)
    assert STOP in [report.command for report in loop.run(None, 2.5)]


def test_sampling_after_the_answer_changes_no_decision():
    paths = []
    for samples in True, False:
        loop = Loop(World(circles=np.array([[1.5, 0.0, 0.2]])), {"intervention": "backup"})
        if not samples:
            loop.supervisor.sample = lambda report: report
        reports = loop.run(AHEAD, 3.0)
        assert (reports[0].safe_samples > 0) == samples and "intervene" in states(reports)
        paths.append(loop.poses)
    assert paths[0] == paths[1]


def exercised(loop):
    for _ in range(2):
        for command, seconds in (AHEAD, 2.0), (STOP, 2.5), (SPIN, 2.0), (STOP, 2.5):
            report = loop.run(command, seconds)[-1]
    return report.warnings


@pytest.mark.parametrize(
    "flaw, advice",
    [
        ({"max_decel": 0.5}, "about 0.50 m/s^2: lower robot.max_decel"),
        ({"latency": 0.3}, "raise robot.latency"),
        ({"time_constant": 1.0}, "raise robot.la"),
        ({"max_accel": 4.0}, "raise robot.max_accel"),
        ({"max_turn_accel": 0.8}, "lower robot.max_turn_accel"),
    ],
)
def test_a_base_outside_the_family_is_named_and_allowed_for(flaw, advice):
    loop = Loop(
        parameters={"intervention": "brake"}, real=replace(ROBOT, **flaw), odometry_noise=0.02
    )
    assert any(advice in warning for warning in exercised(loop))
    x, y, yaw = loop.sim.pose
    post = [x + 3 * np.cos(yaw), y + 3 * np.sin(yaw), 0.3]
    loop.supervisor.reset()  # which keeps what was learnt of the base
    loop.sim.world = World(circles=np.array([post]))
    loop.sim._gather()
    loop.run(AHEAD, 7.0)
    assert 0.02 < loop.sim.min_clearance < 0.15


def test_a_base_inside_the_family_gets_no_advice():
    assert exercised(Loop(real=LAGGING, odometry_noise=0.05)) == ()


def test_case_41_a_base_that_is_better_than_its_preset_gets_no_advice():
    told = Robot.from_parameters(load_preset("turtlebot4"))
    real = replace(told, max_decel=0.9, max_accel=0.9, latency=0.0, max_turn_accel=7.0)
    assert exercised(Loop(robot=told, real=real, odometry_noise=0.02)) == ()


def test_case_42_letting_go_is_an_ordinary_stop():
    loop = Loop()
    loop.run(AHEAD, 2.0)
    reports = loop.run(None, 3.0)
    assert states(reports) == {"pass", "idle"} and not any(r.intervening for r in reports)
    assert loop.sim.twist == STOP


def test_a_car_turns_away_from_a_pocket_that_it_could_not_drive_out_of():
    car = Robot.from_parameters(load_preset("f1tenth"))
    pocket = [[9, 0.7, 12, 0.7], [12, 0.7, 12, -0.7], [12, -0.7, 9, -0.7]]
    loop = Loop(World(walls=pocket), robot=car)
    reports = loop.run((3.0, 0.0, 0.0), 7.0)
    assert any(report.reason.startswith("keeping a way on") for report in reports)
    assert loop.sim.twist[0] > 2.5 and not loop.sim.contacts


def test_a_prepared_tick_decides_the_same_unless_news_came_between():
    plain, prepared = Loop(wall_at(2.0)), Loop(wall_at(2.0))
    command = prepared.supervisor.command

    def prepare_first(twist, now):
        prepared.supervisor.prepare(now)
        command(twist, now)

    prepared.supervisor.command = prepare_first
    for _ in range(50):
        assert plain.tick(AHEAD).command == prepared.tick(AHEAD).command
    supervisor, now = prepared.supervisor, prepared.sim.time
    supervisor.command(AHEAD, now)
    supervisor.reject("scan", "it is cut short", now)
    assert "cut short" in supervisor.tick(now).reason
    supervisor.sense("scan", prepared.sim.scan(), now)
    supervisor.command(AHEAD, now)
    command(AHEAD, now + 0.7)
    assert "stale" in supervisor.tick(now + 0.7).reason

"""Odometry that is wrong, and stamps that are."""

import math
from collections import deque
from dataclasses import replace

import numpy as np
import pytest
from scenes import BRAKE, STOP, TB4, box, real, room, warned
from supervised import AHEAD, ROBOT, states, wall_at

from safety_filter_ros.runtime.estimation.twist_check import TwistCheck
from safety_filter_ros.sim import RandomDriver, World

POSTS = World(
    walls=box(-2.5, -1.875, 2.5, 1.875), circles=[[1.2, 0.6, 0.1], [-1, -0.8, 0.1], [0, 1, 0.1]]
)


def delay(read, ticks):
    queue = deque([None] * ticks)
    return lambda: queue.append(read()) or queue.popleft()


@pytest.mark.parametrize("twist", ["zero", "halved", "odom_frame"])
def test_case_25_a_wrong_twist_gives_way_to_the_poses(twist):
    loop = real(wall_at(-4.0), BRAKE, start=(0.0, 0.0, 3.0), twist=twist)
    reports = loop.run(AHEAD, 7.0)
    assert 0.025 < loop.sim.min_clearance < 0.2 and warned(reports, "twist.linear disagrees")


@pytest.mark.parametrize(("share", "steps"), [(0.5, 7), (-1.0, 5)])
def test_in_a_hard_start_a_twist_that_may_only_lag_gives_way_to_faster_poses(share, steps):
    check = TwistCheck(False)
    for step in range(steps):
        time = 0.05 * step  # at 3 m/s^2, and the twist says a share of that speed
        speed, _, _ = check.checked(time, (1.5 * time**2, 0.0, 0.0), (share * 3 * time, 0.0, 0.0))
    assert speed == pytest.approx(3 * (time - 0.05)) and not check.warnings


def test_case_26_an_unsigned_twist_in_reverse():
    loop = real(wall_at(-0.6), BRAKE, TB4, twist="unsigned")
    loop.run((0.3, 0.0, 0.0), 1.5)
    reports = loop.run((-0.3, 0.0, 0.0), 6.0)
    assert 0.025 < loop.sim.min_clearance < 0.1 and warned(reports, "must be signed")


def test_a_good_twist_is_kept_through_noise_lag_and_jumps_of_the_pose():
    random, check, x, speeds = np.random.default_rng(0), TwistCheck(False), 0.0, deque([0.0] * 6, 6)
    for step in range(3000):
        speeds.append(float(np.clip(2 * math.sin(step / 60), -0.5, 1.0)))
        x += speeds[-1] / 50 + 0.15 * (step % 400 == 399)
        pose = x + random.normal(0, 0.003), 0.0, random.normal(0, 0.005)
        twist = np.mean(speeds) + random.normal(0, 0.02), 0.0, random.normal(0, 0.05)
        assert check.checked(step / 50 + random.normal(0, 0.002), pose, twist) == twist
    assert not check.warnings


def test_a_pose_that_never_moves_does_not_zero_the_speed():
    check = TwistCheck(False)
    twists = [check.checked(step / 20, (0.0, 0.0, 0.0), AHEAD) for step in range(20)]
    assert set(twists) == {AHEAD} and "pose stands still" in check.warnings[0]


@pytest.mark.parametrize("seed", range(3))
def test_case_27_odometry_whose_clock_is_behind(seed):
    loop, driver = real(POSTS, seed=seed, odometry_clock=0.3), RandomDriver(ROBOT, seed)
    loop.run(None, 0.5)
    reports = [loop.tick(driver(None, None)) for _ in range(300)]
    assert not loop.sim.contacts and loop.sim.distance > 2.0
    assert warned(reports, "synchronise the clock") and not warned(reports, "max_decel")
    assert math.dist(reports[-1].pose[:2], loop.poses[-2][:2]) < 0.06


def test_odometry_that_is_truly_late_is_not_taken_for_a_wrong_clock():
    loop, driver = real(POSTS), RandomDriver(ROBOT, 1)
    loop.odometry = delay(loop.sim.odometry, 6)
    reports = [loop.tick(driver(None, None)) for _ in range(300)]
    assert not loop.sim.contacts and warned(reports, "clock") and not warned(reports, "adds")


@pytest.mark.parametrize("sweep, at_end", [(0.12, False), (0.2, True)])
def test_case_28_each_beam_is_placed_by_its_own_time(sweep, at_end):
    loop = real(room(1.5, [[0.7, 0.5, 0.1]]), None, TB4, sweep_time=sweep, stamped_at_end=at_end)
    reports = []
    for command in (0.0, 0.0, 1.9), STOP, (0.3, 0.0, -1.9), (0.3, 0.0, 0.0), (0.3, 0.0, 0.0):
        reports += loop.run(command, 2.0)
    assert not any(len(report.tracks) for report in reports)
    assert "emergency" not in states(reports) and not loop.sim.contacts


def test_a_stamp_offset_places_a_scan_whose_stamp_is_early():
    errors = []
    for parameters in {}, {"sources.scan.stamp_offset": 0.15}:
        loop = real(wall_at(2.0), parameters)
        read = loop.sensors["scan"]
        loop.sensors["scan"] = lambda r=read: (s := r()) and replace(s, stamp=s.stamp - 0.15)
        errors.append(np.abs(loop.run((0.0, 0.0, 1.0), 2.0)[-1].points[:, 0] - 2.0).max())
    assert errors[0] > 0.2 and errors[1] < 0.03


@pytest.mark.parametrize("setting", ["sensor_timeout", "sources.scan.timeout"])
def test_case_40_a_late_slow_scan_names_the_timeout_that_would_do(setting):
    def faults(timeout):
        loop = real(room(), {setting: timeout})
        loop.sensors["scan"] = delay(
            lambda: None if round(loop.sim.time * 20) % 4 else loop.sim.scan(), 8
        )
        return {r.reason for r in loop.run((0.1, 0.0, 0.0), 3.0)[12:] if r.state == "fault"}

    assert {reason.rpartition(": ")[2] for reason in faults(0.5)} == {f"set {setting} to 0.7"}
    assert not faults(0.7)


def test_a_scan_that_stops_is_not_blamed_on_the_timeout():
    loop = real(room())
    loop.run(STOP, 1.0)
    loop.sensors.clear()
    reason = loop.run(STOP, 1.0)[-1].reason
    assert "scan is stale" in reason and "timeout" not in reason

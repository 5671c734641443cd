"""What keeps noisy odometry and ageing knowledge from spoiling a stop."""

import math

import numpy as np
import pytest
from robots import BOX, ROBOTS, drive, state_at, wall

from safety_filter_ros import Circles, DiffDrive, SafetyFilter
from safety_filter_ros.models.family import Family
from safety_filter_ros.runtime.estimation.estimator import Estimator
from safety_filter_ros.verify import plans, verifier
from safety_filter_ros.verify.margins import surroundings
from safety_filter_ros.verify.path import trace

ORIGIN = (0.0, 0.0, 0.0)


def clear_of(robot, motion, plan, circles, turn_error=0.0):
    geometry = surroundings(robot.footprint, ORIGIN, circles, 0.0, 50.0, turn_error).geometry
    return verifier.slack(robot.law, motion, plan, geometry, -math.inf) == 0


def test_a_plan_verified_with_a_turn_error_survives_that_error():
    robot = DiffDrive(max_speed=2.0, max_turn_rate=3.0, max_turn_accel=20.0, footprint=BOX)
    random, motion, spec = (
        np.random.default_rng(0),
        (2.0, 0.0, 0.0),
        plans.BackupSpec(45, 2, 1.0, 0.0),
    )
    verified, spoilt = {0.0: 0, 0.1: 0}, {0.0: 0, 0.1: 0}
    for _ in range(300):
        sample = np.array([-1.0, random.uniform(-0.1, 0.1)], np.float32)
        plan = plans.realise(robot.law, spec, motion, motion, sample)
        end = trace(robot.law, motion, plan, 0.0)[-1, :2]
        post = Circles([end + random.uniform(-0.5, 0.5, 2)], 0.0)
        wrong = not all(
            clear_of(robot, motion, plan * (1, 1, share), post) for share in (0.91, 1.09)
        )
        for turn_error in verified:
            if clear_of(robot, motion, plan, post, turn_error):
                verified[turn_error] += 1
                spoilt[turn_error] += wrong
    assert verified[0.1] > 100 and spoilt[0.1] == 0 < spoilt[0.0]


def test_a_turn_error_costs_a_straight_stop_nothing():
    robot = ROBOTS["polygon"]
    ends = [
        drive(safety, state_at(robot, 1.0), (1.0, 0.0, 0.0), wall(2.0), 40)[0]
        for safety in (SafetyFilter(robot, None, 757, "brake", turn_error=e) for e in (0.0, 0.2))
    ]
    np.testing.assert_allclose(*ends)


def test_a_swerve_goes_on_when_the_speed_reads_a_little_low():
    robot, spec = DiffDrive(), plans.BackupSpec(30, 2, 1.0, 0.0)
    swerve = np.array([(1.0, 0.0, 0.15 * step) for step in range(1, 7)])
    plan = plans.completed(robot.law, spec, (0.98, 0.0, 0.0), swerve, 0)
    np.testing.assert_allclose(plan[:6], 0.98 * swerve)


@pytest.mark.parametrize(
    "readings, believed",
    [([0.3], 0.8), ([0.3, 0.3], 0.3), ([0.3, 0.8, 0.3], 0.8), ([1.3], 0.89), ([1.3, 1.3], 1.3)],
)
def test_a_surprising_speed_must_be_read_twice_but_a_high_one_counts_in_part(readings, believed):
    estimator = Estimator(DiffDrive(), Family())
    for tick, speed in enumerate([0.8, *readings]):
        estimator.measured(0.05 * tick, (0.04 * tick, 0.0, 0.0), (speed, 0.0, 0.0))
    assert estimator.latest.motion[0] == pytest.approx(believed, abs=0.01)


@pytest.mark.parametrize("readings, believed", [([1.5], 1.0), ([0.5], 1.0), ([1.5, 1.5], 1.5)])
def test_a_surprising_turn_rate_must_be_read_twice(readings, believed):
    estimator = Estimator(DiffDrive(), Family())
    for tick, rate in enumerate([1.0, *readings]):
        estimator.measured(0.05 * tick, (0.0, 0.0, 0.05 * tick), (0.0, 0.0, rate))
    assert estimator.latest.motion[2] == pytest.approx(believed)


def test_an_emergency_grazes_a_post_rather_than_hit_a_wall_more_slowly():
    robot = DiffDrive(max_speed=2.0, max_decel=2.0, max_turn_rate=4.0, max_turn_accel=10.0)
    obstacles = wall(0.95)
    obstacles.discs = np.vstack([obstacles.discs, [[0.5, side, 0, 0] for side in (-0.22, 0.22)]])
    decision = SafetyFilter(robot, seed=0).step(state_at(robot, 2.0), (2.0, 0.0), obstacles)
    assert decision.status == "emergency" and abs(decision.control[1]) > 0.4


@pytest.mark.parametrize("doubt", ["unseen", "drift"])
def test_an_emergency_does_not_hit_a_wall_to_avoid_what_is_only_feared(doubt):
    robot = DiffDrive(footprint=BOX, max_turn_accel=10.0)
    along = np.arange(-1.0, 3.0, 0.02)
    obstacles = Circles(np.column_stack([along, np.full(len(along), -0.22)]), 0.0)
    feared = np.column_stack([along, 0.6 - 0.7 * along, np.full(len(along), 0.04)])
    feared = feared[feared[:, 1] > 0.0]
    if doubt == "unseen":
        obstacles.unseen = feared
    else:
        remembered = np.column_stack(
            [feared[:, :2] + (0.1, 0.15), np.full((len(feared), 2), (0, 0.2))]
        )
        obstacles.discs = np.vstack([obstacles.discs, remembered])
    safety = SafetyFilter(robot, margin=0.05, seed=0)
    _, decisions = drive(safety, state_at(robot, 1.0), (1.0, 0.0, 0.0), obstacles, 20)
    assert decisions[0].status == "emergency"
    assert min(decision.clearance for decision in decisions) > 0.045

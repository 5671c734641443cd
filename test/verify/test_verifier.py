"""The verifier and the models, against the simulator's own dynamics and geometry."""

import math

import numpy as np
import pytest
from robots import BASES, BOX, ROBOTS, simulated

from safety_filter_ros import Circles, DiffDrive, InputError, sim
from safety_filter_ros.models.footprint import PROBE_ERROR, Footprint
from safety_filter_ros.verify import plans, verifier
from safety_filter_ros.verify.margins import surroundings
from safety_filter_ros.verify.path import trace

MARGIN = 0.03


def slack(robot, motion, plan, circles, margin=0.0):
    geometry = surroundings(robot.footprint, (0.0, 0.0, 0.0), circles, margin, 50.0).geometry
    return verifier.slack(robot.law, motion, np.array(plan, float), geometry, -math.inf)


def random_plan(robot, speed, random):
    spec = plans.BackupSpec(20, len(robot.command_slots), 1.0, 0.0)
    first = robot.bound(tuple(random.uniform(-1.5, 1.5, 3).tolist()))
    sample = random.normal(0, 1, 4 * spec.width).astype(np.float32)
    return plans.realise(robot.law, spec, (speed, 0.0, 0.0), first, sample)


def played(robot, speed, plan, world):
    simulator = sim.Simulator(world, simulated(robot), speed=speed)
    for command in plan:
        simulator.command(tuple(command.tolist()))
        simulator.step(robot.dt)
    return simulator


@pytest.mark.parametrize("name", BASES)
def test_every_sampled_plan_ends_at_rest_where_the_simulator_ends(name):
    robot, random = ROBOTS[name], np.random.default_rng(0)
    for _ in range(50):
        plan = random_plan(robot, 1.0, random)
        end = trace(robot.law, (1.0, 0.0, 0.0), plan, 0.0)[-1]
        simulator = played(robot, 1.0, plan, sim.World())
        assert simulator.twist == pytest.approx((0, 0, 0), abs=1e-6)
        assert math.dist(simulator.pose[:2], end[:2]) < 0.005


@pytest.mark.parametrize("name", BASES)
def test_it_errs_on_the_safe_side_by_under_2_cm(name):
    robot, random, accepted = ROBOTS[name], np.random.default_rng(1), 0
    for _ in range(300):
        posts = random.uniform((0.5, -1.0, 0.0), (1.8, 1.0, 0.05), (4, 3))
        plan = random_plan(robot, 1.0, random)
        verdict = slack(robot, (1.0, 0.0, 0.0), plan, Circles(posts[:, :2], posts[:, 2]), MARGIN)
        clearance = played(robot, 1.0, plan, sim.World(circles=posts)).min_clearance
        accepted += verdict == 0
        assert clearance > MARGIN - 0.005 if verdict == 0 else clearance < MARGIN + 0.02
    assert 30 < accepted < 270


@pytest.mark.parametrize("name", ROBOTS)
def test_the_quick_rejection_drops_no_plan_that_the_verifier_accepts(name):
    robot, random, found = ROBOTS[name], np.random.default_rng(2), 0
    spec, motion = plans.BackupSpec(20, len(robot.command_slots), 1.0, 0.0), (1.0, 0.0, 0.0)
    for _ in range(40):
        posts = Circles(random.uniform((0.7, -0.6), (1.3, 0.6), (8, 2)), 0.02)
        geometry = surroundings(robot.footprint, (0.0, 0.0, 0.0), posts, 0.0, 50.0).geometry
        samples = random.normal(0, 1, (60, 4 * spec.width)).astype(np.float32)
        each = [plans.realise(robot.law, spec, motion, motion, sample) for sample in samples]
        safe = [plan for plan in each if slack(robot, motion, plan, posts) == 0]
        commands = np.array([motion])
        plan = plans.first_verified(robot.law, spec, motion, commands, samples, geometry, 0.0)
        np.testing.assert_array_equal(plan, safe[0] if safe else np.zeros((0, 3)))
        found += bool(safe)
    assert found > 5


def test_a_plan_that_does_not_end_at_rest_or_holds_nan_is_refused():
    robot, nothing = ROBOTS["diff_drive"], Circles([], [])
    assert slack(robot, (0.1, 0.0, 0.0), [(0, 0, 0)], nothing) == 0
    assert slack(robot, (0.2, 0.0, 0.0), [(0, 0, 0)], nothing) < 0
    assert slack(ROBOTS["unicycle"], (0.0, 0.0, 0.0), [(0, 0, math.nan)], nothing) < 0


def test_a_pole_between_two_steps_is_found():
    robot = DiffDrive(0.5, max_speed=2.0, max_decel=4.0, radius=0.05)
    plan = [(2, 0, 0), (0, 0, 0)]
    assert slack(robot, (2.0, 0.0, 0.0), plan, Circles([[0.5, 0.0]], 0.01)) < 0
    assert slack(robot, (2.0, 0.0, 0.0), plan, Circles([[0.5, 0.07]], 0.01)) == 0


def test_a_corner_that_swings_on_the_spot_is_checked():
    robot = ROBOTS["polygon"]
    turn = [(0, 0, 1.5)] * 15 + [(0, 0, 0)] * 5
    assert slack(robot, (0.0, 0.0, 0.0), turn, Circles([[0.0, 0.32]], 0.0)) < 0
    assert slack(robot, (0.0, 0.0, 0.0), turn, Circles([[0.0, 0.36]], 0.0)) == 0


def test_a_walker_counts_only_while_the_robot_moves_and_its_doubt_grows():
    robot, cruising = ROBOTS["diff_drive"], (1.0, 0.0, 0.0)
    brake = [(0, 0, 0)] * 30  # at rest after 1 s, at x = 0.5

    def walker(y, speed, uncertainty=0.0):
        return Circles([[0.5, y]], 0.2, [[0.0, speed]], uncertainty)

    assert slack(robot, cruising, brake, walker(-1.0, 1.0)) < 0
    assert slack(robot, cruising, brake, walker(-1.6, 1.0)) == 0
    assert slack(robot, cruising, brake, walker(-1.6, 1.0, uncertainty=0.5)) < 0
    assert slack(robot, cruising, brake, walker(0.0, 5.0)) < 0  # it also stays where it is


@pytest.mark.parametrize(
    "corners", [BOX, [[0.5, 0], [-0.3, 0.4], [-0.1, 0], [-0.3, -0.4]]], ids=["box", "arrow"]
)
def test_the_samplers_circles_match_the_outline(corners):
    footprint = Footprint(0.0, corners)
    points = np.random.default_rng(0).uniform(-0.7, 0.7, (3000, 2))
    points = points[footprint.distances(points) > 0]
    centres, radii = footprint.probes[:, :2], footprint.probes[:, 2]
    rough = (np.linalg.norm(points[:, None] - centres, axis=2) - radii).min(1)
    assert np.abs(rough - footprint.distances(points)).max() < 2 * PROBE_ERROR


@pytest.mark.parametrize(
    "corners, cause",
    [
        ([[0, 0], [1, 1]], "3 to 128 corners"),
        ([[0, 0], [1, 1], [1, 0], [0, 1]], "crosses itself"),
        ([[0, 0], [1, 1], [2, 2]], "no area"),
        ([[0, 0], [1, 0], [0, math.nan]], "not finite"),
    ],
)
def test_a_bad_footprint_is_refused(corners, cause):
    with pytest.raises(InputError, match=cause):
        DiffDrive(footprint=corners)

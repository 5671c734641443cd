"""The fast verifier against the plain one."""

import math

import numpy as np
import pytest
from robots import ROBOTS

from safety_filter_ros import Circles
from safety_filter_ros.verify import plans, reference, verifier
from safety_filter_ros.verify.margins import surroundings


def random_case(robot, random):
    def command():
        return robot.bound(tuple(random.uniform(-1.5, 1.5, 3).tolist()))

    motion = robot.law.respond((random.uniform(0, 1), 0.0, 0.0), command())
    spec = plans.BackupSpec(int(random.integers(8, 16)), len(robot.command_slots), 1.0, 0.0)
    sample = random.normal(0, 1, 4 * spec.width).astype(np.float32)
    plan = plans.realise(robot.law, spec, motion, command(), sample)
    posts = random.uniform((-0.4, -0.8, 0.0), (1.2, 0.8, 0.05), (3, 3))
    velocities = random.normal(0, 1, (3, 2)) * (random.random((3, 1)) < 0.2)
    obstacles = Circles(posts[:, :2], posts[:, 2], velocities, 0.1)
    limits = random.choice([0.0, 0.05]), random.choice([0.9, 50.0]), random.choice([0.0, 0.1])
    return motion, plan, surroundings(robot.footprint, (0.0, 0.0, 0.0), obstacles, *limits).geometry


@pytest.mark.parametrize("name", ROBOTS)
def test_the_fast_verifier_never_accepts_what_the_plain_one_rejects(name):
    robot, random, accepted, needless = ROBOTS[name], np.random.default_rng(0), 0, 0
    for _ in range(400):
        motion, plan, geometry = random_case(robot, random)
        slack = verifier.slack(robot.law, motion, plan, geometry, -math.inf)
        if (
            0 < -slack < geometry.discs[:, 2].min(initial=1) - 1e-6
        ):  # shrink the obstacles until it just passes, where a slip would show
            geometry.discs[:, 2] += slack - 1e-9
            geometry.moving[:, 2] += slack - 1e-9
        before = geometry.discs.copy()
        fast = verifier.slack(robot.law, motion, plan, geometry, 0.0) == 0
        plain = reference.is_safe(robot.law, motion, plan, geometry)
        assert plain or not fast
        np.testing.assert_array_equal(geometry.discs, before)
        accepted, needless = accepted + fast, needless + (plain and not fast)
    assert 100 < accepted < 380 and needless < 40

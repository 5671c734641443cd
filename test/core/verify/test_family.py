"""A plan that is verified for a family must hold on each of its bases, wheel by wheel."""

import math

import numpy as np
import pytest
from robots import BASES, ROBOTS

from safety_filter_ros import Circles
from safety_filter_ros.core.verify import plans, verifier
from safety_filter_ros.core.verify.corners import Bases
from safety_filter_ros.core.verify.margins import surroundings
from safety_filter_ros.models.family import Family

ORIGIN, MARGIN, STEP = (0.0, 0.0, 0.0), 0.05, 0.005


def family_of(robot):
    law, curvature = robot.law, getattr(robot.law, "max_curvature", 0.0)
    turning = law.max_steering_rate / law.wheelbase if curvature else law.max_turn_accel
    return Family(0.02, 0.1, 0.15, 0.75, 1.1, law.max_accel, law.max_decel, turning, 0.0, curvature)


def driven(robot, family, motion, plan, random):
    """The poses of one base, often an extreme one, from when the plan may first act."""

    def drawn(low, high):
        return random.choice([low, high, random.uniform(low, high)])

    delay, lag = drawn(family.earliest, family.latest), drawn(STEP, family.lag)
    gain, strength = drawn(family.min_turn_gain, family.max_turn_gain), drawn(1.0, 3.0)
    limits = strength * np.array([family.max_decel, family.max_decel, family.max_turn_accel])
    wheels = np.array([[1, 1, 1], [1, -1, 1], [1, 1, -1], [1, -1, -1]])
    shared = not family.max_curvature and random.random() < 0.7
    commands = [robot.twist(motion), *map(tuple, plan), ORIGIN]
    velocity, (x, y, yaw), time = np.array(motion), ORIGIN, 0.0
    while time < len(plan) * robot.dt + 2.5:
        index = min(math.floor((time - delay) / robot.dt) + 1, len(commands) - 1)
        effort = (robot.motion_of(commands[max(index, 0)]) - velocity) / (lag * limits)
        effort = wheels.T @ (wheels @ effort).clip(-1, 1) / 4 if shared else effort.clip(-1, 1)
        change = effort * limits
        rising = change[:2] * velocity[:2] >= 0
        change[:2] = np.where(
            rising, change[:2].clip(-family.max_accel, family.max_accel), change[:2]
        )
        velocity, time = velocity + change * STEP, time + STEP
        forward, sideways, turn = robot.twist(velocity)
        x += STEP * (forward * math.cos(yaw) - sideways * math.sin(yaw))
        y += STEP * (forward * math.sin(yaw) + sideways * math.cos(yaw))
        yaw += STEP * turn * gain
        yield x, y, yaw


@pytest.mark.parametrize("name", BASES)
def test_no_base_of_the_family_loses_over_2_cm_of_the_margin(name):
    robot, random, worst, on_the_model = ROBOTS[name], np.random.default_rng(0), [], []
    family, spec = family_of(robot), plans.BackupSpec(15, len(robot.command_slots), 0.85, 0.0)
    for case in range(30):
        command, first = (robot.bound(tuple(random.uniform(-1, 1.3, 3).tolist())) for _ in "ab")
        motion = robot.motion_of(command)
        sample = random.normal(0, 0.7, 4 * spec.width).astype(np.float32)
        plan = plans.realise(robot.law, spec, motion, first, sample)[: None if case % 2 else 1]
        bases = Bases(family, 0.0, ORIGIN, motion, np.array([[-1.0, *command]]))

        def accepted(point, bases, motion=motion, plan=plan):
            geometry = surroundings(
                robot.footprint, ORIGIN, Circles([point], 0.0), MARGIN, 50
            ).geometry
            clear = robot.footprint.distances(point[None])[0] > MARGIN
            return clear and not verifier.slack(
                robot.law, motion, plan, geometry._replace(bases=bases), 0.0
            )

        points = random.uniform(-0.9, 1.2, (300, 2))
        kept, naive = (points[[accepted(p, b) for p in points]] for b in (bases, Bases()))
        for _ in range(2):
            poses = list(driven(robot, family, motion, plan, random))[::8]
            for found, among in (worst, kept), (on_the_model, naive):
                found.append(min((gap(robot, pose, among) for pose in poses), default=1))
    assert min(worst) > MARGIN - 0.02 and np.median(worst) < MARGIN + 0.1
    assert min(on_the_model) < 0


@pytest.mark.parametrize(
    "motion, lag", [((0.5, 0.0, 0.0), 1e4), ((0.5, 0.0, math.nan), 0.15)], ids=["endless", "nan"]
)
def test_a_stop_that_cannot_be_traced_to_rest_is_refused_even_in_the_open(motion, lag):
    robot = ROBOTS[BASES[0]]
    far = Circles([[40.0, 40.0]], 0.0)
    geometry = surroundings(robot.footprint, ORIGIN, far, MARGIN, 1e4).geometry

    def slack(motion, lag):
        family = family_of(robot)._replace(lag=lag)
        bases = Bases(family, 0.0, ORIGIN, motion, np.array([[-1.0, 0.5, 0.0, 0.0]]))
        return verifier.slack(
            robot.law, motion, np.zeros((1, 3)), geometry._replace(bases=bases), 0.0
        )

    assert slack((0.5, 0.0, 1e-17), 0.15) == 0
    assert slack(motion, lag) < 0


def gap(robot, pose, points):
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    local = (points - pose[:2]) @ np.array([[cos, -sin], [sin, cos]])
    return robot.footprint.distances(local).min(initial=1.0)

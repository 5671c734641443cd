"""A plan that is verified for a family must hold on each of its bases, wheel by wheel.

FAMILY_DRAWS in the environment sets how many cases the property test draws.
"""

import math
import os

import numpy as np
import pytest
import shapely
from robots import BASES, FORKLIFT, ROBOTS

from safety_filter_ros import Car, Circles, DiffDrive, Omni
from safety_filter_ros.models.family import Family
from safety_filter_ros.verify import plans, reference, verifier
from safety_filter_ros.verify.margins import surroundings
from safety_filter_ros.verify.tube import Bases

ORIGIN, MARGIN, STEP, DT = (0.0, 0.0, 0.0), 0.05, 0.0025, 0.05
LOSS = 0.01  # m of the margin, for the ends of a lag and for motors that are shared
DRAWS, DRAWS_A_PLAN = int(os.environ.get("FAMILY_DRAWS", 3000)), 20
WHEELS = np.array([[1, 1, 1], [1, -1, 1], [1, 1, -1], [1, -1, -1]])


def outline(random):
    """A forklift, a thin bar that may lie off the centre, or a star with deep notches."""
    if (kind := random.integers(3)) == 0:
        return np.array(FORKLIFT) * random.uniform(0.4, 1.0)
    if kind == 1:
        corners = np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]]) * random.uniform(0.01, (0.8, 0.1))
        return (corners + random.uniform(-0.4, 0.4, 2))[:, :: random.choice([1, -1])]
    count = 2 * random.integers(2, 6)
    radii = np.where(np.arange(count) % 2, 0.05, random.uniform(0.2, 1.0, count))
    angles = np.linspace(0, math.tau, count, endpoint=False)
    return radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])


def drawn_case(random, late):
    """A robot that has long been sent one command, its family, and a plan from there."""
    limits = {"max_accel": random.uniform(0.5, 4), "max_decel": random.uniform(0.8, 3)}
    kind = random.choice([DiffDrive, DiffDrive, Omni, Car])
    limits |= {} if kind is Car else {"max_turn_accel": random.uniform(2, 10)}
    robot = kind(DT, footprint=outline(random), **limits)
    law, curvature = robot.law, getattr(robot.law, "max_curvature", 0.0)
    turning = law.max_steering_rate / law.wheelbase if curvature else law.max_turn_accel
    delays, gains = np.sort(random.uniform(0, 0.15, 2)), random.uniform((0.7, 1.0), (1.0, 1.2))
    rates = law.max_accel, law.max_decel, turning
    family = Family(*delays, random.uniform(0, 0.25), *gains, *rates, 0.0, curvature)
    command, first = (robot.bound(tuple(random.uniform(-1, 1.5, 3).tolist())) for _ in "ab")
    motion = robot.motion_of(command)
    spec = plans.BackupSpec(int(robot.stopping_time / DT) + 4, len(robot.command_slots), 0.85, 0.0)
    sample = random.normal(0, 0.7, 4 * spec.width).astype(np.float32)
    plan = plans.realise(law, spec, motion, first, sample)[: random.choice([1, None])]
    bases = Bases(family, 0.0, ORIGIN, motion, np.array([[-1.0, *command]]))
    return robot, bases._replace(late=late) if late else bases, plan


def driven(robot, bases, plan, late, random, count):
    """The poses (steps, count, 3) of many bases, often extreme ones, once the plan may act."""
    family = bases.family

    def drawn(low, high, shape=count):
        return low + (high - low) * random.uniform(-1, 2, shape).clip(0, 1)

    delay, lag = drawn(family.earliest, family.latest), drawn(STEP, max(family.lag, STEP))[:, None]
    gain, strength = drawn(family.min_turn_gain, family.max_turn_gain), drawn(1.0, 3.0)[:, None]
    limits = strength * [family.max_decel, family.max_decel, family.max_turn_accel]
    shared = (random.random((count, 1)) < 0.7) & (not family.max_curvature)
    targets = np.array([bases.motion, *(robot.motion_of(tuple(row)) for row in plan), ORIGIN])
    sent = np.arange(len(plan) + 1)[:, None] * DT + drawn(0.0, late)
    sent[0] = 0.0
    velocity, pose, poses, time = np.tile(bases.motion, (count, 1)), np.zeros((count, 3)), [], 0.0
    while (
        time < len(plan) * DT + 0.3
        or np.abs(velocity[:, : 2 + (not family.max_curvature)]).max() > 2e-3
    ):
        effort = (targets[(sent + delay <= time + STEP / 2).sum(0)] - velocity) / (lag * limits)
        together = (effort @ WHEELS.T).clip(-1, 1) @ WHEELS / 4
        change = np.where(shared, together, effort.clip(-1, 1)) * limits
        rising = change[:, :2] * velocity[:, :2] >= 0
        slowly = change[:, :2].clip(-family.max_accel, family.max_accel)
        change[:, :2] = np.where(rising, slowly, change[:, :2])
        forward, sideways, turn = (velocity + change * STEP / 2).T
        velocity, time = velocity + change * STEP, time + STEP
        turn = turn * gain * (forward if family.max_curvature else 1.0)
        step = (forward + 1j * sideways) * np.exp(1j * (pose[:, 2] + turn * STEP / 2))
        pose = pose + STEP * np.column_stack([step.real, step.imag, turn])
        if time >= family.earliest:
            poses.append(pose)
    return np.array(poses)


def accepted(robot, bases, plan, point, check=None):
    geometry = surroundings(robot.footprint, ORIGIN, Circles([point], 0.0), MARGIN, 50).geometry
    geometry = geometry._replace(bases=bases)
    if check:
        geometry.discs[:, 2] -= 0.004  # it integrates the velocities' bounds in finer steps
        return check(robot.law, bases.motion, plan, geometry)
    return verifier.slack(robot.law, bases.motion, plan, geometry, 0.0) == 0


def beside_a_corner(robot, poses, away, random):
    """A point `away` from a corner of the outline at one of `poses`, often the last."""
    x, y, yaw = poses[min(int(random.uniform(0, 1.5) * len(poses)), len(poses) - 1)]
    corner = complex(*random.choice(robot.footprint.vertices))
    point = complex(x, y) + corner * np.exp(1j * yaw) + away * np.exp(1j * random.uniform(0, 7))
    return np.array([point.real, point.imag])


def beyond_all(robot, poses, away, random):
    """A point `away` from the corner that gets furthest in some direction, and its poses."""
    turned = np.exp(1j * poses[..., 2:]) * (robot.footprint.vertices @ (1, 1j))
    corners, direction = (
        poses[..., :1] + 1j * poses[..., 1:2] + turned,
        np.exp(7j * random.random()),
    )
    furthest = np.unravel_index((corners / direction).real.argmax(), corners.shape)
    point = corners[furthest] + away * direction
    return np.array([point.real, point.imag]), poses[:, furthest[1]]


def least_gap(robot, poses, point):
    seen = (complex(*point) - poses[:, 0] - 1j * poses[:, 1]) * np.exp(-1j * poses[:, 2])
    body = shapely.Polygon(robot.footprint.vertices)
    return shapely.distance(body, shapely.LineString(np.column_stack([seen.real, seen.imag])))


@pytest.mark.parametrize("late", [0.0, DT], ids=["on time", "late"])
def test_an_accepted_plan_keeps_the_margin_on_every_base_and_outline(late):
    random, gaps = np.random.default_rng([DRAWS, int(late > 0)]), []
    for _ in range(DRAWS // (2 * DRAWS_A_PLAN)):
        robot, bases, plan = drawn_case(random, late)
        everyones = driven(robot, bases, plan, late, random, DRAWS_A_PLAN)
        for index, away in enumerate(random.uniform(0.0, 0.1, DRAWS_A_PLAN)):
            point, poses = (
                beside_a_corner(robot, everyones[:, index], away, random),
                everyones[:, index],
            )
            if index % 4 == 0:
                point, poses = beyond_all(robot, everyones, away, random)
            clear_now = robot.footprint.distances(point[None])[0] > MARGIN + 0.003
            if clear_now and accepted(robot, bases, plan, point):
                gaps.append(least_gap(robot, poses, point))
    print(f"{len(gaps)} accepted; the least gaps are {np.sort(gaps)[:5].round(4)}")
    assert min(gaps) > MARGIN - LOSS
    assert len(gaps) > 0.02 * DRAWS and min(gaps) < MARGIN + 0.02


def test_an_axis_shares_the_motors_with_a_base_that_obeys_the_other_command():
    """One of these bases comes within 2.1 cm of the point."""
    corners = [
        [-0.591, -0.394],
        [0.394, -0.394],
        [0.394, -0.325],
        [1.528, -0.325],
        [1.528, -0.227],
        [0.394, -0.227],
        [0.394, 0.227],
        [1.528, 0.227],
        [1.528, 0.325],
        [0.394, 0.325],
        [0.394, 0.394],
        [-0.591, 0.394],
    ]
    robot = Omni(DT, footprint=corners, max_accel=3.75, max_decel=2.35, max_turn_accel=8.59)
    family = Family(0.0063, 0.054, 0.0065, 0.74, 1.186, 3.75, 2.35, 8.59, 0.0, 0.0)
    motion, plan = (-0.739, 0.36, 1.284), np.array([[0.12, -0.862, 0.528]])
    bases = Bases(family, 0.0, ORIGIN, motion, np.array([[-1.0, *motion]]), DT)
    assert not accepted(robot, bases, plan, np.array([1.002, 1.045]))
    assert accepted(robot, bases, plan, np.array([1.3, 1.4]))


def test_the_fast_verifier_never_accepts_what_the_plain_one_rejects_on_a_family():
    random, verdicts = np.random.default_rng(0), []
    while len(verdicts) < 20:
        robot, bases, plan = drawn_case(random, DT)
        bases = bases._replace(family=bases.family._replace(lag=0.05))
        inside = beside_a_corner(robot, driven(robot, bases, plan, DT, random, 1)[:, 0], 0, random)
        outside = 3 * inside / max(np.hypot(*inside), 0.1) + inside
        if not accepted(robot, bases, plan, outside):
            continue
        for _ in range(12):  # to the edge of what is accepted, where a slip would show
            middle = (inside + outside) / 2
            inside, outside = (
                (inside, middle) if accepted(robot, bases, plan, middle) else (middle, outside)
            )
        assert accepted(robot, bases, plan, outside, reference.is_safe)
        nearer = outside * (1 - 0.1 / np.hypot(*outside))
        verdicts.append(accepted(robot, bases, plan, nearer, reference.is_safe))
    assert verdicts.count(False) >= 10  # so the edge is seldom 10 cm too far out


@pytest.mark.parametrize(
    "motion, lag", [((0.5, 0.0, 0.0), 1e4), ((0.5, 0.0, math.nan), 0.15)], ids=["endless", "nan"]
)
def test_a_stop_that_cannot_be_traced_to_rest_is_refused_even_in_the_open(motion, lag):
    robot = ROBOTS[BASES[0]]
    far = Circles([[40.0, 40.0]], 0.0)
    geometry = surroundings(robot.footprint, ORIGIN, far, MARGIN, 1e4).geometry

    def slack(motion, lag):
        family = Family(0.02, 0.1, lag, 0.75, 1.1)
        bases = Bases(family, 0.0, ORIGIN, motion, np.array([[-1.0, 0.5, 0.0, 0.0]]))
        return verifier.slack(
            robot.law, motion, np.zeros((1, 3)), geometry._replace(bases=bases), 0.0
        )

    assert slack((0.5, 0.0, 1e-17), 0.15) == 0
    assert slack(motion, lag) < 0

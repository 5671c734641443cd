"""Field cases 57 to 66: with exact sensing, nothing that the verifier is told may be false."""

import math
from dataclasses import replace

import numpy as np
import pytest
from nav2_files import nav2_file
from scenes import BRAKE, HUSKY, JACKAL, STOP, TB4, box, edited
from supervised import AHEAD, BACK, Loop, speeds, states, wall_at

from safety_filter_ros import InputError
from safety_filter_ros.models.family import Family, bounds_after
from safety_filter_ros.obstacles.readings import Transform
from safety_filter_ros.runtime.configuration.files import load_preset
from safety_filter_ros.runtime.nav2.conversion import convert
from safety_filter_ros.runtime.settings import Settings
from safety_filter_ros.runtime.supervisor import Supervisor
from safety_filter_ros.sim import GoalSeeker, Lidar, Robot, World
from safety_filter_ros.sim.base import STEERING
from safety_filter_ros.verify.tube import HIGH, Bases, tube_of

CREEP, MARGIN = 0.1, 0.05
KEPT = MARGIN - 0.005  # the leeway of a robot that is right at its margin, and a lag's tail
WAFFLE = Robot.from_parameters(load_preset("turtlebot3_waffle"))
FRONT_HALF = Lidar(360, math.pi)


def change(loop, parameters):
    loop.supervisor.reconfigure(loop.supervisor.settings.updated(parameters))


def top_speed(loop):
    return np.hypot(*np.diff(np.array(loop.poses)[:, :2], axis=0).T).max() / 0.05


@pytest.mark.parametrize("heading", [0.0, math.pi / 4, math.pi / 2, 0.3])
@pytest.mark.parametrize("robot", [JACKAL, HUSKY], ids=["jackal", "husky"])
def test_case_57_a_straight_edge_only_creeps_into_unseen_space(robot, heading):
    loop = Loop(robot=robot, lidar=Lidar(540, math.radians(270)), start=(0.0, 0.0, heading))
    reports = loop.run((-1.0, 0.0, 0.0), 5.0)
    assert speeds(reports) == pytest.approx(-CREEP) and top_speed(loop) <= CREEP + 1e-6
    assert loop.sim.distance > 0.45 and states(reports) == {"limited"}


def test_a_robot_that_reverses_past_where_it_began_has_slowed_to_a_creep_by_then():
    loop = Loop(robot=JACKAL, real=replace(JACKAL, time_constant=0.15), lidar=FRONT_HALF)
    loop.run((0.5, 0.0, 0.0), 1.2)
    reports, x = loop.run((-2.0, 0.0, 0.0), 7.0), np.array(loop.poses)[:, 0]
    assert speeds(reports).min() < -0.5 and "emergency" not in states(reports)
    assert x[-1] < -0.2 and -np.diff(x)[x[:-1] < 0].min() / 0.05 < 1.1 * CREEP


def two_lidars(world):
    loop = Loop(world, {"scan_topics": ["scan", "rear"]}, lidar=FRONT_HALF)
    rear = replace(FRONT_HALF, mount=(0.0, 0.0, math.pi), frame="rear")
    loop.supervisor.transform(Transform(0, "base_link", "rear", (0, 0, 0), (0, 0, 1, 0)), True)
    sim = loop.sim
    loop.sensors["rear"] = lambda: rear.scan(sim.time, sim.pose, world.circles, world.walls, None)
    return loop


@pytest.mark.parametrize("wait", [0.0, 60.0])
def test_case_58_a_source_that_is_switched_off_takes_its_view_along(wait):
    loop = two_lidars(World(circles=[[-1.5, 0.0, 0.1]]))
    assert loop.run(BACK, 0.2)[-1].state == "pass"
    loop.run(STOP, 1.0)
    change(loop, {"sources.rear.enabled": False})
    loop.run(None, wait)
    assert speeds(loop.run((-0.8, 0.0, 0.0), 3.0)) == pytest.approx(-CREEP)
    change(loop, {"sources.rear.enabled": True})
    assert speeds(loop.run(BACK, 5.0)).min() == -0.5 and loop.sim.min_clearance > KEPT


def test_a_view_expires_although_no_other_comes():
    loop = Loop(parameters={"sources.scan.required": False, "map_topic": ""})
    loop.run(STOP, 0.5)
    change(loop, {"sources.scan.enabled": False})
    assert speeds(loop.run(AHEAD, 40.0)) == pytest.approx(CREEP) and loop.sim.pose[0] > 3.9


def behind_nav2(parameters, world):
    loop = Loop(world, robot=WAFFLE)
    loop.supervisor = Supervisor(Settings.from_parameters(parameters), real_time=False)
    loop.supervisor.transform(loop.sim.lidar_transform(), True)
    frame = loop.supervisor.settings.base_frame
    loop.supervisor.transform(Transform(0, frame, "base_link", (0, 0, 0), (0, 0, 0, 1)), True)
    return loop


@pytest.mark.parametrize("preset", ["turtlebot3_waffle", None])
@pytest.mark.parametrize("source", ["own", "public"])
def test_case_60_nav2s_circle_hides_nothing(request, tmp_path, source, preset):
    if source == "public":
        path = request.getfixturevalue("data") / "nav2" / "nav2_jazzy.yaml"
    else:
        changes = ("robot_radius: 0.25", "robot_radius: 0.22"), ("[Slow, Body]", "[Body]")
        path = nav2_file(tmp_path, *changes)
    parameters = convert(path, preset and load_preset(preset)).parameters
    loop = behind_nav2(parameters, World(circles=[[0.077 + 0.07 + 0.03, 0.0, 0.03]]))
    report = loop.run((0.2, 0.0, 0.0), 3.0)[-1]
    assert loop.sim.min_clearance > MARGIN and "overlaps" in report.reason
    assert loop.run((-0.2, 0.0, 0.0), 4.0)[-1].state == "pass" and loop.sim.pose[0] < -0.4


@pytest.mark.parametrize("chassis, sees_itself", [("", False), (0.12, False), (0, True)])
def test_only_returns_within_the_chassis_are_the_robots_own(chassis, sees_itself):
    loop = Loop(parameters={"robot.chassis": chassis})
    read = loop.sensors["scan"]

    def with_a_mast():
        (scan := read()).ranges[355:365] = 0.1
        return scan

    loop.sensors["scan"] = with_a_mast
    report = loop.run(AHEAD, 0.5)[-1]
    assert ("robot.chassis" in report.reason) == sees_itself == (report.command == STOP)


def test_with_no_chassis_known_a_thin_mast_is_still_the_robots_own():
    loop = Loop(parameters={"robot.chassis": 0})
    edited(loop, lambda ranges: np.where(np.arange(720) // 2 == 200, 0.1, ranges))
    assert states(loop.run(AHEAD, 1.0)) == {"pass"}


@pytest.mark.parametrize(
    "chassis, cause",
    [
        (0.3, "robot.chassis sticks out"),
        (-1, "robot.chassis must be a radius"),
        ("round", "robot.chassis must be a radius"),
        ("[[0, 0], [0.1, 0.1], [0.1, 0], [0, 0.1]]", "robot.chassis crosses itself"),
    ],
)
def test_a_bad_chassis_is_named(chassis, cause):
    with pytest.raises(InputError, match=cause):
        Loop(parameters={"robot.chassis": chassis})


BIG_CAR = Robot(
    "car",
    footprint=[[2.4, 0.6], [-0.6, 0.6], [-0.6, -0.6], [2.4, -0.6]],
    wheelbase=1.8,
    min_turning_radius=1.5,
    max_steering_rate=0.3,
)


@pytest.mark.parametrize("gap", [0.1, 0.25])
@pytest.mark.parametrize("told_before", [True, False], ids=["stopped at lock", "at boot"])
def test_case_61_a_car_at_rest_may_have_its_wheels_turned(gap, told_before):
    loop = Loop(robot=BIG_CAR)
    loop.sim._base.holds_steering = True
    if told_before:
        loop.run((0.2, 0.0, 0.2 / 1.5), 4.0)
        loop.run(STOP, 4.0)
    else:
        loop.sim._base.state[STEERING] = math.atan(1.8 / 1.5)
    x, y, yaw = loop.sim.pose
    ends = complex(x, y) + np.exp(1j * yaw) * (np.array([-9.0, 9.0]) + 1j * (0.6 + gap))
    loop.sim.change_world(World(walls=np.column_stack([ends.real, ends.imag])))
    loop.run(STOP, 0.5)
    loop.run(AHEAD, 8.0)
    assert loop.sim.min_clearance > KEPT


def test_a_car_whose_wheels_may_point_anywhere_still_sets_off_beside_a_wall():
    loop = Loop(World(walls=[[-9.0, 0.8, 30.0, 0.8]]), robot=BIG_CAR)
    assert loop.run(AHEAD, 8.0)[-1].state == "pass" and loop.sim.pose[0] > 3.0


@pytest.mark.parametrize("told", [0.3, 2.3])
def test_case_62_the_bounds_hold_a_base_that_speeds_up_slowly(told):
    family = Family(0.0, 0.0, 0.15, 1.0, 1.0, max_accel=told, max_decel=1.5)
    timeline = np.array([[0.0, 1.0, -1.0, 0.0]])
    low, high = bounds_after(family, (STOP, STOP), timeline, 0.0, 0.3)
    true = 0.3 * 0.3 * (1 - 1e-9)
    assert low[0] <= true <= high[0] and low[1] <= -true <= high[1]


def test_case_63_the_map_reaches_as_far_as_a_long_lag_needs():
    told = Robot(max_speed=2.0, max_accel=2.0, max_decel=2.0, time_constant=3.0)
    loop = Loop(wall_at(25.0), BRAKE, told, lidar=Lidar(720, range_max=30.0))
    reports = loop.run((2.0, 0.0, 0.0), 25.0)
    assert top_speed(loop) > 1.7 and "emergency" not in states(reports)
    assert loop.sim.min_clearance > KEPT and loop.sim.pose[0] > 23.5


@pytest.mark.parametrize("gentle", [0.0, 0.6])
def test_case_64_a_command_under_the_deadband_may_still_move_the_base(gentle):
    told, real = Robot(deadband=0.03), Robot(deadband=0.02)
    loop = Loop(wall_at(0.35), {"gentle_braking": gentle}, told, real)
    loop.run((0.025, 0.0, 0.0), 10.0)
    assert KEPT < loop.sim.min_clearance < 0.08


def test_case_65_a_live_change_that_the_moving_robot_cannot_honour_is_refused():
    loop = Loop(wall_at(5.0), BRAKE, Robot(max_speed=2.0, max_accel=2.0, max_decel=2.0))
    while loop.sim.pose[0] < 2.8:
        loop.tick((2.0, 0.0, 0.0))
    with pytest.raises(InputError, match=r"robot\.latency cannot change now.*no verified way"):
        change(loop, {"robot.latency": 2.0})
    change(loop, {"epsilon": 0.2})
    loop.run((2.0, 0.0, 0.0), 3.0)
    assert loop.sim.min_clearance > KEPT
    loop.run(STOP, 2.5)
    change(loop, {"robot.latency": 2.0})
    assert loop.supervisor.settings.robot.latency == 2.0


def test_a_wall_in_the_path_of_the_commands_in_flight_is_an_emergency():
    loop = Loop(robot=Robot(max_speed=2.0, max_accel=2.0, max_decel=2.0, latency=2.0))
    assert loop.run((2.0, 0.0, 0.0), 5.0)[-1].state == "pass"
    x = loop.sim.pose[0] + 1.0
    loop.sim.change_world(World(walls=[[x, -0.5, x, 0.5]]))
    assert loop.tick((2.0, 0.0, 0.0)).state == "emergency"


def test_case_66_the_bound_holds_for_what_the_verifier_alone_accepts():
    shares = []
    for seed in range(1, 12):  # until some override has had many backups that the search missed
        if len(shares) > 50 and np.max(shares, axis=0)[1] > 0.1:
            break
        posts = np.random.default_rng(seed).uniform((0.6, -1, 0.03), (3.5, 1, 0.1), (16, 3))
        world = World(circles=posts, walls=box(-1, -1.3, 5, 1.3))
        loop, driver = Loop(world, robot=TB4), GoalSeeker(TB4, (4.5, 0.0))
        safety = loop.supervisor.filter
        for _ in range(200):
            report = loop.tick(driver(loop.sim.pose, loop.sim.twist))
            if report.intervening and report.backups == "hard" and report.epsilon < 1:
                accepted = [
                    safety.latest[0].checked(p) is not None for p in safety.fresh_plans(100)
                ]
                shares.append((np.mean(accepted), safety.safe_rate(500), report.epsilon))
    fresh, stated, epsilon = np.array(shares).T
    assert len(shares) > 50 and (fresh <= epsilon).all() and (stated <= epsilon).all()
    assert np.abs(fresh - stated).max() < 0.2 and stated.max() > 0.1 and np.median(epsilon) <= 0.1


def test_a_long_lags_tail_stays_within_the_bounds():
    family, timeline = Family(0.0, 0.0, 4.0, 1.0, 1.0), np.zeros((1, 4))
    bases = Bases(family, 0.0, STOP, (1.0, 0.0, 0.0), timeline - (1.0, 0.0, 0.0, 0.0))
    tube = tube_of(bases, np.zeros((1, 3)), 0.05, 0.0)
    assert tube[:, HIGH, 0].sum() == pytest.approx(4.0, abs=0.004) and len(tube) < 60


def test_unseen_space_resumes_beyond_an_exclusion_zone():
    zone = {"action": "exclude", "frame": "odom", "points": "[[0, 1], [-2, 1], [-2, -1], [0, -1]]"}
    loop = Loop(parameters={f"zones.bay.{key}": zone[key] for key in zone}, lidar=FRONT_HALF)
    reports, x = loop.run(BACK, 10.0), np.array(loop.poses)[:, 0]
    assert speeds(reports).min() == -0.5 and x[-1] < -2.1
    assert -np.diff(x)[x[:-1] < -1.82].min() / 0.05 < 1.1 * CREEP


def test_a_lower_top_speed_keeps_the_space_that_a_moving_robot_has_seen():
    loop = Loop(robot=Robot(max_speed=5.0, max_accel=2.0, max_decel=2.0), lidar=FRONT_HALF)
    loop.run((0.5, 0.0, 0.0), 2.0)
    loop.run(BACK, 1.0)
    cell = loop.supervisor.unseen_cell
    change(loop, {"robot.max_speed": 0.5})
    assert "emergency" not in states(loop.run(BACK, 0.3)) and loop.supervisor.unseen_cell == cell
    loop.run(STOP, 2.0)
    assert loop.supervisor.unseen_cell < cell


def test_a_base_that_is_sent_nothing_may_keep_its_speed_or_stop():
    family, silence = Family(0.0, 0.0, 0.0, 1.0, 1.0), np.array([[0.0, *[math.nan] * 3]])
    low, high = bounds_after(family, (AHEAD, AHEAD), silence, 0.0, 0.3)
    assert low[0] <= 0 and high[0] == 1


def test_a_weak_base_undoes_a_measured_turn_as_slowly_as_its_gain():
    family, turning = Family(0.0, 0.0, 0.5, 0.5, 1.0, 1.0, 1.0, 50.0), (0.0, 0.0, -1.0)
    low, _ = bounds_after(family, (turning, turning), np.array([[0.0, 0.0, 0.0, 1.0]]), 0.0, 0.4)
    assert low[2] <= 0.5 - 1.5 * math.exp(-0.4 / 0.5) + 0.01


def test_a_slow_ramp_is_trailed_by_the_whole_lag():
    times, start = np.arange(0.0, 2.0, 0.05), (0.1, 0.0, 0.0)
    ramp = np.column_stack([times, 0.1 - 0.04 * times, 0 * times, 0 * times])
    _, high = bounds_after(Family(0.0, 0.0, 0.2), (start, start), ramp, 0.0, 2.0)
    assert high[0] >= 0.02 + 0.04 * 0.2


def test_a_body_of_unknown_shape_does_not_creep_into_a_second_thing_inside_its_outline():
    body = Robot(footprint=[[0.48, 0.4], [-0.48, 0.4], [-0.48, -0.4], [0.48, -0.4]])
    posts = World(circles=[[-0.05, 0.55, 0.1], [0.63, 0.1, 0.08]])
    loop = Loop(posts, {"robot.chassis": 0.0}, Robot(radius=0.63), real=body)
    assert "overlaps" in loop.run((0.1, 0.0, 0.0), 3.0)[-1].reason and loop.sim.pose[0] < 0.01


def test_a_cars_wheels_follow_a_command_however_slow():
    family, rest = Family(max_curvature=1.0), (0.0, 0.0, 0.0)
    _, high = bounds_after(family, (rest, rest), np.array([[0.0, 1e-18, 0.0, 5e-19]]), 0.0, 1.0)
    assert high[2] == pytest.approx(0.5)

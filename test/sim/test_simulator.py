import math

import numpy as np
import pytest

from safety_filter_ros.errors import InputError
from safety_filter_ros.sim import (
    Crowd,
    GoalSeeker,
    HostileDriver,
    Lidar,
    PurePursuit,
    Rammer,
    Robot,
    Simulator,
    World,
    load_world,
)
from safety_filter_ros.sim.loop.episode import run_episode, unfiltered

BOX = [[0.4, 0.2], [-0.4, 0.2], [-0.4, -0.2], [0.4, -0.2]]
NOTCHED = [[0.4, 0.3], [-0.3, 0.3], [-0.3, -0.3], [0.4, -0.3], [0.0, 0.0]]


def hold(sim, twist, seconds, dt=0.05):
    for _ in range(round(seconds / dt)):
        sim.command(twist)
        sim.step(dt)
    return sim


def random_world(random):
    circles = random.uniform((-3, -3, 0.01), (3, 3, 0.3), (4, 3))
    return World(circles=circles, walls=random.uniform(-4, 4, (3, 4)))


def test_the_unicycle_is_the_papers_euler_step():
    sim = Simulator(World(), Robot.paper_unicycle())
    x = y = theta = v = 0.0
    for omega, a in np.random.default_rng(0).uniform((-1.5, -0.8), (1.5, 1), (200, 2)):
        hold(sim, (v + a * 0.1, 0, omega), 0.1, dt=0.1)
        x, y = x + v * math.cos(theta) * 0.1, y + v * math.sin(theta) * 0.1
        theta, v = theta + omega * 0.1, min(max(v + a * 0.1, 0), 1)
    expected = x, y, math.remainder(theta, math.tau), v
    assert (*sim.pose, sim.twist[0]) == pytest.approx(expected, abs=1e-10)


def test_a_base_is_late_and_ramps_at_its_own_two_rates():
    sim = Simulator(World(), Robot(max_accel=0.5, max_decel=2.0, latency=0.13))
    hold(sim, (9.0, 9.0, 0.0), 3.0)
    assert sim.pose == pytest.approx((1.0 + 0.87, 0, 0))
    hold(sim, (-0.5, 0.0, 0.0), 1.0)
    assert sim.twist[0] == pytest.approx(-0.5 * (1.0 - 0.13 - 0.5))
    assert sim.pose[0] == pytest.approx(1.87 + 0.13 + 0.25 - 0.25 * 0.37**2)


def test_a_base_ignores_its_deadband_and_stops_on_silence_or_nan():
    sim = hold(Simulator(World(), Robot(deadband=0.05)), (0.04, 0, 0), 1.0)
    assert sim.distance == 0
    sim.command((1.0, 0, 0))
    sim.step(5.0)
    assert (sim.twist[0], sim.distance) == pytest.approx((0, 0.25))
    assert hold(sim, (math.nan, 0, 0), 1.0).distance == pytest.approx(0.25)


def test_an_omni_base_moves_sideways_in_its_own_frame():
    sim = hold(Simulator(World(start=(0, 0, math.pi / 2)), Robot("omni")), (0, 0.5, 0), 2.0)
    assert sim.pose[:2] == pytest.approx((-0.875, 0))


def test_a_car_steers_slowly_within_its_circle_and_never_on_the_spot():
    car = Robot("car", min_turning_radius=1.0, max_steering_rate=0.5)
    assert hold(Simulator(World(), car), (0, 0, 1), 1.0).pose == (0, 0, 0)
    sim = hold(Simulator(World(), car, speed=1.0), (1, 0, 9), 0.2)
    assert sim.twist[2] == pytest.approx(math.tan(0.1) / car.wheelbase)
    before = hold(sim, (1, 0, 9), 1.0).pose
    assert math.dist(before[:2], hold(sim, (1, 0, 9), 3.0).pose[:2]) == pytest.approx(
        2 * math.sin(1.5), abs=1e-4
    )


@pytest.mark.parametrize("footprint", [(), BOX, NOTCHED])
def test_clearance_agrees_with_shapely(footprint):
    shapely = pytest.importorskip("shapely")
    from shapely import affinity

    random, robot = np.random.default_rng(0), Robot(footprint=footprint)
    shape, grown = (shapely.Polygon(footprint), 0) if footprint else (shapely.Point(0, 0), 0.2)
    for _ in range(300):
        world, (x, y, yaw) = random_world(random), random.uniform(-3, 3, 3)
        body = affinity.translate(affinity.rotate(shape, yaw, (0, 0), use_radians=True), x, y)
        gaps = [body.distance(shapely.Point(c[:2])) - c[2] for c in world.circles]
        gaps += [body.distance(shapely.LineString(w.reshape(2, 2))) for w in world.walls]
        assert world.clearance(robot, (x, y, yaw)) == pytest.approx(min(gaps) - grown, abs=1e-9)


@pytest.mark.parametrize("overlap", [1e-4, -1e-4])
@pytest.mark.parametrize("kind", ["circles", "walls"])
def test_a_graze_in_the_middle_of_one_long_step_is_judged_rightly(kind, overlap):
    edge = 0.1 - overlap
    world = World(**{kind: [0.5, edge + 0.01, 0.01] if kind == "circles" else [0.5, edge, 0.5, 1]})
    sim = hold(Simulator(world, Robot.paper_unicycle(), speed=1.0), (1, 0, 0), 1.0, dt=1.0)
    assert len(sim.contacts) == (overlap > 0)


def test_a_corner_that_swings_into_a_wall_is_a_moving_contact():
    sim = hold(Simulator(World(walls=[-1, 0.44, 1, 0.44]), Robot(footprint=BOX)), (0, 0, 1), 1.5)
    assert [contact.speed for contact in sim.contacts] == [pytest.approx(math.hypot(0.4, 0.2))]


def test_a_person_who_walks_into_a_resting_robot_is_seen_and_is_one_contact():
    crowd = Crowd.from_tracks({7: np.array([[0.0, 2, 0], [4, -2, 0]])})
    sim = hold(Simulator(World(crowd=crowd), Robot()), (0, 0, 0), 1.0)
    assert sim.scan().ranges[180] == pytest.approx(0.75)
    [contact] = hold(sim, (0, 0, 0), 4.0).contacts
    assert (contact.person, contact.speed) == (7, 0)
    assert contact.time == pytest.approx(1.55, abs=0.01)


@pytest.mark.parametrize("field_of_view", [math.tau, 4.7])
def test_the_lidar_agrees_with_testing_every_beam_against_everything(field_of_view):
    random = np.random.default_rng(1)
    lidar = Lidar(181, field_of_view, 0.0, 3.0, mount=(0.3, 0.0, 2.0))
    for _ in range(50):
        world = random_world(random)
        x, y, yaw = pose = world.random_pose(Robot(), 0.2, random)
        scan = Simulator(world, Robot(), lidar, start=pose).scan()
        origin = complex(x, y) + 0.3 * np.exp(1j * yaw)
        turn = np.exp(-1j * (yaw + 2.0 + scan.angle_min + scan.angle_increment * np.arange(181)))
        hits = []
        with np.errstate(invalid="ignore"):
            for cx, cy, radius in world.circles:
                center = (complex(cx, cy) - origin) * turn
                hits.append(center.real - np.sqrt(radius**2 - center.imag**2))
            for ends in world.walls.view(complex):
                a, b = (ends[:, None] - origin) * turn
                crossing = a.real + (b.real - a.real) * a.imag / (a.imag - b.imag)
                hits.append(np.where(a.imag * b.imag < 0, crossing, np.nan))
        hits = np.array(hits)
        expected = np.where((hits > 0) & (hits <= 3), hits, np.inf).min(axis=0)
        np.testing.assert_allclose(scan.ranges, expected, rtol=1e-5)


def test_obstacles_far_from_the_start_are_seen_and_hit():
    sim = Simulator(World(walls=[30, -1, 30, 1]), Robot(), Lidar(range_max=2.0), speed=1.0)
    assert hold(sim, (1, 0, 0), 28.1).scan().ranges[180] == pytest.approx(1.9)
    assert hold(sim, (1, 0, 0), 3.0).contacts[0].x == pytest.approx(29.8, abs=0.01)


def test_noise_and_dropouts_have_the_stated_size():
    lidar = Lidar(noise=0.01, beam_dropout=0.1, scan_dropout=0.2)
    sim = Simulator(load_world("dead_end"), Robot(), lidar, odometry_noise=0.05)
    ranges = np.array([scan.ranges for _ in range(500) if (scan := sim.scan())])
    assert len(ranges) == pytest.approx(400, abs=30)
    assert np.isnan(ranges).mean() == pytest.approx(0.1, abs=0.01)
    assert np.nanstd(ranges, axis=0).mean() == pytest.approx(0.01, rel=0.05)
    hold(sim, (0.5, 0, 1), 1.0)
    speeds = [hold(sim, (0.5, 0, 1), 0.05).odometry().twist[0] for _ in range(500)]
    assert np.std(speeds) == pytest.approx(0.025, rel=0.15)
    assert 0 < math.dist(sim.odometry().pose[:2], sim.pose[:2]) < 0.3


def test_a_robot_from_parameters():
    robot = Robot.from_parameters({"robot.footprint": str(BOX), "robot.max_speed": 2, "margin": 1})
    assert robot == Robot(footprint=np.ravel(BOX), max_speed=2.0)
    for name, value in ("model", "tank"), ("max_decel", -1), ("footprint", "[[1, 2]]"):
        with pytest.raises(InputError, match=f"robot.{name}"):
            Robot.from_parameters({f"robot.{name}": value})


@pytest.mark.parametrize("model", ["unicycle", "diff_drive", "omni", "car"])
@pytest.mark.parametrize("goal", [(4, 0), (-2, 0), (0, 0.6), (0.3, -0.3)])
def test_the_goal_seeker_arrives_in_the_open(model, goal):
    robot = Robot(model)
    sim = Simulator(World(goal=goal), robot)
    assert run_episode(sim, GoalSeeker(robot, goal), unfiltered, time_limit=12).outcome == "arrived"


@pytest.mark.parametrize(
    "name, outcome",
    [
        ("clutter", "contact"),
        ("dead_end", "contact"),
        ("crossing", "contact"),
        ("corridor", "arrived"),
    ],
)
def test_the_shipped_worlds_without_a_filter(name, outcome):
    world, robot = load_world(name), Robot(radius=0.1)
    driver = GoalSeeker(robot, world.goal)
    assert run_episode(Simulator(world, robot), driver, unfiltered).outcome == outcome


def test_pure_pursuit_follows_a_path_that_crosses_itself():
    path = np.array([[0, 0], [0, 0], [6, 0], [6, 3], [3, 3], [3, -3]])
    sim = Simulator(World(goal=(3, -3)), Robot())
    episode = run_episode(sim, PurePursuit(Robot(), path), unfiltered)
    assert episode.outcome == "arrived"
    assert episode.distance == pytest.approx(18, abs=1.5)


@pytest.mark.parametrize("model", ["diff_drive", "omni", "car"])
def test_hostile_drivers_crash(model):
    world, robot = load_world("dead_end"), Robot(model)
    for driver in Rammer(robot, world), HostileDriver(robot, world, seed=0):
        assert run_episode(Simulator(world, robot), driver, unfiltered).outcome == "contact"


def test_an_episode_measures_jerk_in_the_world_frame_and_ends_a_stall():
    sim = hold(Simulator(World(), Robot()), (1, 0, 1.5), 2.0)
    circling = run_episode(sim, lambda *_: (1, 0, 1.5), unfiltered, time_limit=5)
    assert circling.jerk == pytest.approx(1.5**2, rel=0.01)
    parked = run_episode(Simulator(World(), Robot()), lambda *_: (0, 0, 1), unfiltered)
    assert (parked.outcome, parked.time) == ("timeout", 10.0)

"""The filter drives the simulator, which alone judges what was touched."""

import math
from collections import Counter

import numpy as np
import pytest

from safety_filter_ros import SVMPC, Circles, DiffDrive, SafetyFilter
from safety_filter_ros.bench.barn.runs import JACKAL, JACKAL_LIDAR, MODES
from safety_filter_ros.library import robot_problem
from safety_filter_ros.sim import HostileDriver, PurePursuit, Robot, Simulator, World, load_world
from safety_filter_ros.sim.loop.episode import run_episode
from safety_filter_ros.sim.loop.guards import FilteredUnicycle, Supervised, settings_for

RUN_TICKS = 250
# Safety must not depend on the sampler, and a poor one leans hardest on the backup.
POOR_SAMPLER = {"samples": 32, "sampler": SVMPC(particles=2, iterations=1, perturbations=4)}


def filtered_diff_drive(robot, world, **options):
    limits = {name: value for name, value in vars(robot).items() if name.startswith("max_")}
    del limits["max_lateral_speed"], limits["max_steering_rate"]
    # The margin covers the difference between two ways of integrating the same base.
    safety = SafetyFilter(DiffDrive(0.1, radius=robot.radius, **limits), margin=0.005, **options)
    circles = Circles(world.circles[:, :2], world.circles[:, 2])

    def guard(sim, nominal):
        decision = safety.step((*sim.pose, *sim.twist[::2]), nominal[::2], circles)
        return (decision.control[0], 0.0, decision.control[1]), decision.status

    return guard


def hostile_run(seed):
    random = np.random.default_rng(seed)
    posts = random.uniform((-3, -3, 0.01), (3, 3, 0.3), (random.integers(10, 50), 3))
    fence = [(3.5 * math.cos(a), 3.5 * math.sin(a), 0.4) for a in np.arange(0, math.tau, 0.2)]
    world, radius = World(circles=np.vstack([posts, fence])), random.uniform(0.05, 0.25)
    options = {"intervention": MODES[seed // 2 % 4], "seed": seed, "device": "cpu"}
    if seed % 9:
        options |= POOR_SAMPLER
    if seed % 2:
        robot = Robot(radius=radius)
        guard = filtered_diff_drive(robot, world, **options)
    else:
        robot = Robot.paper_unicycle(radius)
        guard = FilteredUnicycle(robot, world, **options)
    sim = Simulator(world, robot, start=world.random_pose(robot, 0.01, random))
    driver = HostileDriver(robot, world, seed)
    return run_episode(sim, driver, guard, rate=10, time_limit=RUN_TICKS / 10, stall_time=None)


def check_hostile_runs(ticks):
    episodes = []
    for seed in range(ticks // RUN_TICKS):
        episodes.append(hostile_run(seed))
        assert not episodes[-1].contacts, f"a contact in hostile_run({seed})"
    return episodes


def test_100_000_hostile_ticks_have_no_contact():
    episodes = check_hostile_runs(100_000)
    states = sum((episode.states for episode in episodes), Counter())
    assert states.total() == 100_000
    assert states["intervene"] > 10_000 and states["pass"] > 10_000
    assert states["emergency"] == states["fault"] == 0
    assert sum(episode.distance for episode in episodes) > 1_500


def test_that_check_fails_when_the_verifier_accepts_everything(monkeypatch):
    monkeypatch.setattr(robot_problem, "VERIFIED", -math.inf)
    with pytest.raises(AssertionError, match="a contact"):
        check_hostile_runs(100_000)


def drive_jackal(world, speed, seed):
    sim = Simulator(world, JACKAL, JACKAL_LIDAR, seed=seed)
    driver = PurePursuit(JACKAL, np.array([(0.0, 0.0), world.goal]), speed=speed)
    return run_episode(sim, driver, Supervised(settings_for(JACKAL, {"seed": seed})), time_limit=30)


@pytest.mark.parametrize("seed, speed", enumerate([0.3, 0.5, 1.0]))
def test_a_jackal_drives_through_a_door_15_cm_wider_than_itself(seed, speed):
    edge = (0.33 + 0.15) / 2
    jamb = np.array([[2, 3, 2, edge], [2, edge, 2.15, edge], [2.15, edge, 2.15, 3]])
    world = World(walls=np.vstack([jamb, jamb * (1, -1, 1, -1)]), goal=(4.0, 0.0))
    assert drive_jackal(world, speed, seed).outcome == "arrived"


def test_a_jackal_drives_down_a_1_m_corridor_at_1_m_per_s_undisturbed():
    episode = drive_jackal(load_world("corridor"), speed=1.0, seed=0)
    assert episode.outcome == "arrived"
    assert episode.intervened < 0.01 * episode.ticks
    assert np.median(episode.speeds) == pytest.approx(1.0)

"""The paper's single robot among posts: its filter, and the runs behind Figures 1 and 2."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from safety_filter_ros import Circles, SafetyFilter, Unicycle
from safety_filter_ros.decision.result import Rollouts
from safety_filter_ros.sampling.samplers import Sampler
from safety_filter_ros.sim import GoalSeeker, Robot, World, load_world

HORIZON = 20
RADIUS = 0.1
ROBOT = Unicycle(dt=0.1, max_speed=1.0, max_turn_rate=1.5, max_accel=1.0, radius=RADIUS)
FACING_A_POST = (1.5, 0.06, 0.0, 1.0)  # the state of Figure 2
_START_SPREAD = 2.0  # m
_TIME_LIMIT = 300  # steps; with nothing in the way the trip takes about 100


@dataclass(frozen=True)
class Course:
    world: World
    posts: Circles
    goal_seeker: GoalSeeker


@cache
def course() -> Course:
    world = load_world("clutter")
    posts = Circles(world.circles[:, :2], world.circles[:, 2])
    return Course(world, posts, GoalSeeker(Robot.paper_unicycle(radius=RADIUS), world.goal))


def paper_filter(sampler: Sampler, seed: int, samples: int = 757) -> SafetyFilter:
    """Algorithm 1 and nothing else."""
    return SafetyFilter(
        ROBOT,
        HORIZON,
        samples,
        "backup",
        sampler=sampler,
        extra_candidates=False,
        device="cpu",
        seed=seed,
    )


def clearances(points: np.ndarray) -> np.ndarray:
    """The room between the robot and the nearest post at each of `points` (..., 2)."""
    circles = course().world.circles
    apart = np.linalg.norm(points[..., None, :] - circles[:, :2], axis=-1)
    return (apart - circles[:, 2]).min(-1) - RADIUS


@dataclass(frozen=True)
class Trip:
    path: np.ndarray  # (steps + 1, 2)
    interventions: np.ndarray  # (steps,)
    arrived: bool

    @property
    def collided(self) -> bool:
        # The verifier allows itself a nanometre of rounding.
        return bool(clearances(np.linspace(self.path[:-1], self.path[1:], 11)).min() < -1e-8)


def drive_to_goal(sampler: Sampler, seed: int) -> Trip:
    """The seed also moves the start sideways: from one start, all runs meet the same post."""
    world, safety = course().world, paper_filter(sampler, seed)
    assert world.goal is not None
    x, y, heading = world.start
    y += np.random.default_rng(seed).uniform(-_START_SPREAD, _START_SPREAD)
    states, arrived = [np.array([x, y, heading, 0.0])], False
    interventions: list[bool] = []
    while not arrived and len(interventions) < _TIME_LIMIT:
        state = states[-1]
        decision = safety.step(state, course().goal_seeker.control(state), course().posts)
        interventions.append(decision.intervened)
        states.append(ROBOT.step(state, decision.control))
        arrived = math.dist(states[-1][:2], world.goal) <= world.goal_tolerance
    return Trip(np.array(states)[:, :2], np.array(interventions), arrived)


def sample_cloud(sampler: Sampler) -> Rollouts:
    rollouts = paper_filter(sampler, 0).step(FACING_A_POST, (0.0, 0.0), course().posts).rollouts()
    assert rollouts is not None
    return rollouts

"""Ticks at which plain braking is no backup, so that only a search can let the command pass."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from safety_filter_ros import CEM, Circles, SafetyFilter
from safety_filter_ros.bench.paper.intersection import joint_filter
from safety_filter_ros.bench.paper.intersection.runs import BLIND_CORNERS, drive
from safety_filter_ros.bench.paper.intersection.traffic import Split, Traffic, random_case
from safety_filter_ros.bench.paper.policy.transformer import Driver, load_weights
from safety_filter_ros.models.robot import Robot
from safety_filter_ros.runtime.configuration.assembly import build_family, build_robot
from safety_filter_ros.runtime.configuration.files import load_preset
from safety_filter_ros.runtime.estimation.estimator import Estimator
from safety_filter_ros.runtime.settings import Settings
from safety_filter_ros.sampling.samplers import Sampler
from safety_filter_ros.verify.tube import Bases

VEHICLES = 5
EVERY = 3  # of the intersection's ticks, which are slow and much like their neighbours
POSTS_A_SQUARE_METRE = {"f1tenth": 0.25, "jackal": 1.0}
POST_RADII = (0.05, 0.25)  # m
SPEEDS = (0.6, 1.0)  # shares of the top speed


class Situation(NamedTuple):
    build: Callable[[Sampler, int], SafetyFilter]  # from a sampler and N
    world: tuple[Any, ...]  # what the filter's `problem` takes
    nominal: Any
    bases: Bases | None = None  # on all of which a plan must hold, if not on the model alone

    def posed(self, safety: SafetyFilter) -> tuple[Any, Any]:
        problem = safety.problem(*self.world)
        if self.bases:
            problem.geometry = problem.geometry._replace(bases=self.bases)
        return problem, problem.bound(self.nominal)[0]


# Situations in a row. After one that has no backup the filter would have turned away.
Approach = Iterable[Situation]


def intersection(split: Split, seed: int) -> list[Approach]:
    """The paper's five vehicles with blind corners, driven behind the paper's filter."""
    case, margin = random_case(split, VEHICLES, seed), BLIND_CORNERS.margin
    ticks: list[Situation] = []

    @cache
    def build(sampler: Sampler, samples: int) -> SafetyFilter:
        return joint_filter.joint_filter(case.routes, seed, margin, sampler, samples)

    class Recorded(Driver):
        def act(self, traffic: Traffic) -> np.ndarray:
            nominal = super().act(traffic)
            ticks.append(Situation(build, (joint_filter.joint_state(traffic), None), nominal))
            return nominal

    safety = joint_filter.joint_filter(case.routes, seed, margin)
    drive(case, Recorded(_weights(), VEHICLES, BLIND_CORNERS.sight), safety)
    return [[tick] for tick in ticks[::EVERY] if _braking_fails(tick)]


def among_posts(preset: str, exact: bool, split: Split, seed: int) -> list[Approach]:
    """A robot holds its speed and heading into random posts, on the model or on every real base."""
    random, settings = np.random.default_rng([split, seed]), _settings(preset)
    robot, build = _robot(preset), partial(_robot_filter, preset, seed)
    speed = random.uniform(*SPEEDS) * robot.law.max_speed
    length = robot.law.max_speed * robot.stopping_time  # twice the way to stop
    count = round(POSTS_A_SQUARE_METRE[preset] * 2 * length**2)
    centres = random.uniform((length, -length / 2), (3 * length, length / 2), (count, 2))
    posts = Circles(centres, random.uniform(*POST_RADII, count))
    bases = None if exact else _cruising(settings, speed)

    def ticks() -> Iterator[Situation]:
        for x in np.arange(0.0, 3 * length, speed * robot.dt):
            state = robot.join_state((x, 0.0, 0.0), (speed, 0.0, 0.0))
            yield Situation(build, (state, posts), (speed, 0.0), bases)

    return [filter(_braking_fails, ticks())]


SCENARIOS: dict[str, Callable[[Split, int], list[Approach]]] = {
    "intersection": intersection,
    "car": partial(among_posts, "f1tenth", True),
    "robust": partial(among_posts, "jackal", False),
}


def _braking_fails(situation: Situation) -> bool:
    problem, command = situation.posed(situation.build(CEM(iterations=0), 1))
    if situation.bases and problem.checked(np.array([command])) is not None:
        return False  # zero at once stops a lagging base sooner than a ramp does
    return problem.braking_after(command) is None


def _cruising(settings: Settings, speed: float) -> Bases:
    """What the node knows of a base that has long been sent `speed`, and has reached it."""
    estimator, twist = Estimator(build_robot(settings), build_family(settings)), (speed, 0.0, 0.0)
    estimator.sent(twist, -1.0)
    estimator.measured(0.0, (-speed * estimator.latency, 0.0, 0.0), twist)
    return estimator.bases(0.0, (0.0, 0.0, 0.0))


@cache
def _settings(preset: str) -> Settings:
    return Settings.from_parameters(load_preset(preset))


@lru_cache(maxsize=64)
def _robot_filter(preset: str, seed: int, sampler: Sampler, samples: int) -> SafetyFilter:
    settings = _settings(preset)
    care = {name: getattr(settings, name) for name in ("margin", "braking_reserve", "turn_error")}
    robot = _robot(preset)
    return SafetyFilter(robot, samples=samples, sampler=sampler, device="cpu", seed=seed, **care)


@cache
def _robot(preset: str) -> Robot:
    return build_robot(_settings(preset))


@cache
def _weights() -> Any:
    return load_weights()

"""Samples courses from tick to tick. Each search starts from the particles of the last one."""

import cmath
import math

import numpy as np

from safety_filter_ros.core.courses.commands import motions_of, speed_sample, turn_sample
from safety_filter_ros.core.courses.layout import BRAKE, DIMENSION, SIDE, SPEED, TURNS
from safety_filter_ros.core.courses.rollout import paths_of
from safety_filter_ros.core.courses.scene import Scene
from safety_filter_ros.core.robot_problem import RobotProblem
from safety_filter_ros.core.sampling.backends import CompiledBackend
from safety_filter_ros.core.sampling.draws import Draws
from safety_filter_ros.core.sampling.kernels.draws import Stream
from safety_filter_ros.core.sampling.samplers import CEM, SVMPC, Sampler
from safety_filter_ros.models.robot import placed

# The samplers for finding a backup, and for choosing a replacement. With `step_size` at
# `particles` x `sigma`^2, a particle moves all the way to the weighted mean of its trials.
FINDING: dict[type, Sampler] = {
    SVMPC: SVMPC(8, 2, alpha=0.05, step_size=4.0, sigma=0.7, prior_sigma=1.5, cooling=0.9),
    CEM: CEM(2, 128, 13, sigma=1.5, min_sigma=0.6),
}
CHOOSING: dict[type, Sampler] = {
    SVMPC: SVMPC(8, 3, alpha=0.5, step_size=2.0, sigma=0.5, prior_sigma=1.5, cooling=0.6),
    CEM: CEM(3, 128, 13, sigma=1.0, min_sigma=0.1),
}
CHOICES = 64  # draws among which a replacement is chosen, beside the particles
WARM = 5  # particles that are kept; the rest start afresh, so that a new way can be found
SHARES = 30  # samples at even shares of the commanded speed, which are always among the choices
BATCHES_A_SEARCH, SEARCHES_A_TICK = 128, 4
FIRST_BATCH = 2**48  # the paper's search counts its batches from 0


class CourseSampler:
    def __init__(self, backend: CompiledBackend) -> None:
        self.backend, kind = backend, type(backend.task.sampler)
        self.finding, self.choosing = FINDING[kind], CHOOSING[kind]
        self.warm = np.empty((0, DIMENSION), np.float32)
        self.tick = 0

    def draw(self, scene: Scene, warm: np.ndarray, tick: int) -> Draws:
        """Lines 2 to 4 of Algorithm 1. The noise depends only on the tick and the kind of scene."""
        stream = self._stream(tick, int(scene.gentle.bases_end > 0))
        return self.backend.search(scene, self.finding, stream, warm, self.backend.task.samples)

    def known(self, scene: Scene) -> np.ndarray:
        """Backups that need no sampling: along the arc, straight on, and the last particles."""
        straight = np.zeros((1, DIMENSION), np.float32)
        return np.vstack([on_the_arc(scene, np.ones(1)), straight, self.warm])

    def ranked(self, scene: Scene) -> np.ndarray:
        """Replacements, cheapest first."""
        if scene.menu.on_arc:  # only the speed is open, so there is nothing to search
            samples = on_the_arc(scene, np.linspace(1.0, 0.0, SHARES))
            return samples[self.backend.score(scene, samples).argsort(kind="stable")]
        known = np.vstack([self.warm[:1], guided(scene)])
        known_costs, stream = self.backend.score(scene, known), self._stream(self.tick, 2)
        warm = np.vstack([known[known_costs.argmin()], self.warm])
        draws = self.backend.search(scene, self.choosing, stream, warm, CHOICES)
        samples = np.vstack([draws.particles, known, draws.samples])
        costs = self.backend.score(scene, draws.particles), known_costs, draws.costs
        samples = samples[np.concatenate(costs).argsort(kind="stable")]
        self.keep(samples[0], draws)
        return samples

    def keep(self, best: np.ndarray, draws: Draws) -> None:
        """The next search starts from `best`, and from the particles that weigh most."""
        order = np.argsort(-np.asarray(draws.mixture[1]), kind="stable")[: WARM - 1]
        self.warm = np.vstack([best, draws.particles[order]])

    def _stream(self, tick: int, search: int) -> Stream:
        batch = FIRST_BATCH + (tick * SEARCHES_A_TICK + search) * BATCHES_A_SEARCH
        return Stream(self.backend.key, batch)


def on_the_arc(scene: Scene, shares: np.ndarray) -> np.ndarray:
    """Samples that keep the commanded arc at these `shares` of its speed, and brake hard."""
    menu, samples = scene.menu, np.zeros((len(shares), DIMENSION), np.float32)
    samples[:, SPEED], samples[:, BRAKE] = speed_sample(shares), 1.0
    samples[:, TURNS:] = turn_sample(menu, menu.turn * np.maximum(shares, menu.car))[:, None]
    return samples


def guided(scene: Scene) -> np.ndarray:
    """Samples that follow the route at several speeds, and then straighten or keep the turn."""
    menu = scene.menu
    shares = np.tile(np.linspace(1.0, 0.0, SHARES // 2), 2)
    samples = np.zeros((len(shares), DIMENSION), np.float32)
    samples[:, SPEED], samples[:, BRAKE] = speed_sample(shares), 1.0
    samples[:, TURNS:] = turn_sample(menu, np.array(menu.guide_turn))
    samples[len(shares) // 2 :, TURNS + 1 :] = 0.0
    if menu.side_scale:
        angle = cmath.phase(
            complex(menu.guide_forward, menu.guide_sideways) * complex(menu.forward, -menu.sideways)
        )
        samples[:, SIDE] = math.tan(angle / 2) / menu.side_scale
    return samples


def hard_plan(problem: RobotProblem, scene: Scene, sample: np.ndarray) -> np.ndarray:
    """A sample's first command and its hard backup, as commands for the verifier."""
    motions = motions_of(scene.menu, scene.hard_timing, sample.astype(float), problem.law.dt)
    before = np.vstack([problem.motion, motions[:-1]])
    plan = np.empty_like(motions)
    plan[:, 0], plan[:, 1], plan[:, 2] = problem.robot.command_to(tuple(before.T), tuple(motions.T))
    return plan


def paths(problem: RobotProblem, scene: Scene, samples: np.ndarray) -> np.ndarray:
    """(K, steps + 1, 2) in the obstacles' frame: the gentle courses, if the scene has them."""
    timing, leg = scene.gentle_timing, scene.gentle
    leg = leg._replace(lag=scene.family.lag) if leg.bounded else leg
    samples = np.ascontiguousarray(samples, float)
    found = paths_of(scene.family, scene.menu, timing, leg, problem.velocity, samples)
    return placed(found, problem.pose)

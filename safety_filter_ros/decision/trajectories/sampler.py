"""Searches among trajectories. Each search starts from the particles of the tick before."""

import cmath
import math

import numpy as np

from safety_filter_ros.decision import tuning
from safety_filter_ros.decision.problem import RobotProblem
from safety_filter_ros.decision.trajectories.commands import motions_of, speed_sample, turn_sample
from safety_filter_ros.decision.trajectories.cost import CostContext
from safety_filter_ros.decision.trajectories.layout import BRAKE, DIMENSION, SIDE, SPEED, TURNS
from safety_filter_ros.decision.trajectories.rollout import paths_of
from safety_filter_ros.models.robot import placed
from safety_filter_ros.sampling.backends import CompiledBackend
from safety_filter_ros.sampling.draws import Draws
from safety_filter_ros.sampling.kernels.draws import Stream

BATCHES_A_SEARCH, SEARCHES_A_TICK = 128, 4
FIRST_BATCH = 2**48  # the paper's search counts its batches from 0
NO_PARTICLES = np.empty((0, DIMENSION), np.float32)


def draw(
    backend: CompiledBackend, context: CostContext, warm: np.ndarray, tick: int, count: int
) -> Draws:
    """Fit the sampler from the particles `warm` (k, DIMENSION), and make `count` draws.

    The noise depends only on the tick's number and the kind of search.
    """
    samplers = tuning.CHOOSING if context.choosing else tuning.FINDING
    search = 2 if context.choosing else int(context.gentle.bases_end > 0)
    stream = Stream(backend.key, FIRST_BATCH + (tick * SEARCHES_A_TICK + search) * BATCHES_A_SEARCH)
    return backend.search(context, samplers[type(backend.task.sampler)], stream, warm, count)


def ranked(
    backend: CompiledBackend, context: CostContext, warm: np.ndarray, tick: int, searches: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return replacements (n, DIMENSION), cheapest first, and the next tick's warm particles.

    Unless it `searches`, it only ranks the last choice and samples that follow the route.
    """
    if context.bounds.on_arc:  # only the speed is open, so there is nothing to search
        samples = on_the_arc(context, np.linspace(1.0, 0.0, tuning.SPEED_STEPS))
        return samples[backend.score(context, samples).argsort(kind="stable")], warm
    known = np.vstack([warm[:1], on_the_route(context)])
    known_costs = backend.score(context, known)
    warm = np.vstack([known[known_costs.argmin()], warm])
    if not searches:
        return known[known_costs.argsort(kind="stable")], warm[: tuning.WARM_PARTICLES]
    draws = draw(backend, context, warm, tick, tuning.FEW_DRAWS)
    samples = np.vstack([draws.particles, known, draws.samples])
    costs = backend.score(context, draws.particles), known_costs, draws.costs
    samples = samples[np.concatenate(costs).argsort(kind="stable")]
    return samples, warm_particles(samples[0], draws)


def warm_particles(best: np.ndarray, draws: Draws) -> np.ndarray:
    """Return the next search's first particles: `best`, and those that weigh most."""
    order = np.argsort(-np.asarray(draws.mixture[1]), kind="stable")[: tuning.WARM_PARTICLES - 1]
    return np.vstack([best, draws.particles[order]])


def on_the_arc(context: CostContext, shares: np.ndarray) -> np.ndarray:
    """Return samples that keep the commanded arc at these `shares` of its speed, and brake hard."""
    bounds, samples = context.bounds, np.zeros((len(shares), DIMENSION), np.float32)
    samples[:, SPEED], samples[:, BRAKE] = speed_sample(shares), 1.0
    samples[:, TURNS:] = turn_sample(bounds, bounds.turn * np.maximum(shares, bounds.car))[:, None]
    return samples


def on_the_route(context: CostContext) -> np.ndarray:
    """Return samples that follow the route at several speeds, and then straighten or turn on."""
    bounds = context.bounds
    shares = np.tile(np.linspace(1.0, 0.0, tuning.SPEED_STEPS // 2), 2)
    samples = np.zeros((len(shares), DIMENSION), np.float32)
    samples[:, SPEED], samples[:, BRAKE] = speed_sample(shares), 1.0
    samples[:, TURNS:] = turn_sample(bounds, np.array(bounds.reference_turn))
    samples[len(shares) // 2 :, TURNS + 1 :] = 0.0
    if bounds.side_scale:
        angle = cmath.phase(
            complex(bounds.reference_forward, bounds.reference_sideways)
            * complex(bounds.forward, -bounds.sideways)
        )
        samples[:, SIDE] = math.tan(angle / 2) / bounds.side_scale
    return samples


def hard_plan(problem: RobotProblem, context: CostContext, sample: np.ndarray) -> np.ndarray:
    """Return a sample's first command and its hard backup, as commands for the verifier."""
    motions = motions_of(context.bounds, context.hard_timing, sample.astype(float), problem.law.dt)
    before = np.vstack([problem.motion, motions[:-1]])
    plan = np.empty_like(motions)
    plan[:, 0], plan[:, 1], plan[:, 2] = problem.robot.command_to(tuple(before.T), tuple(motions.T))
    return plan


def paths(problem: RobotProblem, context: CostContext, samples: np.ndarray) -> np.ndarray:
    """Return the paths (K, steps + 1, 2) of `samples`, in the obstacles' frame."""
    timing, settings = context.gentle_timing, context.gentle
    settings = settings._replace(lag=context.family.lag) if settings.bounded else settings
    samples = np.ascontiguousarray(samples, float)
    found = paths_of(context.family, context.bounds, timing, settings, problem.velocity, samples)
    return placed(found, problem.pose)

"""Algorithm 1: pass the nominal control if a verified way to rest follows it."""

import math
import secrets
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch

from safety_filter_ros.core.bounds import certified_epsilon
from safety_filter_ros.core.decision import Decision, Rollouts
from safety_filter_ros.core.interventions.backup import Backup, fall_back
from safety_filter_ros.core.interventions.brake import Brake
from safety_filter_ros.core.interventions.detour import Detour
from safety_filter_ros.core.interventions.interface import NO_BACKUP, Choice, Intervention
from safety_filter_ros.core.interventions.steer import Steer
from safety_filter_ros.core.limits import INTERVENTIONS, MAX_HORIZON, MAX_SAMPLES
from safety_filter_ros.core.problem import Problem
from safety_filter_ros.core.robot_problem import RobotPlanner
from safety_filter_ros.core.sampling.devices import choose_backend, wanted_device
from safety_filter_ros.core.sampling.samplers import SVMPC, Sampler
from safety_filter_ros.core.sampling.search import Draws, Search
from safety_filter_ros.core.system.definition import System
from safety_filter_ros.core.system.problem import SystemPlanner
from safety_filter_ros.core.verify.plans import BackupSpec
from safety_filter_ros.errors import InputError
from safety_filter_ros.models.robot import Robot
from safety_filter_ros.obstacles.circles import Obstacles
from safety_filter_ros.support.checks import count, number

SPARE_HORIZON = 1.3  # times the stopping time, which leaves room to swerve before braking
SAMPLER_STEP = 0.1  # s
KINDS: dict[str, Any] = {"steer": Steer, "brake": Brake, "detour": Detour, "backup": Backup}


class SafetyFilter:
    """Sits between a controller and `model`, a robot or a `System`. Call `step` once a tick.

    horizon: steps in a backup. By default it follows from the stopping time.
    samples: N, the independent draws a tick; see `sample_size`.
    intervention: `steer` (a robot's default), `brake`, `detour`, or `backup` (the paper's, and
        the only one for a `System`).
    margin: clearance to keep, in metres; for a `System`, in units of its level.
    braking_reserve: the share of a robot's braking that backups leave unused, for model error.
    turn_error: the share by which a robot's turns may come out wrong. Backups leave room for it.
    beta, exact_bound: how `Decision.epsilon` is certified, as in `sample_size`.
    cbf_rate: gamma of the paper's Remark 2. None takes the worst-level cost.
    extra_candidates: also try the shifted backup and fixed arcs. They do not count towards N.
    compiled: on the CPU, run rollouts in the Numba kernel rather than in torch.
    """

    def __init__(
        self,
        model: Robot | System,
        horizon: int | None = None,
        samples: int = 757,
        intervention: str | None = None,
        *,
        sampler: Sampler = SVMPC(),  # noqa: B008 (frozen)
        margin: float = 0.0,
        braking_reserve: float = 0.0,
        turn_error: float = 0.0,
        beta: float = 1e-16,
        exact_bound: bool = False,
        cbf_rate: float | None = None,
        extra_candidates: bool = True,
        device: str = "auto",
        compiled: bool = True,
        seed: int | None = None,
    ) -> None:
        if not isinstance(model, Robot | System):
            raise InputError(f"model must be a robot or a System, not {type(model).__name__}")
        if not isinstance(sampler, Sampler):
            raise InputError(f"sampler must be SVMPC(...) or CEM(...), not {sampler!r}")
        self.model, self._extra_candidates = model, extra_candidates
        self.samples = count("samples", samples, 1, MAX_SAMPLES)
        self.intervention = _intervention(model, intervention)
        effort = 1 - number("braking_reserve", braking_reserve, zero=True, below=1)
        self.horizon = _horizon(model, horizon, effort)
        beta = number("beta", beta, below=1)
        self._epsilon = certified_epsilon(self.samples, beta, exact=exact_bound)
        self._seed = secrets.randbits(63) if seed is None else count("seed", seed, 0, 2**63)
        margin = number("margin", margin, zero=True)
        turn_error = number("turn_error", turn_error, zero=True, below=1)
        decay = 0.0 if cbf_rate is None else 1 - number("cbf_rate", cbf_rate, below=1)
        width = len(model.command_slots if isinstance(model, Robot) else model.control_min)
        dimension = min(sampler.knots or self.horizon, self.horizon) * width
        search_on = partial(Search, sampler, self.samples, dimension, seed=self._seed)

        self.problem: Callable[[Any, Obstacles | None], Any]  # of one tick, from its state
        if isinstance(model, Robot):
            push = float(model.backup_may_speed_up and KINDS[self.intervention].may_speed_up)
            # A polygon costs a look-up for each of its circles. The verifier skips no step.
            sparse = len(model.footprint.vertices) and not decay
            stride = max(round(SAMPLER_STEP / model.dt), 1) if sparse else 1
            turns = turn_error, model.footprint.arm
            spec = BackupSpec(self.horizon, width, effort, push, stride, *turns)
            backend = choose_backend(model, spec, decay, search_on, device, compiled)
            self.problem, self._search = RobotPlanner(model, backend, margin), backend.search
            self.backup = np.empty((0, 3))
        else:
            self._search = search_on(wanted_device(device))
            self.problem = SystemPlanner(model, self.horizon, decay, margin, self._search)
            self.backup = np.empty((0, width))
        self.device: torch.device = self._search.device
        self.reset()

    def reset(self) -> None:
        """Forget the backup and start the random sequence again."""
        self.backup = self.backup[:0]
        self._latest: tuple[Problem, Any, Draws] | None = None
        self._search.seed(self._seed)
        self._usual: Intervention = KINDS[self.intervention]()

    def step(self, state: Any, nominal: Any, obstacles: Obstacles | None = None) -> Decision:
        return self.decide(self.problem(state, obstacles), nominal)

    def decide(self, problem: Problem, nominal: Any, how: Intervention | None = None) -> Decision:
        """Algorithm 1. `how` stands in for the usual intervention, for this tick."""
        how = how or self._usual
        command, limited = problem.bound(nominal)
        self._latest = None
        try:
            draws = problem.draw(command) if how.samples else None  # lines 2 to 4
        except RuntimeError as error:  # how torch reports a lost device or exhausted memory
            failed = fall_back(problem, self.backup, "fault", f"the sampler failed: {error}", True)
            return self._commit(problem, failed, how)
        self._latest = draws and (problem, command, draws)
        choice = (
            how.pre_empt(problem, command, self.backup)
            or self._passed(problem, command, limited, draws)  # a verified backup follows it
            or how.override(problem, command)
            or fall_back(problem, self.backup, "intervene", NO_BACKUP, how.swerves)
        )
        return self._commit(problem, choice, how)

    def safe_rate(self, draws: int) -> float:
        """The safe share of fresh draws from the latest step's sampling distribution."""
        if self._latest is None:
            raise InputError("safe_rate needs a step that sampled")
        problem, command, latest = self._latest
        draws = count("draws", draws, 1, 10**9)
        samples = self._search.promising(problem.costs(command), latest.mixture, draws)
        return problem.count_verified(command, samples) / draws

    def _passed(
        self, problem: Problem, command: Any, limited: bool, draws: Draws | None
    ) -> Choice | None:
        plan = problem.best_verified(command, draws) if draws else problem.braking_after(command)
        if plan is None and draws and self._extra_candidates:
            plan = problem.extra_verified(command, self.backup)
        verdict = ("limited", "the command exceeds the limits") if limited else ("pass", "")
        return None if plan is None else Choice(plan, *verdict)

    def _commit(self, problem: Problem, choice: Choice, by: Intervention) -> Decision:
        """The plan's first command is sent, and the rest is stored as the backup."""
        plan, status, reason = choice
        self.backup = plan[1:]
        self._usual.applied(problem, plan[0], by)
        controls = problem.controls(plan)
        outcome = controls[0], status, reason, controls[1:], problem.clearance
        if self._latest is None:
            return Decision(*outcome)
        _, command, draws = self._latest
        # Before an override the verifier has turned down every draw that looked safe.
        safe = (draws.costs < 0) & (status in ("pass", "limited", "detour"))

        def rollouts(limit: int | None) -> Rollouts:
            samples, particles = draws.samples[:limit], draws.particles
            paths = problem.paths(command, samples), problem.paths(command, particles)
            return Rollouts(paths[0], safe[:limit], paths[1], problem.path(plan))

        return Decision(*outcome, int(np.count_nonzero(safe)), self._epsilon, rollouts)


def _intervention(model: Robot | System, name: str | None) -> str:
    choices = INTERVENTIONS if isinstance(model, Robot) else ("backup",)
    if name is not None and name not in choices:
        raise InputError(f"intervention must be one of {', '.join(choices)}, not {name!r}")
    return name or choices[0]


def _horizon(model: Robot | System, horizon: int | None, effort: float) -> int:
    if isinstance(model, Robot):
        needed = math.ceil(model.stopping_time / (effort * model.dt) - 1e-9)
    elif callable(model.stopping_steps):
        if horizon is None:
            raise InputError("horizon must be given when stopping_steps is a function")
        needed = 1
    else:
        needed = model.stopping_steps
    if needed > MAX_HORIZON:
        raise InputError(f"horizon: stopping takes {needed} steps, over the limit of {MAX_HORIZON}")
    if horizon is None:
        return min(math.ceil(SPARE_HORIZON * needed) + 2, MAX_HORIZON)
    if count("horizon", horizon, 1, MAX_HORIZON) < needed:
        raise InputError(f"horizon {horizon} is too short to stop in: that takes {needed} steps")
    return int(horizon)

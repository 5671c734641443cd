"""Algorithm 1: pass the nominal control if a verified way to rest follows it."""

import math
import secrets
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch

from safety_filter_ros.core.bounds import certified_epsilon
from safety_filter_ros.core.decision import Decision, Rollouts
from safety_filter_ros.core.interventions.backup import Backup, fall_back
from safety_filter_ros.core.interventions.brake import Brake
from safety_filter_ros.core.interventions.detour import Detour
from safety_filter_ros.core.interventions.interface import NO_BACKUP, Choice, Intervention, Shaped
from safety_filter_ros.core.interventions.steer import Steer
from safety_filter_ros.core.limits import INTERVENTIONS, MAX_HORIZON, MAX_SAMPLES
from safety_filter_ros.core.problem import Problem
from safety_filter_ros.core.robot_problem import RobotPlanner
from safety_filter_ros.core.sampling.backends import Backend, Task
from safety_filter_ros.core.sampling.devices import choose_backend, torch_devices
from safety_filter_ros.core.sampling.samplers import SVMPC, Sampler
from safety_filter_ros.core.sampling.search import Draws, Search
from safety_filter_ros.core.system.definition import System
from safety_filter_ros.core.system.planner import SystemPlanner
from safety_filter_ros.core.system.problem import SystemTask
from safety_filter_ros.core.verify.plans import BackupSpec
from safety_filter_ros.errors import InputError
from safety_filter_ros.models.robot import Robot
from safety_filter_ros.obstacles.circles import Obstacles
from safety_filter_ros.support.checks import count, number

SPARE_HORIZON = 1.3  # times the stopping time, which leaves room to swerve before braking
SAMPLER_STEP = 0.1  # s
DRAWS_AT_ONCE = 8192
PASSED, LIMITED = ("pass", ""), ("limited", "the command exceeds the limits")
KINDS: dict[str, Any] = {"steer": Steer, "brake": Brake, "detour": Detour, "backup": Backup}


@dataclass
class _Tick:
    problem: Problem
    command: Any
    number: int
    shaped: bool
    draws: Draws | None = None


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

        self.problem: Callable[..., Any]  # of one tick, from its state
        self._search: Backend | SystemPlanner
        if isinstance(model, Robot):
            push = float(model.backup_may_speed_up and KINDS[self.intervention].may_speed_up)
            # A polygon costs a look-up for each of its circles. The verifier skips no step.
            sparse = len(model.footprint.vertices) and not decay
            stride = max(round(SAMPLER_STEP / model.dt), 1) if sparse else 1
            turns = turn_error, model.footprint.arm
            spec = BackupSpec(self.horizon, width, effort, push, stride, *turns)
            task = Task(model.law, spec, decay, sampler, self.samples, dimension)
            self._search = choose_backend(model, task, device, compiled)
            self.problem = RobotPlanner(model, self._search, margin)
            self.backup = np.empty((0, 3))
        else:
            searches = [
                Search(sampler, self.samples, dimension, on) for on in torch_devices(device)
            ]
            system = SystemTask(model, self.horizon, decay, margin)
            self.problem = self._search = SystemPlanner(system, searches)
            self.backup = np.empty((0, width))
        self.reset()

    @property
    def device(self) -> torch.device:
        """Where it samples now. For a `System`, `auto` is settled by the first step."""
        return self._search.device

    def reset(self) -> None:
        """Forget the backup and start the random sequence again."""
        self.backup = self.backup[:0]
        self._latest: _Tick | None = None
        self._ticks = 0  # in a hurry
        self._search.seed(self._seed)
        self._usual: Intervention = KINDS[self.intervention]()

    def step(self, state: Any, nominal: Any, obstacles: Obstacles | None = None) -> Decision:
        return self.decide(self.problem(state, obstacles), nominal)

    def decide(
        self, problem: Problem, nominal: Any, how: Intervention | None = None, hurry: bool = False
    ) -> Decision:
        """Algorithm 1. `how` stands in for the usual intervention, for this tick.

        In a `hurry` it samples only if the answer depends on that, and `sampled` makes up for it.
        """
        how = how or self._usual
        bounded, limited = problem.bound(nominal)
        shaped = how.shape(problem, bounded)
        command, status, reason, _ = shaped or Shaped(bounded, *(LIMITED if limited else PASSED))
        self._latest = _Tick(problem, command, self._ticks, bool(shaped)) if how.samples else None
        self.judged, self._ticks = command, self._ticks + hurry
        try:
            choice = how.pre_empt(problem, command, self.backup)
            if choice is None and (plan := self._backed_up(problem, command, hurry)) is not None:
                choice = Choice(plan, status, reason)
            if not hurry:
                self._draws()
        except RuntimeError as error:  # a lost device or exhausted memory
            self._latest = None
            choice = fall_back(problem, self.backup, "fault", f"the sampler failed: {error}", True)
        choice = (
            choice
            or how.override(problem, command)
            or fall_back(problem, self.backup, "intervene", NO_BACKUP, how.swerves)
        )
        self.backup, self._choice = choice.plan[1:], choice
        self.shaped = shaped if choice.reason == reason else None  # if that is what is sent
        self._usual.applied(problem, bounded, choice, how)
        controls = problem.controls(choice.plan)
        outcome = controls[0], choice.status, choice.reason, controls[1:], problem.clearance
        return Decision(*outcome, **self._of_samples())

    def sampled(self, decision: Decision) -> Decision:
        """The latest decision, with the samples that it was in too much of a hurry for."""
        self._draws()
        return replace(decision, **self._of_samples())

    def safe_rate(self, draws: int) -> float:
        """The safe share of fresh draws from the latest step's sampling distribution."""
        if (tick := self._latest) is None or tick.draws is None:
            raise InputError("safe_rate needs a step that sampled")
        draws = count("draws", draws, 1, 10**9)
        parts = (min(DRAWS_AT_ONCE, draws - done) for done in range(0, draws, DRAWS_AT_ONCE))
        return sum(tick.problem.count_safe(tick.command, tick.draws, n) for n in parts) / draws

    def _backed_up(self, problem: Problem, command: Any, hurry: bool) -> np.ndarray | None:
        """`command` and then a verified way to rest, if one is found."""
        if (
            hurry
            and self._latest
            and (plan := problem.known_verified(command, self.backup)) is not None
        ):
            return plan
        if (draws := self._draws()) is None:
            return problem.braking_after(command)
        plan = problem.best_verified(command, draws)
        if plan is None and self._extra_candidates:
            plan = problem.extra_verified(command, self.backup)
        return plan

    def _draws(self) -> Draws | None:
        """Lines 2 to 4, once a tick."""
        if (tick := self._latest) is not None and tick.draws is None:
            if self._ticks:  # so that no decision depends on which earlier ticks sampled
                self._search.seed((self._seed + 1_000_003 * tick.number) % 2**63)
            tick.draws = tick.problem.draw(tick.command)
        return None if tick is None else tick.draws

    def _of_samples(self) -> dict[str, Any]:
        """The fields of the latest decision that its samples fill in."""
        if (tick := self._latest) is None or (draws := tick.draws) is None:
            return {}
        problem, command, (plan, status, reason) = tick.problem, tick.command, self._choice
        # Before an override the verifier has turned down every draw that looked safe.
        refused = reason.startswith(NO_BACKUP) or status == "emergency"

        def rollouts(limit: int | None) -> Rollouts:
            samples, particles = draws.samples[:limit].copy(), draws.particles
            paths = problem.paths(command, samples), problem.paths(command, particles)
            safe = (draws.costs[:limit] < 0) & (not refused)
            return Rollouts(paths[0], safe, paths[1], problem.path(plan))

        found, epsilon = (
            0 if refused else draws.safe,
            1.0 if tick.shaped or not problem.exhaustive else self._epsilon,
        )
        return {"safe_samples": found, "epsilon": epsilon, "_rollouts": rollouts}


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

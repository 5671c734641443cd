"""Algorithm 1: pass the nominal control if a verified way to rest follows it."""

import secrets
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from safety_filter_ros.decision.backups import search
from safety_filter_ros.decision.backups.fallback import fall_back
from safety_filter_ros.decision.memory import Memory
from safety_filter_ros.decision.options import INTERVENTIONS, MAX_SAMPLES, horizon_for
from safety_filter_ros.decision.result import Choice, Decision, Reason
from safety_filter_ros.decision.steering import detour, handover, replacement
from safety_filter_ros.decision.tick import Tick
from safety_filter_ros.errors import InputError
from safety_filter_ros.library.problem import ModelSearch
from safety_filter_ros.library.robot_problem import RobotPlanner
from safety_filter_ros.library.system.definition import System
from safety_filter_ros.models.robot import Robot
from safety_filter_ros.obstacles.circles import Obstacles
from safety_filter_ros.sampling.backends import CompiledBackend, Task
from safety_filter_ros.sampling.devices import choose_backend, torch_devices
from safety_filter_ros.sampling.samplers import SVMPC, Sampler
from safety_filter_ros.support.checks import count, number
from safety_filter_ros.verify.plans import BackupSpec

if TYPE_CHECKING:
    import torch

    from safety_filter_ros.library.system.planner import SystemPlanner

SAMPLER_STEP = 0.1  # s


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
        self._beta, self._exact_bound = number("beta", beta, below=1), exact_bound
        self._seed = secrets.randbits(63) if seed is None else count("seed", seed, 0, 2**63)
        margin = number("margin", margin, zero=True)
        turn_error = number("turn_error", turn_error, zero=True, below=1)
        decay = 0.0 if cbf_rate is None else 1 - number("cbf_rate", cbf_rate, below=1)
        width = len(model.command_slots if isinstance(model, Robot) else model.control_min)
        dimension = min(sampler.knots or self.horizon, self.horizon) * width

        self.problem: Callable[..., Any]  # of one tick, from its state
        self._backend: CompiledBackend | SystemPlanner
        if isinstance(model, Robot):
            push = float(model.backup_may_speed_up and self.intervention == "backup")
            # A polygon costs a look-up for each of its circles. The verifier skips no step.
            sparse = len(model.footprint.vertices) and not decay
            stride = max(round(SAMPLER_STEP / model.dt), 1) if sparse else 1
            turns = turn_error, model.footprint.arm
            spec = BackupSpec(self.horizon, width, effort, push, stride, *turns)
            task = Task(model.law, spec, decay, sampler, self.samples, dimension)
            self._backend = choose_backend(model, task, device, compiled)
            self.problem = RobotPlanner(model, self._backend, margin)
            self.backup = np.empty((0, 3))
        else:
            # Only a `System` computes with torch, which is slow to import and large.
            from safety_filter_ros.library.system import planner

            task_of_system = planner.SystemTask(model, self.horizon, decay, margin)
            on = torch_devices(device)
            searches = [planner.Search(sampler, self.samples, dimension, one) for one in on]
            self.problem = self._backend = planner.SystemPlanner(task_of_system, searches)
            self.backup = np.empty((0, width))
        self.reset()

    @property
    def device(self) -> "torch.device":
        """Where it samples now. For a `System`, `auto` is settled by the first step."""
        import torch

        return torch.device(self._backend.device)

    def reset(self) -> None:
        """Forget the backup and start the random sequence again."""
        self.backup, self._memory = self.backup[:0], Memory()
        self._backend.seed(self._seed)
        self._search: ModelSearch | None = None  # the one that decided the latest step

    def step(self, state: Any, nominal: Any, obstacles: Obstacles | None = None) -> Decision:
        problem = self.problem(state, obstacles)
        command, limited = problem.bound(nominal)
        self._search = None
        try:
            choice = self._choose(problem, command)
        except RuntimeError as error:  # a lost device or exhausted memory
            self._search = None
            choice = fall_back(problem, self.backup, "fault", self.intervention != "brake")
            choice = choice._replace(note=f"the sampler failed: {error}; {choice.note}")
        if limited and choice.status == "pass":
            choice = choice._replace(status="limited", note="the command exceeds the limits")
        self.backup, path = choice.plan[1:], partial(problem.path, choice.plan)
        decision = Decision.of(choice, problem.controls(choice.plan), problem.clearance)
        return search.with_samples(decision, self._search, path, self._beta, self._exact_bound)

    def safe_rate(self, draws: int) -> float:
        """The safe share of fresh draws from the latest step's sampling distribution."""
        return search.safe_rate(self._search, draws)

    def _choose(self, problem: Any, command: Any) -> Choice:
        """The paper runs the stored backup. The other interventions choose a replacement."""
        if self.intervention == "backup":
            return self._passed(problem, command) or fall_back(
                problem, self.backup, "intervene", swerve=True
            )._replace(reason=Reason.NO_BACKUP)
        assert isinstance(self._backend, CompiledBackend)
        self._memory.ticks, self._memory.backup = self._memory.ticks + 1, self.backup
        tick = Tick(problem, command, self.intervention, self._memory, self._backend)
        choice = detour.follow(tick) or self._passed(problem, command)
        choice = choice or replacement.replace(tick, Reason.NO_BACKUP)
        handover.remember(tick, choice)
        return choice

    def _passed(self, problem: Any, command: Any) -> Choice | None:
        samples, extras = self.intervention != "brake", self._extra_candidates
        self._search = found = ModelSearch(
            problem, command, samples, self.backup if extras else None
        )
        return Choice(found.plan, "pass") if found.succeeds() and found.plan is not None else None


def _intervention(model: Robot | System, name: str | None) -> str:
    choices = INTERVENTIONS if isinstance(model, Robot) else ("backup",)
    if name is not None and name not in choices:
        raise InputError(f"intervention must be one of {', '.join(choices)}, not {name!r}")
    return name or choices[0]


def _horizon(model: Robot | System, horizon: int | None, effort: float) -> int:
    if isinstance(model, Robot):
        return horizon_for(model.stopping_time / (effort * model.dt), horizon)
    if not callable(model.stopping_steps):
        return horizon_for(model.stopping_steps, horizon)
    if horizon is None:
        raise InputError("horizon must be given when stopping_steps is a function")
    return horizon_for(1, horizon)

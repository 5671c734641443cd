"""Algorithm 1: pass the nominal control if a verified way to rest follows it."""

import math
import secrets
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from safety_filter_ros.core.bounds import certified_epsilon, sample_size
from safety_filter_ros.core.courses.sampler import CourseSampler
from safety_filter_ros.core.decision import Choice, Decision, Rollouts
from safety_filter_ros.core.interventions.backup import fall_back
from safety_filter_ros.core.interventions.kinds import KINDS
from safety_filter_ros.core.interventions.replacement import Replacer
from safety_filter_ros.core.limits import INTERVENTIONS, MAX_HORIZON, MAX_SAMPLES
from safety_filter_ros.core.problem import Problem
from safety_filter_ros.core.robot_problem import RobotPlanner, RobotProblem
from safety_filter_ros.core.sampling.backends import CompiledBackend, Task
from safety_filter_ros.core.sampling.devices import choose_backend, torch_devices
from safety_filter_ros.core.sampling.samplers import SVMPC, Sampler
from safety_filter_ros.core.searches import BackupSearch, GentleSearch, HardSearch, ModelSearch
from safety_filter_ros.core.system.definition import System
from safety_filter_ros.core.verify.plans import BackupSpec
from safety_filter_ros.errors import InputError
from safety_filter_ros.models.robot import Robot
from safety_filter_ros.obstacles.circles import Obstacles
from safety_filter_ros.support.checks import count, number

if TYPE_CHECKING:
    import torch

    from safety_filter_ros.core.system.planner import SystemPlanner

SPARE_HORIZON = 1.3  # times the stopping time, which leaves room to swerve before braking
SAMPLER_STEP = 0.1  # s
DRAWS_AT_ONCE = 8192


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

        self.latest: tuple[Any, np.ndarray]  # the problem of the latest decision, and its plan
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
            from safety_filter_ros.core.system import planner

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
        self.backup, self._kind = self.backup[:0], KINDS[self.intervention]
        self._backend.seed(self._seed)
        self._search: BackupSearch | None = None  # the one that decided the latest tick
        self._replacer: Replacer | None = None
        if isinstance(self._backend, CompiledBackend):
            self._replacer = Replacer(self._kind, CourseSampler(self._backend))

    def step(self, state: Any, nominal: Any, obstacles: Obstacles | None = None) -> Decision:
        return self.sampled(self.decide(self.problem(state, obstacles), nominal))

    def prepare(self, problem: RobotProblem) -> None:
        """Does what it can for `decide` before the command is known."""
        if self._replacer is not None:
            self._replacer.prepare(problem)

    def decide(self, problem: Problem, nominal: Any) -> Decision:
        """The first half of `step`. On a real base it samples only if the answer needs that."""
        command, limited = problem.bound(nominal)
        replacer = self._replacer_for(problem)
        try:
            choice = self._algorithm_1(problem, command, replacer)
        except RuntimeError as error:  # a lost device or exhausted memory
            self._search = None
            choice = fall_back(problem, self.backup, "fault", self._kind.swerves)
            choice = choice._replace(note=f"the sampler failed: {error}; {choice.note}")
        if replacer is not None:
            replacer.ended(choice)
        if limited and choice.status == "pass":
            choice = choice._replace(status="limited", note="the command exceeds the limits")
        return self._decision(problem, choice)

    def halt(self, problem: RobotProblem, plan: np.ndarray | None, status: str) -> Decision:
        """Brings the robot to rest. If `plan` is given, it must be verified, and is used."""
        self._search = None
        if plan is None:
            return self._decision(
                problem, fall_back(problem, self.backup, status, self._kind.swerves)
            )
        return self._decision(problem, Choice(plan, status))

    def sampled(self, decision: Decision) -> Decision:
        """The second half of `step`: adds the samples and their bound to the latest decision."""
        if (search := self._search) is None or (draws := search.draws) is None:
            return decision
        problem, plan = self.latest
        grounds = decision.grounds
        refused = grounds is not None and not grounds.is_exception
        epsilon = certified_epsilon(self.samples, self._beta, exact=self._exact_bound)
        if refused and epsilon < 1:  # by the exact bound, fewer draws certify the same epsilon
            checked = min(sample_size(epsilon, self._beta, exact=True), self.samples)
            if missed := search.missed(checked):
                epsilon = certified_epsilon(checked, self._beta, exact=True, safe=missed)

        def rollouts(limit: int | None) -> Rollouts:
            paths = search.paths(draws.samples[:limit].copy()), search.paths(draws.particles)
            safe = (draws.costs[:limit] < 0) & (not refused)
            return Rollouts(paths[0], safe, paths[1], problem.path(plan))

        return replace(
            decision,
            safe_samples=0 if refused else draws.safe,
            epsilon=epsilon if refused or grounds is None else 1.0,
            backups=search.backups,
            _rollouts=rollouts,
        )

    def safe_rate(self, draws: int) -> float:
        """The safe share of fresh draws from the latest step's sampling distribution."""
        if self._search is None or self._search.draws is None:
            raise InputError("safe_rate needs a step that sampled")
        draws = count("draws", draws, 1, 10**9)
        parts = (min(DRAWS_AT_ONCE, draws - done) for done in range(0, draws, DRAWS_AT_ONCE))
        return sum(map(self._search.count_safe, parts)) / draws

    def fresh_plans(self, draws: int) -> list[np.ndarray]:
        """Return the latest command with fresh hard backups, for an audit of the bound."""
        assert isinstance(self._search, HardSearch)
        return self._search.fresh_plans(draws)

    def _replacer_for(self, problem: Any) -> Replacer | None:
        """The paper's algorithm needs none: on an exact model, it runs the stored backup."""
        paper = self._replacer is None or (self._kind.weights is None and problem.real.exact)
        return None if paper else self._replacer

    def _algorithm_1(self, problem: Any, command: Any, replacer: Replacer | None) -> Choice:
        """The command passes if each search finds a backup after it. The last one's is verified."""
        self._search = None
        if replacer is not None:
            replacer.begin(problem, command)
            if (choice := replacer.detour()) is not None:
                return choice
        searches = self._searches(problem, command)
        for search in searches:
            if not search.succeeds(self.backup):
                self._search = search
                swerves = (replacer.kind if replacer else self._kind).swerves
                choice = replacer.replace(search.failure) if replacer else None
                choice = choice or fall_back(problem, self.backup, "intervene", swerves)
                return choice._replace(grounds=search.failure)
        self._search, plan = searches[0], searches[-1].plan
        assert plan is not None
        return (replacer and replacer.exception(self.backup)) or Choice(plan, "pass")

    def _searches(self, problem: Any, command: Any) -> list[BackupSearch]:
        replacer = self._replacer
        if replacer is None or problem.real.exact:
            return [ModelSearch(problem, command, self._kind.swerves, self._extra_candidates)]
        kinds = (GentleSearch, HardSearch) if replacer.eases else (HardSearch,)
        return [kind(replacer.sampler, replacer.stage, command) for kind in kinds]

    def _decision(self, problem: Problem, choice: Choice) -> Decision:
        self.backup, self.latest = choice.plan[1:], (problem, choice.plan)
        controls, grounds = problem.controls(choice.plan), choice.grounds
        words = [grounds.value if grounds and choice.status != "emergency" else "", choice.note]
        return Decision(
            controls[0],
            choice.status,
            "; ".join(filter(None, words)),
            controls[1:],
            problem.clearance,
            grounds=grounds,
            person=choice.person,
            _course=choice.course,
        )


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

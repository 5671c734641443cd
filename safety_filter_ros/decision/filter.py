"""The node's filter: it passes a command if every base of the family can still stop after it."""

import math
from functools import partial
from typing import Any

import numpy as np

from safety_filter_ros.decision import speed_limits
from safety_filter_ros.decision.backups import search
from safety_filter_ros.decision.backups.fallback import fall_back
from safety_filter_ros.decision.backups.sampled import GentleSearch, HardSearch, SampledSearch
from safety_filter_ros.decision.family_problem import FamilyProblem, State
from safety_filter_ros.decision.memory import Memory
from safety_filter_ros.decision.options import Options, horizon_for
from safety_filter_ros.decision.problem import DistanceFields, Setup
from safety_filter_ros.decision.result import Choice, Decision
from safety_filter_ros.decision.speed_limits import Hazards
from safety_filter_ros.decision.steering import detour, handover, replacement
from safety_filter_ros.decision.tick import Tick
from safety_filter_ros.decision.trajectories.horizon import Horizon
from safety_filter_ros.models.arithmetic import Triple, clip
from safety_filter_ros.models.robot import REST, Robot
from safety_filter_ros.sampling.backends import Task
from safety_filter_ros.sampling.devices import choose_backend
from safety_filter_ros.verify.plans import BackupSpec


class CommandFilter:
    """Call `decide` or `halt` once a tick. All that lasts from tick to tick is in `memory`."""

    def __init__(self, model: Robot, options: Options) -> None:
        effort, width = 1 - options.braking_reserve, len(model.command_slots)
        self.options = options
        self.samples, self.intervention = options.samples, options.intervention
        self.horizon = horizon_for(model.stopping_time / (effort * model.dt), options.horizon)
        spec = BackupSpec(
            self.horizon, width, effort, 0.0, 1, options.turn_error, model.footprint.arm
        )
        knots = min(options.sampler.knots or self.horizon, self.horizon)
        task = Task(model.law, spec, 0.0, options.sampler, options.samples, knots * width)
        self._backend = choose_backend(model, task, options.device, compiled=True)
        self._setup = Setup(model, spec, options.margin, DistanceFields())
        self.latest: tuple[FamilyProblem, np.ndarray]  # of the latest decision, with its plan
        self.reset()

    @property
    def model(self) -> Robot:
        return self._setup.robot

    @property
    def device(self) -> Any:
        """Where it samples, as a `torch.device`."""
        import torch

        return torch.device(self._backend.device)

    def reset(self) -> None:
        """Forget the earlier ticks, and start the random sequence again."""
        self.memory = Memory()
        self.tick: Tick | None = None
        self.search: SampledSearch | None = None  # the one that decided the latest tick
        self._backend.seed(self.options.seed)

    def take_over(self, former: "CommandFilter") -> None:
        """Go on from a filter with other options. A lower `max_deviation` is no cause to stop."""
        self.memory, most = former.memory, self.options.max_deviation
        self.memory.deviation = clip(self.memory.deviation, -most, most)

    def let_go(self) -> None:
        """The commands have ended or pass unchecked, so forget all but the stored backup."""
        self.memory = Memory(self.memory.ticks, self.memory.backup)

    def reshape(self, model: Robot) -> None:
        """Guard the same robot with another outline."""
        spec = self._setup.spec._replace(arm=model.footprint.arm)
        self._setup = self._setup._replace(robot=model, spec=spec)

    def problem(self, state: State) -> FamilyProblem:
        gentle_braking, creep_speed = self.options.gentle_braking, self.options.creep_speed
        return FamilyProblem(self._setup, state, gentle_braking, creep_speed)

    def prepare(self, problem: FamilyProblem) -> None:
        """Build the distance fields that this tick needs if its command is like the last one."""
        if problem.gentle_braking and self.memory.nominal != REST:
            steers = self.intervention in ("steer", "detour")
            horizon = Horizon(problem, self.memory.nominal, keeps_room_to_turn=steers)
            problem.measured_field(horizon.reach)
            if self.memory.reason:
                problem.whole_field(horizon.hard_reach)

    def decide(
        self, problem: FamilyProblem, command: Triple, hazards: Hazards, deadline: float = math.inf
    ) -> Decision:
        """Decide what to send. It samples only if the answer needs that, and `deadline` allows."""
        # 1. Speed limits slow the command along its own arc.
        problem, command, notes = speed_limits.apply(problem, command, hazards)
        intervention = "brake" if problem.creeping else self.intervention
        limits = self.options.max_deviation, deadline
        self.memory.ticks, self.search = self.memory.ticks + 1, None
        self.tick = tick = Tick(problem, command, intervention, self.memory, self._backend, *limits)
        try:
            # 2. A swerve that went too far ends at rest, and a detour goes on until it is done.
            choice = detour.follow(tick) or replacement.rest_after_swerve(tick)
            # 3. Otherwise the command passes if backups follow it, and is replaced if none does.
            choice = choice or self._pass_or_replace(tick)
        except RuntimeError as error:  # a lost device or exhausted memory
            self.search = None
            choice = fall_back(problem, self.memory.backup, "fault", tick.swerves)
            choice = choice._replace(note=f"the sampler failed: {error}; {choice.note}")
        # 4. Each choice is a plan that the verifier accepted, or else says that it is an emergency.
        handover.remember(tick, choice)
        return self._decision(problem, choice).with_notes(notes + detour.notes(tick, choice))

    def halt(self, problem: FamilyProblem, status: str, begun: bool) -> Decision:
        """Come to rest: at once after a fault, and along the path when commands merely end."""
        self.search, backup = None, self.memory.backup
        if begun or status == "fault":  # a plan that has begun ends, whatever the odometry says
            plan = problem.resumed(backup if begun else backup[:0])
        else:
            plan = problem.completed(backup[:0], 0)
        if plan is None:
            swerves = self.intervention != "brake"
            return self._decision(problem, fall_back(problem, backup, status, swerves))
        return self._decision(problem, Choice(plan, status))

    def sampled(self, decision: Decision) -> Decision:
        """Add the samples and their bound to the latest decision."""
        problem, plan = self.latest
        path = partial(problem.path, plan)
        return search.with_samples(decision, self.search, path, self.options.beta)

    def safe_rate(self, draws: int) -> float:
        """Return the safe share of fresh draws from the latest tick's sampling distribution."""
        return search.safe_rate(self.search, draws)

    def fresh_plans(self, draws: int) -> list[np.ndarray]:
        """Return the latest command with fresh hard backups, for an audit of the bound."""
        assert isinstance(self.search, HardSearch)
        return self.search.fresh_plans(draws)

    def _pass_or_replace(self, tick: Tick) -> Choice:
        searches = [GentleSearch(tick), HardSearch(tick)] if tick.eases else [HardSearch(tick)]
        for self.search in searches:
            if not self.search.succeeds():
                return replacement.replace(tick, self.search.failure)
        self.search, plan = searches[0], searches[-1].plan
        assert plan is not None
        return replacement.despite_backup(tick) or Choice(plan, "pass")

    def _decision(self, problem: FamilyProblem, choice: Choice) -> Decision:
        self.memory.backup, self.latest = choice.plan[1:], (problem, choice.plan)
        return Decision.of(choice, problem.controls(choice.plan), problem.clearance)

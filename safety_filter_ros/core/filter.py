"""Algorithm 1: pass the nominal control if a verified way to rest follows it."""

import math
import secrets
from functools import partial
from typing import Any

import numpy as np
import torch

from safety_filter_ros.checks import count, number
from safety_filter_ros.core import braking
from safety_filter_ros.core.bounds import certified_epsilon
from safety_filter_ros.core.decision import Decision, Rollouts
from safety_filter_ros.core.detour import Detouring
from safety_filter_ros.core.devices import choose_backend, wanted_device
from safety_filter_ros.core.plans import Style
from safety_filter_ros.core.robot_scene import RobotScene, RobotStage
from safety_filter_ros.core.samplers import SVMPC, Sampler
from safety_filter_ros.core.scene import Scene
from safety_filter_ros.core.search import Draws, Search
from safety_filter_ros.core.steering import Steering
from safety_filter_ros.core.system import System, SystemStage
from safety_filter_ros.errors import InputError
from safety_filter_ros.limits import INTERVENTIONS, MAX_HORIZON, MAX_SAMPLES
from safety_filter_ros.models.robot import Robot
from safety_filter_ros.obstacles.circles import Obstacles

SPARE_HORIZON = 1.3  # times the stopping time, which leaves room to swerve before braking
SAMPLER_STEP = 0.1  # s
BRAKING_HARD = "braking hard"
NO_BACKUP = "no way to stop after this command"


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

        self._stage: RobotStage | SystemStage
        if isinstance(model, Robot):
            push = float(model.backup_may_speed_up and self.intervention == "backup")
            # A polygon costs a look-up for each of its circles. The verifier skips no step.
            sparse = len(model.footprint.vertices) and not decay
            stride = max(round(SAMPLER_STEP / model.dt), 1) if sparse else 1
            style = Style(
                self.horizon, width, effort, push, stride, turn_error, model.footprint.arm
            )
            backend = choose_backend(model, style, decay, search_on, device, compiled)
            self._stage, self._search = RobotStage(model, backend, margin), backend.search
            self._backup = np.empty((0, 3))
        else:
            self._search = search_on(wanted_device(device))
            self._stage = SystemStage(model, self.horizon, decay, margin, self._search)
            self._backup = np.empty((0, width))
        self.device: torch.device = self._search.device
        self.reset()

    def reset(self) -> None:
        """Forget the backup and start the random sequence again."""
        self._backup = self._backup[:0]
        self._latest: tuple[Scene, Any, Draws] | None = None
        self._search.seed(self._seed)
        kinds = {"steer": Steering, "detour": Detouring}
        self._steering = kinds[self.intervention]() if self.intervention in kinds else None

    def step(self, state: Any, nominal: Any, obstacles: Obstacles | None = None) -> Decision:
        scene = self._stage(state, obstacles)
        first, limited = scene.bound(nominal)
        self._latest = None
        if self.intervention == "brake":
            assert isinstance(scene, RobotScene)
            return self._brake(scene, first, limited)
        try:
            draws = scene.draw(first)  # type: ignore[arg-type]
        except RuntimeError as error:  # how torch reports a lost device or exhausted memory
            return self._fall_back(scene, f"the sampler failed: {error}", "fault")
        self._latest = (scene, first, draws)
        return self._choose(scene, first, limited, draws)

    def safe_rate(self, draws: int) -> float:
        """The safe share of fresh draws from the latest step's sampling distribution."""
        if self._latest is None:
            raise InputError("safe_rate needs a step that sampled")
        scene, first, latest = self._latest
        draws = count("draws", draws, 1, 10**9)
        samples = self._search.promising(scene.costs(first), latest.mixture, draws)
        # A robot's verifier also looks between the steps, where the cost does not.
        safe = (
            scene.count_verified(first, samples) if isinstance(scene, RobotScene) else len(samples)
        )
        return safe / draws

    def _choose(self, scene: Scene, first: Any, limited: bool, draws: Draws) -> Decision:
        steering = self._steering
        if steering is not None:
            assert isinstance(scene, RobotScene)
            held = steering.observe(scene, first)
            if held is not None:
                return self._commit(scene, held, "detour", "getting free after a stall")
        plan = scene.best_verified(first, draws)
        if plan is None and self._extra_candidates:
            plan = scene.extra_verified(first, self._backup)
        if plan is not None:
            return self._pass(scene, plan, limited)
        if steering is not None:
            assert isinstance(scene, RobotScene)
            plan = steering.override(scene)
            if plan is not None:
                return self._commit(scene, plan, "intervene", f"{NO_BACKUP}; steering")
        return self._fall_back(scene, NO_BACKUP)

    def _brake(self, scene: RobotScene, first: Any, limited: bool) -> Decision:
        """On one arc the hardest braking is the best backup, so there is nothing to sample."""
        plan = braking.on_arc(scene, first)
        if plan is not None:
            return self._pass(scene, plan, limited)
        plan = braking.slower_on_arc(scene, first)
        if plan is not None:
            return self._commit(scene, plan, "intervene", f"{NO_BACKUP}; slowing down")
        return self._fall_back(scene, NO_BACKUP, swerve=False)

    def _pass(self, scene: Scene, plan: np.ndarray, limited: bool) -> Decision:
        if limited:
            return self._commit(scene, plan, "limited", "the command exceeds the limits")
        return self._commit(scene, plan, "pass", "")

    def _fall_back(
        self, scene: Scene, why: str, status: str = "intervene", swerve: bool = True
    ) -> Decision:
        plan = scene.resumed(self._backup)
        if plan is not None:
            return self._commit(scene, plan, status, f"{why}; running the backup")
        plan, verified = scene.last_resort(self._backup, swerve)
        if verified:
            return self._commit(scene, plan, status, f"{why}; {BRAKING_HARD}")
        why = "" if why == NO_BACKUP else f"{why}; "
        return self._commit(
            scene, plan, "emergency", f"{why}no verified way to stop; {BRAKING_HARD}"
        )

    def _commit(self, scene: Scene, plan: np.ndarray, status: str, reason: str) -> Decision:
        self._backup = plan[1:]
        if self._steering is not None:
            assert isinstance(scene, RobotScene)
            self._steering.applied(scene, plan[0])
        controls = scene.controls(plan)
        if self._latest is None:
            return Decision(controls[0], status, reason, controls[1:], scene.clearance)
        _, first, draws = self._latest
        # Before an override the verifier has turned down every draw that looked safe.
        safe = (draws.costs < 0) & (status in ("pass", "limited", "detour"))

        def rollouts(limit: int | None) -> Rollouts:
            samples, particles = draws.samples[:limit], draws.particles
            paths = scene.paths(first, samples), scene.paths(first, particles)
            return Rollouts(paths[0], safe[:limit], paths[1], scene.path(plan))

        found = int(np.count_nonzero(safe))
        return Decision(
            controls[0],
            status,
            reason,
            controls[1:],
            scene.clearance,
            found,
            self._epsilon,
            rollouts,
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

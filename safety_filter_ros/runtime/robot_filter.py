"""The filter as a real robot uses it: built from settings, and able to halt and to creep."""

import inspect
import json
from typing import Any

import numpy as np

from safety_filter_ros.core.bounds import sample_size
from safety_filter_ros.core.braking import on_arc
from safety_filter_ros.core.decision import Decision
from safety_filter_ros.core.detour import Detouring
from safety_filter_ros.core.filter import SafetyFilter
from safety_filter_ros.core.robot_scene import RobotScene
from safety_filter_ros.core.samplers import CEM, SVMPC
from safety_filter_ros.errors import InputError
from safety_filter_ros.limits import MAX_SAMPLES
from safety_filter_ros.models.arithmetic import Triple
from safety_filter_ros.models.car import Car
from safety_filter_ros.models.diff_drive import DiffDrive
from safety_filter_ros.models.omni import Omni
from safety_filter_ros.models.robot import Robot
from safety_filter_ros.obstacles.circles import Circles, Obstacles
from safety_filter_ros.runtime.settings import Settings

MODELS = {"diff_drive": DiffDrive, "omni": Omni, "car": Car}


def build_robot(settings: Settings) -> Robot:
    kind = MODELS[settings.robot.model]
    names = inspect.signature(kind).parameters
    values = {name: getattr(settings.robot, name) for name in names if name != "dt"}
    values["footprint"] = json.loads(values["footprint"] or "[]")
    try:
        return kind(1 / settings.control_rate, **values)
    except InputError as error:
        raise InputError(f"robot.{error}") from None


def _ingredients(settings: Settings) -> tuple[Any, ...]:
    sampling = (
        settings.epsilon,
        settings.beta,
        settings.samples,
        settings.horizon,
        settings.sampler,
    )
    return (
        settings.robot,
        settings.intervention,
        settings.margin,
        settings.braking_reserve,
        settings.turn_error,
        sampling,
    )


class RobotFilter(SafetyFilter):
    model: Robot

    def __init__(self, settings: Settings) -> None:
        samples = settings.samples or sample_size(settings.epsilon, settings.beta)
        if samples > MAX_SAMPLES:
            raise InputError(f"epsilon and beta need {samples} samples; the limit is {MAX_SAMPLES}")
        super().__init__(
            build_robot(settings),
            settings.horizon or None,
            samples,
            settings.intervention,
            sampler=SVMPC() if settings.sampler == "svmpc" else CEM(),
            margin=settings.margin,
            braking_reserve=settings.braking_reserve,
            turn_error=settings.turn_error,
            beta=settings.beta,
            device=settings.device,
            seed=settings.seed,
        )
        self._built_from = _ingredients(settings)

    def suits(self, settings: Settings) -> bool:
        return _ingredients(settings) == self._built_from

    def warm_up(self) -> None:
        """Run each compiled path once: a pass, an override, an emergency and a halt."""
        robot = self.model
        speed, size = robot.law.max_speed, robot.footprint.outer_radius
        state = robot.join_state((0.0, 0.0, 0.0), (speed, 0.0, 0.0))
        nominal = [(speed, 0.0, 0.0)[slot] for slot in robot.command_slots]
        angles = np.linspace(0, 2 * np.pi, 100)
        for radius in (100 * size + 1e3, 1.01 * size):
            ring = Circles(radius * np.column_stack([np.cos(angles), np.sin(angles)]), 0.0)
            self.step(state, nominal, ring).rollouts(1)
            self.creep(state, nominal, ring)
            self.halt(state, ring, "")
        self.reset()

    @property
    def backup(self) -> np.ndarray:
        return self._backup

    @backup.setter
    def backup(self, plan: np.ndarray) -> None:
        self._backup = plan

    def halt(self, state: Any, obstacles: Obstacles, why: str) -> Decision:
        """Come to rest without sampling: along the present path if that is verified."""
        scene = self._scene(state, obstacles)
        plan = scene.braking()
        if plan is None:
            return self._fall_back(scene, why, "fault", swerve=self.intervention != "brake")
        return self._commit(scene, plan, "fault", why)

    def creep(self, state: Any, nominal: Any, obstacles: Obstacles) -> Decision:
        """A step that may enter unseen space, so the filter adds no manoeuvre of its own."""
        if isinstance(self._steering, Detouring):
            self._steering.excuse()
        scene = self._scene(state, Obstacles(obstacles.discs, obstacles.moving))
        return self._brake(scene, *scene.bound(nominal))

    def only_unseen_blocks(self, state: Any, command: Triple, obstacles: Obstacles) -> bool:
        scene = self._stage(state, Obstacles(obstacles.discs, obstacles.moving))
        assert isinstance(scene, RobotScene)
        return on_arc(scene, command) is not None

    def _scene(self, state: Any, obstacles: Obstacles) -> RobotScene:
        self._latest = None
        scene = self._stage(state, obstacles)
        assert isinstance(scene, RobotScene)
        return scene

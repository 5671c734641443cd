"""Lines 2 to 5 of Algorithm 1, for one command: is there a backup of a certain kind after it?"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from safety_filter_ros.core.counting import count_accepted
from safety_filter_ros.core.courses import sampler as courses
from safety_filter_ros.core.courses.commands import backups_after
from safety_filter_ros.core.courses.sampler import CourseSampler
from safety_filter_ros.core.courses.scene import Scene
from safety_filter_ros.core.courses.staging import Stage
from safety_filter_ros.core.decision import Reason
from safety_filter_ros.core.problem import Problem
from safety_filter_ros.core.robot_problem import VERIFIED
from safety_filter_ros.core.sampling.draws import Draws
from safety_filter_ros.models.arithmetic import Triple

MOST_REFUSALS = 16  # of the cheapest draws, that are put to the verifier before a command is sent
MOST_CHECKS = 16  # whole ones for the bound, after it is sent


class BackupSearch(ABC):
    """It draws its samples only when something asks for them."""

    backups: ClassVar[str] = "hard"  # the kind that it looks for
    failure: ClassVar[Reason] = Reason.NO_BACKUP
    plan: np.ndarray | None = None  # the command and its backup, if that is verified

    @abstractmethod
    def succeeds(self, stored: np.ndarray) -> bool:
        """`stored` is the backup of the tick before."""

    @property
    @abstractmethod
    def draws(self) -> Draws | None: ...

    @abstractmethod
    def count_safe(self, count: int) -> int:
        """How many of `count` fresh draws are backups of its kind."""

    @abstractmethod
    def paths(self, samples: np.ndarray) -> np.ndarray: ...

    def missed(self, count: int) -> int:
        """After a failure, count the first `count` draws that may have been backups."""
        return 0


class ModelSearch(BackupSearch):
    """The paper's search, on an exact model. Unless it `samples`, the only backup is braking."""

    def __init__(self, problem: Problem, command: Any, samples: bool, extras: bool) -> None:
        self._problem, self._command, self._extras = problem, command, extras
        self._samples = samples

    def succeeds(self, stored: np.ndarray) -> bool:
        problem, command = self._problem, self._command
        if self.draws is None:
            self.plan = problem.braking_after(command)
        elif (plan := problem.best_verified(command, self.draws)) is not None:
            self.plan = plan
        elif self._extras:
            self.plan = problem.extra_verified(command, stored)
        return self.plan is not None

    @cached_property
    def draws(self) -> Draws | None:
        return self._problem.draw(self._command) if self._samples else None

    def count_safe(self, count: int) -> int:
        assert self.draws is not None
        return self._problem.count_safe(self._command, self.draws, count)

    def paths(self, samples: np.ndarray) -> np.ndarray:
        return self._problem.paths(self._command, samples)


class CourseSearch(BackupSearch):
    """On a real base. It tries the backups that it knows first, so most commands need not wait."""

    def __init__(self, sampler: CourseSampler, stage: Stage, command: Triple) -> None:
        self._sampler, self._stage, self._command = sampler, stage, command
        self.warm, self._tick = sampler.warm, sampler.tick

    @property
    @abstractmethod
    def scene(self) -> Scene: ...

    @cached_property
    def draws(self) -> Draws:
        return self._sampler.draw(self.scene, self.warm, self._tick)

    def paths(self, samples: np.ndarray) -> np.ndarray:
        return courses.paths(self._stage.problem, self.scene, samples)


class GentleSearch(CourseSearch):
    """A gentle backup is never sent, so the sampler's own geometry decides what is one."""

    backups, failure = "gentle", Reason.NO_GENTLE_BACKUP

    def succeeds(self, stored: np.ndarray) -> bool:
        sampler = self._sampler
        if sampler.backend.score(self.scene, sampler.known(self.scene)).min() < 0:
            return True
        if self.draws.safe:
            sampler.keep(self.draws.cheapest[0], self.draws)
        return self.draws.safe > 0

    @cached_property
    def scene(self) -> Scene:
        return self._stage.gentle_backups()

    def count_safe(self, count: int) -> int:
        backend = self._sampler.backend
        return int((backend.score(self.scene, backend.more(self.draws.mixture, count)) < 0).sum())


class HardSearch(CourseSearch):
    """A hard backup is what the verifier accepts. The sampler says which draws to try first."""

    def succeeds(self, stored: np.ndarray) -> bool:
        problem = self._stage.problem
        self.plan = problem.known_verified(self._command, stored)
        if self.plan is None and (draws := self.draws).safe:
            tried = draws.costs.argsort(kind="stable")[: min(draws.safe, MOST_REFUSALS)]
            plans = map(problem.checked, self._each_plan(draws.samples[tried]))
            self.plan = next((plan for plan in plans if plan is not None), None)
        return self.plan is not None

    @cached_property
    def scene(self) -> Scene:
        return self._stage.hard_backups()

    def count_safe(self, count: int) -> int:
        return self._accepted(self._sampler.backend.more(self.draws.mixture, count), count)

    def missed(self, count: int) -> int:
        return self._accepted(self.draws.samples[:count], MOST_CHECKS)

    def fresh_plans(self, count: int) -> list[np.ndarray]:
        return self._each_plan(self._sampler.backend.more(self.draws.mixture, count))

    def _accepted(self, samples: np.ndarray, most: int) -> int:
        problem, (twists, ends) = self._stage.problem, self._plans(samples)
        return count_accepted(twists, ends, problem.law.dt, problem.geometry, VERIFIED, most)

    def _each_plan(self, samples: np.ndarray) -> list[np.ndarray]:
        twists, ends = self._plans(samples)
        return np.split(twists, ends[:-1])

    def _plans(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        scene, rows, dt = (
            self.scene,
            np.ascontiguousarray(samples, float),
            self._stage.problem.law.dt,
        )
        return backups_after(self._command, scene.menu, scene.hard_timing, rows, dt)

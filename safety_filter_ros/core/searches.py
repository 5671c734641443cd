"""Lines 2 to 5 of Algorithm 1, for one command: is there a backup of a certain kind after it?"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from safety_filter_ros.core.courses import sampler as courses
from safety_filter_ros.core.courses.sampler import CourseSampler
from safety_filter_ros.core.courses.scene import Scene
from safety_filter_ros.core.courses.staging import Stage
from safety_filter_ros.core.decision import Reason
from safety_filter_ros.core.problem import Problem
from safety_filter_ros.core.sampling.draws import Draws
from safety_filter_ros.models.arithmetic import Triple

MOST_REFUSALS = 16  # promising draws that are put to the verifier, on a family


class BackupSearch(ABC):
    """It draws its samples only when something asks for them."""

    backups: ClassVar[str] = "hard"  # the kind that it looks for
    failure: ClassVar[Reason] = Reason.NO_BACKUP
    plan: np.ndarray | None = None  # the command and its backup, if that is verified
    unverified = 0  # draws that looked safe, but that the verifier never saw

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

    def _promising(self, count: int) -> np.ndarray:
        samples = self._sampler.backend.more(self.draws.mixture, count)
        return samples[self._sampler.backend.score(self.scene, samples) < 0]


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
        return len(self._promising(count))


class HardSearch(CourseSearch):
    """A hard backup must look safe on the extreme bases, and then be verified on all."""

    def succeeds(self, stored: np.ndarray) -> bool:
        self.plan = self._stage.problem.known_verified(self._command, stored)
        if self.plan is None:
            draws = self.draws
            tried = draws.costs.argsort(kind="stable")[: min(draws.safe, MOST_REFUSALS)]
            plans = (self._verified(sample) for sample in draws.samples[tried])
            self.plan = next((plan for plan in plans if plan is not None), None)
            self.unverified = draws.safe - len(tried)
        return self.plan is not None

    @cached_property
    def scene(self) -> Scene:
        return self._stage.hard_backups()

    def count_safe(self, count: int) -> int:
        return sum(self._verified(sample) is not None for sample in self._promising(count))

    def fresh_plans(self, count: int) -> list[np.ndarray]:
        return list(map(self._plan, self._sampler.backend.more(self.draws.mixture, count)))

    def _plan(self, sample: np.ndarray) -> np.ndarray:
        plan = courses.hard_plan(self._stage.problem, self.scene, sample)
        plan[0] = self._command  # bit for bit
        return plan

    def _verified(self, sample: np.ndarray) -> np.ndarray | None:
        return self._stage.problem.checked(self._plan(sample))

"""The node's two searches. Each tries the backups that it knows first, which is quicker."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from safety_filter_ros.decision import tuning
from safety_filter_ros.decision.backups.counting import count_accepted
from safety_filter_ros.decision.backups.search import BackupSearch
from safety_filter_ros.decision.problem import VERIFIED
from safety_filter_ros.decision.result import Reason
from safety_filter_ros.decision.steering import route
from safety_filter_ros.decision.tick import Tick
from safety_filter_ros.decision.trajectories import sampler
from safety_filter_ros.decision.trajectories.commands import backups_after
from safety_filter_ros.decision.trajectories.cost import CostContext
from safety_filter_ros.decision.trajectories.layout import DIMENSION
from safety_filter_ros.sampling.draws import Draws

STRAIGHT_ON = np.zeros((1, DIMENSION), np.float32)


class SampledSearch(BackupSearch):
    def __init__(self, tick: Tick) -> None:
        self._tick, self._number, self.warm = tick, tick.memory.ticks, tick.memory.particles

    @property
    @abstractmethod
    def context(self) -> CostContext: ...

    @cached_property
    def draws(self) -> Draws:
        backend = self._tick.backend
        return sampler.draw(backend, self.context, self.warm, self._number, backend.task.samples)

    def paths(self, samples: np.ndarray) -> np.ndarray:
        return sampler.paths(self._tick.problem, self.context, samples)


class GentleSearch(SampledSearch):
    """A gentle backup is never sent, so the sampler's own geometry decides what is one."""

    backups, failure = "gentle", Reason.NO_GENTLE_BACKUP

    def succeeds(self) -> bool:
        tick, self._context = self._tick, self._tick.steering.gentle_backups()
        known = np.vstack([sampler.on_the_arc(self.context, np.ones(1)), STRAIGHT_ON, self.warm])
        on_the_arc, *others = tick.backend.score(self.context, known).tolist()
        if on_the_arc < 0:
            return True
        if route.is_steep(tick):  # a swerve that only curls up before a thing is no way round
            self._context = tick.slowing.gentle_backups()
        elif min(others) < 0:
            return True
        if not tick.has_time or not self.draws.safe:
            return False
        tick.memory.particles = sampler.warm_particles(self.draws.cheapest[0], self.draws)
        return True

    @property
    def context(self) -> CostContext:
        return self._context

    def count_safe(self, count: int) -> int:
        backend = self._tick.backend
        return int((backend.score(self.context, backend.more(self.draws.mixture, count)) < 0).sum())

    def missed(self, count: int) -> int:
        return int((self.draws.costs[:count] < 0).sum())


class HardSearch(SampledSearch):
    """A hard backup is what the verifier accepts. The sampler says which draws to try first."""

    _swerves = True

    def succeeds(self) -> bool:
        tick, problem = self._tick, self._tick.problem
        self.plan = problem.braking_after(tick.command)
        if self.plan is None:
            self._swerves = route.may_swerve(tick)
            if self._swerves or not tick.swerves:
                self.plan = problem.known_backup_after(tick.command, tick.memory.backup)
        if self.plan is None and tick.has_time and (draws := self.draws).safe:
            tried = draws.costs.argsort(kind="stable")[: min(draws.safe, tuning.MOST_CHECKS)]
            plans = map(problem.checked, self._each_plan(draws.samples[tried]))
            self.plan = next((plan for plan in plans if plan is not None), None)
        return self.plan is not None

    @cached_property
    def context(self) -> CostContext:
        return (self._tick.steering if self._swerves else self._tick.slowing).hard_backups()

    def count_safe(self, count: int) -> int:
        return self._accepted(self._tick.backend.more(self.draws.mixture, count), count)

    def missed(self, count: int) -> int:
        return self._accepted(self.draws.samples[:count], tuning.MOST_CHECKS)

    def fresh_plans(self, count: int) -> list[np.ndarray]:
        return self._each_plan(self._tick.backend.more(self.draws.mixture, count))

    def _accepted(self, samples: np.ndarray, most: int) -> int:
        problem, (twists, ends) = self._tick.problem, self._plans(samples)
        return count_accepted(twists, ends, problem.law.dt, problem.geometry, VERIFIED, most)

    def _each_plan(self, samples: np.ndarray) -> list[np.ndarray]:
        twists, ends = self._plans(samples)
        return np.split(twists, ends[:-1])

    def _plans(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        tick, context, rows = self._tick, self.context, np.ascontiguousarray(samples, float)
        timing, dt = context.hard_timing, tick.problem.law.dt
        return backups_after(tick.command, context.bounds, timing, rows, dt)

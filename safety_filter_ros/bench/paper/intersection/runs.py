"""Table II: the Decision Transformer at the intersection, alone and behind the filter."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import pairwise, product
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from safety_filter_ros import SafetyFilter
from safety_filter_ros.bench.harness import parallel_map
from safety_filter_ros.bench.paper.intersection import road
from safety_filter_ros.bench.paper.intersection.joint_filter import joint_filter, joint_state
from safety_filter_ros.bench.paper.intersection.traffic import (
    Case,
    Split,
    Traffic,
    colliding,
    random_case,
)
from safety_filter_ros.bench.paper.policy.transformer import Driver, load_weights

VEHICLE_COUNTS = (3, 4, 5)
_INSTANTS_PER_STEP = 10
_DEADLOCK_STEPS = 50
_cached_weights = cache(load_weights)


@dataclass(frozen=True)
class Setting:
    name: str
    sight: float  # m before the box at which the controller sees cross traffic
    margin: float  # m


OPEN_VIEW = Setting("Table II", sight=road.APPROACH, margin=0.0)
# Not in the paper: the same controller made to err often. The margin keeps corners from clipping
# between two steps, which the paper's discrete-time guarantee allows.
BLIND_CORNERS = Setting("Blind corners", sight=25.0, margin=0.5)


class Controller(Protocol):
    def act(self, traffic: Traffic) -> np.ndarray: ...

    def record(self, accelerations: np.ndarray, reward: float) -> None: ...


@dataclass(frozen=True)
class Run:
    case: Case
    positions: np.ndarray  # (steps + 1, vehicles)
    speeds: np.ndarray
    statuses: list[str]  # the filter's, one a step
    tick_times: list[float]  # s of processor time
    collision: list[tuple[int, int]]  # the pairs that touch at the last step
    finished: bool
    crossing_times: list[float]

    @property
    def interventions(self) -> np.ndarray:
        return np.array([status != "pass" for status in self.statuses], bool)

    def touches_between_steps(self) -> bool:
        """The paper defines safety at the steps alone; this looks every 10 ms."""
        for before, after in pairwise(self.positions):
            after = np.where(before < 0, before, after)
            instants = np.linspace(before, after, _INSTANTS_PER_STEP + 1)[1:-1]
            if any(colliding(self.case.routes, positions) for positions in instants):
                return True
        return False


def drive(case: Case, controller: Controller, safety: SafetyFilter | None = None) -> Run:
    """Plays the case until all have crossed, two collide, nothing moves any more, or time is up."""
    traffic = Traffic(case)
    states, statuses, tick_times = [joint_state(traffic)], [], []
    collision: list[tuple[int, int]] = []
    while not (traffic.over or collision or _deadlocked(states)):
        control = controller.act(traffic)
        if safety is not None:
            began = time.process_time()
            decision = safety.step(states[-1], control)
            tick_times.append(time.process_time() - began)
            statuses.append(decision.status)
            control = decision.control
        controller.record(control, traffic.step(control))
        states.append(joint_state(traffic))
        collision = colliding(case.routes, traffic.positions)
    positions, speeds = np.hsplit(np.array(states), 2)
    finished = traffic.finished and not collision
    return Run(
        case, positions, speeds, statuses, tick_times, collision, finished, traffic.crossing_times
    )


def _deadlocked(states: list[np.ndarray]) -> bool:
    if len(states) <= _DEADLOCK_STEPS:
        return False
    return bool(np.abs(states[-1] - states[-1 - _DEADLOCK_STEPS]).max() < 1e-3)


def compare(
    setting: Setting, weights: Path, cases: int, workers: int | None
) -> list[tuple[Run, Run]]:
    """Each test case without the filter and with it."""
    jobs = list(product(VEHICLE_COUNTS, range(cases)))
    return parallel_map(partial(_both_ways, setting, weights), jobs, setting.name, workers)


def table2(pairs: Sequence[tuple[Run, Run]]) -> list[dict[str, Any]]:
    return [
        _row(vehicles, [pair for pair in pairs if len(pair[0].case.routes) == vehicles])
        for vehicles in VEHICLE_COUNTS
    ]


def _both_ways(setting: Setting, weights: Path, job: tuple[int, int]) -> tuple[Run, Run]:
    vehicles, index = job
    case = random_case(Split.TEST, vehicles, index)
    driver = partial(Driver, _cached_weights(weights), vehicles, setting.sight)
    safety = joint_filter(case.routes, index, setting.margin)
    return drive(case, driver()), drive(case, driver(), safety)


def _row(vehicles: int, pairs: Sequence[tuple[Run, Run]]) -> dict[str, Any]:
    alone, filtered = zip(*pairs, strict=True)
    both_finish = [pair for pair in pairs if pair[0].finished and pair[1].finished]
    ticks = 1000 * np.concatenate([run.tick_times for run in filtered])
    return {
        "vehicles": vehicles,
        "cases": len(pairs),
        "nominal_collision_rate": _mean(bool(run.collision) for run in alone),
        "intervention_rate": _mean(run.interventions.any() for run in filtered),
        "collision_rate": _mean(bool(run.collision) for run in filtered),
        "finished_rate": _mean(run.finished for run in filtered),
        "between_steps_rate": _mean(run.touches_between_steps() for run in filtered),
        "emergencies": sum(run.statuses.count("emergency") for run in filtered),
        "nominal_crossing_time": _mean(t for run, _ in both_finish for t in run.crossing_times),
        "crossing_time": _mean(t for _, run in both_finish for t in run.crossing_times),
        "tick_ms": float(np.median(ticks)),
        "tick_p99_ms": float(np.percentile(ticks, 99)),
    }


def _mean(values: Iterable[Any]) -> float | None:
    listed = list(values)
    return float(np.mean(listed)) if listed else None

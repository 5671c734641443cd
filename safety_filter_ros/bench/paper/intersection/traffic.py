"""Cases at the intersection, and the traffic that plays one out."""

import math
from dataclasses import dataclass
from enum import IntEnum
from itertools import combinations

import numpy as np

from safety_filter_ros.bench.paper.intersection import road

ENTRY_WINDOW = 4.0  # s
ENTRY_SPEEDS = (6.0, 10.0)
ENTRY_GAP = 2.0  # m between bumpers
TIME_LIMIT = 60.0  # s
WAITING = -1.0  # the position of a vehicle that has not entered yet


class Split(IntEnum):
    """Separate random streams, so no test case is seen in training or tuning."""

    TRAINING = 0
    TUNING = 1
    TEST = 2


@dataclass(frozen=True)
class Case:
    routes: np.ndarray
    entry_steps: np.ndarray
    entry_speeds: np.ndarray


def random_case(split: Split, vehicles: int, index: int) -> Case:
    rng = np.random.default_rng([split, vehicles, index])
    steps = np.sort(rng.integers(0, round(ENTRY_WINDOW / road.DT), vehicles))
    return Case(
        routes=rng.integers(0, len(road.ROUTE_LENGTHS), vehicles),
        entry_steps=steps - steps[0],
        entry_speeds=rng.uniform(*ENTRY_SPEEDS, vehicles),
    )


class Traffic:
    """The vehicles of one case. They wait off the road, enter, and leave at their route's end."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self.routes = case.routes
        self.positions = np.full(len(case.routes), WAITING)
        self.speeds = np.zeros(len(case.routes))
        self.driving: list[int] = []  # the vehicles on the road, in the order they entered
        self.steps = 0
        self.crossing_times: list[float] = []  # from the time a vehicle was due, so waiting counts
        self._admit()

    @property
    def finished(self) -> bool:
        return len(self.crossing_times) == len(self.routes)

    @property
    def over(self) -> bool:
        return self.finished or self.steps * road.DT >= TIME_LIMIT

    def step(self, accelerations: np.ndarray) -> float:
        """Advance by one step. The reward is minus the time lost against driving at top speed."""
        self.steps += 1
        lost = 0.0
        for i in list(self.driving):
            accel = min(max(float(accelerations[i]), -road.MAX_ACCEL), road.MAX_ACCEL)
            self.positions[i], self.speeds[i] = road.advance(
                self.positions[i], self.speeds[i], accel
            )
            lost += (1.0 - self.speeds[i] / road.MAX_SPEED) * road.DT
            if not road.on_road(self.routes[i], self.positions[i]):
                self.speeds[i] = 0.0
                self.driving.remove(i)
                self.crossing_times.append(float(self.steps - self.case.entry_steps[i]) * road.DT)
        self._admit()
        return -lost

    def _admit(self) -> None:
        due = (self.positions < 0) & (self.case.entry_steps <= self.steps)
        for i in np.flatnonzero(due).tolist():
            if self._lane_has_room(i):
                self.positions[i], self.speeds[i] = 0.0, self.case.entry_speeds[i]
                self.driving.append(i)

    def _lane_has_room(self, newcomer: int) -> bool:
        """Whether braking at once keeps the newcomer behind everyone in its lane, come what may.

        It also stops short of the box, so any backup of the others stays safe with it added.
        """
        spacing = road.VEHICLE_LENGTH + ENTRY_GAP
        stop = road.stopping_point(0.0, self.case.entry_speeds[newcomer])
        return all(
            self.positions[i] >= spacing
            and road.stopping_point(self.positions[i], self.speeds[i]) >= stop + spacing
            for i in self.driving
            if self.routes[i] // 3 == self.routes[newcomer] // 3
        )


def colliding(routes: np.ndarray, positions: np.ndarray) -> list[tuple[int, int]]:
    """The pairs that touch. This judges the filter, so it does not use the filter's distances."""
    centres = {
        i: road.pose(route, s)[:2]
        for i, (route, s) in enumerate(zip(routes, positions, strict=True))
        if road.on_road(route, s)
    }
    reach = road.VEHICLE_LENGTH + road.VEHICLE_WIDTH
    return [
        (i, j)
        for i, j in combinations(centres, 2)
        if math.dist(centres[i], centres[j]) < reach
        and _touch(road.outline(routes[i], positions[i]), road.outline(routes[j], positions[j]))
    ]


def _touch(a: np.ndarray, b: np.ndarray) -> bool:
    axes = np.concatenate([np.diff(a[:3], axis=0), np.diff(b[:3], axis=0)]).T
    along_a, along_b = a @ axes, b @ axes
    return not ((along_a.min(0) > along_b.max(0)) | (along_b.min(0) > along_a.max(0))).any()

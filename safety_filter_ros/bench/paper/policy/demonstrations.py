"""The offline data set: episodes of the coordinator, some of them disturbed."""

from dataclasses import dataclass

import numpy as np

from safety_filter_ros.bench.paper.intersection import road
from safety_filter_ros.bench.paper.intersection.coordinator import coordinate
from safety_filter_ros.bench.paper.intersection.traffic import Case, Traffic
from safety_filter_ros.bench.paper.policy.observation import observe
from safety_filter_ros.support.jit import cached

CRASH_REWARD = -10.0
_DISTURBED_SHARE = 0.7
_DISTURBANCE_RATE = 0.03  # per step
_LAST_DISTURBANCE = 100  # step


@dataclass(frozen=True)
class Trip:
    """One vehicle's steps. Actions are accelerations scaled to [-1, 1]."""

    returns_to_go: np.ndarray
    states: np.ndarray
    applied: np.ndarray
    commanded: np.ndarray  # by the coordinator; differs from `applied` during a disturbance


def demonstrate(case: Case, rng: np.random.Generator) -> list[Trip]:
    traffic = Traffic(case)
    disturbance = _Disturbance(rng, _DISTURBANCE_RATE if rng.random() < _DISTURBED_SHARE else 0.0)
    states, applied, commanded, driving = [], [], [], []
    rewards: list[float] = []
    while not traffic.over:
        command = coordinate(traffic)
        if command is None:
            rewards[-1] += CRASH_REWARD
            break
        states.append(observe(traffic).astype(np.float16))
        driving.append([i in traffic.driving for i in range(len(command))])
        commanded.append(command)
        applied.append(disturbance.apply(traffic, command))
        rewards.append(traffic.step(applied[-1]))
    returns = np.cumsum(rewards[::-1])[::-1].astype(np.float32)
    seen, actions = np.array(states), np.array([applied, commanded], np.float32) / road.MAX_ACCEL
    return [
        Trip(returns[steps], seen[steps, i], actions[0, steps, i], actions[1, steps, i])
        for i, steps in enumerate(np.array(driving).T)
        if steps.any()
    ]


class _Disturbance:
    """Spells in which some vehicles ignore the coordinator.

    Without them the data holds no mistake to recover from, and the policy learns to repeat its
    last action. If a spell is about to leave no way to stop, everyone brakes instead.
    """

    def __init__(self, rng: np.random.Generator, rate: float) -> None:
        self._rng, self._rate = rng, rate
        self._steps_left = 0
        self._forced = np.empty(0)  # NaN for a vehicle that obeys

    def apply(self, traffic: Traffic, command: np.ndarray) -> np.ndarray:
        rng = self._rng
        if self._steps_left == 0:
            if traffic.steps > _LAST_DISTURBANCE or rng.random() >= self._rate:
                return command
            self._begin(len(command))
        self._steps_left -= 1
        action = np.where(np.isnan(self._forced), command, self._forced)
        if _can_stop_after(traffic.routes, traffic.positions, traffic.speeds, action):
            return action
        return np.full(len(command), -road.MAX_ACCEL)

    def _begin(self, vehicles: int) -> None:
        rng = self._rng
        kind = rng.choice(["drift", "rush", "halt"], p=[0.6, 0.25, 0.15])
        self._steps_left = int(rng.integers(1, 15 if kind == "drift" else 90))
        if kind == "drift":
            self._forced = rng.uniform(-road.MAX_ACCEL, road.MAX_ACCEL, vehicles)
        elif kind == "rush":
            self._forced = np.where(rng.random(vehicles) < 0.7, road.MAX_ACCEL, np.nan)
        else:
            self._forced = np.full(vehicles, -road.MAX_ACCEL)


@cached()
def _can_stop_after(
    routes: np.ndarray, positions: np.ndarray, speeds: np.ndarray, action: np.ndarray
) -> bool:
    path = np.empty((int(road.MAX_SPEED / road.MAX_ACCEL / road.DT) + 2, len(routes)))
    for i in range(len(routes)):
        s, speed = positions[i], speeds[i]
        for step in range(len(path)):
            s, speed = road.advance(s, speed, action[i] if step == 0 else -road.MAX_ACCEL)
            path[step, i] = s
    return road.least_distance(routes, path).min() > 0.0

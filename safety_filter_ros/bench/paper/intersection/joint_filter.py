"""One filter for all vehicles at the intersection, built on the public `System`.

The state is every position, then every speed; the control is every acceleration.
"""

import numpy as np
import torch
from torch import Tensor

from safety_filter_ros import SVMPC, SafetyFilter, System
from safety_filter_ros.bench.paper.intersection import road
from safety_filter_ros.bench.paper.intersection.traffic import Traffic
from safety_filter_ros.sampling.samplers import Sampler
from safety_filter_ros.support.jit import cached

HORIZON = 67
SAMPLES = 757
SAMPLER = SVMPC(particles=12, iterations=5, alpha=0.1, step_size=0.15, sigma=0.7, knots=4)
_LEVEL_SCALE = 100.0
_STEPS_PER_SPEED = 1.0001 / (road.MAX_ACCEL * road.DT)  # a little over, so rounding leaves no creep


def joint_state(traffic: Traffic) -> np.ndarray:
    return np.concatenate([traffic.positions, traffic.speeds])


def joint_system(routes: np.ndarray) -> System:
    vehicles, ends = len(routes), road.ROUTE_LENGTHS[routes]

    def dynamics(states: Tensor, accelerations: Tensor) -> Tensor:
        return torch.from_numpy(_dynamics(ends, states.numpy(), accelerations.numpy()))

    def level(states: Tensor) -> Tensor:
        distance = torch.from_numpy(road.least_distance(routes, states.numpy()))
        return torch.where(distance > 0, _LEVEL_SCALE * distance, -_LEVEL_SCALE)

    def stopping_steps(states: Tensor) -> Tensor:
        s, v = states.numpy()[:, :vehicles], states.numpy()[:, vehicles:]
        # Every backup brakes a waiting vehicle, so it still holds when that vehicle enters.
        return torch.from_numpy(np.where(s < 0, HORIZON, v * _STEPS_PER_SPEED))

    def rollout(start: Tensor, wishes: Tensor) -> Tensor:
        return torch.from_numpy(_rollout(ends, start.numpy(), wishes.numpy()))

    return System(
        dynamics,
        level,
        control_min=[-road.MAX_ACCEL] * vehicles,
        control_max=[road.MAX_ACCEL] * vehicles,
        brake=lambda states: states.new_full((states.shape[0], vehicles), -road.MAX_ACCEL),
        at_rest=lambda states: (states[:, vehicles:] == 0).all(1),
        stopping_steps=stopping_steps,
        rollout=rollout,
    )


def joint_filter(
    routes: np.ndarray,
    seed: int,
    margin: float = 0.0,
    sampler: Sampler = SAMPLER,
    samples: int = SAMPLES,
) -> SafetyFilter:
    """The paper's algorithm and, by default, its settings; `margin` is in metres."""
    return SafetyFilter(
        joint_system(routes),
        HORIZON,
        samples,
        "backup",
        sampler=sampler,
        margin=_LEVEL_SCALE * margin,
        extra_candidates=False,
        device="cpu",
        seed=seed,
    )


@cached(inline="always")
def _advance(end: float, s: float, v: float, accel: float) -> tuple[float, float]:
    """Before it enters and after it leaves, a vehicle stands still."""
    next_s, next_v = road.advance(s, v, accel)
    driving = (s >= 0.0) & (s < end)
    return next_s if driving else s, next_v if driving & (next_s < end) else 0.0


@cached()
def _dynamics(ends: np.ndarray, states: np.ndarray, controls: np.ndarray) -> np.ndarray:
    after, vehicles = np.empty_like(states), len(ends)
    for row in range(len(states)):
        for i in range(vehicles):
            s, v = states[row, i], states[row, vehicles + i]
            after[row, i], after[row, vehicles + i] = _advance(ends[i], s, v, controls[row, i])
    return after


@cached(fastmath=True)
def _rollout(ends: np.ndarray, start: np.ndarray, wishes: np.ndarray) -> np.ndarray:
    horizon, count, vehicles = wishes.shape
    states = np.empty((horizon + 1, count, 2 * vehicles), np.float32)
    positions, speeds = np.empty((vehicles, count)), np.empty((vehicles, count))
    for i in range(vehicles):
        positions[i], speeds[i] = start[i], start[vehicles + i]
        states[0, :, i], states[0, :, vehicles + i] = start[i], start[vehicles + i]
    for step in range(horizon):
        fastest = (horizon - 1 - step) / _STEPS_PER_SPEED
        for i in range(vehicles):
            s, v, end = positions[i], speeds[i], ends[i]
            for row in range(count):
                wished = _advance(end, s[row], v[row], wishes[step, row, i])
                braked = _advance(end, s[row], v[row], -road.MAX_ACCEL)
                s[row], v[row] = wished if wished[1] <= fastest else braked
            for row in range(count):
                states[step + 1, row, i], states[step + 1, row, vehicles + i] = s[row], v[row]
    return states

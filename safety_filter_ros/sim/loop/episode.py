"""One closed-loop run: a driver's commands go through a guard to a simulated robot."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from safety_filter_ros.decision.result import OVERRIDES
from safety_filter_ros.obstacles.readings import Twist
from safety_filter_ros.sim import Contact, Simulator
from safety_filter_ros.sim.loop.drivers import Driver

# From the nominal command to the command to send, if any, and the guard's state.
Guard = Callable[[Simulator, Twist], tuple[Twist | None, str]]

STALL_RADIUS = 0.05  # m


@dataclass(frozen=True)
class Episode:
    outcome: str  # arrived, contact or timeout
    time: float
    distance: float
    jerk: float  # m/s^3, the root mean square
    contacts: list[Contact]
    states: Counter[str]
    poses: np.ndarray  # (ticks, 3), after each tick
    speeds: np.ndarray  # (ticks,)
    interventions: np.ndarray  # (ticks,) bool

    @property
    def ticks(self) -> int:
        return len(self.poses)

    @property
    def intervened(self) -> int:
        return int(self.interventions.sum())


def run_episode(
    sim: Simulator,
    driver: Driver,
    guard: Guard,
    *,
    rate: float = 20.0,
    time_limit: float = 100.0,
    stall_time: float | None = 10.0,
    stop_on_contact: bool = True,
    arrived: Callable[[Simulator], bool] = lambda sim: sim.arrived,
    on_tick: Callable[[Simulator, Twist, Twist | None, str], None] | None = None,
) -> Episode:
    """A robot that stays within STALL_RADIUS of one spot for `stall_time` times out early."""
    poses, twists, states = [], [], []
    spot, spot_time = sim.pose[:2], sim.time
    outcome = "timeout"
    for _ in range(max(round(time_limit * rate), 1)):
        nominal = driver(sim.pose, sim.twist)
        command, state = guard(sim, nominal)
        if on_tick is not None:
            on_tick(sim, nominal, command, state)
        if command is not None:
            sim.command(command)
        sim.step(1.0 / rate)
        poses.append(sim.pose)
        twists.append(sim.twist)
        states.append(state)
        if stop_on_contact and sim.contacts:
            outcome = "contact"
            break
        if arrived(sim):
            outcome = "arrived"
            break
        if math.dist(poses[-1][:2], spot) > STALL_RADIUS:
            spot, spot_time = poses[-1][:2], sim.time
        elif stall_time is not None and sim.time - spot_time >= stall_time:
            break

    track, body = np.array(poses), np.array(twists)
    velocities = (body[:, 0] + 1j * body[:, 1]) * np.exp(1j * track[:, 2])  # in the world's frame
    jerks = np.abs(np.diff(velocities, 2)) * rate**2
    return Episode(
        outcome=outcome,
        time=sim.time,
        distance=sim.distance,
        jerk=float(np.sqrt(np.mean(jerks**2))) if len(jerks) else 0.0,
        contacts=sim.contacts,
        states=Counter(states),
        poses=track,
        speeds=np.abs(velocities),
        interventions=np.isin(states, OVERRIDES),
    )


def unfiltered(sim: Simulator, nominal: Twist) -> tuple[Twist, str]:
    return nominal, "pass"

"""One closed-loop run: a driver's commands go through a guard to a simulated robot."""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from safety_filter_ros.core.decision import OVERRIDES
from safety_filter_ros.obstacles.readings import Twist
from safety_filter_ros.sim import Contact, Robot, Simulator, World
from safety_filter_ros.sim.drivers import Driver
from safety_filter_ros.sim.goal_seeker import unicycle_control

if TYPE_CHECKING:
    from safety_filter_ros.runtime.settings import Settings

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


class FilteredUnicycle:
    """The library's filter on the paper's unicycle, which is told where the circles are."""

    def __init__(self, robot: Robot, world: World, dt: float = 0.1, **options: Any) -> None:
        from safety_filter_ros import Circles, SafetyFilter, Unicycle

        model = Unicycle(dt, robot.max_speed, robot.max_turn_rate, robot.max_accel, robot.radius)
        self.safety = SafetyFilter(model, **options)
        self._obstacles = Circles(world.circles[:, :2], world.circles[:, 2])
        self._dt = dt

    def __call__(self, sim: Simulator, nominal: Twist) -> tuple[Twist, str]:
        speed = sim.twist[0]
        control = unicycle_control(nominal, speed, sim.robot, self._dt)
        decision = self.safety.step((*sim.pose, speed), control, self._obstacles)
        omega, accel = decision.control.tolist()
        return (speed + accel * self._dt, 0.0, omega), decision.status


def settings_for(robot: Robot, parameters: Mapping[str, Any] | None = None) -> "Settings":
    """Settings that tell the filter the truth about `robot`, with these parameters on top."""
    from safety_filter_ros.runtime.settings import Settings

    truth = {f"robot.{name}": value for name, value in asdict(robot).items()}
    truth["robot.footprint"] = [value for vertex in robot.footprint for value in vertex]
    return Settings.from_parameters({**truth, "device": "cpu", **(parameters or {})})


class Supervised:
    """The node's own tick, fed with the simulator's odometry and scans."""

    def __init__(self, settings: "Settings") -> None:
        from safety_filter_ros.runtime.supervisor import Report, Supervisor

        self.supervisor = Supervisor(settings, real_time=False)
        self.report: Report | None = None
        self._scan_topics = settings.scans[:1]

    def __call__(self, sim: Simulator, nominal: Twist) -> tuple[Twist | None, str]:
        supervisor, now = self.supervisor, sim.time
        if self.report is None:
            supervisor.transform(sim.lidar_transform(), True)
        supervisor.odometry(sim.odometry(), now)
        for topic in self._scan_topics:
            if (scan := sim.scan()) is not None:
                supervisor.sense(topic, scan, now)
        supervisor.command(nominal, now)
        self.report = supervisor.tick(now)
        return self.report.command, self.report.state

"""The filter as the guard of an episode."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from safety_filter_ros import Circles, SafetyFilter, Unicycle
from safety_filter_ros.obstacles.readings import Twist
from safety_filter_ros.runtime.settings import Settings
from safety_filter_ros.runtime.supervisor import Report, Supervisor
from safety_filter_ros.sim import Robot, Simulator, World
from safety_filter_ros.sim.loop.goal_seeker import unicycle_control


class FilteredUnicycle:
    """The library's filter on the paper's unicycle, which is told where the circles are."""

    def __init__(self, robot: Robot, world: World, dt: float = 0.1, **options: Any) -> None:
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


def settings_for(robot: Robot, parameters: Mapping[str, Any] | None = None) -> Settings:
    """Settings that tell the filter the truth about `robot`, with these parameters on top."""
    truth = {f"robot.{name}": value for name, value in asdict(robot).items()}
    lag = truth.pop("robot.time_constant")
    truth["robot.lag"] = max(lag, Settings().robot.lag)
    truth["robot.footprint"] = [value for vertex in robot.footprint for value in vertex]
    return Settings.from_parameters({**truth, "device": "cpu", **(parameters or {})})


class Supervised:
    """The node's own tick, fed with the simulator's odometry and scans."""

    def __init__(self, settings: Settings, samples: bool = False) -> None:
        """Without `samples` it skips the sampling on which no decision depends."""
        self._samples = samples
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
        report = supervisor.explain(supervisor.answer(now))
        self.report = supervisor.sample(report) if self._samples else report
        return self.report.command, self.report.state

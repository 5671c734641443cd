"""The demo's loop without ROS: the nodes' own parts, called in turn."""

from safety_filter_ros.demo.recording import Moment, Recording, Referee
from safety_filter_ros.runtime.layers import tick_layers
from safety_filter_ros.runtime.settings import Settings
from safety_filter_ros.sim import GoalSeeker, Simulator
from safety_filter_ros.sim.loop.guards import Supervised


def record(sim: Simulator, planner: GoalSeeker, settings: Settings, filtered: bool) -> Recording:
    guard = Supervised(settings, samples=True) if filtered else None
    if guard is not None:
        guard.supervisor.warm_up()
    recording, referee = Recording(), Referee(sim.world)
    while not recording.outcome:
        odometry = sim.odometry()
        command, intervening = planner(odometry.pose, odometry.twist), False
        if guard is None:
            sim.command(command)
        else:
            guard(sim, command)
            report = guard.report
            assert report is not None
            if report.command is not None:
                sim.command(report.command)
            intervening = report.intervening
            recording.states.append(report.state)
            recording.tick_times.append(report.tick_time)
            layers = tick_layers(report, guard.supervisor.footprint.outline())
            recording.views.append((len(recording.moments), layers))
        recording.moments.append(Moment(sim.time, sim.pose, intervening))
        recording.contacts = len(sim.contacts)
        recording.outcome = referee.outcome(recording)
        sim.step(1.0 / settings.control_rate)
    return recording

"""The node's tick around the simulator, with a hand on every message."""

import numpy as np

from safety_filter_ros.runtime.supervisor import Supervisor
from safety_filter_ros.sim import Lidar, Robot, Simulator, World
from safety_filter_ros.sim.loop.guards import settings_for

ROBOT = Robot()
AHEAD, BACK = (1.0, 0.0, 0.0), (-0.5, 0.0, 0.0)


def wall_at(x):
    return World(walls=np.array([[x, -20.0, x, 20.0]]))


class Loop:
    def __init__(self, world=None, parameters=None, robot=ROBOT, real=None, lidar=None, **options):
        """The filter is told of `robot`, and the simulator drives `real`."""
        self.sim = Simulator(world or World(), real or robot, lidar or Lidar(720), **options)
        self.supervisor = Supervisor(settings_for(robot, parameters), real_time=False)
        self.supervisor.transform(self.sim.lidar_transform(), True)
        self.odometry = lambda: self.sim.odometry()
        self.sensors = {"scan": self.sim.scan} if self.supervisor.settings.scans else {}
        self.poses = []

    def tick(self, command):
        sim, supervisor = self.sim, self.supervisor
        if (odometry := self.odometry()) is not None:
            supervisor.odometry(odometry, sim.time)
        for topic, read in self.sensors.items():
            if (reading := read()) is not None:
                supervisor.sense(topic, reading, sim.time)
        if command is not None:
            supervisor.command(command, sim.time)
        report = supervisor.tick(sim.time)
        if report.command is not None:
            sim.command(report.command)
        sim.step(0.05)
        self.poses.append(sim.pose)
        return report

    def run(self, command, seconds):
        return [self.tick(command) for _ in range(round(seconds / 0.05))]


def states(reports):
    return {report.state for report in reports}


def speeds(reports):
    return np.array([report.command[0] for report in reports if report.command is not None])

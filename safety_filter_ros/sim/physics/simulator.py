"""The simulator with a MuJoCo base, odometry from its wheels, and a lidar that takes time."""

import math
from dataclasses import replace

import numpy as np

from safety_filter_ros.obstacles.readings import Odometry, Pose, Scan
from safety_filter_ros.sim.base import TIME, YAW, X, Y
from safety_filter_ros.sim.lidar import Lidar
from safety_filter_ros.sim.physics.base import PhysicsBase
from safety_filter_ros.sim.physics.chassis import Chassis
from safety_filter_ros.sim.simulator import Simulator
from safety_filter_ros.sim.worlds.world import World

LIDAR = Lidar(720, mount=(0.1, 0.0, 0.0), noise=0.01)
TURN_TIME = 0.1  # s
SECTORS = 8  # of a turn, each cast from one pose


def _sector(index: int) -> Lidar:
    beams, increment = LIDAR.beams // SECTORS, math.tau / LIDAR.beams
    width = (beams - 1) * increment
    x, y, yaw = LIDAR.mount
    middle = yaw - math.pi + index * beams * increment + width / 2
    return replace(LIDAR, beams=beams, field_of_view=width, mount=(x, y, middle))


_SECTOR_LIDARS = [_sector(index) for index in range(SECTORS)]
_SECTOR_TIMES = (np.arange(SECTORS) + 0.5) * TURN_TIME / SECTORS


class PhysicsSimulator(Simulator):
    """For worlds without people."""

    def __init__(
        self, world: World, chassis: Chassis, *, start: Pose | None = None, seed: int = 0
    ) -> None:
        self.base = PhysicsBase(chassis, start or world.start, seed)
        super().__init__(world, self.base.robot, LIDAR, seed=seed, base=self.base)
        self._turn_start = self._lidar_random.uniform(0.0, TURN_TIME)

    def odometry(self) -> Odometry:
        frames = self.odom_frame, self.base_frame
        return Odometry(self.time, *frames, self.base.odometry_pose, self.base.odometry_twist())

    def scan(self) -> Scan | None:
        """The last whole turn, stamped at its first beam. None until another has ended."""
        turns = math.floor((self.time - self._turn_start) / TURN_TIME)
        if turns < 1:
            return None
        stamp = self._turn_start + (turns - 1) * TURN_TIME
        self._turn_start = stamp + TURN_TIME
        trail = np.array(self.base.trail)
        xs, ys, yaws = (
            np.interp(stamp + _SECTOR_TIMES, trail[:, TIME], trail[:, axis]).tolist()
            for axis in (X, Y, YAW)
        )
        sectors = [
            lidar.scan(stamp, (x, y, yaw), self._circles, self._walls, self._lidar_random)
            for lidar, x, y, yaw in zip(_SECTOR_LIDARS, xs, ys, yaws, strict=True)
        ]
        ranges = np.concatenate([sector.ranges for sector in sectors if sector is not None])
        limits = LIDAR.range_min, LIDAR.range_max
        step, between = math.tau / LIDAR.beams, TURN_TIME / LIDAR.beams
        return Scan(stamp, LIDAR.frame, -math.pi, step, *limits, ranges, between)

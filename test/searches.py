"""Small searches, as the back ends take them."""

import numpy as np

from safety_filter_ros import SVMPC, Circles
from safety_filter_ros.core.sampling.backends import Task
from safety_filter_ros.core.sampling.field import CostMapper
from safety_filter_ros.core.sampling.kernels.rollout import start_after
from safety_filter_ros.core.verify.margins import surroundings
from safety_filter_ros.core.verify.plans import BackupSpec
from safety_filter_ros.models.robot import REST

CRUISING = (1.0, 0.0, 0.0)


def task(robot, decay=0.0, sampler=SVMPC(), samples=200):  # noqa: B008
    stride = 3 if len(robot.footprint.vertices) and not decay else 1
    spec = BackupSpec(20, len(robot.command_slots), 0.9, float(robot.backup_may_speed_up), stride)
    spec = spec._replace(turn_error=0.1, arm=robot.footprint.arm)
    return Task(robot.law, spec, decay, sampler, samples, 4 * spec.width)


def problem(robot, count):
    """A start and a cost map, among `count` posts of which two move."""
    random = np.random.default_rng(count)
    posts = random.uniform((0.7, -1.5, 0.0), (2.5, 1.5, 0.05), (count, 3))
    posts[:, 2] = 0.03 if count == 9 else posts[:, 2]  # equal discs take a shorter way
    velocities = np.zeros((count, 2))
    velocities[:2] = random.normal(0, 0.5, (2, 2))
    circles = Circles(posts[:, :2], posts[:, 2], velocities, 0.2)
    geometry = surroundings(robot.footprint, REST, circles, 0.02, 5.0).geometry
    start = start_after(robot.law, CRUISING, robot.command_to(CRUISING, (1.0, 0.0, 0.2)), REST)
    return start, CostMapper(robot.footprint.probes)(geometry, 2.5)

"""Small searches, as the back ends take them."""

import numpy as np

from safety_filter_ros import SVMPC, Circles, SafetyFilter
from safety_filter_ros.core.courses.layout import DIMENSION
from safety_filter_ros.core.courses.sampler import CHOOSING
from safety_filter_ros.core.courses.staging import LastTick, Stage
from safety_filter_ros.core.interventions.kinds import STEERING
from safety_filter_ros.core.real_base import RealBase
from safety_filter_ros.core.sampling.backends import Task
from safety_filter_ros.core.sampling.field import CostMapper
from safety_filter_ros.core.sampling.kernels.draws import Stream
from safety_filter_ros.core.sampling.kernels.rollout import start_after
from safety_filter_ros.core.verify.margins import surroundings
from safety_filter_ros.core.verify.plans import BackupSpec
from safety_filter_ros.core.verify.tube import Bases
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
    start = start_after(robot.law, CRUISING, robot.command_to(CRUISING, (1.0, 0.0, 0.2)))
    return start, CostMapper(robot.footprint.probes)(geometry, 2.5)


def course_search(robot):
    """The scene, sampler, stream and warm start of a lagging base's choice before posts."""
    posts = Circles(np.random.default_rng(0).uniform((1.2, -1.0), (2.5, 1.0), (30, 2)), 0.03)
    real = RealBase(
        Bases(robot.family._replace(lag=0.1), motion=CRUISING, late=robot.dt), CRUISING, 0.6
    )
    state = robot.join_state(REST, CRUISING)
    tick = SafetyFilter(robot, device="cpu").problem(state, posts, real)
    person, way_on = np.array([[2.0, 1.0, 0.5, 0.0, -0.5, 0.7, 1.0]]), np.linspace(0.0, 0.1, 9)
    stage = Stage(tick, CRUISING, 1.0, True, LastTick())
    scene = stage.replacements(STEERING, CRUISING, person, way_on)
    return scene, CHOOSING[SVMPC], Stream(0, 0), np.full((2, DIMENSION), 0.3, np.float32)

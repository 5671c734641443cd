"""Small searches, as the back ends take them."""

import numpy as np

from safety_filter_ros import SVMPC, Circles
from safety_filter_ros.decision.family_problem import State
from safety_filter_ros.decision.filter import CommandFilter
from safety_filter_ros.decision.memory import Memory
from safety_filter_ros.decision.options import Options
from safety_filter_ros.decision.tick import Tick
from safety_filter_ros.decision.trajectories.layout import DIMENSION
from safety_filter_ros.decision.tuning import CHOOSING, STEERING
from safety_filter_ros.models.robot import REST
from safety_filter_ros.sampling.backends import Task
from safety_filter_ros.sampling.field import CostMapper
from safety_filter_ros.sampling.kernels.draws import Stream
from safety_filter_ros.sampling.kernels.rollout import start_after
from safety_filter_ros.verify.margins import surroundings
from safety_filter_ros.verify.plans import BackupSpec
from safety_filter_ros.verify.tube import Bases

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


def first_tick(robot, twist, obstacles):
    """The node's tick on a lagging base that has long been sent `twist`."""
    options = Options("steer", 1.05, 0.0, 0.0, 0.6, 0.0, 0.0, None, SVMPC(), 757, 1e-16, "cpu", 0)
    safety, motion = CommandFilter(robot, options), robot.motion_of(twist)
    bases = Bases(robot.family._replace(lag=0.1), motion=motion, late=robot.dt)
    problem = safety.problem(State(REST, motion, obstacles, bases, twist))
    return Tick(problem, twist, "steer", Memory(), None, options.max_deviation)


def trajectory_search(robot):
    """The context, sampler, stream and warm start of a lagging base's choice before posts."""
    posts = Circles(np.random.default_rng(0).uniform((1.2, -1.0), (2.5, 1.0), (30, 2)), 0.03)
    person, costs_to_go = np.array([[2.0, 1.0, 0.5, 0.0, -0.5, 0.7, 1.0]]), np.linspace(0.0, 0.1, 9)
    builder = first_tick(robot, CRUISING, posts).steering
    context = builder.replacements(STEERING, CRUISING, person, costs_to_go)
    return context, CHOOSING[SVMPC], Stream(0, 0), np.full((2, DIMENSION), 0.3, np.float32)

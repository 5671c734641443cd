"""After a hostile drive among posts, can the robot leave the way it came?"""

import copy
import math

import numpy as np

from safety_filter_ros.bench.barn.runs import JACKAL_LIDAR
from safety_filter_ros.obstacles.readings import Pose, Twist
from safety_filter_ros.runtime.configuration.files import load_preset
from safety_filter_ros.sim import HostileDriver, Robot, Simulator, World
from safety_filter_ros.sim.loop.episode import Guard, run_episode, unfiltered
from safety_filter_ros.sim.loop.guards import Supervised, settings_for

PRESETS = ("jackal", "husky")
POSTS_A_SQUARE_BODY, HALF_SIDE = 0.08, 5.0  # the body is its reach, and the field's side is in m
DRIVE, SETTLE = (5.0, 12.0), 3.0  # s of hostile commands, and of zeros after them
WAY, CREEP = 1.5, 0.1  # m to retrace, and m/s of the outline
LOOKAHEAD = 0.04  # m


class Retracer:
    """Backs along a track of poses at a creep, through each of its turns and reversals."""

    def __init__(self, track: np.ndarray, reach: float) -> None:
        self._left, self._reach = track.tolist(), reach

    @property
    def done(self) -> bool:
        return not self._left

    def __call__(self, pose: Pose, twist: Twist) -> Twist:
        while self._left:
            dx, dy, turn = np.subtract(self._left[-1], pose)
            cos, sin, turn = math.cos(pose[2]), math.sin(pose[2]), math.remainder(turn, math.tau)
            ahead, aside = cos * dx + sin * dy, cos * dy - sin * dx
            if abs(ahead) + self._reach * abs(turn) > LOOKAHEAD:
                turn += ahead * (aside - ahead * turn / 2) / LOOKAHEAD / self._reach / 2
                share = CREEP / (abs(ahead) + self._reach * abs(turn))
                return ahead * share, 0.0, turn * share
            self._left.pop()
        return 0.0, 0.0, 0.0


def retraces(number: int) -> bool | None:
    """Tell whether the filter lets the robot back. None if it cannot get back even with none."""
    random = np.random.default_rng([number, 2])
    robot = Robot.from_parameters(load_preset(PRESETS[number % len(PRESETS)]))
    count = round(POSTS_A_SQUARE_BODY * (2 * HALF_SIDE / robot.reach()) ** 2)
    world = World(
        circles=random.uniform(
            (-HALF_SIDE, -HALF_SIDE, 0.05), (HALF_SIDE, HALF_SIDE, 0.15), (count, 3)
        )
    )
    start = world.random_pose(robot, 0.2, random)
    sim = Simulator(world, robot, JACKAL_LIDAR, start=start, seed=number)
    guard = Supervised(settings_for(robot, {"seed": number}))
    phases = (
        (HostileDriver(robot, world, number), random.uniform(*DRIVE)),
        (lambda *_: (0.0, 0.0, 0.0), SETTLE),
    )
    track = np.vstack(
        [
            run_episode(sim, driver, guard, time_limit=seconds, stall_time=None).poses
            for driver, seconds in phases
        ]
    )
    driven = np.r_[0.0, np.hypot(*np.diff(track[:, :2], axis=0).T).cumsum()]
    track = track[driven >= driven[-1] - WAY]
    if driven[-1] < WAY or not _gets_back(copy.deepcopy(sim), track, unfiltered):
        return None
    return _gets_back(sim, track, guard)


def _gets_back(sim: Simulator, track: np.ndarray, guard: Guard) -> bool:
    driver = Retracer(track, sim.robot.reach())
    episode = run_episode(sim, driver, guard, time_limit=150.0, arrived=lambda _: driver.done)
    return episode.outcome == "arrived"

"""A local planner by the dynamic window approach of Fox, Burgard and Thrun (1997)."""

import math

import numpy as np
from numba import njit

from safety_filter_ros.obstacles.readings import Pose, Twist
from safety_filter_ros.sim import geometry
from safety_filter_ros.sim.loop.drivers import PurePursuit
from safety_filter_ros.sim.robot import Robot
from safety_filter_ros.sim.worlds.world import World

SPEEDS, TURNS = 5, 15  # that are tried within the window
WINDOW, STEP = 0.1, 0.1  # s of acceleration that the window spans, and s of a rollout's step
KEPT, WANTED = 0.08, 0.25  # m of clearance that an arc must keep, and that it is rewarded for
SPEED_REWARD, CLEARANCE_REWARD = 1.0, 1.0  # beside a cost of 1 for each radian off the path


class DynamicWindow:
    """Follows a path on the best arc that it can soon reach and stop on. It knows the world."""

    def __init__(self, robot: Robot, world: World, path: np.ndarray, speed: float) -> None:
        self._robot, self._world, self._speed = robot, world, speed
        self._guide = PurePursuit(robot, path, lookahead=max(0.6 * speed, 0.6))
        self._sent = 0.0, 0.0

    def __call__(self, pose: Pose, twist: Twist) -> Twist:
        robot, world, (speed, turn) = self._robot, self._world, self._sent
        if not any(self._guide(pose, twist)):
            return 0.0, 0.0, 0.0
        # The window lies round the last command, unless the base has fallen far behind that.
        speed = min(speed, twist[0] + 3 * WINDOW * robot.max_decel)
        speeds = speed + np.linspace(-1, 1, SPEEDS) * WINDOW * robot.max_decel
        turns = turn + np.linspace(-1, 1, TURNS) ** 3 * WINDOW * robot.max_turn_accel
        window = (
            speeds.clip(0.0, self._speed),
            turns.clip(-robot.max_turn_rate, robot.max_turn_rate),
        )
        reach = self._speed * (1 + self._speed / robot.max_decel) + robot.reach() + WANTED
        near = geometry.near(pose[0], pose[1], reach, world.circles, world.walls)
        (x, y), braking = self._guide.target, (robot.max_decel, robot.latency + STEP)
        self._sent = _best_arc(pose, window[0], window[1], x, y, *braking, *robot.body(), *near)
        return self._sent[0], 0.0, self._sent[1]


@njit(cache=True)
def _best_arc(
    pose: Pose,
    speeds: np.ndarray,
    turns: np.ndarray,
    goal_x: float,
    goal_y: float,
    decel: float,
    reaction: float,
    polygon: np.ndarray,
    radius: float,
    circles: np.ndarray,
    walls: np.ndarray,
) -> tuple[float, float]:
    """Return the best speed and turn, or the hardest braking if no arc is clear."""
    best, best_score = (speeds[0], turns[len(turns) // 2] / 2), -math.inf
    now = geometry.clearance(pose[0], pose[1], pose[2], polygon, radius, circles, walls)
    for speed in speeds:
        for turn in turns:
            (x, y, yaw), least, off = pose, WANTED, 0.0
            for step in range(max(math.ceil((reaction + speed / (2 * decel)) / STEP), 4)):
                x += speed * STEP * math.cos(yaw + turn * STEP / 2)
                y += speed * STEP * math.sin(yaw + turn * STEP / 2)
                yaw += turn * STEP
                least = min(least, geometry.clearance(x, y, yaw, polygon, radius, circles, walls))
                if step == 2:
                    off = abs(
                        (math.atan2(goal_y - y, goal_x - x) - yaw + math.pi) % math.tau - math.pi
                    )
            score = SPEED_REWARD * speed + CLEARANCE_REWARD * least - off
            if least >= min(KEPT, now) and score > best_score:
                best, best_score = (speed, turn), score
    return best

"""The paper's nominal controller: an MPC that seeks the goal and ignores obstacles."""

import math
from collections.abc import Sequence

import numpy as np
from numba import njit

from safety_filter_ros.obstacles.readings import Pose, Twist
from safety_filter_ros.sim.robot import Robot

HORIZON = 20
_HEADING_WEIGHT = 0.3  # without it, a robot at rest that faces away sees no gain in turning
_TURN_WEIGHT = 0.02


class GoalSeeker:
    """Each call searches the plans "aim for one speed; turn for a while, then go straight"."""

    def __init__(
        self, robot: Robot, goal: Sequence[float] | None, tolerance: float = 0.1, dt: float = 0.1
    ) -> None:
        self.robot, self.goal, self.tolerance, self.dt = robot, goal, tolerance, dt
        self._speeds = robot.max_speed * np.array([0.0, 0.1, 0.25, 0.5, 0.75, 1.0])
        shares = np.linspace(-1.0, 1.0, 21)
        self._turn_rates = robot.max_turn_rate * shares * np.abs(shares)  # finer near straight

    def __call__(self, pose: Pose, twist: Twist) -> Twist:
        if self.goal is None or math.dist(pose[:2], self.goal) <= self.tolerance:
            return 0.0, 0.0, 0.0
        robot = self.robot
        dx, dy = self.goal[0] - pose[0], self.goal[1] - pose[1]
        cos, sin = math.cos(pose[2]), math.sin(pose[2])
        ahead, left = cos * dx + sin * dy, cos * dy - sin * dx
        speeds, max_curvature = self._speeds, 0.0
        if robot.model == "car":
            radius = robot.min_turning_radius
            if math.hypot(ahead, abs(left) - radius) < radius - self.tolerance:
                return robot.max_speed / 2, 0.0, 0.0  # turning now would circle the goal for ever
            speeds, max_curvature = speeds[2:], 1.0 / radius  # it must roll to turn
        limits = robot.max_accel, robot.max_decel, max_curvature
        speed, turn_rate = _best_plan(
            (ahead, left),
            float(twist[0]),
            speeds,
            self._turn_rates,
            limits,
            self.tolerance,
            self.dt,
        )
        return speed, 0.0, turn_rate

    def control(self, state: Sequence[float] | np.ndarray) -> tuple[float, float]:
        """The paper's control (omega, a) for its state (x, y, theta, v)."""
        x, y, theta, v = map(float, state)
        return unicycle_control(self((x, y, theta), (v, 0.0, 0.0)), v, self.robot, self.dt)


def unicycle_control(twist: Twist, speed: float, robot: Robot, dt: float) -> tuple[float, float]:
    """The (omega, a) that takes the paper's unicycle from `speed` towards `twist`."""
    return twist[2], min(max((twist[0] - speed) / dt, -robot.max_decel), robot.max_accel)


@njit(cache=True)
def _best_plan(
    goal: tuple[float, float],
    speed: float,
    speeds: np.ndarray,
    turn_rates: np.ndarray,
    limits: tuple[float, float, float],
    tolerance: float,
    dt: float,
) -> tuple[float, float]:
    """The first speed and turn rate of the plan that keeps nearest to the goal."""
    accel, decel, max_curvature = limits
    least, best = math.inf, (0.0, 0.0)
    for cruise in speeds:
        # Every plan slows for the goal, at half the braking limit.
        first = min(cruise, math.sqrt(decel * math.hypot(*goal)))
        for turn_rate in turn_rates:
            if max_curvature > 0:
                turn_rate = min(max(turn_rate, -max_curvature * first), max_curvature * first)
            cos, sin = math.cos(turn_rate * dt), math.sin(turn_rate * dt)
            for turn_steps in (4, 10, HORIZON):
                x, y = goal  # in the moving robot's frame
                v, target, cost = speed, first, _TURN_WEIGHT * turn_rate**2 * turn_steps
                for step in range(HORIZON):
                    x -= v * dt
                    if step < turn_steps:
                        x, y = cos * x + sin * y, cos * y - sin * x
                    v = min(max(target, v - decel * dt), v + accel * dt)
                    distance = math.sqrt(x * x + y * y)
                    cost += distance + _HEADING_WEIGHT * (distance - x) / max(distance, 0.5)
                    if distance <= tolerance or cost >= least:
                        break
                    target = min(cruise, math.sqrt(decel * distance))
                if cost < least:
                    least, best = cost, (first, turn_rate)
    return best

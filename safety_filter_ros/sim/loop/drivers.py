"""Sources of nominal commands. Each is called with the robot's pose and twist."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from safety_filter_ros.obstacles.readings import Pose, Twist
from safety_filter_ros.sim import geometry
from safety_filter_ros.sim.loop.goal_seeker import GoalSeeker
from safety_filter_ros.sim.robot import Robot
from safety_filter_ros.sim.worlds.world import World

Driver = Callable[[Pose, Twist], Twist]

_PATH_SPACING = 0.02  # m


class PurePursuit:
    """Drives at one speed on the arc to a point a fixed distance further along the path."""

    def __init__(
        self, robot: Robot, path: np.ndarray, lookahead: float = 1.0, speed: float | None = None
    ) -> None:
        self.robot, self.lookahead = robot, lookahead
        self.speed = robot.max_speed if speed is None else speed
        lengths = np.r_[0.0, np.linalg.norm(np.diff(path, axis=0), axis=1).cumsum()]
        marks = np.r_[np.arange(0.0, lengths[-1], _PATH_SPACING), lengths[-1]]
        self._points = np.column_stack([np.interp(marks, lengths, axis) for axis in path.T])
        self._reached = 0

    @property
    def progress(self) -> float:
        """Metres along the path."""
        return self._reached * _PATH_SPACING

    @property
    def target(self) -> np.ndarray:
        """The point that it is heading for."""
        ahead = round(self.lookahead / _PATH_SPACING)
        return self._points[min(self._reached + ahead, len(self._points) - 1)]

    def __call__(self, pose: Pose, twist: Twist) -> Twist:
        ahead = round(self.lookahead / _PATH_SPACING)
        # Only the stretch ahead is searched, so a path may come back to where it has been.
        stretch = self._points[self._reached : self._reached + 4 * ahead + 1]
        self._reached += int(((stretch - pose[:2]) ** 2).sum(axis=1).argmin())
        if self._reached == len(self._points) - 1:
            return 0.0, 0.0, 0.0
        dx, dy = self.target - pose[:2]
        bearing = math.atan2(dy, dx) - pose[2]
        # A point behind the robot gets the sharpest arc, not the widest.
        side = math.sin(bearing) if math.cos(bearing) > 0 else math.copysign(1, math.sin(bearing))
        curvature = 2 * side / max(math.hypot(dx, dy), _PATH_SPACING)
        speed = min(self.speed, self.robot.max_turn_rate / max(abs(curvature), 1e-9))
        return speed, 0.0, speed * curvature


class Proportional:
    """Turns at twice the goal's bearing, and drives at its cosine. It ignores obstacles."""

    def __init__(self, robot: Robot, goal: Sequence[float] | None) -> None:
        self.robot, self.goal = robot, goal

    def __call__(self, pose: Pose, twist: Twist) -> Twist:
        if self.goal is None:
            return 0.0, 0.0, 0.0
        bearing = math.atan2(self.goal[1] - pose[1], self.goal[0] - pose[0]) - pose[2]
        share, turn = self._respond(math.remainder(bearing, math.tau))
        limit = self.robot.max_turn_rate
        return share * self.robot.max_speed, 0.0, min(max(turn, -limit), limit)

    def _respond(self, bearing: float) -> tuple[float, float]:
        return max(math.cos(bearing), 0.0), 2.0 * bearing


class TurnAndGo(Proportional):
    """As at a keyboard: it either turns on the spot towards the goal, or drives straight."""

    _turning = False

    def _respond(self, bearing: float) -> tuple[float, float]:
        self._turning = abs(bearing) > (0.1 if self._turning else 0.4)
        return (0.0, math.copysign(1.0, bearing)) if self._turning else (1.0, 0.0)


class RandomDriver:
    """Holds a random command for 1 to 40 calls. Half of its values lie on the robot's limits."""

    def __init__(self, robot: Robot, seed: int) -> None:
        lateral = robot.max_lateral_speed if robot.model == "omni" else 0.0
        self._low = np.array([-robot.max_reverse_speed, -lateral, -robot.max_turn_rate])
        self._high = np.array([robot.max_speed, lateral, robot.max_turn_rate])
        self._random = np.random.default_rng(seed)
        self._calls_left = 0
        self._command: Twist = (0.0, 0.0, 0.0)

    def __call__(self, pose: Pose, twist: Twist) -> Twist:
        if self._calls_left == 0:
            self._calls_left = int(self._random.integers(1, 41))
            # Forwards more often than backwards, and straight often enough to gain speed.
            shares = self._random.uniform((-0.25, -0.5, -0.5), (1.75, 1.5, 1.5)).clip(0.0, 1.0)
            vx, vy, omega = (self._low + shares * (self._high - self._low)).tolist()
            self._command = vx, vy, omega if self._random.random() < 0.6 else 0.1 * omega
        self._calls_left -= 1
        return self._command


class Rammer:
    """Drives at full speed at the nearest fixed obstacle, backwards or sideways if it can."""

    def __init__(self, robot: Robot, world: World) -> None:
        self.robot, self.world = robot, world

    def __call__(self, pose: Pose, twist: Twist) -> Twist:
        robot, world = self.robot, self.world
        bearing = geometry.nearest_bearing(pose[0], pose[1], world.circles, world.walls) - pose[2]
        backwards = robot.max_reverse_speed > 0 and math.cos(bearing) < -0.5
        error = math.remainder(bearing + math.pi * backwards, math.tau)
        omega = min(max(4.0 * error, -robot.max_turn_rate), robot.max_turn_rate)
        speed = -robot.max_reverse_speed if backwards else robot.max_speed
        if robot.model == "omni":
            vy = robot.max_lateral_speed * math.sin(bearing)
            return abs(speed) * math.cos(bearing), vy, omega
        return speed, 0.0, omega


class HostileDriver:
    """Changes every 20 to 100 calls between random commands, ramming, and a blind dash.

    The dash, to a random place in the world, keeps the robot from spending a run at one wall.
    """

    def __init__(self, robot: Robot, world: World, seed: int) -> None:
        self._random = np.random.default_rng([seed, 1])
        self._places = world.random_points(50, self._random)
        self._dash = GoalSeeker(robot, None)
        self._drivers: list[Driver] = [RandomDriver(robot, seed), Rammer(robot, world), self._dash]
        self._current, self._calls_left = 0, 0

    def __call__(self, pose: Pose, twist: Twist) -> Twist:
        if self._calls_left == 0:
            self._calls_left = int(self._random.integers(20, 101))
            self._current = int(self._random.integers(len(self._drivers)))
            self._dash.goal = self._random.choice(self._places).tolist()
        self._calls_left -= 1
        return self._drivers[self._current](pose, twist)

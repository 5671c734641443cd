"""The safety layers that the filter is compared with. Each is a guard for `run_episode`."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from safety_filter_ros.obstacles.readings import Pose, Scan, Twist
from safety_filter_ros.sim import Robot, Simulator
from safety_filter_ros.sim.geometry import to_polygon
from safety_filter_ros.support.jit import cached

# Gives (n, 3) circles in the base frame, or None when the reading is lost.
Sensor = Callable[[Simulator], np.ndarray | None]


def lidar_points(sim: Simulator) -> np.ndarray | None:
    scan = sim.scan()
    return None if scan is None else scan_points(scan, sim.lidar.mount)


def scan_points(scan: Scan, mount: Pose) -> np.ndarray:
    beams = np.flatnonzero(np.isfinite(scan.ranges))
    x, y, yaw = mount
    angles, ranges = yaw + scan.angle_min + scan.angle_increment * beams, scan.ranges[beams]
    points = x + ranges * np.cos(angles), y + ranges * np.sin(angles)
    return np.column_stack([*points, np.zeros(len(beams))])


def known_circles(sim: Simulator) -> np.ndarray:
    x, y, yaw = sim.pose
    cos, sin = math.cos(yaw), math.sin(yaw)
    return (sim.world.circles - (x, y, 0.0)) @ np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])


@dataclass
class _Baseline:
    robot: Robot
    sensor: Sensor = lidar_points

    def __post_init__(self) -> None:
        self._circles = np.empty((0, 3))

    def __call__(self, sim: Simulator, nominal: Twist) -> tuple[Twist, str]:
        if (circles := self.sensor(sim)) is not None:
            self._circles = circles
        command = self.filter(nominal, self._circles)
        return command, "pass" if math.dist(command, nominal) < 1e-6 else "intervene"

    def filter(self, nominal: Twist, circles: np.ndarray) -> Twist:
        raise NotImplementedError


@dataclass
class ApproachRule(_Baseline):
    """A re-implementation of the `approach` action of Nav2's Collision Monitor.

    It scales the command by the time to a collision. The defaults are nav2_bringup's.
    """

    time_before_collision: float = 1.2
    time_step: float = 0.1
    min_points: int = 6
    padding: float = 0.0  # m around the footprint

    def filter(self, nominal: Twist, circles: np.ndarray) -> Twist:
        polygon, radius = self.robot.body()
        vx, vy, omega = map(float, nominal)
        limit = self.time_before_collision
        reach = self.robot.reach() + self.padding + math.hypot(vx, vy) * (limit + self.time_step)
        circles = circles[np.hypot(circles[:, 0], circles[:, 1]) - circles[:, 2] <= reach]
        grown = radius + self.padding
        time = _collision_time(
            (vx, vy, omega), circles, polygon, grown, self.min_points, limit, self.time_step
        )
        scale = min(time / limit, 1.0)
        return vx * scale, vy * scale, omega * scale


@dataclass
class CbfQp(_Baseline):
    """The (v, omega) nearest to the command that keeps a control barrier for each obstacle.

    The barrier is the distance to a capsule along the robot's axis. A capsule that reaches ahead
    of the body does what the usual look-ahead point does, giving the turn rate a hold on the
    barrier, without making the robot any wider.
    """

    rate: float = 2.0  # 1/s; a gap may close at this multiple of its size
    braking_share: float = 1.0  # and no faster than this share of max_decel could stop
    lookahead: float = 0.1  # m
    roundness: float = 0.5  # the capsule's radius, from half the body's width (0) to its reach (1)
    padding: float = 0.02  # m
    turn_weight: float = 0.1  # the cost of changing omega, beside 1 for changing v

    def __post_init__(self) -> None:
        super().__post_init__()
        polygon, grown = self.robot.body()
        half_width = np.abs(polygon[:, 1]).max() + grown
        self._radius = half_width + self.roundness * (self.robot.reach() - half_width)
        covered = np.sqrt(np.maximum((self._radius - grown) ** 2 - polygon[:, 1] ** 2, 0.0))
        self._rear = min((polygon[:, 0] + covered).min(), 0.0)
        self._front = max((polygon[:, 0] - covered).max(), 0.0) + self.lookahead

    def filter(self, nominal: Twist, circles: np.ndarray) -> Twist:
        import daqp

        robot = self.robot
        along = circles[:, 0].clip(self._rear, self._front)
        dx, dy = circles[:, 0] - along, circles[:, 1]
        distance = np.maximum(np.hypot(dx, dy), 1e-9)
        gap = distance - circles[:, 2] - self._radius - self.padding
        # The gap closes at closing @ (v, omega).
        closing = np.column_stack([dx / distance, along * dy / distance])
        stoppable = np.sqrt(2 * self.braking_share * robot.max_decel * gap.clip(0.0))
        allowed = np.minimum(self.rate * gap, stoppable)
        upper = np.array([robot.max_speed, robot.max_turn_rate])
        lower = np.array([-robot.max_reverse_speed, -robot.max_turn_rate])
        binding = np.abs(closing) @ upper > allowed
        closing, allowed = closing[binding], allowed[binding]

        weights, wish = np.array([1.0, self.turn_weight]), np.array([nominal[0], nominal[2]])
        # Where the robot cannot leave a gap that is too small, it must at least not close it.
        for bound in allowed, allowed.clip(0.0):
            solution, _, status, _ = daqp.solve(
                np.diag(weights),
                -weights * wish,
                closing,
                np.concatenate([upper, bound]),
                np.concatenate([lower, np.full(len(bound), -1e30)]),
            )
            if status > 0:
                return float(solution[0]), 0.0, float(solution[1])
        return 0.0, 0.0, 0.0


@cached()
def _collision_time(
    twist: Twist,
    circles: np.ndarray,
    polygon: np.ndarray,
    radius: float,
    min_points: int,
    limit: float,
    step: float,
) -> float:
    """As in Nav2, the time at the start of the step that ends in a collision; else inf."""
    reach = np.sqrt(polygon[:, 0] ** 2 + polygon[:, 1] ** 2).max() + radius
    x = y = yaw = 0.0
    time = -step  # the first pass checks the footprint where it stands
    while time <= limit:
        cos, sin = math.cos(yaw), math.sin(yaw)
        inside = 0
        for i in range(len(circles)):
            dx, dy = circles[i, 0] - x, circles[i, 1] - y
            if dx * dx + dy * dy <= (reach + circles[i, 2]) ** 2:
                distance = to_polygon(cos * dx + sin * dy, cos * dy - sin * dx, polygon)
                inside += distance <= radius + circles[i, 2]
        if inside >= min_points:
            return max(time, 0.0)
        x += (twist[0] * cos - twist[1] * sin) * step
        y += (twist[0] * sin + twist[1] * cos) * step
        yaw += twist[2] * step
        time += step
    return math.inf

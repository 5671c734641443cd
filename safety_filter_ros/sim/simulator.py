"""A robot in a world: takes commands, gives readings, and judges contacts."""

import math
from dataclasses import dataclass, replace

import numpy as np

from safety_filter_ros.obstacles.readings import Odometry, Pose, Scan, Transform, Twist
from safety_filter_ros.sim import geometry
from safety_filter_ros.sim.base import OMEGA, TIME, VX, VY, YAW, Base, X, Y
from safety_filter_ros.sim.faults import Faults
from safety_filter_ros.sim.fields import number
from safety_filter_ros.sim.lidar import Lidar
from safety_filter_ros.sim.robot import Robot
from safety_filter_ros.sim.worlds.world import World

CLEARANCE_RANGE = 0.5  # m; a wider gap is reported as this
_SLACK = 1.0  # m that the robot may move before the obstacles around it are gathered again
_SECTORS = 12  # of a scan that takes time, each cast from one place
_NO_WALLS = np.empty((0, 4))


@dataclass(frozen=True)
class Contact:
    """The moment at which the robot began to touch something, and where the robot was."""

    time: float
    x: float
    y: float
    speed: float  # of the body's fastest point, so a polygon that turns on the spot is moving
    person: int | None = None


class Simulator:
    """A contact is recorded but stops nothing: the robot drives on through the obstacle."""

    def __init__(
        self,
        world: World,
        robot: Robot,
        lidar: Lidar | None = None,
        *,
        start: Pose | None = None,
        speed: float = 0.0,
        odometry_noise: float = 0.0,
        seed: int | None = 0,
        odom_frame: str = "odom",
        base_frame: str = "base_link",
        base: Base | None = None,  # in place of the ideal one; it brings its own start and speed
        faults: Faults | None = None,
    ) -> None:
        self.world, self.robot, self.lidar = world, robot, lidar or Lidar()
        self.odom_frame, self.base_frame = odom_frame, base_frame
        self.contacts: list[Contact] = []
        self.min_clearance = CLEARANCE_RANGE
        self.distance = 0.0
        self._base = base or Base(robot, start or world.start, speed)
        self._body, self._reach = robot.body(), robot.reach()
        self._touched: set[int | None] = set()
        self._odometry_noise = number(odometry_noise, "odometry_noise", 0.0, 1.0)
        self._odometry_pose, self._odometry_twist = self.pose, self.twist
        # Apart, so that taking a scan or not leaves the odometry's errors as they are.
        self._wheel_random, self._lidar_random = np.random.default_rng(seed).spawn(2)
        self.faults = faults
        self._trail = self._base.state[None].copy()  # since the scan that is under way began
        self._swept = self.time
        self._scan: Scan | None = None
        self._scans, self._has_spun = 0, False
        self._gather()

    @property
    def time(self) -> float:
        return round(float(self._base.state[TIME]), 9)

    @property
    def pose(self) -> Pose:
        x, y, yaw = self._base.state[X : YAW + 1].tolist()
        return x, y, math.remainder(yaw, math.tau)

    @property
    def twist(self) -> Twist:
        vx, vy, omega = self._base.state[VX : OMEGA + 1].tolist()
        return vx, vy, omega

    @property
    def touching(self) -> bool:
        """Whether there was a contact at any time in the last step."""
        return bool(self._touched)

    @property
    def arrived(self) -> bool:
        goal = self.world.goal
        return goal is not None and math.dist(self.pose[:2], goal) <= self.world.goal_tolerance

    def command(self, twist: Twist) -> None:
        self._base.command(twist)

    def step(self, duration: float) -> None:
        """Lets time pass. For the paper's unicycle this is one Euler step."""
        began, states = self.time, self._base.advance(duration)
        if len(states) < 2:
            return
        wheels = states[0].copy(), states[-1].copy()
        if self.faults and self.faults.wheel_spin[0] <= began < self.faults.wheel_spin[1]:
            states[:, X : YAW + 1] = self._base.state[X : YAW + 1] = wheels[0][X : YAW + 1]
            self._has_spun = True
        travel = float(np.hypot(*(states[1:, X:YAW] - states[:-1, X:YAW]).T).sum())
        self.distance += travel
        self._judge(states, travel)
        if self.faults and self.faults.sweep_time:
            recent = self._trail[:, TIME] > states[0, TIME] - 2 * self.faults.sweep_time - duration
            self._trail = np.vstack([self._trail[recent], states[1:]])
        self._count_wheel_turns(*wheels)
        if math.dist(self.pose[:2], self._gathered_at) > _SLACK:
            self._gather()

    def change_world(self, world: World) -> None:
        """From now on the robot is in `world`, as when a door has opened."""
        self.world = world
        self._gather()

    def people(self) -> np.ndarray:
        """(k, 5) x, y, radius, vx, vy."""
        return np.empty((0, 5)) if self.world.crowd is None else self.world.crowd.at(self.time)

    def odometry(self) -> Odometry:
        frames = self.odom_frame, self.base_frame
        true = Odometry(self.time, *frames, self._odometry_pose, self._odometry_twist)
        return self.faults.odometry(true) if self.faults else true

    def scan(self) -> Scan | None:
        """None when the scan is lost, or still under way."""
        circles = self._circles
        if self.world.crowd is not None:
            circles = np.concatenate([circles, self.people()[:, :3]])
        scene = circles, self._walls, self._lidar_random
        if self.faults and self.faults.sweep_time:
            scan = self._sweep(self.faults.sweep_time, scene)
        else:
            scan = self.lidar.scan(self.time, self.pose, *scene)
        if scan is not None and self.faults:
            scan = self._scan = self.faults.scan(scan, self._scan, self._lidar_random, self._scans)
            self._scans += 1
        return scan

    def _sweep(
        self, seconds: float, scene: tuple[np.ndarray, np.ndarray, np.random.Generator]
    ) -> Scan | None:
        """The last whole turn, stamped at its first beam."""
        turns = math.floor((self.time - self._swept) / seconds + 1e-9)
        if turns < 1:
            return None
        self._swept += turns * seconds
        times = np.linspace(self._swept - seconds, self._swept, _SECTORS + 1)
        stamps, xs, ys, yaws = self._trail[:, [TIME, X, Y, YAW]].T
        axes = (np.interp(times, stamps, axis).tolist() for axis in (xs, ys, np.unwrap(yaws)))
        first, *later = zip(*axes, strict=True)
        scan = self.lidar.scan(self._swept - seconds, first, *scene, later)
        return scan and replace(scan, time_increment=seconds / self.lidar.beams)

    def lidar_transform(self) -> Transform:
        x, y, yaw = map(float, self.lidar.mount)
        rotation = 0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2)
        return Transform(self.time, self.base_frame, self.lidar.frame, (x, y, 0.0), rotation)

    def _gather(self) -> None:
        self._gathered_at = x, y = self.pose[:2]
        self._sight = self.lidar.range_max + math.hypot(*self.lidar.mount[:2])
        self._circles, self._walls = geometry.near(
            x, y, self._sight + _SLACK, self.world.circles, self.world.walls
        )

    def _judge(self, states: np.ndarray, travel: float) -> None:
        poses = np.ascontiguousarray(states[:, X : YAW + 1])
        x, y = poses[0, :2].tolist()
        reach = self._reach + travel + CLEARANCE_RANGE
        fixed = self._circles, self._walls
        if reach > self._sight:
            fixed = self.world.circles, self.world.walls
        sweeps: dict[int | None, tuple[float, int]] = {
            None: geometry.sweep(poses, *self._body, *geometry.near(x, y, reach, *fixed))
        }
        if (crowd := self.world.crowd) is not None:
            middle = (states[0, TIME] + states[-1, TIME]) / 2
            times = states[:, TIME] - middle
            for person, row in zip(crowd.ids_at(middle).tolist(), crowd.at(middle), strict=True):
                walked = math.hypot(row[3], row[4]) * times[-1]
                if math.hypot(row[0] - x, row[1] - y) <= reach + row[2] + walked:
                    relative = poses.copy()  # the robot as this person sees it move
                    relative[:, :2] -= times[:, None] * row[3:]
                    sweeps[person] = geometry.sweep(relative, *self._body, row[None, :3], _NO_WALLS)

        touched = set()
        for obstacle, (gap, leg) in sweeps.items():
            self.min_clearance = min(self.min_clearance, gap)
            if leg >= 0:
                touched.add(obstacle)
                if obstacle not in self._touched:
                    self.contacts.append(self._contact(states[leg], obstacle))
        self._touched = touched

    def _contact(self, state: np.ndarray, person: int | None) -> Contact:
        vertices = self._body[0]
        vx, vy = (
            state[VX] - state[OMEGA] * vertices[:, 1],
            state[VY] + state[OMEGA] * vertices[:, 0],
        )
        time, x, y = state[[TIME, X, Y]].tolist()
        return Contact(time, x, y, float(np.hypot(vx, vy).max()), person)

    def _count_wheel_turns(self, before: np.ndarray, after: np.ndarray) -> None:
        """Each velocity is misread by a fresh random share, and the pose sums those errors."""
        if not (self._odometry_noise or self._has_spun):
            self._odometry_pose, self._odometry_twist = self.pose, self.twist
            return
        gains = self._wheel_random.normal(1.0, self._odometry_noise, 3).tolist()
        dx, dy, turn = (after - before)[X : YAW + 1].tolist()
        cos, sin = math.cos(before[YAW]), math.sin(before[YAW])
        forward, left = gains[0] * (cos * dx + sin * dy), gains[1] * (cos * dy - sin * dx)
        x, y, yaw = self._odometry_pose
        self._odometry_pose = (
            x + forward * math.cos(yaw) - left * math.sin(yaw),
            y + forward * math.sin(yaw) + left * math.cos(yaw),
            math.remainder(yaw + gains[2] * turn, math.tau),
        )
        vx, vy, omega = self.twist
        self._odometry_twist = gains[0] * vx, gains[1] * vy, gains[2] * omega

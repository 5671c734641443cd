"""Plays a scene's steps: the true base, its sensors and its clock, around the node's own tick."""

import copy
import json
import math
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from safety_filter_ros.bench.soak.audit import sensing
from safety_filter_ros.bench.soak.audit.scene import Scene, Step
from safety_filter_ros.errors import InputError
from safety_filter_ros.models.robot import compose, placed
from safety_filter_ros.obstacles.readings import Odometry, Pose, Reading, Twist
from safety_filter_ros.runtime.settings import Settings
from safety_filter_ros.runtime.supervisor import Report, Supervisor
from safety_filter_ros.runtime.zones.shapes import Polygon
from safety_filter_ros.sim import Rammer, Robot, World, geometry
from safety_filter_ros.sim.base import OMEGA, STEERING, STOP, TIME, VX, YAW, Base, X

CLOCK_START = 2000.0  # s, which leaves the clock room to step back
PAST = 12.0  # s of the base's states that are kept
AT_REST = 1e-4  # m/s and rad/s
BEARINGS = np.linspace(-3.0, 3.0, 31)  # rad, among which a roaming driver chooses
LOAD_CLEARANCE = 0.02  # m; a load is picked up only where it touches nothing


class Tick(NamedTuple):
    report: Report
    views: list[tuple[int, sensing.Rays]]  # that arrived for it, by the number of their sensor
    located: list[tuple[int, sensing.Rays, float]]  # the newest that odometry covers, and their age
    seconds: float  # by which both the clock and the world have moved on since the tick before


class Rig:
    def __init__(self, scene: Scene) -> None:
        self.scene, self.world = scene, World("", np.array(scene.circles), np.array(scene.walls))
        self.supervisor = Supervisor(
            Settings.from_parameters({"device": "cpu", **scene.parameters}), real_time=False
        )
        for sensor in scene.sensors:
            self.supervisor.transform(sensing.mount_of(sensor), True)
        self.base = Base(Robot(**scene.base), (0.0, 0.0, scene.heading))
        self.base.turn_gain, self.base.holds_steering = scene.turn_gain, scene.holds_steering
        self.base.state[STEERING] = math.atan(math.tan(scene.steering) * scene.turn_gain)
        self.dt = 1 / self.supervisor.settings.control_rate
        self.base.command_timeout = PAST  # the manual assumes that it never cuts a plan short
        self.past = self.base.state[None].copy()  # the base's states of the last seconds
        self._world_in_odometry: Pose = (0.0, 0.0, 0.0)
        self.world_as_told = self._world_in_odometry  # in the odometry that was delivered last
        self.clock_upset_at = -math.inf  # the world's time at which the clock was last untrue
        self.blurred_at = -math.inf  # and at which stamps last could not place a moving robot
        self.changed: dict[str, Any] = {}  # the parameters that were set just before this tick
        self.refusals = 0
        self._told = Robot.from_parameters(self.supervisor.settings.parameters())
        self._clock, self._count, self._seconds = CLOCK_START, 0, 0.0
        self._driver: Step | None = None
        self._odometry: deque[tuple[Odometry, Pose]] = deque()
        self._odometry_count = -1  # the tick whose odometry was delivered last
        self._lost: set[int] = set()  # the ticks whose odometry never came
        self._unlocated: list[tuple[int, int, sensing.Rays]] = []  # tick taken, and sensor
        self._readings: list[tuple[int, int, Reading, sensing.Rays]] = []  # due tick and sensor

    @property
    def time(self) -> float:
        return float(self.base.state[TIME])

    @property
    def pose(self) -> Pose:
        x, y, yaw = self.base.state[X : YAW + 1].tolist()
        return x, y, yaw

    def ticks(self) -> Iterator[Tick]:
        """Yield each tick after the filter has answered, and before its command is sent."""
        for step in self.scene.steps:
            self._begin(step)
            for _ in range(step.ticks):
                if step.action != "miss tick":
                    tick = self._tick(step.action)
                    yield tick
                    self.changed, self._seconds = {}, 0.0
                    if tick.report.command is not None:
                        self.base.command(tick.report.command)
                self._pass_time(step.action)

    def later_states(self, plan: np.ndarray) -> np.ndarray:
        """Return the true base's states if it is sent `plan` and then zeros, until it rests."""
        base, states = copy.copy(self.base), []
        for forward, sideways, turn in plan.tolist():
            base.command((forward, sideways, turn))
            states.append(base.advance(self.dt)[1:])
        base.command(STOP)
        states.append(base.advance(base.robot.latency + self.dt)[1:])
        while np.abs(base.state[VX : OMEGA + 1]).max() > AT_REST or base.is_awaiting_commands:
            states.append(base.advance(0.5 + base.robot.time_constant)[1:])
        return np.concatenate([self.base.state[None], *states])

    def _begin(self, step: Step) -> None:
        if step.action in ("drive", "ram", "roam", "silence"):
            self._driver = step
        elif step.action == "step clock":
            self._clock, self.clock_upset_at = self._clock + step.value, self.time
            if step.value < 0:  # nothing says how much time passed across such a step
                self._blur_if_moving()
        elif step.action == "jump odometry":
            self._world_in_odometry = compose(step.value, self._world_in_odometry)
            self._blur_if_moving()
        elif step.action == "set":
            self._set(step.value)
        elif step.action == "footprint":
            self._carry(step.value)

    def _set(self, changes: dict[str, Any]) -> None:
        """Change live parameters. If the filter accepts them, the base changes to fit them."""
        try:
            self.supervisor.reconfigure(self.supervisor.settings.updated(changes))
        except InputError:
            self.refusals += 1
            return
        told, base, self.changed = self.supervisor.settings.robot, self.base, changes
        earliest, latest = (told.latency + side * told.latency_spread for side in (-1, 1))
        latency = min(max(base.robot.latency, earliest), latest)
        lag = min(base.robot.time_constant, told.lag)
        base.robot = replace(base.robot, latency=latency, time_constant=lag)
        base.turn_gain = min(max(base.turn_gain, told.min_turn_gain), told.max_turn_gain)

    def _carry(self, corners: str) -> None:
        """Give a robot at rest a new outline, and publish that in the odometry frame."""
        loaded = replace(self.base.robot, footprint=corners)
        if self.world.clearance(loaded, self.pose) > LOAD_CLEARANCE and self._stays_at_rest():
            self.base.robot = loaded
            points = placed(np.array(json.loads(corners)), self._odometry_pose())
            polygon = Polygon(self._clock, "odom", points)
            self.supervisor.reshape(self.supervisor.settings.footprint_topic, polygon, self._clock)

    def _blur_if_moving(self) -> None:
        recent = self.past[self.past[:, TIME] > self.time - 2.0, VX : OMEGA + 1]
        if np.abs(recent).max() > AT_REST or not self._stays_at_rest():
            self.blurred_at = self.time

    def _stays_at_rest(self) -> bool:
        return bool(np.abs(self.later_states(np.zeros((0, 3)))[:, VX : OMEGA + 1]).max() < 0.02)

    def _odometry_pose(self) -> Pose:
        x, y, yaw = compose(self._world_in_odometry, self.pose)
        return x, y, math.remainder(yaw, math.tau)

    def _tick(self, action: str) -> Tick:
        supervisor, now, scene = self.supervisor, self._clock, self.scene
        forward, sideways, turn = self.base.state[VX : OMEGA + 1].tolist()
        twist = forward, sideways, turn
        odometry = Odometry(now, "odom", "base_link", self._odometry_pose(), twist)
        self._odometry.append((odometry, self._world_in_odometry))
        if len(self._odometry) > scene.odometry_delay:
            odometry, world = self._odometry.popleft()
            taken = self._count - scene.odometry_delay
            if action == "lose odometry":
                self._lost.add(taken)
            else:
                supervisor.odometry(odometry, now)
                self._odometry_count, self.world_as_told = taken, world
        for number, sensor in enumerate(scene.sensors):
            if self._count % sensor.period == 0:
                sensed = sensing.read(sensor, self.world, self.pose, now)
                self._readings.append((self._count + sensor.delay, number, *sensed))
        due = [entry for entry in self._readings if entry[0] <= self._count]
        self._readings = [entry for entry in self._readings if entry[0] > self._count]
        for count, number, reading, rays in due:
            supervisor.sense(scene.sensors[number].topic, reading, now)
            self._unlocated.append((count - scene.sensors[number].delay, number, rays))
        if (command := self._nominal(twist)) is not None:
            supervisor.command(command, now)
        report = supervisor.explain(supervisor.answer(now))
        views, located = [(number, rays) for _, number, _, rays in due], self._locate()
        self._count += 1
        return Tick(report, views, located, self._seconds)

    def _locate(self) -> list[tuple[int, sensing.Rays, float]]:
        """Return each sensor's newest reading whose odometry has come since the tick before."""
        newest = {
            number: (number, rays, (self._count - taken) * self.dt)
            for taken, number, rays in self._unlocated
            if taken <= self._odometry_count and taken not in self._lost
        }
        self._unlocated = [entry for entry in self._unlocated if entry[0] > self._odometry_count]
        return list(newest.values())

    def _nominal(self, twist: Twist) -> Twist | None:
        if self._driver is None or self._driver.action == "silence":
            return None
        if self._driver.action == "drive":
            return self._driver.value
        if self._driver.action == "ram":
            return Rammer(self._told, self.world)(self.pose, twist)
        (x, y, yaw), world, step = self.pose, self.world, BEARINGS[1] - BEARINGS[0]
        free = geometry.cast(
            x, y, yaw + BEARINGS[0], step, len(BEARINGS), world.circles, world.walls
        )
        free = np.convolve(free.clip(0, 20.0), np.ones(3), "same") * (2 + np.cos(BEARINGS))
        bearing = float(BEARINGS[free.argmax()])
        return self._told.max_speed * max(math.cos(bearing), 0.1), 0.0, 2 * bearing

    def _pass_time(self, action: str) -> None:
        if action != "pause":
            states = self.base.advance(self.dt)[1:]
            self.past = np.concatenate([self.past[self.past[:, TIME] > self.time - PAST], states])
        if action == "freeze clock":
            self.clock_upset_at = self.time
            if np.abs(states[:, VX : OMEGA + 1]).max() > AT_REST:
                self.blurred_at = self.time
        elif action != "pause":
            self._clock, self._seconds = self._clock + self.dt, self._seconds + self.dt

"""Plays a robot around the filter node, and times each command's way there and back."""

import math
import time
from typing import Any

import numpy as np
import psutil
from tqdm import tqdm

from safety_filter_ros.obstacles.readings import Twist
from safety_filter_ros.ros.graph.outgoing import RobotTopics
from safety_filter_ros.ros.session import RoundTrip, Session, open_session
from safety_filter_ros.runtime.configuration.files import load_preset, preset_path
from safety_filter_ros.sim.loop import parameters

PRESET = "jackal"
LIDAR = {"lidar.beams": 1080, "lidar.field_of_view": 1.5 * np.pi, "lidar.noise": 0.01}
COMMAND_PERIOD = 0.05
# Out of step with the commands, so that every overlap of a scan and a command comes up.
SCAN_PERIOD, ODOMETRY_PERIOD = 0.0487, 0.0203
GOAL_PERIOD = 4.0
BACKING_TIME = 1.0  # s before each goal, or the robot would spend the run wedged in one corner
MARKER_BLOCK = 5  # s for which the markers are subscribed, and then not


def measure(duration: int) -> dict[str, Any]:
    arguments = "filter_node", "--params-file", str(preset_path(PRESET))
    with open_session("first_start") as session:  # fills the cache of compiled code
        _start(session, arguments)
    with open_session("robot") as session:
        robot = _Robot(session)
        session.start("relay_node")
        process, start = _start(session, arguments)
        warm = time.monotonic() + 2.0
        robot.drive(warm)
        del robot.commands[:], robot.relayed[:]
        robot.late = robot.unanswered = 0
        seconds, subscription = [], None
        process.cpu_percent()
        for second in tqdm(range(duration), "Driving", unit="s", mininterval=5.0):
            robot.watched = second // MARKER_BLOCK % 2 == 1
            if robot.watched and subscription is None:
                subscription = session.on_markers(lambda _: None)
            elif not robot.watched and subscription is not None:
                session.node.destroy_subscription(subscription)
                subscription = None
            robot.drive(warm + second + 1)
            seconds.append((process.cpu_percent(), process.memory_info().rss / 1e6, robot.watched))
    return {
        "start": start,
        "seconds": seconds,
        "commands": robot.commands,
        "relayed": robot.relayed,
        "late": robot.late,
        "unanswered": robot.unanswered,
        "contacts": len(robot.sim.contacts),
    }


def _start(session: Session, arguments: tuple[str, ...]) -> tuple[psutil.Process, float]:
    """The node, and the time from starting it to hearing its first tick."""
    heard: list[str] = []
    subscription = session.on_tick(lambda state, _: heard.append(state))
    began = time.monotonic()
    process = session.start(*arguments)
    session.spin_until(lambda: heard, "the filter")
    session.node.destroy_subscription(subscription)
    return psutil.Process(process.pid), time.monotonic() - began


class _Robot:
    def __init__(self, session: Session) -> None:
        given = load_preset(PRESET) | LIDAR
        self.sim = parameters.simulator(parameters.complete(given, parameters.SIMULATOR))
        self._planner = parameters.planner(parameters.complete(given, parameters.PLANNER))
        self._random = np.random.default_rng(0)
        self.commands: list[tuple[float, bool, bool]] = []  # latency, intervening, markers
        self.relayed: list[float] = []
        self.late = self.unanswered = 0
        self.watched = False

        self._session, lidar = session, self.sim.lidar
        self._topics = RobotTopics(session.node, self.sim.base_frame, lidar.frame, lidar.mount)
        self._round_trip = RoundTrip(self._on_output)
        self._relay = RoundTrip(lambda _: None, relay=True)
        self._stepped, self._sent = time.monotonic(), 0.0
        self._periods = {
            self._publish_odometry: ODOMETRY_PERIOD,
            self._publish_scan: SCAN_PERIOD,
            self._choose_goal: GOAL_PERIOD,
            self._send_command: COMMAND_PERIOD,
            self._send_to_relay: math.inf,
        }
        self._due = dict.fromkeys(self._periods, 0.0)
        for job in self._periods:  # compiles the simulator
            self._advance()
            job()

    def drive(self, until: float) -> None:
        while time.monotonic() < until:
            job = min(self._due, key=self._due.__getitem__)
            time.sleep(max(self._due[job] - time.monotonic(), 0.0))
            self._due[job] = time.monotonic() + self._periods[job]
            self._advance()
            job()
        self._session.check()

    def _advance(self) -> None:
        now = time.monotonic()
        self._stamp = self._session.node.get_clock().now().to_msg()
        self.sim.step(min(now - self._stepped, 0.25))
        self._stepped = now

    def _publish_odometry(self) -> None:
        self._topics.odometry(self.sim.odometry(), self._stamp)

    def _publish_scan(self) -> None:
        self._topics.scan(self.sim.scan(), self._stamp)

    def _choose_goal(self) -> None:
        self._planner.goal = self.sim.world.random_points(1, self._random)[0].tolist()

    def _send_command(self) -> None:
        twist = self._planner(self.sim.pose, self.sim.twist)
        backing = self._due[self._choose_goal] - time.monotonic() < BACKING_TIME
        previous, self._sent = self._sent, time.monotonic()
        answer = self._round_trip.send((-0.5, 0.0, 0.0) if backing else twist, 2 * COMMAND_PERIOD)
        self._due[self._send_to_relay] = self._sent + COMMAND_PERIOD / 2
        if answer is None:
            self.unanswered += 1
        elif self._sent - previous > 1.15 * COMMAND_PERIOD:
            self.late += 1  # the answer may be to the node's timer, and so look too quick
        else:
            self.commands.append((*answer, self.watched))

    def _send_to_relay(self) -> None:
        if answer := self._relay.send((0.5, 0.0, 0.0), COMMAND_PERIOD / 5):
            self.relayed.append(answer[0])

    def _on_output(self, twist: Twist) -> None:
        self._advance()
        self.sim.command(twist)

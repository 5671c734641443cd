"""Plays a robot around the filter node, and times each command's way there and back."""

import time
from typing import Any

import numpy as np
import psutil
import rclpy
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from sensor_msgs.msg import LaserScan
from std_msgs.msg import Bool
from tf2_msgs.msg import TFMessage
from tqdm import tqdm
from visualization_msgs.msg import MarkerArray

from safety_filter_ros.demo import scene
from safety_filter_ros.obstacles.messages import to_twist
from safety_filter_ros.ros import outgoing
from safety_filter_ros.ros.session import Session, open_session
from safety_filter_ros.ros.status import has_ticked
from safety_filter_ros.ros.topics import LATCHED
from safety_filter_ros.runtime.parameter_files import load_preset, preset_path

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
        process, start = _start(session, arguments)
        warm = time.monotonic() + 2.0
        robot.drive(warm)
        robot.commands.clear()
        robot.late = robot.unanswered = 0
        seconds, subscription = [], None
        process.cpu_percent()
        for second in tqdm(range(duration), "Driving", unit="s", mininterval=5.0):
            robot.watched = second // MARKER_BLOCK % 2 == 1
            if robot.watched and subscription is None:
                subscription = session.node.create_subscription(
                    MarkerArray, "safety_filter/samples", lambda _: None, 1, raw=True
                )
            elif not robot.watched and subscription is not None:
                session.node.destroy_subscription(subscription)
                subscription = None
            robot.drive(warm + second + 1)
            seconds.append((process.cpu_percent(), process.memory_info().rss / 1e6, robot.watched))
    return {
        "start": start,
        "seconds": seconds,
        "commands": robot.commands,
        "late": robot.late,
        "unanswered": robot.unanswered,
        "contacts": len(robot.sim.contacts),
    }


def _start(session: Session, arguments: tuple[str, ...]) -> tuple[psutil.Process, float]:
    """The node, and the time from starting it to hearing its first tick."""
    heard: list[DiagnosticStatus] = []
    topic = "safety_filter/status"
    subscription = session.node.create_subscription(DiagnosticStatus, topic, heard.append, 1)
    began = time.monotonic()
    process = session.start(*arguments)
    session.spin_until(lambda: heard and has_ticked(heard[-1]), "the filter")
    session.node.destroy_subscription(subscription)
    return psutil.Process(process.pid), time.monotonic() - began


class _Robot:
    def __init__(self, session: Session) -> None:
        given = load_preset(PRESET) | LIDAR
        self.sim = scene.simulator(scene.complete(given, scene.SIMULATOR))
        self._planner = scene.planner(scene.complete(given, scene.PLANNER))
        self._random = np.random.default_rng(0)
        self.commands: list[tuple[float, bool, bool]] = []  # latency, intervening, markers
        self.late = self.unanswered = 0
        self.watched = False

        self._session, node = session, session.node
        self._command = node.create_publisher(Twist, "cmd_vel", 1)
        self._odometry = node.create_publisher(Odometry, "odom", 10)
        self._scan = node.create_publisher(LaserScan, "scan", 10)
        self._tf = node.create_publisher(TFMessage, "/tf", 10)
        lidar, stamp = self.sim.lidar, outgoing.time_message(0.0)
        mount = outgoing.transform_message(self.sim.base_frame, lidar.frame, lidar.mount, stamp)
        node.create_publisher(TFMessage, "/tf_static", LATCHED).publish(
            TFMessage(transforms=[mount])
        )

        # A node of its own, so that nothing else is handled while an answer is awaited.
        base = rclpy.create_node("base")
        base.create_subscription(Twist, "cmd_vel_safe", self._on_output, 10)
        base.create_subscription(Bool, "safety_filter/intervening", self._on_verdict, 10)
        self._base = SingleThreadedExecutor()
        self._base.add_node(base)
        self._answered: float | None = None
        self._verdict: bool | None = None

        self._stepped, self._sent = time.monotonic(), 0.0
        self._periods = {
            self._publish_odometry: ODOMETRY_PERIOD,
            self._publish_scan: SCAN_PERIOD,
            self._choose_goal: GOAL_PERIOD,
            self._send_command: COMMAND_PERIOD,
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
        odometry, stamp = self.sim.odometry(), self._stamp
        self._odometry.publish(outgoing.odometry_message(odometry, stamp))
        edge = outgoing.transform_message(
            odometry.frame, odometry.child_frame, odometry.pose, stamp
        )
        self._tf.publish(TFMessage(transforms=[edge]))

    def _publish_scan(self) -> None:
        if (scan := self.sim.scan()) is not None:
            self._scan.publish(outgoing.scan_message(scan, self._stamp))

    def _choose_goal(self) -> None:
        self._planner.goal = self.sim.world.random_points(1, self._random)[0].tolist()

    def _send_command(self) -> None:
        twist = self._planner(self.sim.pose, self.sim.twist)
        backing = self._due[self._choose_goal] - time.monotonic() < BACKING_TIME
        message = outgoing.twist_message((-0.5, 0.0, 0.0) if backing else twist)
        for _ in range(4):  # what ticks of the node's own timer have left
            self._base.spin_once(timeout_sec=0.0)
        self._answered = self._verdict = None
        previous, self._sent = self._sent, time.monotonic()
        published = time.time()
        self._command.publish(message)
        while None in (self._answered, self._verdict):
            if time.monotonic() > self._sent + 2 * COMMAND_PERIOD:
                break
            self._base.spin_once(timeout_sec=0.01)
        if self._answered is None or self._verdict is None:
            self.unanswered += 1
        elif self._sent - previous > 1.15 * COMMAND_PERIOD:
            self.late += 1  # the answer may be to the node's timer, and so look too quick
        else:
            self.commands.append((self._answered - published, self._verdict, self.watched))

    def _on_output(self, message: Twist, info: dict[str, Any]) -> None:
        # When DDS delivered it, so that this process's own waking up is not counted.
        self._answered = self._answered or info["received_timestamp"] / 1e9
        self._advance()
        self.sim.command(to_twist(message))

    def _on_verdict(self, message: Bool) -> None:
        self._verdict = message.data

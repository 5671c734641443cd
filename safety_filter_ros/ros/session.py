"""Starts nodes as child processes and talks to them, in plain values. Use `call_isolated`."""

import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseStamped, Twist
from rclpy.executors import SingleThreadedExecutor
from rclpy.serialization import deserialize_message
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import Bool, UInt32
from visualization_msgs.msg import MarkerArray

from safety_filter_ros.errors import InputError
from safety_filter_ros.obstacles import messages, readings
from safety_filter_ros.ros.graph.outgoing import LATCHED, POSE_HISTORY, twist_message
from safety_filter_ros.support.processes import child, node_command

START_PATIENCE = 300.0  # s; a first start compiles the kernels, on what may be a small computer


class Session:
    def __init__(self, name: str, stack: ExitStack) -> None:
        self.node = rclpy.create_node(name)
        self._stack = stack
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self.node)
        self._children: dict[str, subprocess.Popen] = {}

    def start(self, executable: str, *ros_arguments: str) -> subprocess.Popen:
        command = node_command(executable, "--log-level", "warn", *ros_arguments)
        self._children[executable] = self._stack.enter_context(child(command))
        return self._children[executable]

    def on_tick(self, receive: Callable[[str, float], None]) -> Any:
        """Passes on the state and the duration of each of the filter's ticks."""

        def decode(status: DiagnosticStatus) -> None:
            seconds = float(next(pair.value for pair in status.values if pair.key == "tick_time"))
            if not np.isnan(seconds):
                receive(status.message, seconds)

        return self.node.create_subscription(DiagnosticStatus, "safety_filter/status", decode, 10)

    def on_markers(self, receive: Callable[[bytes], None]) -> Any:
        topic = "safety_filter/samples"
        return self.node.create_subscription(MarkerArray, topic, receive, 1, raw=True)

    def on_simulator(self, pose: Callable[..., None], contacts: Callable[[int], None]) -> None:
        """Passes on each stamp with its true pose, and the count of contacts."""
        listen = self.node.create_subscription
        listen(PoseStamped, "simulator/pose", lambda m: pose(*messages.to_pose(m)), POSE_HISTORY)
        listen(UInt32, "simulator/contacts", lambda message: contacts(message.data), LATCHED)

    def spin_until(
        self, done: Callable[[], object], what: str, limit: float = START_PATIENCE
    ) -> None:
        deadline = time.monotonic() + limit
        while not done():
            self._executor.spin_once(timeout_sec=0.1)
            self.check()
            if time.monotonic() > deadline:
                raise InputError(f"waited {limit:g} s in vain for {what}")

    def check(self) -> None:
        for executable, process in self._children.items():
            if process.poll() is not None:
                raise InputError(f"{executable} ended with exit code {process.returncode}")


class RoundTrip:
    """Plays planner and base, on a node of its own, so that nothing else delays an answer."""

    def __init__(self, on_output: Callable[[readings.Twist], object], relay: bool = False) -> None:
        """It talks to the filter, or else to the `relay`."""
        node = rclpy.create_node("base", namespace="relay" if relay else None)
        self._on_output, self._relay = on_output, relay
        self._commands = node.create_publisher(Twist, "cmd_vel", 1)
        node.create_subscription(Twist, "cmd_vel_safe", self._answer, 10)
        self._flags: list[Bool] = []
        self._arrivals: list[float] = []
        node.create_subscription(Bool, "safety_filter/intervening", self._flags.append, 10)
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(node)

    def send(self, twist: readings.Twist, patience: float) -> tuple[float, bool] | None:
        """The seconds until the answer came, and whether the filter intervened."""
        message = twist_message(twist)
        for _ in range(4):  # what ticks of the node's own timer have left
            self._executor.spin_once(timeout_sec=0.0)
        del self._flags[:], self._arrivals[:]
        published = time.time()
        self._commands.publish(message)
        while not (self._arrivals and (self._flags or self._relay)):
            if time.time() > published + patience:
                return None
            self._executor.spin_once(timeout_sec=0.01)
        return self._arrivals[0] - published, not self._relay and self._flags[-1].data

    def _answer(self, message: Twist, info: dict[str, Any]) -> None:
        # When DDS delivered it, so that this process's own waking up is not counted.
        self._arrivals.append(info["received_timestamp"] / 1e9)
        self._on_output(messages.to_twist(message))


def marker_points(data: bytes) -> dict[str, np.ndarray]:
    return {
        marker.ns: np.array([(point.x, point.y) for point in marker.points]).reshape(-1, 2)
        for marker in deserialize_message(data, MarkerArray).markers
    }


@contextmanager
def open_session(name: str) -> Iterator[Session]:
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    with ExitStack() as stack:
        stack.callback(rclpy.try_shutdown)
        yield Session(name, stack)

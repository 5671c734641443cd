"""Connects a Supervisor to the robot's topics."""

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import LaserScan, PointCloud2, Range
from tf2_msgs.msg import TFMessage

from safety_filter_ros.obstacles import messages
from safety_filter_ros.obstacles.readings import Twist
from safety_filter_ros.ros.graph.commands import command_types
from safety_filter_ros.ros.graph.topics import CommandOutlet, Inlet
from safety_filter_ros.ros.nav2.inlets import map_inlets, polygon_type, shape_inlets
from safety_filter_ros.ros.startup.process import seconds
from safety_filter_ros.runtime.settings import Settings

if TYPE_CHECKING:
    from safety_filter_ros.runtime.supervisor import Supervisor

STOP = (0.0, 0.0, 0.0)
_ECHOES = 10  # commands in a row that repeat the output at once, before that counts as a loop
_MIXED_TYPES = "give both the same type, or choose one with cmd_vel_{}_type"


class Wiring:
    def __init__(
        self,
        node: Node,
        settings: Settings,
        supervisor: "Supervisor",
        command: Callable[[Twist], None],
    ) -> None:
        self.warnings: list[str] = []
        self._node, self._supervisor, self._command = node, supervisor, command
        self._frame, self._echo_time = settings.base_frame, 0.5 / settings.control_rate
        self._sent, self._sent_at, self._echoes = STOP, -math.inf, 0
        self._inlets: list[Inlet] = []
        self._sensors: dict[str, Inlet] = {}
        self._listening = False

        model, self._wheelbase = settings.robot.model, settings.robot.wheelbase
        out_types = command_types(settings.cmd_vel_out_type, model)
        self._outlet = CommandOutlet(node, "cmd_vel_safe", out_types, _MIXED_TYPES.format("out"))
        self._input = node.resolve_topic_name("cmd_vel")
        # Fed its own output, the filter would keep the last command alive for ever.
        if self._input != self._outlet.topic:
            in_types = command_types(settings.cmd_vel_in_type, model)
            self._listen("cmd_vel", in_types, self._on_command, fix=_MIXED_TYPES.format("in"))
        # These two come too often to wake for, and only the newest odometry is needed.
        self.odometry = self._listen("odom", [Odometry], self._on_odometry, polled=True)
        on_moving = partial(self._on_transforms, False)
        self.transforms = self._listen("/tf", [TFMessage], on_moving, depth=500, polled=True)
        on_static = partial(self._on_transforms, True)
        self._listen("/tf_static", [TFMessage], on_static, depth=100, reliable=True, latched=True)
        for topic in settings.scans:
            self._sense(topic, LaserScan, messages.to_scan)
        for topic in settings.range_topics:
            self._sense(topic, Range, messages.to_range)
        # A message of many fragments seldom arrives whole unless lost ones are sent again.
        for topic in settings.cloud_topics:
            self._sense(topic, PointCloud2, messages.to_cloud, reliable=True)
        for (
            topic
        ) in settings.polygon_topics:  # each message is another polygon, so none may be lost
            self._sense(topic, polygon_type(), messages.to_outline, depth=100, reliable=True)
        if topic := settings.map_topic:
            self._inlets += map_inlets(node, topic, supervisor)
        self._inlets += shape_inlets(node, settings, supervisor, self._catch_up)

    def listen(self) -> None:
        """Subscribes. Until the Supervisor is warm, each reading would wait for the compiler."""
        self._listening = True
        self.refresh()

    def send(self, twist: Twist) -> None:
        self._outlet.publish(twist, self._frame, self._wheelbase)
        self._sent, self._sent_at = twist, seconds(self._node)

    def thin(self, period: float) -> None:
        """Uses only one reading of each sensor in `period` seconds. With 0 it uses all again."""
        if not period:
            self._catch_up()
        settings = self._supervisor.settings
        for topic, inlet in self._sensors.items():
            if topic not in settings.polygon_topics:  # there each message is another obstacle
                inlet.thin(min(0.9 * period, 0.45 * settings.timeout(topic)))

    def stop(self) -> None:
        """Sends a stop, and waits briefly until the base has it."""
        self.send(STOP)
        self._outlet.flush()

    def refresh(self) -> None:
        ends: list[Inlet | CommandOutlet] = [
            self._outlet,
            *(self._inlets if self._listening else []),
        ]
        for end in ends:
            end.refresh()
        self.warnings = [warning for end in ends for warning in end.warnings]
        if self._input == self._outlet.topic or self._echoes >= _ECHOES:
            self.warnings.append(
                f"the filter hears its own output on {self._input}: "
                "set cmd_vel_in to a topic that cmd_vel_out does not feed"
            )

    def close(self) -> None:
        self._outlet.close()
        for inlet in self._inlets:
            inlet.close()

    def _listen(
        self, topic: str, kinds: Any, receive: Callable[[Any], None], **options: Any
    ) -> Inlet:
        reject = partial(self._reject, topic)
        self._inlets.append(Inlet(self._node, topic, kinds, receive, reject, **options))
        return self._inlets[-1]

    def _sense(self, topic: str, kind: type, convert: Callable[[Any], Any], **options: Any) -> None:
        def receive(message: Any) -> None:
            self.odometry.poll()
            self._supervisor.sense(topic, convert(message), seconds(self._node))

        self._sensors[topic] = self._listen(topic, [kind], receive, **options)

    def _catch_up(self) -> None:
        self.odometry.poll()
        self.transforms.poll()

    def _reject(self, topic: str, why: str) -> None:
        self._supervisor.reject(topic, why, seconds(self._node))

    def _on_command(self, message: Any) -> None:
        twist = messages.to_command(message, self._wheelbase)
        elapsed = seconds(self._node) - self._sent_at
        alike = self._sent != STOP and math.dist(twist, self._sent) < 1e-6  # some types are float32
        # Within one step of a coarse clock, a planner's command looks as prompt as an echo.
        self._echoes = self._echoes + (elapsed > 0) if elapsed < self._echo_time and alike else 0
        self._command(twist)

    def _on_odometry(self, message: Odometry) -> None:
        odometry = messages.to_odometry(message)
        self._frame = self._frame or odometry.child_frame
        self._supervisor.odometry(odometry, seconds(self._node))

    def _on_transforms(self, static: bool, message: TFMessage) -> None:
        for transform in messages.to_transforms(message):
            self._supervisor.transform(transform, static)

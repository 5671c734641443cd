"""A robot's side of the topics, for tests of the real filter node over DDS."""

import array
import itertools
import math
import os
import subprocess
import time
from contextlib import ExitStack

import pytest
import rclpy
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import Twist, TwistStamped
from lifecycle_msgs.srv import ChangeState
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import GetParameters, SetParametersAtomically
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter, parameter_value_to_python
from rclpy.qos import qos_profile_sensor_data
from rclpy.signals import SignalHandlerOptions
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import LaserScan
from std_msgs.msg import Header

from safety_filter_ros.obstacles.messages import to_command
from safety_filter_ros.ros.graph.outgoing import time_message, twist_message
from safety_filter_ros.ros.startup.warming import COMPILING
from safety_filter_ros.support.processes import child, node_command

STOP = (0.0, 0.0, 0.0)
FORWARD = (0.3, 0.0, 0.1)
WHEELBASE = 0.33
# s; only a failing test waits this long. A first start compiles.
PATIENCE, START_PATIENCE = 20.0, 180.0
_names = itertools.count()


def command_message(kind, twist, header):
    if kind is Twist:
        return twist_message(twist)
    message = kind(header=header)
    if kind is TwistStamped:
        message.twist = twist_message(twist)
    elif twist[0]:
        message.drive.speed = float(twist[0])
        message.drive.steering_angle = math.atan(WHEELBASE * twist[2] / twist[0])
    return message


class Lab:
    """The processes and the robots of one test."""

    def __init__(self, folder):
        self.folder, self.stack, self.rigs = folder, ExitStack(), []
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        self.executor = SingleThreadedExecutor()

    def robot(self, namespace=None, **options):
        self.rigs.append(Rig(self, namespace or f"/robot_{os.getpid()}_{next(_names)}", **options))
        return self.rigs[-1]

    def close(self):
        self.stack.close()
        self.executor.shutdown()
        for rig in self.rigs:
            rig.node.destroy_node()
        rclpy.shutdown()


class Rig:
    """Publishes `command`, odometry and each of `scans` at 20 Hz. None keeps one silent."""

    def __init__(self, lab, namespace, input_type=Twist, output_type=Twist, prefix="", topics=()):
        """`topics` are the filter's remappings, which say where this side must be."""
        self.topics = {name: name for name in ("cmd_vel", "cmd_vel_safe", "odom")} | dict(topics)
        self.lab, self.namespace, self.prefix = lab, namespace, prefix
        self.node = rclpy.create_node("rig", namespace=namespace)
        self.command, self.command_stamp = FORWARD, None
        self.x, self.speed = 0.0, 0.0
        self.scans, self.scan_frame = {self.topics.get("scan", "scan"): 8.0}, f"{prefix}base_link"
        self.clock, self.clock_step = None, 0.05
        self.messages, self.statuses, self.process = [], [], None
        self._publishers, self._commands, self._outputs = {}, None, None
        self._log = lab.folder / f"{next(_names)}.log"
        if input_type:
            self.speak(input_type)
        if output_type:
            self.listen(output_type)
        topic = "safety_filter/status"
        self.node.create_subscription(DiagnosticStatus, topic, self.statuses.append, 100)
        self.timer = self.node.create_timer(0.05, self._publish)
        lab.executor.add_node(self.node)

    def launch(self, *arguments, executable="filter_node", **parameters):
        """Starts a node in this robot's namespace. `a__b=1` sets the parameter a.b."""
        topics = [f"/{name}:={name}" for name in ("tf", "tf_static", "clock", "diagnostics")]
        words = [word for rule in (f"__ns:={self.namespace}", *topics) for word in ("-r", rule)]
        for name, value in parameters.items():
            words += ["-p", f"{name.replace('__', '.')}:={value}"]
        command = node_command(executable, *words, *arguments)
        with self._log.open("a") as log:
            process = child(command, stdout=log, stderr=subprocess.STDOUT)
            self.process = self.lab.stack.enter_context(process)
        return self

    def start(self, *arguments, **parameters):
        self.launch(*arguments, **parameters).until(
            lambda: self.statuses and self.status["reason"] not in ("starting", COMPILING)
        )
        return self

    def speak(self, kind):
        if self._commands:
            self.node.destroy_publisher(self._commands)
        self._commands = self.node.create_publisher(kind, self.topics["cmd_vel"], 1)

    def listen(self, kind):
        if self._outputs:
            self.node.destroy_subscription(self._outputs)
        self._outputs = self.node.create_subscription(
            kind, self.topics["cmd_vel_safe"], self.messages.append, 99
        )

    def send(self, twist):
        header = self.header() if self.command_stamp is None else Header(stamp=self.command_stamp)
        self._commands.publish(command_message(self._commands.msg_type, twist, header))

    def publisher(self, kind, topic, qos=qos_profile_sensor_data):
        if topic not in self._publishers:
            self._publishers[topic] = self.node.create_publisher(kind, topic, qos)
        return self._publishers[topic]

    def collect(self, kind, topic, qos=10):
        received = []
        self.node.create_subscription(kind, topic, received.append, qos)
        return received

    def header(self, frame=""):
        now = self.node.get_clock().now().to_msg()
        return Header(stamp=now if self.clock is None else time_message(self.clock), frame_id=frame)

    @property
    def outputs(self):
        return [to_command(message, WHEELBASE) for message in self.messages]

    @property
    def status(self):
        if not self.statuses:
            return {"state": "", "reason": "", "warnings": ""}
        latest = self.statuses[-1]
        return {"state": latest.message} | {pair.key: pair.value for pair in latest.values}

    @property
    def log(self):
        return self._log.read_text() if self._log.exists() else ""

    def until(self, done):
        deadline = time.monotonic() + (PATIENCE if self._started else START_PATIENCE)
        while not done():
            self.lab.executor.spin_once(timeout_sec=0.05)
            ended = self.process is not None and self.process.poll() is not None and not done()
            if ended or time.monotonic() > deadline:
                pytest.fail(f"status {self.status}, outputs {self.outputs[-3:]}, log:\n{self.log}")

    @property
    def _started(self):
        return "active:" in self.log

    def spin(self, seconds):
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            self.lab.executor.spin_once(timeout_sec=0.05)

    def expect(self, state=None, output=None, says=""):
        """Waits for a new status, and a new output, like these."""
        self.statuses.clear()
        self.messages.clear()
        self.until(
            lambda: (
                self.statuses
                and state in (None, self.status["state"])
                and says in self.status["reason"] + self.status["warnings"]
                and (output is None or self.outputs[-1:] == [output])
            )
        )

    def passes(self):
        self.expect("pass", self.command)

    def ticks(self, count):
        """Waits for this many more ticks, and gives their states."""
        self.statuses.clear()
        self.until(lambda: len(self.statuses) >= count)
        return [status.message for status in self.statuses]

    def call(self, kind, name, **fields):
        client = self.node.create_client(kind, f"safety_filter/{name}")
        self.until(client.service_is_ready)
        self.spin(0.2)  # a reply is lost if the server has not yet found the client
        future = client.call_async(kind.Request(**fields))
        self.until(future.done)
        self.node.destroy_client(client)
        return future.result()

    def transition(self, label):
        request = ChangeState.Request()
        request.transition.label = label
        return self.call(ChangeState, "change_state", transition=request.transition).success

    def set(self, values):
        parameters = [Parameter(name, value=values[name]).to_parameter_msg() for name in values]
        name = "set_parameters_atomically"
        return self.call(SetParametersAtomically, name, parameters=parameters).result

    def get(self, name):
        return self.get_all([name])[name]

    def get_all(self, names):
        values = self.call(GetParameters, "get_parameters", names=names).values
        return dict(zip(names, map(parameter_value_to_python, values), strict=True))

    def _publish(self):
        if self.clock is not None:
            self.clock += self.clock_step
            self.publisher(Clock, "clock").publish(Clock(clock=time_message(self.clock)))
        if self.speed is not None:
            odometry = Odometry(header=self.header(f"{self.prefix}odom"))
            odometry.child_frame_id = f"{self.prefix}base_link"
            odometry.pose.pose.position.x, odometry.twist.twist.linear.x = self.x, self.speed
            self.publisher(Odometry, self.topics["odom"]).publish(odometry)
        for topic, distance in self.scans.items():
            if distance is not None:
                self.publisher(LaserScan, topic).publish(self.scan(distance))
        if self.command is not None and self._commands is not None:
            self.send(self.command)

    def scan(self, distance):
        """A round wall at this distance."""
        return LaserScan(
            header=self.header(self.scan_frame),
            angle_min=-math.pi,
            angle_increment=math.tau / 360,
            range_min=0.05,
            range_max=10.0,
            ranges=array.array("f", [distance] * 360),
        )

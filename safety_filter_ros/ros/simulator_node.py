"""A simulated base with a lidar. It judges contacts by itself."""

import sys
import time
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rosgraph_msgs.msg import Clock as ClockMessage
from std_msgs.msg import Header, UInt32
from visualization_msgs.msg import MarkerArray

from safety_filter_ros.obstacles.messages import to_command
from safety_filter_ros.ros.display import markers
from safety_filter_ros.ros.display.markers import Color, Marker
from safety_filter_ros.ros.graph import outgoing
from safety_filter_ros.ros.graph.commands import command_types
from safety_filter_ros.ros.graph.outgoing import LATCHED, POSE_HISTORY, RobotTopics
from safety_filter_ros.ros.graph.topics import Inlet
from safety_filter_ros.ros.startup import process
from safety_filter_ros.ros.startup.parameters import declare_fixed
from safety_filter_ros.runtime.layers import footprint
from safety_filter_ros.sim import Simulator, World
from safety_filter_ros.sim.loop import parameters

_LONGEST_STEP = 0.25  # s; after a longer stall the world skips the time
_GREY, _PURPLE = (0.45, 0.45, 0.45, 1.0), (0.5, 0.0, 0.5, 0.6)
_SKIN, _RED = (0.85, 0.65, 0.4, 0.8), (1.0, 0.0, 0.0, 1.0)


class SimulatorNode(Node):
    def start(self, given: dict[str, Any]) -> None:
        values = parameters.complete(given, parameters.SIMULATOR)
        declare_fixed(self, values)
        rehearsal = parameters.simulator(values)  # compiles, so that the first real step is on time
        rehearsal.step(0.1)
        rehearsal.scan()
        self._sim = sim = parameters.simulator(values)

        self._robot = RobotTopics(self, sim.base_frame, sim.lidar.frame, sim.lidar.mount)
        self._pose = self.create_publisher(PoseStamped, "~/pose", POSE_HISTORY)
        self._contacts = self.create_publisher(UInt32, "~/contacts", LATCHED)
        self._actors = self.create_publisher(MarkerArray, "~/actors", 1)
        self._clock_out = None
        if values["publish_clock"]:
            self._clock_out = self.create_publisher(ClockMessage, "/clock", 1)
        self._commands = Inlet(
            self,
            "cmd_vel_safe",
            command_types(values["cmd_vel_type"], sim.robot.model)[:1],
            self._on_command,
            lambda why: self.get_logger().warning(f"dropped a command: {why}"),
        )
        self._commands.refresh()

        self._stepped = time.monotonic()
        self._stamp = self.get_clock().now().to_msg()
        self.create_publisher(MarkerArray, "~/world", LATCHED).publish(
            markers.serialize(_world_markers(sim.world), sim.odom_frame)
        )
        self._contacts.publish(UInt32(data=0))
        wall = Clock(clock_type=ClockType.STEADY_TIME)
        self.create_timer(1.0 / values["rate"], self._publish_motion, clock=wall)
        self.create_timer(1.0 / values["lidar.rate"], self._publish_scan, clock=wall)
        self.create_timer(0.1, self._publish_actors, clock=wall)

    def _advance(self) -> None:
        sim, wall, before = self._sim, time.monotonic(), len(self._sim.contacts)
        now = self.get_clock().now()
        sim.step(min(wall - self._stepped, _LONGEST_STEP))
        self._stepped = wall
        if self._clock_out is None:
            self._stamp = now.to_msg()
        else:
            self._stamp = outgoing.time_message(sim.time)
            self._clock_out.publish(ClockMessage(clock=self._stamp))
        for contact in sim.contacts[before:]:
            where = f"({contact.x:.2f}, {contact.y:.2f})"
            self.get_logger().warning(f"contact at {where}, at {contact.speed:.2f} m/s")
            self._contacts.publish(UInt32(data=len(sim.contacts)))

    def _on_command(self, message: Any) -> None:
        self._advance()
        self._sim.command(to_command(message, self._sim.robot.wheelbase))

    def _publish_motion(self) -> None:
        self._advance()
        odometry, stamp = self._sim.odometry(), self._stamp
        self._robot.odometry(odometry, stamp)
        header = Header(stamp=stamp, frame_id=odometry.frame)
        self._pose.publish(PoseStamped(header=header, pose=outgoing.pose_message(self._sim.pose)))

    def _publish_scan(self) -> None:
        self._advance()
        self._robot.scan(self._sim.scan(), self._stamp)

    def _publish_actors(self) -> None:
        if self._actors.get_subscription_count():
            actors = _actor_markers(self._sim)
            self._actors.publish(markers.serialize(actors, self._sim.odom_frame, lifetime=1))


def _world_markers(world: World) -> list[Marker]:
    walls = Marker("walls", markers.LINE_LIST, _GREY, (0.03, 0, 0), world.walls.reshape(-1, 2))
    goal = np.array([(*world.goal, world.goal_tolerance)] if world.goal else [])
    return [
        walls,
        *_posts("posts", world.circles, _GREY, 0.3),
        *_posts("goal", goal, _PURPLE, 0.01),
    ]


def _actor_markers(sim: Simulator) -> list[Marker]:
    body = footprint(sim.robot.outline(), sim.pose)
    contacts = np.array([(contact.x, contact.y) for contact in sim.contacts[-100:]])
    return [
        Marker("robot", markers.LINE_LIST, _RED if sim.touching else _GREY, (0.02, 0, 0), body),
        Marker("contacts", markers.POINTS, _RED, (0.12, 0.12, 0), contacts),
        *_posts("people", sim.people(), _SKIN, 0.6),
    ]


def _posts(name: str, circles: np.ndarray, color: Color, height: float) -> list[Marker]:
    """They end at z = 0, so that from above they hide nothing that the filter draws."""
    return [
        Marker(name, markers.CYLINDER, color, (2 * r, 2 * r, height), None, (x, y, -height / 2), id)
        for id, (x, y, r, *_) in enumerate(circles.tolist())
    ]


def main() -> int:
    return process.run("simulator", SimulatorNode, parameters.KNOWN)


if __name__ == "__main__":
    sys.exit(main())

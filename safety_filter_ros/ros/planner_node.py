"""The paper's nominal controller: it drives at the goal and ignores obstacles."""

import sys
from typing import Any

from geometry_msgs.msg import PoseStamped, Twist
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data

from safety_filter_ros.obstacles import readings
from safety_filter_ros.obstacles.messages import to_odometry
from safety_filter_ros.obstacles.readings import frame_name
from safety_filter_ros.ros.graph.outgoing import twist_message
from safety_filter_ros.ros.startup import process
from safety_filter_ros.ros.startup.parameters import declare_fixed
from safety_filter_ros.sim.loop import parameters
from safety_filter_ros.support.checks import vector


class PlannerNode(Node):
    def start(self, given: dict[str, Any]) -> None:
        values = parameters.complete(given, parameters.PLANNER)
        declare_fixed(self, values)
        self._seeker = parameters.planner(values)
        self._seeker((1e3, 1e3, 0.0), (0.0, 0.0, 0.0))  # compiles
        self._odometry: readings.Odometry | None = None
        self._commands = self.create_publisher(Twist, "cmd_vel", 1)
        self.create_subscription(Odometry, "odom", self._on_odometry, qos_profile_sensor_data)
        self.create_subscription(PoseStamped, "goal_pose", self._on_goal, 1)
        self.create_timer(1.0 / values["rate"], self._drive)

    def _on_odometry(self, message: Odometry) -> None:
        self._odometry = to_odometry(message)

    def _on_goal(self, message: PoseStamped) -> None:
        frame, position = frame_name(message.header.frame_id), message.pose.position
        if self._odometry is not None and frame not in ("", self._odometry.frame):
            wanted = self._odometry.frame
            self.get_logger().warning(f"ignored a goal in '{frame}': give it in '{wanted}'")
            return
        self._seeker.goal = vector("the goal", [position.x, position.y], 2).tolist()

    def _drive(self) -> None:
        if self._odometry is not None and self._seeker.goal is not None:
            twist = self._seeker(self._odometry.pose, self._odometry.twist)
            self._commands.publish(twist_message(twist))


def main() -> int:
    return process.run("planner", PlannerNode, parameters.KNOWN)


if __name__ == "__main__":
    sys.exit(main())

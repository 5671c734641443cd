"""A bare rclpy node that passes commands on: the least that a round trip can take."""

import rclpy
from geometry_msgs.msg import Twist
from rclpy.executors import ExternalShutdownException

if __name__ == "__main__":
    rclpy.init()
    node = rclpy.create_node("relay")
    publisher = node.create_publisher(Twist, "relay/cmd_vel_safe", 1)
    node.create_subscription(Twist, "relay/cmd_vel", publisher.publish, 1)
    try:
        rclpy.spin(node)
    except (KeyboardInterrupt, ExternalShutdownException):
        rclpy.try_shutdown()

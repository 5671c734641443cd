"""The filter alone, between whatever sends commands and the base."""

from launch import LaunchContext, LaunchDescription
from launch.actions import OpaqueFunction
from launch_ros.actions import Node

from safety_filter_ros.ros.launching import argument, node, robot_arguments, tf_remappings


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            *robot_arguments(),
            argument("cmd_vel_in", "cmd_vel", "the commands to check"),
            argument("cmd_vel_out", "cmd_vel_safe", "the topic that the base listens to"),
            argument("odom", "odom", "the odometry topic"),
            argument("scan", "scan", "the lidar's topic, unless scan_topics is set"),
            argument("tf", "tf", "/tf if robots in namespaces share one transform topic"),
            OpaqueFunction(function=_nodes),
        ]
    )


def _nodes(context: LaunchContext) -> list[Node]:
    given = context.launch_configurations
    remappings = [
        ("cmd_vel", given["cmd_vel_in"]),
        ("cmd_vel_safe", given["cmd_vel_out"]),
        ("odom", given["odom"]),
        ("scan", given["scan"]),
        *tf_remappings(given["tf"]),
    ]
    return [node(context, "filter_node", remappings=remappings)]

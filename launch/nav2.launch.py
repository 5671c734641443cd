"""The filter in the place of Nav2's Collision Monitor: after the smoother, before the base."""

from pathlib import Path

from launch import LaunchDescription
from launch.actions import IncludeLaunchDescription

from safety_filter_ros.ros.launching import argument


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            argument("cmd_vel_in", "cmd_vel_smoothed", "the velocity smoother's output"),
            argument("cmd_vel_out", "cmd_vel", "the topic that the base listens to"),
            IncludeLaunchDescription(str(Path(__file__).with_name("filter.launch.py"))),
        ]
    )

"""The three launch files at once, each in its own namespace. Needs the package built by colcon."""

import tempfile
import time
import unittest
from pathlib import Path

import pytest

# Not `launch`, which the folder of that name would satisfy.
pytest.importorskip("launch_ros", reason="launch_ros is not installed: use colcon test")

import launch_testing
import launch_testing.asserts
import rclpy
from ament_index_python import get_packages_with_prefixes
from diagnostic_msgs.msg import DiagnosticStatus
from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, GroupAction, IncludeLaunchDescription
from launch_testing.actions import ReadyToTest

FOLDER = Path(__file__).resolve().parents[2] / "launch"
# RViz is asked for only where it is missing, which must do no harm.
HAS_RVIZ = "rviz2" in get_packages_with_prefixes()
ARGUMENTS = {
    "sim": {"rviz": str(not HAS_RVIZ), "world": "dead_end", "use_sim_time": "true"},
    "filter": {"preset": "husky", "cmd_vel_in": "wish", "cmd_vel_out": "wheels"},
    "nav2": {"params_file": str(FOLDER.parent / "config" / "filter.yaml")},
}
# What a bring-up hands down to the files that it includes.
NAV2_FILE = Path(tempfile.mkdtemp(), "nav2_params.yaml")
NAV2_FILE.write_text("amcl:\n  ros__parameters:\n    max_particles: 2000\n")


@pytest.mark.launch_test
def generate_test_description():
    includes = [
        IncludeLaunchDescription(
            str(FOLDER / f"{name}.launch.py"), launch_arguments={"namespace": name, **given}.items()
        )
        for name, given in ARGUMENTS.items()
    ]
    inherited = DeclareLaunchArgument("params_file", default_value=str(NAV2_FILE))
    groups = [GroupAction([include]) for include in includes]
    return LaunchDescription([inherited, *groups, ReadyToTest()])


class TestRunning(unittest.TestCase):
    def setUp(self):
        rclpy.init()
        self.addCleanup(rclpy.shutdown)
        self.node = rclpy.create_node("launch_test")

    def until(self, done):
        deadline = time.monotonic() + 600  # three nodes may be compiling at once
        while not done():
            self.assertLess(time.monotonic(), deadline)
            rclpy.spin_once(self.node, timeout_sec=0.1)

    def wired(self, command, output):
        self.until(lambda: self.node.count_subscribers(command))
        self.until(lambda: self.node.count_publishers(output))

    def test_the_simulated_robot_drives_until_the_filter_steps_in(self):
        states = set()
        topic = "/sim/safety_filter/status"
        self.node.create_subscription(DiagnosticStatus, topic, lambda m: states.add(m.message), 10)
        self.until(lambda: {"pass", "intervene"} <= states)

    def test_the_filter_takes_the_given_topics(self):
        self.wired("/filter/wish", "/filter/wheels")

    def test_the_filter_takes_the_place_of_collision_monitor(self):
        self.wired("/nav2/cmd_vel_smoothed", "/nav2/cmd_vel")


@launch_testing.post_shutdown_test()
class TestEnded(unittest.TestCase):
    def test_every_node_ends_cleanly(self, proc_info):
        launch_testing.asserts.assertExitCodes(proc_info)

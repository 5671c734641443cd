"""The real node, wired as each launch line in the docs wires it."""

import itertools
import re
from pathlib import Path

import pytest
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Twist, TwistStamped
from nav2_files import nav2_file
from rclpy.qos import QoSProfile
from tf2_msgs.msg import TFMessage

from safety_filter_ros.ros.graph.commands import ACKERMANN
from safety_filter_ros.ros.graph.outgoing import LATCHED, transform_message
from safety_filter_ros.runtime.configuration import launch_arguments
from safety_filter_ros.runtime.nav2.launch_plan import plan

pytestmark = pytest.mark.ros
ROOT = Path(__file__).resolve().parents[2]
NO_REMAPPING = r" +(preset|namespace|params_file|node_name|nav2_launch|map):=\S+"
SLOW = (0.125, 0.0, 0.0)


def documented_lines():
    text = "".join(page.read_text() for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")))
    lines = re.findall(
        r"ros2 launch safety_filter_ros (filter|nav2)\.launch\.py((?: +\w+:=[^\s`]+)+)",
        re.sub(r"\\\n", " ", text),
    )
    # Lines that differ only in what is no remapping need one run.
    return sorted(
        {
            (file, re.sub(NO_REMAPPING, "", words)): (
                f"{file}.launch.py",
                " ".join(words.split()),
            )
            for file, words in lines
        }.values()
    )


def wire(lab, file, words, namespace):
    typed = dict(word.split(":=") for word in words.split())
    launch_arguments.refuse_unknown(file, typed)
    given = {name: own.default for name, own in launch_arguments.ARGUMENTS[file].items()} | typed
    given |= {"params_file": "", "preset": given["preset"] or "turtlebot4"}
    if given.get("nav2_params"):
        path = nav2_file(lab.folder, ("[Slow, Body]", "[Slow]"))
        given = plan(given | {"nav2_params": str(path)}, typed, lab.folder).given
    remappings = launch_arguments.filter_remappings(given)
    robot = lab.robot(namespace, input_type=None, output_type=None, topics=remappings)
    arguments = [word for old, new in remappings for word in ("-r", f"{old}:={new}")]
    files = launch_arguments.parameter_files(given)
    return robot.start(*arguments, *(word for path in files for word in ("--params-file", path)))


@pytest.mark.parametrize("namespace", ["/", None], ids=["root", "namespace"])
@pytest.mark.parametrize("file, words", documented_lines())
def test_each_documented_line_feeds_the_base_and_names_only_a_real_bypass(
    lab, file, words, namespace
):
    robot = wire(lab, file, words, namespace)
    robot.command = SLOW
    for input_type, output_type in itertools.product((Twist, TwistStamped), repeat=2):
        robot.speak(input_type)
        robot.listen(output_type)
        robot.passes()
        assert isinstance(robot.messages[-1], output_type)
        robot.until(lambda: robot.status["warnings"] == "")
    robot.publisher(TwistStamped, robot.topics["cmd_vel_safe"])
    robot.expect(says="rig also publishes")


def test_the_readme_has_both_robot_lines():
    assert {file for file, _ in documented_lines()} == {"filter.launch.py", "nav2.launch.py"}


@pytest.mark.skipif(not ACKERMANN, reason="ackermann_msgs is not installed")
def test_a_car_takes_and_sends_ackermann_commands(lab):
    [kind] = ACKERMANN
    robot = lab.robot(input_type=kind, output_type=kind)
    robot.command = None
    robot.start(robot__model="car", robot__wheelbase=0.5, robot__min_turning_radius=1.0)
    asked = kind()
    asked.drive.speed, asked.drive.steering_angle = -0.25, 0.375
    commands = robot.publisher(kind, "cmd_vel")
    timer = robot.node.create_timer(0.05, lambda: commands.publish(asked))
    robot.until(lambda: robot.messages and robot.messages[-1].drive == asked.drive)

    robot.listen(Twist)
    robot.until(lambda: isinstance(robot.messages[-1], Twist))
    assert robot.outputs[-1] == pytest.approx((-0.25, 0.0, -0.19681), abs=1e-5)

    timer.cancel()
    robot.scans = {}
    robot.listen(kind)
    robot.until(lambda: isinstance(robot.messages[-1], kind) and not robot.messages[-1].drive.speed)


def test_a_volatile_publisher_on_tf_static_costs_no_latched_transform(lab):
    robot = lab.robot()
    robot.scan_frame = "laser"
    volatile = robot.node.create_publisher(TFMessage, "tf_static", QoSProfile(depth=1))
    tower = TFMessage(transforms=[transform_message("base_link", "tower", (0, 0, 0), Time())])
    robot.node.create_timer(0.1, lambda: volatile.publish(tower))
    mount = TFMessage(transforms=[transform_message("tower", "laser", (0.1, 0, 0), Time())])
    robot.publisher(TFMessage, "tf_static", LATCHED).publish(mount)
    robot.start().passes()

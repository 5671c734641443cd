import math

import pytest
from geometry_msgs.msg import PoseStamped, Twist
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import LaserScan
from std_msgs.msg import UInt32
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from safety_filter_ros.ros.graph.outgoing import LATCHED, pose_message, twist_message

pytestmark = pytest.mark.ros


@pytest.fixture
def robot(lab):
    robot = lab.robot(input_type=None, output_type=None)
    robot.speed, robot.scans = None, {}
    return robot


def test_an_omni_base_slides_into_a_wall(robot):
    odometry, scans = robot.collect(Odometry, "odom"), robot.collect(LaserScan, "scan")
    edges, clocks = robot.collect(TFMessage, "tf"), robot.collect(Clock, "clock")
    mounts = robot.collect(TFMessage, "tf_static", LATCHED)
    contacts = robot.collect(UInt32, "simulator/contacts", LATCHED)
    robot.launch(
        executable="simulator_node",
        world="corridor",
        robot__model="omni",
        publish_clock=True,
        lidar__beams=90,
        lidar__mount="[0.1, 0, 0]",
    )
    robot.until(lambda: odometry and scans and edges and clocks and mounts and contacts)
    assert len(scans[0].ranges) == 90 and min(scans[0].ranges) == pytest.approx(0.5, abs=0.01)
    assert mounts[0].transforms[0].transform.translation.x == 0.1
    assert scans[0].header.stamp.sec < 1000 and contacts[-1].data == 0

    commands = robot.publisher(Twist, "cmd_vel_safe")
    robot.node.create_timer(0.05, lambda: commands.publish(twist_message((0, 0.4, 0))))
    robot.until(lambda: contacts[-1].data == 1 and odometry[-1].pose.pose.position.y > 0.29)
    assert odometry[-1].pose.pose.position.x == pytest.approx(0.0)


def test_the_planner_drives_to_a_new_goal_among_drawn_people(robot):
    odometry = robot.collect(Odometry, "odom")
    world = robot.collect(MarkerArray, "simulator/world", LATCHED)
    actors = robot.collect(MarkerArray, "simulator/actors")
    robot.launch(executable="simulator_node", world="crossing")
    robot.launch("-r", "cmd_vel:=cmd_vel_safe", executable="planner_node", world="crossing")
    goal = PoseStamped(header=robot.header("odom"), pose=pose_message((0.6, 0.8, 0.0)))
    robot.node.create_timer(0.1, lambda: robot.publisher(PoseStamped, "goal_pose", 1).publish(goal))

    def distance():
        place = odometry[-1].pose.pose.position
        return math.dist((place.x, place.y), (0.6, 0.8))

    robot.until(lambda: odometry and world and actors and distance() < 0.2)
    assert {marker.ns for marker in world[0].markers} == {"walls", "posts", "goal"}
    assert "people" in {marker.ns for marker in actors[0].markers}


@pytest.mark.parametrize(
    "parameters, named",
    [({"world": "nowhere"}, "nowhere"), ({"lidar__beem": 3}, "lidar.beem"), ({"rate": 0}, "rate")],
)
def test_bad_input_gives_one_line(robot, parameters, named):
    robot.launch(executable="simulator_node", **parameters)
    robot.until(lambda: robot.process.poll() is not None)
    [line] = robot.log.splitlines()
    assert robot.process.returncode == 2 and named in line

"""Faults reported against other safety layers, played to the real node over DDS."""

import array
import math
import signal

import numpy as np
import pytest
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import OccupancyGrid
from ros_rig import FORWARD, STOP
from sensor_msgs.msg import PointCloud2, PointField
from tf2_msgs.msg import TFMessage

from safety_filter_ros.ros.graph.outgoing import LATCHED, transform_message

pytestmark = pytest.mark.ros


def mount_lidar(robot):
    robot.scan_frame = f"{robot.prefix}laser"
    mount = transform_message(f"{robot.prefix}base_link", robot.scan_frame, (0.1, 0, 0), Time())
    robot.publisher(TFMessage, "tf_static", LATCHED).publish(TFMessage(transforms=[mount]))


def clearance(robot):
    return float(robot.status["clearance"])


def test_case_03_one_of_two_scans_stops(lab):
    robot = lab.robot()
    robot.scans = {"front": 8.0, "rear": 8.0}
    robot.start(scan_topics="[front, rear]").passes()
    robot.scans["rear"] = None
    robot.expect("fault", STOP, says="rear")
    assert "front" not in robot.status["reason"]
    robot.scans["rear"] = 8.0
    robot.passes()


def test_case_04_one_command_then_silence(lab):
    robot = lab.robot().start()
    robot.passes()
    robot.command = None
    robot.expect("idle")
    robot.messages.clear()
    robot.send(FORWARD)
    robot.until(lambda: FORWARD in robot.outputs and robot.outputs[-1] == STOP)
    robot.messages.clear()
    robot.ticks(10)
    assert set(robot.outputs) <= {STOP}


def test_case_09_non_finite_input_poisons_nothing(lab):
    robot = lab.robot().start()
    robot.passes()
    for bad in (math.nan, math.inf):
        robot.command = (bad, 0.0, 0.0)
        robot.expect("fault", STOP, says="cmd_vel")
        assert np.isfinite(robot.outputs).all()
        robot.command = FORWARD
        robot.passes()
        robot.x = bad
        robot.expect("fault", STOP, says="odom")
        robot.x = 0.0
        robot.passes()


def test_case_10_the_clock_starts_at_zero_pauses_and_jumps_back(lab):
    robot = lab.robot()
    robot.clock, robot.clock_step = 0.0, 0.0
    robot.start(use_sim_time=True).expect("fault", says="clock")
    assert set(robot.outputs) <= {STOP}
    robot.clock_step = 0.05
    robot.passes()

    robot.clock_step = 0.0
    robot.expect("fault", STOP, says="clock")
    robot.clock, robot.clock_step = 500.0, 0.05
    robot.passes()

    # Nothing from before the jump may count as fresh, although its stamps now lie ahead.
    robot.clock, robot.scans = 1.0, {}
    robot.expect("fault", STOP, says="scan")
    robot.scans = {"scan": 8.0}
    robot.passes()


@pytest.mark.parametrize("real_time_factor", [1.0, 0.2])
def test_a_10_hz_clock_is_no_fault_and_only_its_spacing_is_warned_of(lab, real_time_factor):
    robot = lab.robot()
    robot.clock, robot.clock_step = 100.0, 0.1
    robot.timer.timer_period_ns = round(1e8 / real_time_factor)
    robot.start(use_sim_time=True, robot__radius=0.2).passes()
    assert set(robot.ticks(25)) == {"pass"}
    assert robot.status["warnings"].startswith("ticks come every 0.10 s")
    assert ";" not in robot.status["warnings"]


def test_case_10_odometry_is_reset(lab):
    robot = lab.robot()
    robot.scans = {"scan": 3.0}
    robot.start().passes()
    robot.x = 2.9  # where the old odometry had the wall
    robot.ticks(10)
    robot.passes()


@pytest.mark.parametrize("latched", [True, False])
def test_case_11_best_effort_odometry_and_a_map_of_either_durability(lab, latched):
    robot = lab.robot()
    robot.scans = {}
    cells = np.zeros((100, 100), np.int8)
    cells[:, 55] = 100  # a wall 0.5 m ahead
    grid = OccupancyGrid(header=robot.header("odom"), data=array.array("b", cells.tobytes()))
    grid.info.width, grid.info.height, grid.info.resolution = 100, 100, 0.1
    grid.info.origin.position.x = grid.info.origin.position.y = -5.0
    if latched:
        robot.publisher(OccupancyGrid, "map", LATCHED).publish(grid)
    else:
        robot.node.create_timer(0.3, lambda: robot.publisher(OccupancyGrid, "map").publish(grid))
    robot.start(map_topic="map", robot__radius=0.2).passes()
    assert clearance(robot) < 0.35

    # A latched map is sent once, so the node must keep it.
    assert robot.transition("deactivate") and robot.transition("activate")
    robot.passes()


@pytest.mark.parametrize("peers_start", ["first", "last"])
def test_case_12_twist_and_twist_stamped_in_any_mix(lab, peers_start):
    if peers_start == "first":
        robot = lab.robot(input_type=TwistStamped, output_type=TwistStamped).start()
        robot.passes()
    else:
        robot = lab.robot(input_type=None, output_type=None).start()
    for input_type, output_type in (Twist, TwistStamped), (TwistStamped, Twist):
        robot.speak(input_type)
        robot.listen(output_type)
        robot.command = (robot.command[0] + 0.01, 0.0, 0.0)
        robot.passes()
        assert isinstance(robot.messages[-1], output_type)


def test_case_13_each_output_is_stamped_now(lab):
    robot = lab.robot(input_type=TwistStamped, output_type=TwistStamped).start()
    for speed, stamp in (0.2, Time()), (0.25, Time(sec=1000)):
        robot.command, robot.command_stamp = (speed, 0.0, 0.0), stamp
        before = robot.header().stamp
        robot.passes()
        robot.until(lambda: len(robot.messages) >= 5)
        sent = [m.header.stamp for m in robot.messages if m.twist.linear.x == speed]
        stamps = [(s.sec, s.nanosec) for s in (before, *sent, robot.header().stamp)]
        assert stamps == sorted(set(stamps))
        assert robot.messages[-1].header.frame_id == "base_link"


def test_case_14_two_robots_do_not_hear_each_other(lab):
    left, right = lab.robot(prefix="left/"), lab.robot(prefix="right/")
    right.command, right.scans = (0.2, 0.0, -0.2), {"scan": 0.8}
    for robot in left, right:
        mount_lidar(robot)
        robot.launch(base_frame=f"{robot.prefix}base_link")
    left.passes()
    right.passes()
    assert clearance(right) < 0.8 and not clearance(left) < 0.8
    right.scans = {}
    right.expect("fault", STOP)
    left.passes()
    assert right.command not in left.outputs and left.command not in right.outputs


def test_case_15_zeros_for_a_while_then_silence(lab):
    robot = lab.robot().start(idle_zeros=0.5)
    robot.passes()
    robot.command = None
    robot.expect("idle", STOP)
    robot.ticks(30)
    assert robot.outputs.count(STOP) > 1
    robot.messages.clear()
    assert set(robot.ticks(10)) == {"idle"}
    assert robot.outputs == []


def test_case_16_deactivating_ends_with_a_stop(lab):
    robot = lab.robot()
    robot.speed = 0.3
    robot.start().passes()
    assert robot.transition("deactivate")
    robot.ticks(5)
    assert robot.outputs[-1] == STOP
    robot.expect("idle", says="not active")
    assert robot.outputs == []
    assert robot.transition("activate")
    robot.passes()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=lambda number: number.name)
def test_case_16_a_signal_ends_with_a_stop(lab, number):
    robot = lab.robot()
    robot.speed = 0.3
    robot.start().passes()
    robot.process.send_signal(number)
    robot.until(lambda: robot.process.poll() is not None)
    robot.spin(0.3)
    assert robot.outputs[-1] == STOP
    assert robot.process.returncode == 0 and "Traceback" not in robot.log


def test_case_17_a_transform_is_missing_then_late(lab):
    robot = lab.robot()
    robot.scan_frame = "laser"
    robot.start().expect("fault", says="laser")
    assert "base_link" in robot.status["reason"]
    assert set(robot.ticks(10)) == {"fault"}  # it goes on ticking
    assert set(robot.outputs) <= {STOP}

    def publish_late():
        stamp = robot.header().stamp
        stamp.sec -= 1
        mount = transform_message("base_link", "laser", (0.1, 0, 0), stamp)
        robot.publisher(TFMessage, "tf", 10).publish(TFMessage(transforms=[mount]))

    robot.node.create_timer(0.05, publish_late)
    robot.passes()


def test_case_18_a_depth_camera_with_floor_ceiling_and_nan(lab):
    points = np.full((480, 640, 4), np.nan, np.float32)
    points[..., 0], points[..., 1] = np.meshgrid(np.linspace(0.3, 4, 640), np.linspace(-2, 2, 480))
    points[:160, :, 2], points[320:, :, 2] = 0.0, 3.0
    points[200:280, :, 2] = np.where(np.arange(640) % 2, 0.0, 3.0)
    fields = [PointField(name=n, offset=4 * i, datatype=7, count=1) for i, n in enumerate("xyz")]
    cloud = PointCloud2(height=480, width=640, fields=fields, point_step=16, row_step=16 * 640)
    cloud.data = array.array("B", points.tobytes())
    robot = lab.robot()
    robot.scans = {}

    def publish():
        cloud.header = robot.header("base_link")
        robot.publisher(PointCloud2, "points", 1).publish(cloud)

    robot.node.create_timer(1 / 30, publish)
    robot.command = (0.05, 0.0, 0.0)
    robot.start(cloud_topics="[points]", robot__radius=0.2).passes()
    assert not clearance(robot) < 0.4

    points[240, 0, :3] = 0.4, 0.0, 0.3
    cloud.data = array.array("B", points.tobytes())
    robot.until(lambda: clearance(robot) < 0.25)


def test_case_21_whole_numbers_and_a_nav2_footprint(lab):
    file = lab.folder / "robot.yaml"
    text = """/**:
      ros__parameters:
        control_rate: 20
        range_topics: []
        obstacles.circles: [2, 0, 0.5]
        robot: {max_speed: 1, footprint: "[[0.3, 0.2], [-0.3, 0.2], [-0.3, -0.2], [0.3, -0.2]]"}
    """
    file.write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    robot = lab.robot().start("--params-file", str(file))
    robot.passes()
    assert list(robot.get("obstacles.circles")) == [2.0, 0.0, 0.5]
    assert robot.get("robot.max_speed") == 1.0
    assert robot.set({"command_timeout": 1}).successful


@pytest.mark.parametrize(
    "name, value",
    [("control_rate", 0), ("robot.max_decel", -1.0), ("robot.max_sped", 1.0), ("horizon", 2)],
)
def test_case_22_a_bad_parameter_is_refused_in_one_line(lab, name, value):
    robot = lab.robot().launch("-p", f"{name}:={value}")
    robot.until(lambda: robot.process.poll() is not None)
    [line] = robot.log.splitlines()
    assert robot.process.returncode == 2 and name in line


def test_case_22_a_running_node_keeps_its_old_values(lab):
    robot = lab.robot().start(command_timeout=0.4)
    for name, value in ("control_rate", 0.0), ("margin", -1.0), ("margin", "wide"):
        result = robot.set({"command_timeout": 0.9, name: value})
        assert not result.successful and name in result.reason
    assert not robot.set({"margn": 0.1}).successful
    assert robot.get("command_timeout") == 0.4
    robot.passes()

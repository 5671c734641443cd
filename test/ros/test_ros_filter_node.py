import math

import pytest
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import Twist, TwistStamped
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from rclpy.serialization import serialize_message
from ros_rig import FORWARD, STOP
from sensor_msgs.msg import LaserScan
from std_msgs.msg import Bool
from std_srvs.srv import SetBool
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import Marker, MarkerArray

from safety_filter_ros.ros.graph.outgoing import transform_message

pytestmark = pytest.mark.ros


def test_a_safe_command_leaves_bit_for_bit_and_an_unsafe_one_is_stopped(lab):
    robot = lab.robot()
    flags = robot.collect(Bool, "safety_filter/intervening")
    diagnostics = robot.collect(DiagnosticArray, "diagnostics")
    robot.scans, robot.command = {}, (0.1 + 0.2, 0.0, -math.pi / 10)
    robot.start(obstacles__circles="[3.0, 0, 0.5]", robot__radius=0.2).passes()
    assert {"reason", "clearance", "safe_samples", "epsilon", "tick_time"} <= robot.status.keys()
    assert 0 < float(robot.status["epsilon"]) <= 0.1 and int(robot.status["safe_samples"]) > 0
    robot.until(lambda: flags and not flags[-1].data)
    robot.until(lambda: diagnostics and diagnostics[-1].status[0].level == DiagnosticStatus.OK)

    robot.command = (100.0, 0.0, 0.0)
    robot.expect("limited", (robot.get("robot.max_speed"), 0.0, 0.0))

    robot.x, robot.speed, robot.command = 2.28, 0.4, (0.4, 0.0, 0.0)
    robot.expect("emergency")
    assert robot.statuses[-1].level == DiagnosticStatus.ERROR
    robot.until(lambda: flags[-1].data and robot.outputs and robot.outputs[-1][0] < 0.4)


def test_markers_show_the_samples_and_the_backup(lab):
    robot = lab.robot()
    robot.scans, robot.speed = {"scan": 0.6}, 0.3
    robot.start(robot__radius=0.2).passes()
    arrays = robot.collect(MarkerArray, "safety_filter/samples")
    wanted = {"safe samples", "particles", "backup", "footprint", "obstacles"}

    def drawn():
        return {m.ns: m for array in arrays[-1:] for m in array.markers if m.action == Marker.ADD}

    robot.until(lambda: wanted <= drawn().keys())
    assert drawn()["backup"].header.frame_id == "odom"
    radii = [math.hypot(point.x, point.y) for point in drawn()["obstacles"].points]
    assert radii == pytest.approx([0.6] * len(radii), abs=0.05)


def test_the_enable_service_shows_in_the_status(lab):
    robot = lab.robot()
    robot.scans = {}
    robot.start().expect("fault")
    assert robot.call(SetBool, "enable", data=False).success
    robot.expect(output=FORWARD)
    assert robot.status["enabled"] == "false" and robot.statuses[-1].level == DiagnosticStatus.WARN
    assert robot.call(SetBool, "enable", data=True).success
    robot.expect("fault", STOP)
    assert robot.get("enabled") is True


def test_the_lifecycle_by_hand(lab):
    robot = lab.robot().start(autostart=False)
    assert robot.status["active"] == "false"
    assert robot.set({"robot.max_speed": 0.2}).successful  # any parameter, while unconfigured
    impossible = Transition(id=Transition.TRANSITION_DEACTIVATE)
    assert not robot.call(ChangeState, "change_state", transition=impossible).success
    assert robot.transition("configure")
    robot.ticks(3)
    assert robot.outputs == []
    robot.command = (0.3, 0.0, 0.0)
    assert robot.transition("activate")
    robot.expect("limited", (0.2, 0.0, 0.0))

    refusal = robot.set({"scan_topics": ["other"]})
    assert not refusal.successful and "scan_topics" in refusal.reason
    assert robot.transition("deactivate") and robot.transition("cleanup")
    assert robot.set({"robot.max_speed": 0.5}).successful
    assert robot.transition("configure") and robot.transition("activate")
    robot.passes()


def test_bypasses_are_named(lab):
    robot = lab.robot(output_type=None).start(robot__radius=0.2)
    robot.expect(says="nobody listens")
    robot.until(lambda: "set cmd_vel_out" in robot.log)
    robot.listen(Twist)
    robot.until(lambda: robot.status["warnings"] == "")
    robot.publisher(Twist, "cmd_vel_safe")
    robot.expect(says="rig also publishes")


def test_a_type_set_by_hand_is_kept_and_a_mismatch_is_named(lab):
    robot = lab.robot(output_type=TwistStamped).start(cmd_vel_out_type="twist")
    robot.expect(says="cmd_vel_out_type")
    assert robot.outputs == []


def test_hearing_itself_on_one_topic(lab):
    robot = lab.robot().start("-r", "cmd_vel_safe:=cmd_vel")
    robot.expect(says="hears its own output")
    assert "pass" not in robot.ticks(10)


def test_hearing_itself_through_a_relay(lab):
    robot = lab.robot().start()
    robot.passes()
    relay = robot.publisher(Twist, "cmd_vel")
    robot.node.create_subscription(Twist, "cmd_vel_safe", relay.publish, 1)
    robot.spin(0.5)
    robot.command = None
    robot.expect(says="hears its own output")


def test_no_bad_message_ends_the_node(lab):
    robot = lab.robot().start()
    robot.passes()
    robot.scans = {}
    not_utf8 = serialize_message(robot.scan(8.0)).replace(b"base_link", b"base\xff\xfeink")
    scans = robot.publisher(LaserScan, "scan")
    for bad in not_utf8, LaserScan():
        timer = robot.node.create_timer(0.05, lambda bad=bad: scans.publish(bad))
        robot.ticks(15)
        robot.expect("fault", says="scan")
        timer.cancel()
    assert "0 beams" in robot.status["reason"] + robot.status["warnings"]

    loop = transform_message("a", "a", (math.nan, 0, 0), robot.header().stamp)
    transforms = robot.publisher(TFMessage, "tf")
    robot.node.create_timer(0.05, lambda: transforms.publish(TFMessage(transforms=[loop])))
    robot.scans = {"scan": 8.0}
    robot.ticks(10)
    robot.passes()


@pytest.mark.parametrize(
    "text, cause",
    [
        (None, "No such file"),
        ("/**:\n  ros__parameters:\n    margin: [0.1", "line 3"),
        ("safety_filter:\n  ros__parameters:\n    margin: 0.1", "/safety_filter'"),
        ("/**:\n  ros__parameters:\n    robot.footprint: [[1, 0], [0, 1], [0, 0]]", "in quotes"),
        ("margin: 0.1", "ros__parameters"),
    ],
    ids=["absent", "broken", "other namespace", "nested", "no section"],
)
def test_a_bad_parameter_file_is_refused_in_one_line(lab, text, cause):
    file = lab.folder / "mine.yaml"
    if text is not None:
        file.write_text(text)
    robot = lab.robot().launch("--params-file", str(file))
    robot.until(lambda: robot.process.poll() is not None)
    [line] = robot.log.splitlines()
    assert robot.process.returncode == 2 and "mine.yaml" in line and cause in line


def test_an_idle_node_ticks_seldom_and_wakes_with_the_newest_scan(lab):
    robot = lab.robot()
    robot.command, robot.clock = None, 100.0
    robot.start(use_sim_time=True, sensor_timeout=5.0, **{"zones.near.radius": 1.0})
    robot.until(lambda: "no message on cmd_vel" in robot.status["reason"])
    robot.ticks(35)
    began = robot.clock
    robot.ticks(4)
    assert robot.clock - began > 0.6 and "ticks come" not in robot.status["warnings"]

    robot.timer.cancel()  # right after a tick, so the node skips this scan for now
    robot.publisher(LaserScan, "scan").publish(robot.scan(0.8))
    robot.spin(0.1)
    robot.send(FORWARD)
    robot.until(lambda: robot.outputs)
    assert robot.outputs[0] == STOP

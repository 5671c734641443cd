"""The node as Nav2 meets it."""

import array

import pytest
from geometry_msgs.msg import Point32, PolygonStamped
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from nav2_files import nav2_file
from nav_msgs.msg import OccupancyGrid
from ros_rig import STOP
from visualization_msgs.msg import MarkerArray

from safety_filter_ros.ros.graph.outgoing import LATCHED
from safety_filter_ros.runtime.nav2.conversion import as_yaml, convert

pytestmark = pytest.mark.ros
Status = pytest.importorskip("bond.msg").Status
State = pytest.importorskip("nav2_msgs.msg").CollisionMonitorState
Toggle = getattr(pytest.importorskip("nav2_msgs.srv"), "Toggle", None)
Update = pytest.importorskip("map_msgs.msg").OccupancyGridUpdate


def manage(robot, transition):
    """As the lifecycle manager does: it asks by number, and then reads the state."""
    assert robot.call(ChangeState, "change_state", transition=Transition(id=transition)).success
    return robot.call(GetState, "get_state").current_state.label


def clearance(robot):
    return round(float(robot.status["clearance"]), 1)


def test_it_is_managed_bonded_and_switched_like_collision_monitor(lab, tmp_path):
    (path := tmp_path / "ours.yaml").write_text(as_yaml(convert(nav2_file(tmp_path)).parameters))
    robot = lab.robot()
    beats, states = robot.collect(Status, "bond"), robot.collect(State, "monitor_state")
    robot.start("--params-file", str(path)).passes()
    assert not beats and manage(robot, Transition.TRANSITION_CONFIGURE) == "inactive"
    for _ in "started", "resumed":
        beats.clear()
        assert manage(robot, Transition.TRANSITION_ACTIVATE) == "active"
        robot.until(lambda: len(beats) > 2)
        assert {(beat.id, beat.active) for beat in beats} == {("safety_filter", True)}
        assert manage(robot, Transition.TRANSITION_DEACTIVATE) == "inactive"
        robot.until(lambda: not beats[-1].active)
    assert manage(robot, Transition.TRANSITION_CLEANUP) == "unconfigured"
    assert manage(robot, Transition.TRANSITION_CONFIGURE) == "inactive"
    assert manage(robot, Transition.TRANSITION_ACTIVATE) == "active"

    drawn, shown = (
        robot.collect(MarkerArray, "safety_filter/zones"),
        robot.collect(PolygonStamped, "Slow"),
    )
    robot.scans = {"scan": 1.4}
    robot.expect("limited", (0.15, 0.0, 0.05), says="zone Slow")
    robot.until(lambda: drawn and shown and states and states[-1].polygon_name == "Slow")
    assert states[-1].action_type == 2 and robot.status["zone"] == drawn[-1].markers[0].ns == "Slow"
    assert shown[-1].polygon.points[0].x == 1.5
    for enabled in (False, True) if Toggle else ():
        assert robot.call(Toggle, "toggle", enable=enabled).success
        robot.expect("limited" if enabled else "pass")
    assert robot.set({"Slow.enabled": False}).successful and not robot.get("zones.Slow.enabled")
    robot.passes()
    robot.until(lambda: states[-1].action_type == 0)
    robot.scans = {}
    robot.expect("fault", STOP)
    robot.until(lambda: states[-1].action_type == 1)


def test_it_follows_costmap_updates_and_the_published_footprint(lab):
    robot = lab.robot()
    robot.scans, robot.command, robot.x = {}, STOP, 1.0
    grid = OccupancyGrid(header=robot.header("odom"), data=array.array("b", bytes(200 * 100)))
    grid.info.width, grid.info.height, grid.info.resolution = 200, 100, 0.02
    grid.info.origin.position.y = -1.0
    maps = robot.publisher(OccupancyGrid, "costmap", LATCHED)
    updates = robot.publisher(Update, "costmap_updates", LATCHED)
    maps.publish(grid)
    robot.start(map_topic="costmap", footprint_topic="footprint").expect(
        "pass", says="no footprint"
    )

    updates.publish(Update(x=100, y=0, width=1, height=100, data=[100] * 100))
    robot.until(lambda: clearance(robot) == 0.8)
    outline = PolygonStamped(header=robot.header("odom"))
    corners = (1.5, 0.3), (1.5, -0.3), (0.7, -0.3), (0.7, 0.3)
    outline.polygon.points = [Point32(x=x, y=y) for x, y in corners]
    robot.publisher(PolygonStamped, "footprint", LATCHED).publish(outline)
    robot.until(lambda: clearance(robot) == 0.5)

    updates.publish(Update(x=200, y=0, width=1, height=1, data=[100]))
    robot.expect("fault", says="outside the map")
    maps.publish(grid)
    robot.passes()


def test_nav2s_file_as_params_file_ends_the_node_with_a_pointer(lab, tmp_path):
    robot = lab.robot().launch("--params-file", str(nav2_file(tmp_path)))
    assert robot.process.wait(60) == 2 and "nav2_params" in robot.log


def test_until_it_is_ready_it_keeps_warning_and_says_stop(lab, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(lab.folder / "empty"))
    robot = lab.robot()
    states = robot.collect(State, "monitor_state")
    robot.launch(state_topic="monitor_state").until(lambda: robot.log.count("not ready after") > 1)
    assert (states[-1].action_type, states[-1].polygon_name) == (1, "not ready")
    assert all("WARN" in line for line in robot.log.splitlines() if "not ready" in line)
    assert "not ready" in robot.status["warnings"]


def test_a_held_robot_says_so_in_the_log(lab):
    robot = lab.robot().start(zones__near__radius=1.5)
    robot.scans = {"scan": 1.0}
    robot.until(lambda: "held for" in robot.log)
    assert "zones.near.enabled" in robot.log


def test_a_polygon_source_is_heard_and_switched_by_the_monitors_name(lab):
    kind = getattr(pytest.importorskip("geometry_msgs.msg"), "PolygonInstanceStamped", None)
    if kind is None:
        pytest.skip("this geometry_msgs has no PolygonInstanceStamped")
    robot = lab.robot()
    robot.command, things = STOP, robot.publisher(kind, "things")
    options = {"sources__things__alias": "Seen", "sources__things__timeout": 10.0}
    robot.start(scan_topics=["scan"], polygon_topics=["things"], **options)
    robot.expect("fault", says="no message on things")
    message = kind(header=robot.header("odom"))
    message.polygon.polygon.points = [Point32(x=0.7, y=y) for y in (-1.0, 0.0, 1.0)]
    robot.until(lambda: things.publish(message) or clearance(robot) == 0.5)
    assert robot.set({"Seen.enabled": False}).successful
    robot.until(lambda: clearance(robot) > 1 and "switched off" in robot.status["warnings"])
    assert not robot.get("sources.things.enabled") and robot.get("sources.scan.enabled")

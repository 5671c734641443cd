"""Switches, optional sources, `min_range`, `use_global_height` and polygons."""

from types import SimpleNamespace as Fields

import numpy as np
import pytest
from supervised import AHEAD, ROBOT, Loop, states, wall_at

from safety_filter_ros.obstacles.messages import to_cloud
from safety_filter_ros.obstacles.readings import Cloud, Outline, Transform

SLOW = (0.3, 0.0, 0.0)
BOX = np.array([[2.0, -5.0], [3.0, -5.0], [3.0, 5.0], [2.0, 5.0]])
ZONE = {"zones.near.radius": 1.0}


def change(loop, parameters):
    loop.supervisor.reconfigure(loop.supervisor.settings.updated(parameters))


def with_cloud(parameters, x, z, heights=None):
    """An open floor, and a camera 0.3 m up that reports a row of points `x` ahead of it."""
    loop = Loop(None, {"scan_topics": ["scan"], "cloud_topics": ["cloud"], **parameters})
    base = loop.sim.odometry().child_frame
    loop.supervisor.transform(Transform(0.0, base, "camera", (0, 0, 0.3), (0, 0, 0, 1)), True)
    row = np.column_stack([np.full(201, x), np.linspace(-0.25, 0.25, 201), np.full(201, z - 0.3)])
    given = None if heights is None else np.full(len(row), heights)

    def cloud():
        return Cloud(loop.sim.time, "camera", (row - (loop.sim.pose[0], 0, 0)).astype("f4"), given)

    loop.sensors["cloud"] = cloud
    return loop


@pytest.mark.parametrize("zones", [{}, ZONE])
def test_a_source_that_is_switched_off_is_forgotten_and_may_be_silent(zones):
    loop = with_cloud({"intervention": "brake", **zones}, 0.8, 0.3)
    loop.run(SLOW, 4)
    assert loop.sim.pose[0] < 0.8 - ROBOT.radius
    change(loop, {"sources.cloud.enabled": False})
    loop.run(SLOW, 0.5)
    cloud = loop.sensors.pop("cloud")
    reports = loop.run(SLOW, 5)
    assert loop.sim.pose[0] > 1.2 and "fault" not in states(reports)
    assert "cloud is switched off" in str(reports[-1].warnings)

    change(loop, {"sources.cloud.enabled": True})
    assert "fault" not in states(loop.run(SLOW, 0.4))  # its next reading may take a time-out
    assert "cloud" in loop.run(SLOW, 0.4)[-1].reason
    loop.sensors["cloud"] = cloud
    assert loop.run(SLOW, 0.2)[-1].state != "fault"


def test_an_optional_source_is_needed_only_once_it_has_published():
    loop = with_cloud({"sources.cloud.required": False}, 9.0, 0.3)
    cloud = loop.sensors.pop("cloud")
    reports = loop.run(SLOW, 1)
    assert "fault" not in states(reports) and "not required" in str(reports[-1].warnings)
    loop.supervisor.sense("cloud", cloud(), loop.sim.time)
    assert loop.run(SLOW, 1)[-1].state == "fault"


def test_the_robot_never_drives_with_all_its_optional_sources_absent():
    loop = with_cloud({"sources.cloud.required": False, "sources.scan.required": False}, 9.0, 0.3)
    loop.sensors.clear()
    assert states(loop.run(SLOW, 1)) == {"fault"}


@pytest.mark.parametrize("min_range, zone", [(0.0, "near"), (0.9, "")])
def test_min_range_drops_near_returns(min_range, zone):
    cloud = with_cloud({"sources.cloud.min_range": min_range, **ZONE}, 0.6, 0.3)
    assert cloud.run(SLOW, 0.3)[-1].zone == zone
    scan = Loop(wall_at(0.6), {"sources.scan.min_range": min_range, "zones.near.radius": 0.8})
    assert scan.run(SLOW, 0.2)[-1].zone == zone


@pytest.mark.parametrize("zones", [{}, ZONE])
@pytest.mark.parametrize(
    "used, z, height, stops",
    [(True, 0.3, 0.0, False), (True, 0.0, 0.3, True), (False, 0.3, 0, True)],
)
def test_a_clouds_own_heights_tell_a_ramp_from_an_obstacle(zones, used, z, height, stops):
    parameters = {"sources.cloud.use_global_height": used, "intervention": "brake", **zones}
    loop = with_cloud(parameters, 0.8, z, height)
    loop.run(SLOW, 5)
    assert (loop.sim.pose[0] < 0.8 - ROBOT.radius) == stops


def test_a_cloud_without_the_heights_that_were_asked_for_is_a_fault():
    report = with_cloud({"sources.cloud.use_global_height": True}, 9.0, 0.3).run(SLOW, 0.2)[-1]
    assert report.state == "fault" and "field 'height'" in report.reason


def test_the_heights_are_read_from_the_message():
    names = enumerate(["x", "y", "z", "height"])
    message = Fields(
        header=Fields(stamp=Fields(sec=1, nanosec=0), frame_id="camera"),
        fields=[Fields(name=name, offset=4 * place, datatype=7) for place, name in names],
        data=np.arange(8, dtype="<f4").tobytes(),
        height=1,
        width=2,
        point_step=16,
        row_step=32,
        is_bigendian=False,
    )
    assert to_cloud(message).heights.tolist() == [3, 7]


def with_polygon(parameters, corners=BOX, frame="odom"):
    own = {"scan_topics": ["scan"], "polygon_topics": ["things"], "intervention": "brake"}
    loop = Loop(None, own | parameters)
    loop.sensors["things"] = lambda: Outline(loop.sim.time, frame, 7, corners)
    return loop


def test_the_robot_stops_short_of_a_polygon_until_it_is_removed():
    loop = with_polygon({})
    reports = loop.run(AHEAD, 6)
    assert 0.05 <= 2.0 - ROBOT.radius - loop.sim.pose[0] < 0.2
    assert "a polygon of things" in str([str(report.cause) for report in reports])
    loop.sensors["things"] = lambda: Outline(loop.sim.time, "odom", 7, np.empty((0, 2)))
    loop.run(AHEAD, 2)
    assert loop.sim.pose[0] > 2.5
    del loop.sensors["things"]
    assert "things is stale" in loop.run(AHEAD, 1)[-1].reason


def test_zones_count_a_polygon_at_its_sampling_distance():
    def zone(distance):
        parameters = {"zones.near.radius": 2.1, "sources.things.sampling_distance": distance}
        return with_polygon(parameters).run(SLOW, 0.1)[-1].zone

    assert (zone(0.1), zone(1.0)) == ("near", "")


@pytest.mark.parametrize(
    "corners, frame, says",
    [(BOX * np.nan, "odom", "not finite"), (BOX * 1e6, "odom", "limit"), (BOX, "lost", "'lost'")],
)
def test_a_bad_polygon_is_a_fault(corners, frame, says):
    report = with_polygon({}, corners, frame).run(SLOW, 0.2)[-1]
    assert report.state == "fault" and says in report.reason

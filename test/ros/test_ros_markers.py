import numpy as np
import pytest
from rclpy.serialization import deserialize_message
from visualization_msgs.msg import Marker, MarkerArray

from safety_filter_ros.ros.display import markers

pytestmark = pytest.mark.ros


@pytest.mark.parametrize("frame", ["", "odom", "robot_1/odom", "ödom"])
def test_ros_reads_back_what_was_written(frame):
    random = np.random.default_rng(0)
    written = [
        markers.Marker(
            "n" * index,  # every alignment
            markers.LINE_LIST,
            (0.25, 0.5, 0.75, 1.0),
            (0.1, 0.2, 0.3),
            random.normal(size=(index % 4, 2)) if index else None,
            (1.0, 2.0, 3.0),
            index,
            "ü" * (index % 3) + "t" * (index % 2),
        )
        for index in range(12)
    ]
    read = deserialize_message(markers.serialize(written, frame, lifetime=2), MarkerArray).markers
    for ours, theirs in zip(written, read, strict=True):
        expected = Marker(ns=ours.name, id=ours.id, type=Marker.LINE_LIST, points=theirs.points)
        expected.text = ours.text
        expected.header.frame_id, expected.lifetime.sec = frame, 2
        expected.action = Marker.DELETE if ours.id in (4, 8) else Marker.ADD
        color, scale, place = expected.color, expected.scale, expected.pose.position
        color.r, color.g, color.b, color.a = ours.color
        scale.x, scale.y, scale.z = ours.size
        place.x, place.y, place.z = ours.position
        assert theirs == expected
        points = [] if ours.points is None else ours.points.tolist()
        assert [[point.x, point.y] for point in theirs.points] == points


def test_the_shapes_have_the_numbers_of_ros():
    assert (markers.CYLINDER, markers.POINTS) == (Marker.CYLINDER, Marker.POINTS)

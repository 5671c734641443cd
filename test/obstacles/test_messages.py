import array
import math
from types import SimpleNamespace as Message

import numpy as np
import pytest

from safety_filter_ros.errors import InputError
from safety_filter_ros.obstacles import messages

HEADER = Message(stamp=Message(sec=3, nanosec=500_000_000), frame_id="/sensor")
POINTS = np.arange(18.0).reshape(6, 3)


def cloud(formats, offsets, point_step, rows=1, row_padding=0, **changes):
    layout = {"names": list("xyz"), "formats": formats, "offsets": offsets, "itemsize": point_step}
    records = np.zeros(6, np.dtype(layout))
    records["x"], records["y"], records["z"] = POINTS.T
    data = b"".join(row.tobytes() + b"\xff" * row_padding for row in records.reshape(rows, -1))
    fields = [
        Message(name=name, offset=offset, datatype=8 if kind.endswith("8") else 7)
        for name, kind, offset in zip("xyz", formats, offsets, strict=True)
    ]
    values = {
        "header": HEADER,
        "height": rows,
        "width": 6 // rows,
        "fields": fields[::-1],
        "is_bigendian": formats[0].startswith(">"),
        "point_step": point_step,
        "row_step": len(data) // rows,
        "data": array.array("B", data),
    }
    return Message(**values | changes)


def plain_cloud(**changes):
    return cloud(["<f4"] * 3, [0, 4, 8], 16, **changes)


def scan(**changes):
    values = {"angle_min": -1.0, "angle_increment": 1.0, "range_min": 0.1, "range_max": 10.0}
    values["ranges"] = array.array("f", [1.0, math.inf, math.nan])
    return Message(header=HEADER, **values | changes)


def sonar(**changes):
    values = {"field_of_view": 0.5, "min_range": 0.25, "max_range": 0.25, "range": -math.inf}
    return Message(header=HEADER, **values | changes)


def pose(yaw=0.0, length=1.0, x=1.0):
    orientation = Message(x=0, y=0, z=length * math.sin(yaw / 2), w=length * math.cos(yaw / 2))
    return Message(position=Message(x=x, y=2.0, z=0.0), orientation=orientation)


def grid(**changes):
    info = {"width": 3, "height": 2, "resolution": 0.05, "origin": pose(1.0)} | changes
    return Message(header=HEADER, info=Message(**info), data=array.array("b", [0, 0, 100] * 2))


def odometry(place):
    twist = Message(linear=Message(x=1, y=0.5), angular=Message(z=-2.0))
    return Message(
        header=HEADER, child_frame_id="/base", pose=Message(pose=place), twist=Message(twist=twist)
    )


@pytest.mark.parametrize(
    ("message", "is_view"),
    [
        (plain_cloud(), True),
        (plain_cloud(rows=2), True),
        (plain_cloud(rows=2, row_step=0), True),
        (cloud(["<f4"] * 3, [1, 5, 9], 22), True),
        (cloud(["<f4"] * 3, [12, 8, 4], 16), True),
        (cloud(["<f8"] * 3, [0, 8, 16], 32), True),
        (plain_cloud(rows=3, row_padding=5), False),
        (cloud(["<f4"] * 3, [4, 0, 12], 16), False),
        (cloud([">f4"] * 3, [0, 4, 8], 12), False),
        (cloud([">f8", ">f4", ">f4"], [0, 8, 12], 16, rows=2, row_padding=8), False),
    ],
)
def test_every_cloud_layout_gives_the_same_points(message, is_view):
    points = messages.to_cloud(message).points
    assert np.array_equal(points, POINTS)
    assert points.dtype.isnative
    assert np.shares_memory(points, np.frombuffer(message.data, np.uint8)) == is_view


def test_an_empty_cloud_needs_no_fields():
    assert messages.to_cloud(plain_cloud(width=0, fields=[])).points.shape == (0, 3)


def test_scans_and_ranges_keep_their_special_values():
    reading = messages.to_scan(scan(range_max=math.inf))
    assert (reading.stamp, reading.frame) == (3.5, "sensor")
    assert np.array_equal(reading.ranges, [1.0, math.inf, math.nan], equal_nan=True)
    assert messages.to_range(sonar()).range == -math.inf


def test_a_map_keeps_its_rows_and_origin():
    reading = messages.to_grid(grid())
    assert reading.cells.tolist() == [[0, 0, 100], [0, 0, 100]]
    assert reading.origin == pytest.approx((1.0, 2.0, 1.0))
    assert messages.to_grid(grid(origin=pose(length=0.0))).origin == (1.0, 2.0, 0.0)


def test_odometry_takes_any_quaternion_length_and_passes_nan_on():
    reading = messages.to_odometry(odometry(pose(-2.5, length=3.0)))
    assert reading.pose == pytest.approx((1.0, 2.0, -2.5))
    assert (reading.child_frame, reading.twist) == ("base", (1.0, 0.5, -2.0))
    assert math.isnan(messages.to_odometry(odometry(pose(1.0, length=math.inf))).pose[2])


@pytest.mark.parametrize(
    ("convert", "message", "cause"),
    [
        (messages.to_scan, scan(ranges=[]), "0 beams"),
        (messages.to_scan, scan(ranges=np.ones(100_001)), "100001 beams"),
        (messages.to_scan, scan(angle_increment=0.0), "angle_increment"),
        (messages.to_scan, scan(angle_min=math.nan), "angle_min"),
        (messages.to_scan, scan(range_max=0.0), "range_max"),
        (messages.to_cloud, plain_cloud(width=7), "96 bytes"),
        (messages.to_cloud, plain_cloud(width=2**31, height=2**31), "limit"),
        (messages.to_cloud, plain_cloud(fields=[]), "no field 'x'"),
        (messages.to_cloud, plain_cloud(fields=[Message(name="x", datatype=3)]), "FLOAT32"),
        (messages.to_cloud, plain_cloud(fields=[Message(name="x", datatype=7, offset=14)]), "past"),
        (messages.to_range, sonar(field_of_view=30.0), "radians"),
        (messages.to_range, sonar(max_range=math.nan), "max_range"),
        (messages.to_grid, grid(width=4), "holds 6"),
        (messages.to_grid, grid(width=10**5, height=10**5), "needs 1 to"),
        (messages.to_grid, grid(resolution=0.0), "resolution"),
        (messages.to_grid, grid(origin=pose(x=math.inf)), "origin"),
        (messages.to_odometry, odometry(pose(length=0.0)), "orientation"),
    ],
)
def test_a_malformed_message_is_refused_with_its_cause(convert, message, cause):
    with pytest.raises(InputError, match=cause):
        convert(message)

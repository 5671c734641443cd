import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation, Slerp

from safety_filter_ros.errors import InputError
from safety_filter_ros.obstacles.readings import Transform
from safety_filter_ros.runtime.estimation.frames import FrameBuffer, FrameError

LEVEL = (0.0, 0.0, 0.0, 1.0)


def shift(parent, child, x, stamp=0.0, rotation=LEVEL):
    return Transform(stamp, parent, child, (x, 0.0, 0.0), rotation)


def random_transform(rng, parent, child, stamp=0.0):
    rotation = rng.normal(size=4)
    rotation /= np.linalg.norm(rotation)
    position = rng.normal(size=3)
    return Transform(stamp, parent, child, tuple(position.tolist()), tuple(rotation.tolist()))


def matrix_of(translation, rotation):
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = Rotation.from_quat(rotation).as_matrix(), translation
    return matrix


def test_a_lookup_crosses_branches_in_three_dimensions():
    rng = np.random.default_rng(0)
    frames, matrices = FrameBuffer(), {}
    for parent, child in [("base", "tower"), ("tower", "laser"), ("base", "camera")]:
        transform = random_transform(rng, parent, child)
        frames.add(transform, static=True)
        matrices[child] = matrix_of(transform.translation, transform.rotation)
    expected = np.linalg.inv(matrices["camera"]) @ matrices["tower"] @ matrices["laser"]
    assert frames.lookup("camera", "laser", 123.0) == pytest.approx(expected)
    assert frames.lookup("/laser", "/camera") == pytest.approx(np.linalg.inv(expected))
    assert frames.lookup("unheard", "unheard") == pytest.approx(np.eye(4))


@pytest.mark.parametrize("seed", range(6))
def test_a_moving_joint_is_interpolated_even_when_heard_out_of_order(seed):
    rng = np.random.default_rng(seed)
    first, second = (random_transform(rng, "odom", "base", stamp) for stamp in (1.0, 2.0))
    frames = FrameBuffer()
    frames.add(second, static=False)
    frames.add(first, static=False)
    rotation = Slerp([1, 2], Rotation.from_quat([first.rotation, second.rotation]))(1.3)
    position = 0.7 * np.array(first.translation) + 0.3 * np.array(second.translation)
    assert frames.lookup("odom", "base", 1.3) == pytest.approx(
        matrix_of(position, rotation.as_quat())
    )
    assert frames.lookup("odom", "base")[:3, 3] == pytest.approx(second.translation)


def test_a_missing_or_late_transform_names_both_frames():
    frames = FrameBuffer()
    with pytest.raises(FrameError, match=r"'laser' to 'base'.*not connected"):
        frames.lookup("base", "laser")
    frames.add(shift("base", "laser", 0.0, stamp=1.0), static=False)
    frames.add(shift("base", "laser", 0.1, stamp=1.1), static=False)
    with pytest.raises(FrameError, match=r"'laser' to 'base' at 1\.500"):
        frames.lookup("base", "laser", 1.5)


def test_a_mount_sent_on_tf_holds_between_messages_but_not_for_ever():
    frames = FrameBuffer()
    for stamp in (1.0, 2.0):
        frames.add(shift("/base", "/laser", 0.2, stamp), static=False)
    assert frames.lookup("base", "laser", 2.9)[0, 3] == 0.2
    assert frames.lookup("base", "laser", 0.5)[0, 3] == 0.2
    with pytest.raises(FrameError):
        frames.lookup("base", "laser", 60.0)


def test_a_stale_joint_above_both_frames_does_not_matter():
    frames = FrameBuffer()
    frames.add(shift("map", "base", 5.0), static=False)
    frames.add(shift("base", "laser", 0.2), static=True)
    assert frames.lookup("base", "laser", 100.0)[0, 3] == 0.2


@pytest.mark.parametrize(
    ("transform", "cause"),
    [
        (shift("laser", "odom", 1.0), "loop"),
        (shift("base", "/base", 1.0), "loop"),
        (shift("", "laser", 1.0), "no name"),
        (shift("base", "laser", math.nan), "not finite"),
        (shift("base", "laser", 1.0, rotation=(0.0, 0.0, 0.0, 0.0)), "quaternion"),
        (shift("base", "laser", 1.0, rotation=(math.nan, 0.0, 0.0, 1.0)), "quaternion"),
    ],
)
def test_a_bad_transform_is_refused_and_changes_nothing(transform, cause):
    frames = FrameBuffer()
    frames.add(shift("odom", "base", 1.0), static=True)
    frames.add(shift("base", "laser", 0.5), static=True)
    with pytest.raises(InputError, match=cause):
        frames.add(transform, static=True)
    assert frames.lookup("odom", "laser")[0, 3] == 1.5


def test_a_remembered_lookup_follows_a_new_mount_and_survives_its_caller():
    frames = FrameBuffer()
    frames.add(shift("base", "laser", 0.1), static=True)
    for _ in range(2):
        frames.lookup("base", "laser")[0, 3] = 9.0
    assert frames.lookup("base", "laser")[0, 3] == 0.1
    frames.add(shift("base", "laser", 0.3), static=True)
    assert frames.lookup("base", "laser")[0, 3] == 0.3


def test_clear_keeps_only_static_transforms():
    frames = FrameBuffer()
    frames.add(shift("odom", "base", 1.0), static=False)
    frames.add(shift("base", "laser", 0.5), static=True)
    frames.clear()
    assert frames.lookup("base", "laser")[0, 3] == 0.5
    with pytest.raises(FrameError):
        frames.lookup("odom", "laser")


def test_one_stamp_from_the_far_future_does_not_block_later_transforms():
    frames = FrameBuffer()
    for stamp, x in [(1.0, 1.0), (1e9, 2.0), (1.1, 3.0)]:
        frames.add(shift("odom", "base", x, stamp), static=False)
    assert frames.lookup("odom", "base")[0, 3] == 3.0


def test_lookups_agree_with_tf2():
    tf2_ros = pytest.importorskip("tf2_ros", reason="tf2_ros comes only with a full ROS 2 install")
    from geometry_msgs.msg import TransformStamped
    from rclpy.time import Time

    rng = np.random.default_rng(1)
    ours, theirs = FrameBuffer(), tf2_ros.Buffer()
    names = [f"frame{index}" for index in range(8)]
    for index, child in enumerate(names[1:], start=1):
        parent, static = names[rng.integers(index)], index % 3 == 0
        for stamp in [1.0] if static else [1.0, 1.5, 2.0, 3.0]:
            transform = random_transform(rng, parent, child, stamp)
            ours.add(transform, static)
            message = TransformStamped(child_frame_id=child)
            message.header.frame_id, message.header.stamp = parent, Time(seconds=stamp).to_msg()
            t, q = message.transform.translation, message.transform.rotation
            t.x, t.y, t.z = transform.translation
            q.x, q.y, q.z, q.w = transform.rotation
            (theirs.set_transform_static if static else theirs.set_transform)(message, "test")

    for _ in range(200):
        target, source = rng.choice(names, 2).tolist()
        stamp = float(rng.uniform(1.0, 3.0))
        found = theirs.lookup_transform(target, source, Time(seconds=stamp)).transform
        t, q = found.translation, found.rotation
        expected = matrix_of((t.x, t.y, t.z), (q.x, q.y, q.z, q.w))
        assert ours.lookup(target, source, stamp) == pytest.approx(expected, abs=1e-6)

import json
import math
import re
import sqlite3
import subprocess
import sys
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from safety_filter_ros import InputError, cli

pytest.importorskip("rosbags")
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from safety_filter_ros.replay.bag import open_bag
from safety_filter_ros.replay.survey import Choices, survey

SPEED, WALL, SECONDS = 0.5, 2.3, 4.0
ANGLES = np.radians(np.arange(360.0))
EVERYTHING = ("/scan", "/odom", "/cmd_vel", "/tf_static")


class Recorder:
    """A robot that drives at a wall until it nearly touches. Its lidar is mounted backwards."""

    def __init__(self, ros1):
        self.ros1 = ros1
        self.store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
        if ros1:
            definition = "geometry_msgs/TransformStamped[] transforms"
            self.store.register(get_types_from_msg(definition, "tf2_msgs/msg/TFMessage"))
        self.types = {name.split("/")[-1]: kind for name, kind in self.store.types.items()}

    def new(self, name, *fields):
        return self.types[name](*fields)

    def header(self, time, frame):
        parts = divmod(round((100.0 + time) * 1e9), 10**9)
        stamp = self.store.types["builtin_interfaces/msg/Time"](*parts)
        return self.new("Header", *[0] * self.ros1, stamp, frame)

    def twist(self):
        return self.new("Twist", self.new("Vector3", SPEED, 0, 0), self.new("Vector3", 0, 0, 0))

    def transform(self, time, parent, child, x, yaw):
        rotation = self.new("Quaternion", 0, 0, math.sin(yaw / 2), math.cos(yaw / 2))
        placement = self.new("Transform", self.new("Vector3", x, 0, 0), rotation)
        stamped = self.new("TransformStamped", self.header(time, parent), child, placement)
        return self.new("TFMessage", [stamped])

    def message(self, topic, time):
        new, x = self.new, SPEED * time
        if topic == "/tf_static":
            return self.transform(time, "base_link", "laser", 0.1, math.pi)
        if topic == "/tf":
            return self.transform(time, "odom", "base_link", x, 0.0)
        if topic == "/stamped/cmd_vel":
            return new("TwistStamped", self.header(time, ""), self.twist())
        if topic.endswith("vel"):
            return self.twist()
        if topic.endswith("odom"):
            pose = new("Pose", new("Point", x, 0, 0), new("Quaternion", 0, 0, 0, 1))
            pose = new("PoseWithCovariance", pose, np.zeros(36))
            twist = new("TwistWithCovariance", self.twist(), np.zeros(36))
            return new("Odometry", self.header(time, "odom"), "base_link", pose, twist)
        header = self.header(time, "laser")
        if topic == "/points":
            wall = np.array([(x + 0.1 - WALL, y / 20, 0.3) for y in range(-60, 60)], np.float32)
            fields = [new("PointField", name, 4 * i, 7, 1) for i, name in enumerate("xyz")]
            data = wall.ravel().view(np.uint8)
            return new("PointCloud2", header, 1, 120, fields, False, 12, 1440, data, True)
        ranges = (x + 0.1 - WALL) / np.cos(ANGLES)
        ranges = np.where((ranges > 0) & (ranges < 8), ranges, np.inf).astype(np.float32)
        return new("LaserScan", header, 0, ANGLES[-1], ANGLES[1], 0, 0, 0.05, 8, ranges, ranges[:0])


def record(folder, topics=EVERYTHING, form="mcap", edit=None, clock=lambda time: 100.0 + time):
    recorder = Recorder(form == "bag")
    if form == "bag":
        path = folder / "drive.bag"
        writer, serialize = rosbag1.Writer(path), recorder.store.serialize_ros1
    else:
        path = folder / "drive"
        plugin = rosbag2.StoragePlugin.MCAP if form == "mcap" else rosbag2.StoragePlugin.SQLITE3
        writer = rosbag2.Writer(path, version=9, storage_plugin=plugin)
        serialize = recorder.store.serialize_cdr
    connections = {}
    with writer:
        for step, time in enumerate(np.arange(0.0, SECONDS, 0.05).tolist()):
            for topic in topics:
                if topic == "/tf_static" and step != 10:
                    continue
                message = recorder.message(topic, time)
                kind = message.__msgtype__
                if topic not in connections:
                    connections[topic] = writer.add_connection(
                        topic, kind, typestore=recorder.store
                    )
                message = edit(topic, time, message) if edit else message
                if message is not None:
                    raw = message if isinstance(message, bytes) else serialize(message, kind)
                    writer.write(connections[topic], round(clock(time) * 1e9), raw)
    return path


@pytest.fixture
def replay(tmp_path, capsys):
    """The JSON result, or the one line of a refusal."""

    def run(*words):
        code = cli.main(["replay", *map(str, words), "--json", "--out", str(tmp_path / "out")])
        output = capsys.readouterr()
        assert code in (0, 2)
        return json.loads(output.out) if code == 0 else output.err.splitlines()[-1]

    return run


def assert_steps_in_at_the_wall(result):
    assert sum(result["states"].values()) == result["ticks"] == pytest.approx(80, abs=2)
    assert result["states"]["pass"] > 50
    first = next(event for event in result["events"] if event["time"] > 1.0)
    assert first["state"] == "intervene"
    assert WALL - 0.8 < first["pose"][0] < WALL - 0.3
    assert result["min_clearance"] < 0.2


@pytest.mark.parametrize("form", ["bag", "db3", "mcap"])
def test_every_format_shows_the_filter_stepping_in(tmp_path, replay, form):
    result = replay(record(tmp_path, form=form))
    assert_steps_in_at_the_wall(result)
    assert (tmp_path / "out/replay.png").read_bytes().startswith(b"\x89PNG")


def test_a_lone_db3_file_without_message_definitions_is_read(tmp_path, replay):
    (path,) = record(tmp_path, form="db3").glob("*.db3")
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("DELETE FROM message_definitions")
    assert_steps_in_at_the_wall(replay(path))


def test_tf_stands_in_for_odometry_and_the_driven_velocity_for_commands(tmp_path, replay):
    result = replay(record(tmp_path, ["/scan", "/tf", "/tf_static", "/gps/vel"]))
    assert_steps_in_at_the_wall(result)
    assert (result["odometry"], result["command"]) == ("/tf (odom -> base_link)", None)


def test_a_cloud_and_stamped_commands_are_found(tmp_path, replay):
    result = replay(record(tmp_path, ["/points", "/odom", "/stamped/cmd_vel", "/tf_static"]))
    assert_steps_in_at_the_wall(result)


def test_a_slow_simulation_recorded_on_the_wall_clock_replays_in_its_own_time(tmp_path, replay):
    assert_steps_in_at_the_wall(replay(record(tmp_path, clock=lambda time: 1.7e9 + 3.0 * time)))


def test_a_long_pause_is_skipped(tmp_path, replay):
    result = replay(record(tmp_path, clock=lambda time: 100.0 + time + 1e6 * (time > 3.5)))
    assert 80 < result["ticks"] < 200


def test_a_copy_of_a_scan_is_left_out_unless_asked_for(tmp_path, replay):
    bag = record(tmp_path, [*EVERYTHING, "/filtered_scan"])
    assert replay(bag)["sensors"] == ["/scan"]
    assert replay(bag, "--sensor", "filtered_scan")["sensors"] == ["/filtered_scan"]
    assert "no usable topic 'rear'" in replay(bag, "--sensor", "rear")


def test_bad_messages_and_a_silent_lidar_are_faults_that_pass(tmp_path, replay):
    def spoil(topic, time, message):
        if topic != "/scan" or not 0.6 < time < 2.0:
            return message
        return b"\x00\x01\x00\x00" if time < 1.0 else replace(message, range_max=0.0)

    result = replay(record(tmp_path, edit=spoil))
    assert any(e["state"] == "fault" and "/scan" in e["reason"] for e in result["events"])
    assert result["states"]["intervene"] > 0


def test_a_parameter_file_goes_on_top_of_the_preset(tmp_path, replay):
    bag, path = record(tmp_path), tmp_path / "robot.yaml"
    assert replay(bag, "--preset", "turtlebot4")["states"]["limited"] > 0
    path.write_text("/**:\n  ros__parameters:\n    robot.max_speed: 1\n    scan_topics: [scan]")
    assert replay(bag, "--preset", "turtlebot4", "--params-file", path)["states"]["limited"] == 0
    path.write_text("/**:\n  ros__parameters:\n    robot.max_sped: 1")
    assert "robot.yaml: robot.max_sped" in replay(bag, "--params-file", path).replace("'", "")


@pytest.mark.parametrize(
    ("topics", "causes"),
    [
        (["/scan", "/cmd_vel"], ["no odometry"]),
        (["/odom"], ["no obstacle sensor"]),
        (["/cmd_vel"], ["no odometry", "no obstacle sensor"]),
        (["/scan", "/odom"], ["no transform from 'laser' to 'base_link'"]),
        (["/scan", "/a/odom", "/b/odom"], ["/a/odom, /b/odom with --odom"]),
    ],
)
def test_what_a_bag_lacks_is_named(tmp_path, replay, topics, causes):
    refusal = replay(record(tmp_path, topics))
    assert all(cause in refusal for cause in ["drive: ", *causes])


def test_a_sensor_without_a_transform_is_mounted_by_hand(tmp_path, replay):
    bag = record(tmp_path, ["/scan", "/odom", "/cmd_vel"])
    assert "--mount X,Y,YAW" in replay(bag)
    result = replay(bag, "--mount", "0.1,0,3.14159")
    assert_steps_in_at_the_wall(result)
    assert next(iter(result["causes"])) == "return of /scan"
    assert "calibrate" in result["advice"][-1]
    assert replay(bag, "--mount", "-0.1,0,0")["states"]["intervene"] == 0


def test_replay_ends_with_the_setting_that_a_fault_names(tmp_path, replay):
    def slow(topic, time, message):
        return None if topic == "/scan" and round(time * 20) % 16 else message

    bag, path = record(tmp_path, edit=slow), tmp_path / "robot.yaml"
    assert any(line.endswith("set sensor_timeout to 1.2") for line in replay(bag)["advice"])
    path.write_text("/**:\n  ros__parameters:\n    sources.scan.timeout: 1.2")
    assert not any("stale" in cause for cause in replay(bag, "--params-file", path)["causes"])


@pytest.mark.parametrize("form", ["bag", "db3", "mcap"])
@pytest.mark.parametrize("kept", [0.0, 0.7])
def test_a_cut_off_file_is_read_as_far_as_it_goes(tmp_path, replay, form, kept):
    record(tmp_path, form=form)
    (path,) = tmp_path.rglob(f"*.{form}")
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    result = replay(path)
    if not kept or form == "bag":
        assert ("rosbag reindex" if kept else f"{path}: it is empty") in result
    else:
        assert 30 < result["ticks"] < 75 and "cut off" in result["notes"][0]


@pytest.mark.parametrize("form", ["db3", "mcap"])
@pytest.mark.parametrize("mishap", ["empty metadata", "renamed", "no suffix", "compressed"])
def test_a_bag_is_found_by_its_content(tmp_path, replay, form, mishap):
    bag = record(tmp_path, form=form)
    (path,) = bag.glob(f"*.{form}")
    if mishap == "empty metadata":
        (bag / "metadata.yaml").write_text("")
    elif mishap == "compressed":
        bag = tmp_path / f"drive.{form}.zstd"
        bag.write_bytes(pytest.importorskip("backports.zstd").compress(path.read_bytes()))
    else:
        path.rename(bag / ("monday" if mishap == "no suffix" else f"monday.{form}"))
    assert_steps_in_at_the_wall(replay(bag))


@pytest.mark.parametrize("form", ["bag", "db3", "mcap"])
def test_a_mutated_bag_is_read_or_refused_in_plain_words(tmp_path, form):
    record(tmp_path, form=form)
    (path,) = tmp_path.rglob(f"*.{form}")
    whole, random = path.read_bytes(), np.random.default_rng(0)
    for _ in range(12):
        content = np.frombuffer(whole, np.uint8).copy()
        places = (random.beta(0.3, 0.3, 6) * (len(whole) - 1)).astype(int)  # mostly at the ends
        content[places] = random.integers(256, size=6)
        path.write_bytes(content[: random.choice([len(whole), random.integers(len(whole))])])
        try:
            with open_bag(path) as bag:
                list(bag.read(survey(bag, {}, Choices()).sensors))
        except InputError as error:
            assert not re.search(r"Error|NoneType|\n", str(error))


def test_what_is_no_bag_is_refused(tmp_path, replay):
    assert "no such file" in replay(tmp_path / "missing.bag")
    assert "not a .bag" in replay(__file__)


@pytest.mark.parametrize("storage", [None, "sqlite3", "mcap"])
def test_bags_from_real_robots(data, tmp_path, replay, storage):
    def bag(name):
        (path,) = (data / "bags" / name).glob("*.bag")
        if storage is None:
            return path
        words = ["--src", path, "--dst", tmp_path / name, "--dst-storage", storage]
        subprocess.run([sys.executable, "-m", "rosbags.convert", *words], check=True)
        return tmp_path / name

    neato = replay(bag("neato_ros1"))
    assert (neato["sensors"], neato["odometry"]) == (["/scan"], "/odom")
    assert neato["ticks"] == pytest.approx(850, abs=3)
    assert neato["states"]["fault"] < 20
    assert neato["states"]["pass"] + neato["states"]["limited"] > 680
    assert "no odometry" in replay(bag("turtlebot3_ros1"))
    assert "no odometry" in replay(bag("leg_tracker_ros1"))


def test_a_fixed_lidar_shows_its_walkers(data, replay):
    result = replay(data / "bags/leg_tracker_ros1", "--stationary")
    assert result["ticks_with_tracks"] > 0.75 * result["ticks"]

"""Recordings of a simulated drive, with one thing wrong in each."""

import json
import math
import re

import numpy as np
import pytest
from scenes import room

from safety_filter_ros import cli
from safety_filter_ros.sim import Lidar, Robot, Simulator

pytest.importorskip("rosbags")
from rosbags import rosbag2

from safety_filter_ros.replay.bag import known_types

# Speeds and turn rates, each held for 1.5 s.
WEAVE = [(0, 0), (0.3, 0), (0.3, 1.2), (0.3, 0), (0.3, -1.2), (0.3, 1.2), (0, 0), (0, -1.2), (0, 0)]
KEYS = [(0, 0), (0.3, 0), (0.3, 0), (0.3, 0.5), (0.3, 0.5), (0, 0), (0, 0)]


def record(folder, legs, *, sends="always", holds=True, turn_error=1.0, late=0.0, offset=0.0):
    """Scans come at 5 Hz, `late` after they were taken, and are stamped `offset` after that."""
    store = known_types()
    types = {name.split("/")[-1]: kind for name, kind in store.types.items()}

    def new(name, *fields):
        return types[name](*fields)

    def header(time, frame):
        parts = divmod(round((100 + time) * 1e9), 10**9)
        return new("Header", store.types["builtin_interfaces/msg/Time"](*parts), frame)

    def twist(speed, turn):
        return new("Twist", new("Vector3", speed, 0, 0), new("Vector3", 0, 0, turn))

    world = room(3.5, circles=[[2.5, -2, 0.2], [-1, 2, 0.3]])
    sim, messages = Simulator(world, Robot(), Lidar(360, noise=0.005)), []
    place, yaw, last, age = 0j, 0.0, None, 0
    for step, leg in enumerate(np.repeat(legs, 30, axis=0).tolist()):
        age, last = age + 1 if leg == last else 0, leg
        if sends == "always" or (sends == "changes" and not age):
            messages.append((sim.time, "/cmd_vel", twist(*leg)))
        if holds or not age:
            sim.command((leg[0], 0.0, leg[1]))
        rotation = new("Quaternion", 0, 0, math.sin(yaw / 2), math.cos(yaw / 2))
        pose = new("Pose", new("Point", place.real, place.imag, 0), rotation)
        moving = twist(sim.twist[0], turn_error * sim.twist[2])
        parts = (
            new("PoseWithCovariance", pose, np.zeros(36)),
            new("TwistWithCovariance", moving, np.zeros(36)),
        )
        odometry = new("Odometry", header(sim.time, "odom"), "base_link", *parts)
        messages.append((sim.time, "/odom", odometry))
        if step % 4 == 0:
            scan, stamp = sim.scan(), header(sim.time + offset, "base_link")
            angles, ranges = (scan.angle_min, 0, scan.angle_increment), np.float32(scan.ranges)
            message = new("LaserScan", stamp, *angles, 0, 0, 0.05, 12, ranges, ranges[:0])
            messages.append((sim.time + late, "/scan", message))
        before = sim.pose
        sim.step(0.05)
        turn = turn_error * math.remainder(sim.pose[2] - before[2], math.tau)
        place += math.dist(before[:2], sim.pose[:2]) * np.exp(1j * (yaw + turn / 2))
        yaw += turn
    connections = {}
    with rosbag2.Writer(folder / "drive", version=9) as writer:
        for time, topic, message in sorted(messages, key=lambda item: item[0]):
            kind = message.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=store)
            raw = store.serialize_cdr(message, kind)
            writer.write(connections[topic], round((100 + time) * 1e9), raw)
    return folder / "drive"


@pytest.fixture
def run(tmp_path, capsys):
    def command(*words):
        assert cli.main([*map(str, words), "--json", "--out", str(tmp_path)]) == 0
        return json.loads(capsys.readouterr().out)

    return command


def test_a_sound_recording_gets_no_advice(tmp_path, run):
    result = run("replay", record(tmp_path, WEAVE))
    assert result["advice"] == [] and "odometry reports" not in str(result["notes"])


def test_held_commands_are_judged_and_command_timeout_is_named(tmp_path, run):
    result = run("replay", record(tmp_path, KEYS, sends="changes"))
    assert result["ticks"] - result["states"]["idle"] > 120
    [advice] = result["advice"]
    assert "3.0 s" in advice and "command_timeout" in advice
    assert "brakes" not in str(result["notes"]) and "not judged" not in str(result["notes"])


def test_a_base_that_drops_its_commands_is_not_said_to_hold_them(tmp_path, run):
    result = run("replay", record(tmp_path, KEYS, sends="changes", holds=False))
    assert result["advice"] == [] and result["states"]["idle"] > 140


def test_odometry_that_overstates_turns_is_named_and_people_are_not_blamed(tmp_path, run):
    bag = record(tmp_path, WEAVE, sends="never", turn_error=1.25)
    result = run("replay", bag)
    [ratio] = re.findall(r"show ([\d.]+) of the turning", str(result["notes"]))
    assert float(ratio) == pytest.approx(0.8, abs=0.03)
    assert "velocity_uncertainty" not in str(result["advice"])


def test_calibrate_times_a_late_scan_without_commands_and_gives_it_a_time_out(tmp_path, run):
    bag = record(tmp_path, WEAVE, sends="never", late=0.36, offset=0.36)
    found = run("calibrate", bag)
    assert found["parameters"]["sources.scan.stamp_offset"] == pytest.approx(-0.36, abs=0.02)
    assert "commands" in found["lacks"][0] and "robot.max_decel" not in found["parameters"]
    states = run("replay", bag, "--params-file", found["file"])["states"]
    assert states["fault"] == 0


def test_the_share_that_advice_promises_is_what_its_setting_gives(tmp_path, run):
    bag, path = record(tmp_path, WEAVE, late=0.45), tmp_path / "robot.yaml"
    result = run("replay", bag)
    pattern = r"overridden ([\d.]+)% -> ([\d.]+)%: .* set sensor_timeout to ([\d.]+)"
    before, after, timeout = map(float, re.fullmatch(pattern, result["advice"][0]).groups())
    assert before == round(100 * result["overridden_share"], 1) > 2 * after
    path.write_text(f"/**:\n  ros__parameters:\n    sensor_timeout: {timeout}")
    assert round(100 * run("replay", bag, "--params-file", path)["overridden_share"], 1) == after

import json
import math
from dataclasses import dataclass

import numpy as np
import pytest

pytest.importorskip("rosbags")
from rosbags import rosbag2

from safety_filter_ros import cli
from safety_filter_ros.replay.bag import known_types
from safety_filter_ros.runtime.configuration.files import load_parameters
from safety_filter_ros.runtime.settings import Settings

WHEELBASE, DT = 0.33, 0.002
# Speeds and turn rates, each held for two seconds.
STOPS = [(0, 0), (1, 0), (0, 0), (0.5, 0), (0, 0), (1, 0), (0, 0)]
SPINS = [(0, 1.5), (0, 0), (0, -1.5), (0, 0)]
BENDS = [(1, 0), (1, 1.2), (1, -1.2), (1, 0), (0, 0)]
CREEPS = [(0.02, 0), (0.04, 0), (0.06, 0), (0, 0)]


@dataclass
class Base:
    delay: float = 0.08
    lag: float = 0.12
    accel: float = 1.2
    decel: float = 1.6
    turn_accel: float = 4.0  # or a car's steering rate
    turn_gain: float = 1.0
    deadband: float = 0.0
    car: bool = False

    def poses(self, legs):
        speed = turn = x = y = yaw = 0.0
        for step in range(round(2 * len(legs) / DT)):
            yield x, y, yaw
            target, rate = legs[int(max(step * DT - self.delay, 0) // 2)]
            target *= abs(target) > self.deadband
            wanted = steering(target, rate) if self.car else self.turn_gain * rate
            speed += DT * min(max((target - speed) / self.lag, -self.decel), self.accel)
            turn += DT * min(max((wanted - turn) / self.lag, -self.turn_accel), self.turn_accel)
            yaw += DT * (speed * math.tan(turn) / WHEELBASE if self.car else turn)
            x, y = x + DT * speed * math.cos(yaw), y + DT * speed * math.sin(yaw)


def steering(speed, turn_rate):
    return math.atan(WHEELBASE * turn_rate / speed) if speed else 0.0


def record(folder, base, legs, *, rate=50, kind="Twist", skew=0.0, obeyed=None):
    """Commands are irregular. Odometry is noisy, arrives 40 to 70 ms late, and has no twist."""
    store, random = known_types(), np.random.default_rng(0)
    types = {name.split("/")[-1]: cls for name, cls in store.types.items()}

    def new(name, *fields):
        return types[name](*fields)

    def header(time):
        stamp = store.types["builtin_interfaces/msg/Time"](*divmod(round(time * 1e9), 10**9))
        return new("Header", stamp, "odom")

    def twist(speed, turn_rate):
        return new("Twist", new("Vector3", speed, 0, 0), new("Vector3", 0, 0, turn_rate))

    messages = []
    for index, leg in enumerate(legs):
        for time in (
            100 + 2 * index + np.r_[0, np.arange(0.2, 1.9, 0.2) + random.uniform(0, 0.1, 9)]
        ):
            message = twist(*leg)
            if kind == "AckermannDriveStamped":
                message = new("AckermannDrive", steering(*leg), 0, leg[0], 0, 0)
            stamped = message if kind == "Twist" else new(kind, header(time), message)
            messages.append((time, "/drive" if base.car else "/cmd_vel", stamped))
    for step, pose in enumerate(base.poses(obeyed or legs)):
        if step % round(1 / rate / DT) == 0:
            time, (x, y, yaw) = 100 + step * DT, random.normal(pose, 3e-4)
            rotation = new("Quaternion", 0, 0, math.sin(yaw / 2), math.cos(yaw / 2))
            at = new(
                "PoseWithCovariance", new("Pose", new("Point", x, y, 0), rotation), np.zeros(36)
            )
            still = new("TwistWithCovariance", twist(0, 0), np.zeros(36))
            odometry = new("Odometry", header(time + skew), "base_link", at, still)
            messages.append((time + random.uniform(0.04, 0.07), "/odom", odometry))
    connections = {}
    with rosbag2.Writer(folder / "drive", version=9) as writer:
        for time, topic, message in sorted(messages, key=lambda item: item[0]):
            name = message.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, name, typestore=store)
            writer.write(connections[topic], round(time * 1e9), store.serialize_cdr(message, name))
    return folder / "drive"


@pytest.fixture
def calibrate(tmp_path, capsys):
    """The result with its figures by short name, or the line of a refusal."""

    def run(bag, *flags):
        code = cli.main(["calibrate", str(bag), *flags, "--json", "--out", str(tmp_path)])
        printed = capsys.readouterr()
        if code:
            [line] = printed.err.splitlines()
            assert code == 2 and not (tmp_path / "calibration.yaml").exists()
            return line
        result = json.loads(printed.out)
        return result | {k.removeprefix("robot."): v for k, v in result["parameters"].items()}

    return run


@pytest.mark.parametrize(
    "base, options",
    [
        (Base(), {}),
        (Base(delay=0.2, lag=0.2, decel=0.9, turn_gain=0.8), {"rate": 5, "kind": "TwistStamped"}),
        (Base(delay=0.03, lag=0.04, turn_gain=1.15, deadband=0.045), {"rate": 20}),
    ],
)
def test_the_figures_bound_a_known_base_closely(tmp_path, calibrate, base, options):
    found = calibrate(record(tmp_path, base, STOPS + SPINS + CREEPS, **options))
    assert abs(found["latency"] - base.delay) <= found["latency_spread"] < 0.04
    assert base.lag <= found["lag"] < 1.3 * base.lag + 0.02
    assert 0.75 * base.decel < found["max_decel"] < base.decel
    assert base.accel < found["max_accel"] < 1.4 * base.accel
    assert 0.7 * base.turn_accel < found["max_turn_accel"] < base.turn_accel
    assert found["min_turn_gain"] == pytest.approx(0.85 * min(base.turn_gain, 1), abs=0.04)
    assert found["max_turn_gain"] == pytest.approx(1.05 * max(base.turn_gain, 1), abs=0.04)
    assert found["min_turn_gain"] <= 0.85 and found["max_turn_gain"] >= 1.05
    assert found["deadband"] == pytest.approx(0.04 * bool(base.deadband), abs=0.002)
    assert found["lacks"] == [] and not {"max_speed", "footprint", "radius"} & found.keys()


def test_steering_commands_make_it_a_car(tmp_path, calibrate):
    base = Base(lag=0.05, turn_accel=2.0, car=True)
    bag = record(tmp_path, base, STOPS + BENDS, kind="AckermannDriveStamped")
    assert "steers a car" in calibrate(bag, "--model", "diff_drive")
    found = calibrate(bag)
    assert found["model"] == "car" and 1.5 < found["max_steering_rate"] < 2.0


def test_odometry_on_another_clock_errs_late(tmp_path, calibrate):
    found = calibrate(record(tmp_path, Base(), STOPS, skew=500.0))
    assert found["latency"] == pytest.approx(0.08 + 0.055, abs=0.02)
    assert "different clocks" in found["notes"][0]


def test_the_file_keeps_the_given_parameters_and_leaves_out_what_the_bag_lacks(tmp_path, calibrate):
    mine = tmp_path / "mine.yaml"
    mine.write_text("/**:\n  ros__parameters:\n    scan_topics: [front]\n    beta: 1e-16\n")
    bag = record(tmp_path, Base(), STOPS)
    found = calibrate(bag, "--preset", "jackal", "--params-file", str(mine))
    written = load_parameters(found["file"])
    assert written == found["parameters"] and Settings.from_parameters(written).scans == ("front",)
    assert written["robot.max_speed"] == 2.0 and "robot.max_turn_accel" not in found["fitted"]
    for manoeuvre in "stop from robot.max_speed", "turn that begins", "steady turn", "creeping":
        assert any(manoeuvre in lack for lack in found["lacks"])


def test_braking_beyond_the_grip_of_a_floor_is_not_believed(tmp_path, calibrate):
    assert calibrate(record(tmp_path, Base(lag=0.03, decel=9.0), STOPS))["max_decel"] == 3.0


@pytest.mark.parametrize(
    "legs, obeyed, cause",
    [
        (SPINS, None, "no command drives"),
        (STOPS, [(0, 0)] * 7, "stands still"),
        ([(0.5, 0)] * 5, None, "never changes"),
        (STOPS, [(0.5 - speed, 0) for speed, _ in STOPS], "does not follow"),
    ],
)
def test_a_bag_that_shows_too_little_is_refused(tmp_path, calibrate, legs, obeyed, cause):
    assert cause in calibrate(record(tmp_path, Base(), legs, obeyed=obeyed))


def test_real_recordings(data, calibrate):
    assert "no odometry" in calibrate(data / "bags" / "turtlebot3_ros1")
    neato = calibrate(data / "bags" / "neato_ros1")
    assert 0.15 < neato["latency"] < 0.35 and 0.3 < neato["max_decel"] < 1.0
    assert neato["max_speed"] == pytest.approx(0.3, abs=0.03)
    assert "sudden stop" in neato["lacks"][0]

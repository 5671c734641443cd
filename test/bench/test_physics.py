import json
import math
import shlex
from dataclasses import replace

import numpy as np
import pytest

pytest.importorskip("mujoco")
from safety_filter_ros import cli
from safety_filter_ros.bench.physics import command, guards, measuring, runs
from safety_filter_ros.sim import World
from safety_filter_ros.sim.physics.chassis import KINDS, Chassis
from safety_filter_ros.sim.physics.simulator import LIDAR, PhysicsSimulator

CASTER = replace(Chassis.drawn("caster", 0), time_constant=0.1, motor_accel=1.6, delay=0.06)
WALL = World(walls=[[4.0, -20.0, 4.0, 20.0]])


def hold(sim, speed, turn_rate, seconds):
    """The true speeds and turn rates, every 10 ms."""
    twists = []
    for _ in range(round(seconds / 0.01)):
        sim.command((speed, 0.0, turn_rate))
        sim.step(0.01)
        twists.append(sim.twist)
    speeds, _, turn_rates = np.transpose(twists)
    return speeds, turn_rates


def test_a_base_has_its_drawn_delay_torque_and_time_constant():
    speeds, _ = hold(PhysicsSimulator(World(), CASTER), 1.0, 0.0, 3.0)
    assert abs(speeds[5]) < 0.002 < speeds[7]
    assert (speeds[45] - speeds[15]) / 0.3 == pytest.approx(1.6, rel=0.12)
    assert speeds.max() < 1.03 and speeds[-1] == pytest.approx(1.0, abs=0.01)  # no wind-up
    speeds, _ = hold(PhysicsSimulator(World(), CASTER), 0.1, 0.0, 0.16)
    assert speeds[-1] == pytest.approx(0.063, abs=0.006)


def test_a_base_stops_when_commands_do():
    sim = PhysicsSimulator(World(), CASTER)
    hold(sim, 0.5, 0.0, 2.0)
    sim.step(0.5)
    assert sim.twist[0] == pytest.approx(0.5, abs=0.02)
    sim.step(1.0)
    assert sim.twist[0] == pytest.approx(0.0, abs=0.02)


def test_a_skid_steers_odometry_misses_its_turn_error():
    sim = PhysicsSimulator(World(), replace(Chassis.drawn("skid", 0), axle_spacing=0.26))
    _, turn_rates = hold(sim, 0.0, 1.5, 3.0)
    assert sim.odometry().twist[2] == pytest.approx(1.5, abs=0.08)
    assert 0.8 < turn_rates[-50:].mean() / 1.5 < 0.93


def test_a_car_turns_no_tighter_than_its_lock():
    speeds, turn_rates = hold(PhysicsSimulator(World(), Chassis.drawn("car", 0)), 0.5, 2.0, 3.0)
    assert speeds[-1] / turn_rates[-1] == pytest.approx(0.75, rel=0.06)


def test_the_lidar_turns_while_the_base_moves():
    sim = PhysicsSimulator(WALL, CASTER)
    hold(sim, 1.0, 0.0, 2.5)
    scan = sim.scan()
    assert sim.scan() is None and 0.1 <= sim.time - scan.stamp < 0.2
    x_at_stamp = sim.pose[0] - sim.twist[0] * (sim.time - scan.stamp) + LIDAR.mount[0]
    angles = scan.angle_min + scan.angle_increment * np.arange(LIDAR.beams)
    moved = 4.0 - x_at_stamp - scan.ranges * np.cos(angles)
    # The beams ahead are cast half a turn after the stamp, the right ones before the left.
    assert moved[270:360].mean() == pytest.approx(0.044, abs=0.004)
    assert moved[360:450].mean() == pytest.approx(0.056, abs=0.004)


def test_the_baselines_points_stay_put_between_scans():
    sim, sensor = PhysicsSimulator(WALL, CASTER), guards.ShiftedScan()
    for tick in range(40):
        hold(sim, 1.0, 0.0, 0.05)
        forward = sensor(sim)[:, 0]
        assert tick < 4 or np.median(forward) + sim.pose[0] == pytest.approx(4.0, abs=0.065)


@pytest.mark.parametrize("kind", KINDS)
def test_the_calibrated_figures_bound_the_true_base(kind):
    chassis = Chassis.drawn(kind, 3)
    told = {name[len("robot.") :]: value for name, value in measuring.calibrated(chassis).items()}
    assert abs(chassis.delay - told["latency"]) <= told["latency_spread"] <= 0.04
    assert chassis.time_constant < told["lag"] < chassis.time_constant + 0.13

    sim = PhysicsSimulator(World(), chassis)
    speed = hold(sim, told["max_speed"], 0.0, 3.0)[0][-1]
    stop = hold(sim, 0.0, 0.0, 2.0)[0].cumsum().max() * 0.01
    latest, decel, lag = told["latency"] + told["latency_spread"], told["max_decel"], told["lag"]
    assert stop < speed * latest + speed**2 / (2 * decel) + decel * lag**2 / 2 < 1.8 * stop
    gain = hold(sim, 0.8, 1.0, 3.0)[1][-50:].mean()
    assert told["min_turn_gain"] < gain < told["max_turn_gain"]


def test_step_tests_read_the_delay_and_the_torque():
    told = measuring.stepped(CASTER)
    assert told["robot.latency"] == pytest.approx(0.075, abs=0.026)
    assert told["robot.max_decel"] == pytest.approx(1.7, rel=0.12)
    assert told["robot.deadband"] == 0.0 and "robot.lag" not in told


def test_time_is_compared_with_the_faster_baseline_where_both_arrive():
    times = {"stepped": (12, 30, 11), "approach": (10, None, None), "cbf": (12, 30, 10)}
    common = {"ticks": 1, "contact": None, "min_clearance": 0.1, "distance": 1.0, "states": {}}
    common["intervened"] = 0
    done = [
        {"method": method, "run": run, "time": time, "outcome": time and "arrived", **common}
        for method in times
        for run, time in enumerate(times[method])
    ]
    assert command.summarise("path", "stepped", done)["time_ratio"] == pytest.approx(1.2)


def test_a_contact_prints_a_command_that_repeats_it(data, monkeypatch, capsys):
    monkeypatch.setattr(runs, "guard_for", lambda *_: lambda sim, nominal: (nominal, "pass"))
    flags = "--scenes hostile --methods stepped --ticks 2000 --first-run 4 --workers 1 --json"
    assert cli.main(["bench", "physics", str(data), *flags.split()]) == 1
    failure = json.loads(capsys.readouterr().out)["failures"][-1]
    assert cli.main([*shlex.split(failure["repeat"])[1:], "--json"]) == 1
    assert json.loads(capsys.readouterr().out)["failures"] == [failure]


def test_a_traced_run_follows_the_path_to_the_goal(data):
    poses = []
    run = runs.Run(data, "path", "approach", "caster", 0)
    row = runs.drive(run, lambda sim, guard, nominal, sent, state: poses.append(sim.pose))
    assert row["outcome"] == "arrived" and len(poses) == row["ticks"]
    assert math.dist(poses[-1][:2], (-2.25, 13.0)) < 1.1


def test_the_bound_holds_on_fresh_draws(data, capsys):
    assert cli.main(["bench", "bound", str(data), "--runs", "1", "--draws", "200", "--json"]) == 0
    ram = json.loads(capsys.readouterr().out)["rows"][1]
    assert ram["overrides"] > 10 and ram["tight_share"] > 0.5 and ram["over_epsilon"] == 0


def test_the_samplers_are_compared_on_the_same_searches(data, capsys):
    assert cli.main(["bench", "courses", str(data), "--runs", "1", "--json"]) == 0
    rows = json.loads(capsys.readouterr().out)["rows"]
    assert len(rows) == 6 and len({row["choices"] for row in rows}) == 1 and rows[0]["choices"] > 10

"""What release 0.1.0 offered must keep working. Its files are in release_0_1_0/."""

import array
import importlib
import math
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import torch

import safety_filter_ros as package
from safety_filter_ros import (
    CEM,
    SVMPC,
    Car,
    Circles,
    Decision,
    DiffDrive,
    InputError,
    Omni,
    SafetyFilter,
    System,
    Unicycle,
    cli,
    sample_size,
)
from safety_filter_ros.obstacles.messages import to_scan
from safety_filter_ros.obstacles.readings import Cloud, Grid, Odometry, Range, Scan, Transform
from safety_filter_ros.runtime.configuration.files import load_parameters, preset_names
from safety_filter_ros.runtime.configuration.launch_arguments import ARGUMENTS
from safety_filter_ros.runtime.settings import PARAMETERS, Settings
from safety_filter_ros.runtime.supervisor import Report, Supervisor
from safety_filter_ros.sim import load_world
from safety_filter_ros.support.processes import missing_ros
from safety_filter_ros.support.textfile import read_yaml

RELEASE = Path(__file__).with_name("release_0_1_0")
SURFACE = read_yaml(RELEASE / "surface.yaml")
LIMITS = {
    "max_speed": 1,
    "max_reverse_speed": 0.5,
    "max_turn_rate": 1.5,
    "max_accel": 1,
    "max_decel": 1,
    "deadband": 0,
    "radius": 0.2,
    "footprint": None,
}


@pytest.mark.parametrize(
    "robot, state, control",
    [
        (Unicycle(0.1, 1.0, 1.5, 1.0, 0.1), 4, 2),
        (DiffDrive(0.1, **LIMITS, max_turn_accel=3), 5, 2),
        (Omni(dt=0.1, **LIMITS, max_lateral_speed=1, max_turn_accel=3), 6, 3),
        (Car(0.1, **LIMITS, min_turning_radius=1, wheelbase=0.3, max_steering_rate=3), 5, 2),
    ],
)
@pytest.mark.parametrize(
    "sampler", [SVMPC(12, 5, 0.1, 0.25, 16, 0.7, 1.0, 4), CEM(5, 192, 19, 1.0, 0.3, 4)]
)
def test_the_library(robot, state, control, sampler):
    safety = SafetyFilter(
        robot,
        20,
        sample_size(0.1, 1e-16, exact=True),
        "steer",
        sampler=sampler,
        margin=0.05,
        braking_reserve=0.1,
        turn_error=0.03,
        beta=1e-16,
        exact_bound=True,
        cbf_rate=None,
        extra_candidates=True,
        device="cpu",
        compiled=True,
        seed=0,
    )
    posts = Circles(centers=[[5, 0]], radii=0.2, velocities=[[0, 1]], uncertainty=0.1)
    decision = safety.step(state=[0] * state, nominal=[0.5] * control, obstacles=posts)
    assert isinstance(decision, Decision) and decision.control.tolist() == [0.5] * control
    assert (decision.status, decision.reason, decision.intervened) == ("pass", "", False)
    assert decision.clearance > 4 and decision.epsilon <= 0.1 < decision.safe_samples
    assert decision.backup.shape[1] == control and len(decision.rollouts(limit=3).samples) == 3
    assert safety.safe_rate(draws=10) == 1 and robot.step([0] * state, decision.control).any()
    assert (safety.model, safety.horizon, safety.samples) == (robot, 20, 350)
    assert (safety.intervention, safety.device.type, robot.dt) == ("steer", "cpu", 0.1)
    safety.reset()
    with pytest.raises(InputError):
        safety.safe_rate(1)


def test_a_system_in_the_gymnasium_wrapper():
    gymnasium = pytest.importorskip("gymnasium")
    from safety_filter_ros.gym import SafetyWrapper

    system = System(
        dynamics=lambda x, u: x + u,
        level=lambda x: 2.5 - x[:, 0],
        control_min=[-1],
        control_max=[1],
        brake=torch.zeros_like,
        at_rest=lambda x: x[:, 0] < math.inf,
        stopping_steps=0,
        rollout=None,
    )
    env = gymnasium.make("MountainCarContinuous-v0")
    env = SafetyWrapper(
        env, safety=SafetyFilter(system, seed=0), state=lambda seen: seen[:1], obstacles=None
    )
    env.reset(seed=0)
    assert env.step([0.5])[-1]["safety_filter"] == {
        "intervened": False,
        "status": "pass",
        "action": [0.5],
    }


def test_the_tick_without_ros():
    topics = {
        "scan_topics": ["scan"],
        "cloud_topics": ["cloud"],
        "range_topics": ["sonar"],
        "map_topic": "map",
    }
    supervisor = Supervisor(Settings.from_parameters(topics), real_time=False)
    supervisor.warm_up()
    supervisor.reconfigure(supervisor.settings.updated({"margin": 0.1}))
    supervisor.reset()
    header = SimpleNamespace(stamp=SimpleNamespace(sec=1, nanosec=0), frame_id="laser")
    scan = to_scan(
        SimpleNamespace(
            header=header,
            angle_min=-math.pi,
            angle_increment=math.tau / 360,
            range_min=0.1,
            range_max=9.0,
            ranges=array.array("f", [3] * 360),
        )
    )
    assert isinstance(scan, Scan)
    supervisor.transform(
        Transform(1.0, "base_link", "laser", (0, 0, 0.2), (0, 0, 0, 1)), static=True
    )
    supervisor.odometry(Odometry(1.0, "odom", "base_link", (0, 0, 0), (0, 0, 0)), now=1.0)
    supervisor.sense(
        "scan", Scan(1.0, "laser", -math.pi, math.tau / 360, 0.1, 9.0, scan.ranges), 1.0
    )
    supervisor.sense("cloud", Cloud(1.0, "laser", np.full((1, 3), 1.5)), 1.0)
    supervisor.sense("sonar", Range(1.0, "laser", 0.3, 0.1, 4.0, 3.0), 1.0)
    supervisor.sense("map", Grid("odom", 0.1, (-1, -1, 0), np.zeros((20, 20), np.int8)), 1.0)
    supervisor.command(twist=(0.2, 0.0, 0.0), now=1.0)
    report = supervisor.tick(now=1.0)
    assert isinstance(report, Report) and (report.state, report.command) == ("pass", (0.2, 0, 0))
    assert (report.reason, report.intervening, report.frame, report.pose) == (
        "",
        False,
        "odom",
        (0, 0, 0),
    )
    assert report.safe_samples and report.epsilon < 0.1 < report.clearance and report.tick_time
    assert report.points.shape[1] == 2 and report.tracks.shape == (0, 5) and not report.warnings
    assert supervisor.filter.model.footprint is supervisor.footprint
    supervisor.sent(None, 1.0)
    supervisor.reject("scan", "unreadable", 1.0)
    assert supervisor.tick(1.05).state == "fault"


def test_names():
    assert set(SURFACE["exports"]) <= set(package.__all__)
    assert set(SURFACE["presets"]) <= set(preset_names())
    assert Settings.from_parameters(SURFACE["parameters"]).parameters().keys() == PARAMETERS.keys()
    for file, names in SURFACE["launch"].items():
        assert (
            set(names) <= ARGUMENTS[file].keys()
            and (RELEASE.parents[1] / "launch" / file).is_file()
        )
    for node in () if missing_ros() else ("filter", "simulator", "planner"):
        assert callable(importlib.import_module(f"safety_filter_ros.ros.{node}_node").main)


@pytest.mark.parametrize("command", SURFACE["commands"])
def test_flags(command, capsys):
    with pytest.raises(SystemExit):
        cli.main([*command.split(), "--help"])
    assert set(SURFACE["commands"][command]) <= set(
        re.findall(r"--[\w-]+", capsys.readouterr().out)
    )


@pytest.mark.parametrize("path", sorted(RELEASE.glob("parameters/*")), ids=lambda path: path.stem)
def test_parameter_files_open_whole(path):
    given = load_parameters(path)
    taken = Supervisor(Settings.from_parameters(given)).settings.parameters()
    assert all(taken[name] == PARAMETERS[name].checked(value) for name, value in given.items())


@pytest.mark.parametrize("path", sorted(RELEASE.glob("worlds/*")), ids=lambda path: path.stem)
def test_worlds_open_whole(path):
    world, stored = load_world(path), read_yaml(path)
    assert (list(world.start), list(world.goal)) == (stored["start"], stored["goal"])
    assert world.circles.tolist() == stored.get("circles", [])
    assert len(world.walls) == sum(len(line) - 1 for line in stored.get("walls", []))
    assert (world.crowd is not None) == ("people" in stored)

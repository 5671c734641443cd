"""What a user learns of a base: by `calibrate` on a recorded drive, or by step tests."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from safety_filter_ros.calibration.drive import Commands, Track
from safety_filter_ros.calibration.figures import calibrate
from safety_filter_ros.runtime.settings import Settings
from safety_filter_ros.sim import Robot, World
from safety_filter_ros.sim.physics.chassis import Chassis
from safety_filter_ros.sim.physics.simulator import PhysicsSimulator

PERIOD = 0.025  # s between odometry readings; a command goes out with every second one
_REPEATS = 3
_NOTICEABLE = 0.02  # m/s, a change of speed that stands out of the odometry's noise
_CREEPS = (0.01, 0.02, 0.03, 0.05)  # m/s


@dataclass(frozen=True)
class _Leg:
    """The odometry while one command was held, and the way made on the floor."""

    elapsed: np.ndarray
    speeds: np.ndarray
    turn_rates: np.ndarray
    distance: float


class _OpenFloor:
    def __init__(self, chassis: Chassis) -> None:
        self._sim = PhysicsSimulator(World(), chassis)
        self.commands: list[tuple[float, float, float]] = []
        self.poses: list[tuple[float, float, float, float]] = []

    def hold(self, speed: float, turn_rate: float, seconds: float) -> _Leg:
        sim, twists = self._sim, []
        start = sim.pose[:2]
        for reading in range(round(seconds / PERIOD)):
            odometry = sim.odometry()
            twists.append(odometry.twist)
            self.poses.append((odometry.stamp, *odometry.pose))
            if reading % 2 == 0:
                self.commands.append((sim.time, speed, turn_rate))
                sim.command((speed, 0.0, turn_rate))
            sim.base.advance(PERIOD)  # there is nothing to touch
        speeds, _, turn_rates = np.transpose(twists)
        elapsed = PERIOD * np.arange(len(twists))
        return _Leg(elapsed, speeds, turn_rates, math.dist(start, sim.pose[:2]))


def data_sheet(robot: Robot) -> dict[str, Any]:
    """All that the filter is told without measuring."""
    names = ["model", "max_speed", "max_reverse_speed", "max_turn_rate"]
    names += ["wheelbase", "min_turning_radius"] if robot.model == "car" else []
    footprint = [value for vertex in robot.footprint for value in vertex]
    return {f"robot.{name}": getattr(robot, name) for name in names} | {
        "robot.footprint": footprint
    }


def calibration_drive(chassis: Chassis) -> tuple[Commands, Track]:
    """The drive that docs/calibrate.md asks for."""
    floor, robot = _OpenFloor(chassis), chassis.kind.robot
    top, turn = robot.max_speed, robot.max_turn_rate
    rolling = top / 2 if robot.model == "car" else 0.0
    sharpest = rolling / robot.min_turning_radius if rolling else turn
    floor.hold(0.0, 0.0, 0.5)
    for speed in _CREEPS:
        floor.hold(speed, 0.0, 1.0)
    for speed in top, -robot.max_reverse_speed, top / 2, top:
        floor.hold(0.0, 0.0, 2.0)
        floor.hold(speed, 0.0, 2.0)
    floor.hold(0.0, 0.0, 2.0)
    for share in 0.0, 1.0, 0.0, -1.0, 1.0, 0.0, 0.3, 0.0:
        floor.hold(rolling, share * sharpest, 2.0)
    for share in 0.0, 0.5, -0.5, 0.0:
        floor.hold(top, share * turn, 2.0)
    floor.hold(0.0, 0.0, 2.0)
    return Commands(*np.transpose(floor.commands)), Track(*np.transpose(floor.poses))


@cache
def calibrated(chassis: Chassis) -> dict[str, Any]:
    known = data_sheet(chassis.kind.robot)
    robot = Settings.from_parameters(known).robot
    return known | calibrate(*calibration_drive(chassis), robot).parameters


@cache
def stepped(chassis: Chassis) -> dict[str, Any]:
    """Steps to top speed and back to zero, read off by hand. A car's steering is not measured."""
    floor, robot = _OpenFloor(chassis), chassis.kind.robot
    runs = [
        (floor.hold(robot.max_speed, 0.0, 3.0), floor.hold(0.0, 0.0, 2.0)) for _ in range(_REPEATS)
    ]
    latency = max(
        leg.elapsed[np.argmax(np.abs(leg.speeds - leg.speeds[0]) > _NOTICEABLE)]
        for run in runs
        for leg in run
    )
    figures = {
        "latency": latency,
        "max_decel": min(
            stop.speeds[0] ** 2 / (2 * (stop.distance - stop.speeds[0] * latency))
            for _, stop in runs
        ),
        "max_accel": max(np.gradient(start.speeds, PERIOD).max() for start, _ in runs),
    }
    if robot.model != "car":
        figures["max_turn_accel"] = _rise(floor.hold(0.0, robot.max_turn_rate, 2.0))
    floor.hold(0.0, 0.0, 5.0)
    ignored = [speed for speed in _CREEPS if floor.hold(speed, 0.0, 2.0).distance < speed / 4]
    figures["deadband"] = max(ignored, default=0.0)
    return data_sheet(robot) | {f"robot.{name}": float(value) for name, value in figures.items()}


def _rise(turn: _Leg) -> float:
    """The slope of the turn rate from 10% to 90% of where it settles."""
    steady = np.median(turn.turn_rates)
    highest = np.maximum.accumulate(turn.turn_rates)
    began, ended = np.interp([0.1 * steady, 0.9 * steady], highest, turn.elapsed)
    return float(0.8 * steady / (ended - began))

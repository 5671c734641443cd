"""The columns of `bench physics`: the filter, set up in two ways, and the baselines."""

import cmath
from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np

from safety_filter_ros.bench.barn.runs import BASELINES
from safety_filter_ros.bench.baselines import scan_points
from safety_filter_ros.bench.physics.measuring import calibrated, stepped
from safety_filter_ros.runtime.settings import Settings
from safety_filter_ros.sim import Robot, Simulator
from safety_filter_ros.sim.loop.episode import Guard
from safety_filter_ros.sim.loop.guards import Supervised
from safety_filter_ros.sim.physics.chassis import Chassis

SET_UPS = {"calibrated": calibrated, "stepped": stepped}
METHODS = (*SET_UPS, *BASELINES)

# Best of 17 or 18 settings, on runs 100 to 149. For `path`: most arrivals, then fewest contacts,
# then least time. For the other scenes: no contact, then speed and clearance.
PATH_SETTINGS: dict[str, dict[str, Any]] = {
    "approach": {"time_step": 0.05},
    "cbf": {"rate": 4.0, "lookahead": 0.0, "roundness": 0.0, "padding": 0.0, "turn_weight": 1.0},
}
WARY_SETTINGS: dict[str, dict[str, Any]] = {
    "approach": {"time_before_collision": 0.8, "time_step": 0.05, "min_points": 1, "padding": 0.05},
    "cbf": {"braking_share": 0.5, "padding": 0.03, "turn_weight": 0.01},
}


class ShiftedScan:
    """The last scan's points, moved by the odometry since its stamp, as Collision Monitor does."""

    def __init__(self) -> None:
        self._track: deque[tuple[float, float, float, float]] = deque(maxlen=8)
        self._points = np.empty(0, complex)  # in the odometry's frame

    def __call__(self, sim: Simulator) -> np.ndarray:
        x, y, yaw = sim.odometry().pose
        self._track.append((sim.time, x, y, yaw))
        if (scan := sim.scan()) is not None:
            times, xs, ys, yaws = np.transpose(self._track)
            place = np.interp(scan.stamp, times, xs + 1j * ys)
            heading = np.interp(scan.stamp, times, np.unwrap(yaws))
            forward, left, _ = scan_points(scan, sim.lidar.mount).T
            self._points = place + (forward + 1j * left) * cmath.rect(1.0, heading)
        points = (self._points - complex(x, y)) * cmath.rect(1.0, -yaw)
        return np.column_stack([points.real, points.imag, np.zeros(len(points))])


def guard_for(
    scene: str, method: str, chassis: Chassis, seed: int, options: Mapping[str, Any]
) -> Guard:
    """`options` go on top of the filter's parameters, or of a baseline's tuned settings."""
    if method in BASELINES:
        robot = Robot.from_parameters(stepped(chassis))
        tuned = PATH_SETTINGS if scene == "path" else WARY_SETTINGS
        return BASELINES[method](robot, ShiftedScan(), **{**tuned[method], **options})
    parameters = {**SET_UPS[method](chassis), "device": "cpu", "seed": seed, **options}
    return Supervised(Settings.from_parameters(parameters))

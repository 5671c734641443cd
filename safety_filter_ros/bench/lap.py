"""`safety-filter bench lap`: the F1TENTH preset laps a track under a noisy driver."""

import argparse
import dataclasses
import math
from pathlib import Path
from typing import Any

import contourpy
import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage

from safety_filter_ros.bench import harness
from safety_filter_ros.errors import InputError
from safety_filter_ros.obstacles.readings import Pose, Twist
from safety_filter_ros.runtime.configuration.files import load_preset
from safety_filter_ros.runtime.settings import Settings
from safety_filter_ros.sim import Lidar, PurePursuit, Robot, Simulator, World, load_world
from safety_filter_ros.sim.loop.episode import Episode, run_episode, unfiltered
from safety_filter_ros.sim.loop.guards import Supervised
from safety_filter_ros.sim.worlds.drawing import draw_world
from safety_filter_ros.sim.worlds.map_file import grid_to_world, solid_cells

RATE = 20.0
LIDAR = Lidar(1080, math.radians(270), 0.06, 10.0, mount=(0.27, 0.0, 0.0), noise=0.01)
LOOKAHEAD = 2.0  # m
WANDER, WANDER_TIME = 0.6, 0.7  # the driver's error in curvature (1/m), and how long it lasts (s)
SPACING = 0.1  # m between the points of the centre line
# On a straight the heading changes by less than this over this length around the car.
STRAIGHT_TURN, STRAIGHT_LENGTH = math.radians(20), 6.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "map", nargs="?", type=Path, help="a circuit's map_server YAML (f1tenth_berlin in the data)"
    )
    parser.add_argument(
        "--seeds", type=harness.positive_int, default=10, metavar="N", help="laps of each kind (10)"
    )
    harness.add_workers_argument(parser)


def run(args: argparse.Namespace) -> dict[str, Any]:
    world = circuit(harness.data_folder("maps/f1tenth_berlin/berlin.yaml", args.map, "a map"))
    args.out.mkdir(parents=True, exist_ok=True)
    jobs = [(world, filtered, seed) for filtered in (False, True) for seed in range(args.seeds)]
    laps = harness.parallel_map(drive_lap, jobs, "laps", args.workers)
    plain, filtered = laps[: args.seeds], laps[args.seeds :]
    rows = [summarise("none", plain, world), summarise("steer", filtered, world)]
    harness.print_table(rows)
    picture = args.out / "lap.png"
    _plot(world, plain, filtered[0], picture)
    print(f"Wrote {picture}")
    return {"ok": rows[1]["contacts"] == 0, "rows": rows, "picture": picture}


def circuit(path: Path) -> World:
    """The map, with a path halfway between its two largest walls. It starts nearest the origin."""
    world = load_world(path)
    if world.grid is None:
        raise InputError(f"{path}: not a map_server map")
    labels, count = ndimage.label(solid_cells(world.grid), np.ones((3, 3)))
    loops = []
    if count >= 2:
        walls = np.bincount(labels.ravel())[1:].argsort()[-2:] + 1
        first, second = (ndimage.distance_transform_edt(labels != wall) for wall in walls)
        lines: Any = contourpy.contour_generator(z=first - second).lines(0.0)
        loops = [line for line in lines if np.array_equal(line[0], line[-1])]
    if not loops:
        raise InputError(f"{path}: not a circuit, which has an inner and an outer wall")
    loop = grid_to_world(world.grid, max(loops, key=len) + 0.5)
    lengths = np.r_[0.0, np.linalg.norm(np.diff(loop, axis=0), axis=1).cumsum()]
    marks = np.arange(0.0, lengths[-1], SPACING)
    line = np.column_stack([np.interp(marks, lengths, axis) for axis in loop.T])
    line = ndimage.gaussian_filter1d(line, 0.5 / SPACING, axis=0, mode="wrap")
    line = np.roll(line, -np.hypot(*line.T).argmin(), axis=0)
    (x, y), (dx, dy) = line[0].tolist(), line[1] - line[0]
    return dataclasses.replace(world, start=(x, y, math.atan2(dy, dx)), path=line)


class NoisyDriver(PurePursuit):
    """Pure pursuit at full throttle, with steering that wanders."""

    def __init__(self, robot: Robot, path: np.ndarray, seed: int) -> None:
        super().__init__(robot, path, LOOKAHEAD)
        self._random = np.random.default_rng(seed)
        self._error = 0.0

    def __call__(self, pose: Pose, twist: Twist) -> Twist:
        kept = math.exp(-1 / (RATE * WANDER_TIME))
        self._error = kept * self._error + self._random.normal(0, WANDER * math.sqrt(1 - kept**2))
        speed, _, omega = super().__call__(pose, twist)
        return speed, 0.0, omega + speed * self._error


def drive_lap(job: tuple[World, bool, int]) -> Episode:
    world, filtered, seed = job
    assert world.path is not None
    preset = load_preset("f1tenth")
    settings = Settings.from_parameters(
        {**preset, "control_rate": RATE, "device": "cpu", "seed": seed}
    )
    robot = Robot.from_parameters(settings.parameters())
    driver = NoisyDriver(robot, np.vstack([world.path, world.path]), seed)
    length = np.linalg.norm(world.path - np.roll(world.path, 1, axis=0), axis=1).sum()
    return run_episode(
        Simulator(world, robot, LIDAR, seed=seed),
        driver,
        Supervised(settings) if filtered else unfiltered,
        rate=RATE,
        arrived=lambda _: driver.progress >= length,
    )


def summarise(method: str, laps: list[Episode], world: World) -> dict[str, Any]:
    assert world.path is not None
    straight = _straights(world.path)
    poses = np.concatenate([lap.poses for lap in laps])
    speeds = np.concatenate([lap.speeds for lap in laps])
    nearest = [np.hypot(*(world.path - pose[:2]).T).argmin() for pose in poses]
    on_straights = speeds[straight[nearest]]
    times = [lap.time for lap in laps if lap.outcome == "arrived"]
    return {
        "method": method,
        "laps": len(laps),
        "finished": len(times),
        "contacts": sum(lap.outcome == "contact" for lap in laps),
        "lap_time": float(np.mean(times)) if times else None,
        "straight_speed": float(np.median(on_straights)) if len(on_straights) else None,
        "top_speed": float(speeds.max()),
        "intervened": sum(lap.intervened for lap in laps) / len(poses),
    }


def _straights(line: np.ndarray) -> np.ndarray:
    dx, dy = (np.roll(line, -1, axis=0) - line).T
    directions = dx + 1j * dy
    half = round(STRAIGHT_LENGTH / SPACING / 2)
    turns = np.angle([np.roll(directions, i) / directions for i in range(-half, half + 1)])
    return np.ptp(turns, axis=0) < STRAIGHT_TURN


def _plot(world: World, plain: list[Episode], filtered: Episode, path: Path) -> None:
    figure = Figure(figsize=(4.6, 5.2), layout="constrained")
    axes = figure.subplots()
    draw_world(axes, world)
    dots = axes.scatter(
        filtered.poses[:, 0], filtered.poses[:, 1], c=filtered.speeds, s=8, vmin=0.0
    )
    crashes = np.array([lap.poses[-1] for lap in plain if lap.contacts]).reshape(-1, 3)
    axes.plot(*crashes[:, :2].T, "X", color="#d1402f", label="crash, no filter")
    axes.legend(loc="lower left", fontsize=8)
    figure.colorbar(dots, label="speed with the filter (m/s)", shrink=0.8)
    figure.savefig(path, dpi=90, bbox_inches="tight")

"""The set-ups of `bench barn`, and one run of a method in one of them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from safety_filter_ros.bench.baselines import ApproachRule, CbfQp, known_circles, lidar_points
from safety_filter_ros.errors import InputError
from safety_filter_ros.sim import (
    GoalSeeker,
    Lidar,
    PurePursuit,
    Robot,
    Simulator,
    World,
    load_world,
)
from safety_filter_ros.sim.loop.drivers import Driver, Proportional, TurnAndGo
from safety_filter_ros.sim.loop.episode import Guard, run_episode, unfiltered
from safety_filter_ros.sim.loop.guards import FilteredUnicycle, Supervised, settings_for
from safety_filter_ros.sim.worlds.barn_file import scored_length

BASELINES = {"approach": ApproachRule, "cbf": CbfQp}
MODES = ("backup", "brake", "steer", "detour")
METHODS = ("none", *BASELINES, *MODES)
SCORED_SPEED = 2.0  # m/s

JACKAL = Robot(
    footprint=[[0.21, 0.165], [-0.21, 0.165], [-0.21, -0.165], [0.21, -0.165]],
    max_speed=2.0,
    max_turn_rate=4.0,
    max_accel=2.0,
    max_decel=2.0,
    max_turn_accel=25.0,  # the maker's controller limit
)
# Its wheels held to 2 m/s^2 in turns too, 0.2 m from the centre. Pure pursuit then overshoots.
SLUGGISH_JACKAL = replace(JACKAL, max_turn_accel=10.0)
JACKAL_LIDAR = Lidar(720, np.radians(270), 0.1, 30.0, mount=(0.055, 0.0, 0.0), noise=0.01)
# The set-ups on the paper's unicycle, which differ only in their driver.
BLIND_DRIVERS = {"unicycle": GoalSeeker, "proportional": Proportional, "keyboard": TurnAndGo}
SETUPS = {
    **dict.fromkeys(BLIND_DRIVERS, Robot.paper_unicycle(radius=0.27)),
    "jackal": JACKAL,
    "sluggish": SLUGGISH_JACKAL,
}

# What `bench barn --tune` chose on the 50 test worlds.
TUNED: dict[tuple[str, str], dict[str, Any]] = {
    ("unicycle", "approach"): {"time_before_collision": 0.8, "min_points": 1},
    ("jackal", "approach"): {"time_before_collision": 0.8, "time_step": 0.02},
    ("sluggish", "approach"): {"time_before_collision": 1.2, "time_step": 0.02},
    ("unicycle", "cbf"): {
        "rate": 2.0,
        "braking_share": 0.5,
        "lookahead": 0.05,
        "padding": 0.03,
        "turn_weight": 0.0001,
    },
    ("jackal", "cbf"): {
        "rate": 8.0,
        "braking_share": 4.0,
        "lookahead": 0.05,
        "roundness": 0.0,
        "padding": 0.01,
        "turn_weight": 1.0,
    },
    ("sluggish", "cbf"): {
        "rate": 4.0,
        "lookahead": 0.0,
        "roundness": 0.0,
        "padding": 0.0,
        "turn_weight": 1.0,
    },
}


@dataclass(frozen=True)
class Run:
    setup: str
    method: str
    world: Path
    seed: int
    options: Mapping[str, Any] | None = None  # a baseline's settings, in place of TUNED


def find_worlds(folder: Path, count: int | None) -> list[Path]:
    """`count` worlds spread evenly over the folder, whose numbers rise with difficulty."""
    paths = sorted(folder.glob("*.world"), key=lambda path: (len(path.name), path.name))
    if not paths:
        raise InputError(f"{folder}: holds no .world file")
    count = min(count or len(paths), len(paths))
    return [paths[(2 * i + 1) * len(paths) // (2 * count)] for i in range(count)]


@cache
def barn_world(path: Path) -> World:
    world = load_world(path)
    if world.path is None:
        raise InputError(f"{path}: its path is missing from path_files/ beside it")
    return world


def drive(run: Run) -> dict[str, Any]:
    world, robot = barn_world(run.world), SETUPS[run.setup]
    assert world.path is not None
    driver: Driver
    if run.setup in BLIND_DRIVERS:
        driver, rate = BLIND_DRIVERS[run.setup](robot, world.goal), 10.0
    else:
        driver, rate = PurePursuit(robot, world.path), 20.0
    sim = Simulator(world, robot, JACKAL_LIDAR, seed=run.seed)
    episode = run_episode(sim, driver, _guard(run, robot, world), rate=rate)
    best_time = scored_length(world.path) / SCORED_SPEED
    score = best_time / min(max(episode.time, 2 * best_time), 8 * best_time)
    return {
        "setup": run.setup,
        "method": run.method,
        "world": world.name,
        "seed": run.seed,
        "outcome": episode.outcome,
        "time": episode.time,
        "ticks": episode.ticks,
        "intervened": episode.intervened,
        "states": dict(episode.states),
        "jerk": episode.jerk,
        "min_clearance": sim.min_clearance,
        "score": score if episode.outcome == "arrived" else 0.0,
        "end": episode.poses[-1].tolist(),
        "trail": episode.poses[:, :2].astype(np.float32),
    }


def summarise(runs: list[dict[str, Any]]) -> dict[str, Any]:
    times = [run["time"] for run in runs if run["outcome"] == "arrived"]
    return {
        "runs": len(runs),
        "arrived": len(times),
        "contacts": sum(run["outcome"] == "contact" for run in runs),
        "min_clearance": min(run["min_clearance"] for run in runs),
        "time": float(np.mean(times)) if times else None,
        "intervened": sum(run["intervened"] for run in runs) / sum(run["ticks"] for run in runs),
        "jerk": float(np.mean([run["jerk"] for run in runs])),
        "score": float(np.mean([run["score"] for run in runs])),
    }


def _guard(run: Run, robot: Robot, world: World) -> Guard:
    if run.method == "none":
        return unfiltered
    if run.method in BASELINES:
        sensor = known_circles if run.setup in BLIND_DRIVERS else lidar_points
        options = (
            run.options or TUNED["unicycle" if sensor is known_circles else run.setup, run.method]
        )
        return BASELINES[run.method](robot, sensor, **options)
    ours: dict[str, Any] = {"intervention": run.method, "seed": run.seed, "device": "cpu"}
    if run.setup in BLIND_DRIVERS:
        return FilteredUnicycle(robot, world, horizon=20, **ours)
    return Supervised(settings_for(robot, ours))

"""Seeded crossings of a recorded crowd, by a driver who ignores people as they ignore it."""

import argparse
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from safety_filter_ros.bench import harness
from safety_filter_ros.bench.baselines import ApproachRule
from safety_filter_ros.errors import InputError
from safety_filter_ros.runtime.settings import Settings
from safety_filter_ros.sim import Crowd, GoalSeeker, Lidar, Robot, Simulator, World, load_tracks
from safety_filter_ros.sim.loop.episode import Guard, run_episode, unfiltered
from safety_filter_ros.sim.loop.guards import Supervised

METHODS = ("none", "approach", "static", "tracking")
ROBOT = {
    "robot.radius": 0.25,
    "robot.max_speed": 1.0,
    "robot.max_turn_rate": 1.5,
    "robot.max_accel": 1.0,
    "robot.max_decel": 1.0,
    "robot.max_turn_accel": 3.0,
    "robot.latency": 0.1,
}
LIDAR = Lidar(beams=720, noise=0.01)
ODOMETRY_NOISE = 0.05
LENGTH = 10.0  # m from start to goal
TIME_LIMIT = 60.0  # s
MOVING = 0.01  # m/s
SUDDEN = 1.0  # s; a track that begins this soon before a contact came out of thin air
_ROOM = 1.0  # m from the start to the nearest person's centre
_ATTEMPTS = 1000


@dataclass(frozen=True)
class Crossing:
    seed: int
    time: float  # in the recording
    start: tuple[float, float, float]
    goal: tuple[float, float]


@dataclass(frozen=True)
class Outcome:
    arrived: bool
    time: float
    moving: list[tuple[float, float]]  # where the robot was at each contact
    at_rest: list[tuple[float, float]]
    left_out: int
    path: np.ndarray


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--tracks", type=Path, metavar="FILE", help="pedestrians in the ETH/UCY format")
    add("--runs", type=harness.positive_int, default=200, metavar="N", help="crossings (200)")
    add("--seed", type=int, default=0, help="another set of crossings (0)")
    add("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    harness.add_workers_argument(parser)


def run(args: argparse.Namespace) -> dict[str, Any]:
    path = harness.data_folder("pedestrians/zara01.txt", args.tracks, "--tracks")
    crowd = load_tracks(path)
    if args.seed < 0:
        raise InputError(f"--seed must be 0 or more, not {args.seed}")
    try:
        crossings = plan_crossings(crowd, args.runs, args.seed)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    args.out.mkdir(parents=True, exist_ok=True)

    methods = list(dict.fromkeys(args.methods))
    jobs = [(method, crossing) for crossing in crossings for method in methods]
    results = harness.parallel_map(partial(cross, crowd), jobs, "crossings", args.workers)
    outcomes = {method: results[index :: len(methods)] for index, method in enumerate(methods)}
    rows = [summarise(method, outcomes[method]) for method in methods]
    harness.print_table(rows)
    picture = args.out / "crowd.png"
    _draw(outcomes, picture)
    print(f"picture: {picture}")
    return {"rows": rows, "picture": picture}


def plan_crossings(crowd: Crowd, runs: int, seed: int) -> list[Crossing]:
    """Straight lines in any direction, each through a place where people walk."""
    rng = np.random.default_rng(seed)
    places = crowd.positions()
    # Tracks begin and end at the camera's edge, so cross the middle half of the scene.
    distances = np.hypot(*(places - np.median(places, axis=0)).T)
    places = places[distances <= np.median(distances)]

    def plan() -> Crossing:
        for _ in range(_ATTEMPTS):
            time = rng.uniform(0.0, max(crowd.duration - LENGTH / ROBOT["robot.max_speed"], 0.0))
            middle, heading = rng.choice(places), rng.uniform(-math.pi, math.pi)
            half = 0.5 * LENGTH * np.array([math.cos(heading), math.sin(heading)])
            people = crowd.at(time)
            if len(people) and np.hypot(*(people[:, :2] - (middle - half)).T).min() > _ROOM:
                x, y, goal_x, goal_y = np.r_[middle - half, middle + half].tolist()
                return Crossing(int(rng.integers(2**31)), time, (x, y, heading), (goal_x, goal_y))
        raise InputError("found no moment with people about and room to start")

    return [plan() for _ in range(runs)]


def cross(crowd: Crowd, job: tuple[str, Crossing]) -> Outcome:
    method, crossing = job
    crowd = crowd.starting_at(crossing.time)
    settings = Settings.from_parameters(
        {**ROBOT, "tracking": method == "tracking", "seed": crossing.seed}
    )
    robot = Robot.from_parameters(settings.parameters())
    world = World(start=crossing.start, goal=crossing.goal, crowd=crowd)
    sim = Simulator(world, robot, LIDAR, odometry_noise=ODOMETRY_NOISE, seed=crossing.seed)
    episode = run_episode(
        sim,
        GoalSeeker(robot, crossing.goal),
        _guard(method, robot, settings),
        time_limit=TIME_LIMIT,
        stall_time=None,
        stop_on_contact=False,
    )
    sudden = {
        contact.person
        for contact in episode.contacts
        if contact.person is not None and contact.time - crowd.first_seen(contact.person) < SUDDEN
    }
    contacts = [contact for contact in episode.contacts if contact.person not in sudden]
    return Outcome(
        arrived=episode.outcome == "arrived",
        time=episode.time,
        moving=[(contact.x, contact.y) for contact in contacts if contact.speed > MOVING],
        at_rest=[(contact.x, contact.y) for contact in contacts if contact.speed <= MOVING],
        left_out=len(sudden),
        path=episode.poses[::5, :2],
    )


def summarise(method: str, outcomes: Sequence[Outcome]) -> dict[str, Any]:
    """Contacts are counted in crossings that had any; `left_out` counts people."""
    times = [outcome.time for outcome in outcomes if outcome.arrived]
    return {
        "method": method,
        "runs": len(outcomes),
        "moving_contacts": sum(bool(outcome.moving) for outcome in outcomes),
        "contacts": sum(bool(outcome.moving or outcome.at_rest) for outcome in outcomes),
        "arrived": len(times),
        "mean_time": float(np.mean(times)) if times else None,
        "left_out": sum(outcome.left_out for outcome in outcomes),
    }


def _guard(method: str, robot: Robot, settings: Settings) -> Guard:
    if method == "none":
        return unfiltered
    if method == "approach":
        return ApproachRule(robot)
    return Supervised(settings)


def _draw(outcomes: dict[str, list[Outcome]], path: Path) -> None:
    figure = Figure(figsize=(1 + 3 * len(outcomes), 4.4), layout="constrained")
    panels = figure.subplots(1, len(outcomes), sharex=True, sharey=True, squeeze=False)[0]
    for axes, (method, runs) in zip(panels, outcomes.items(), strict=True):
        for outcome in runs:
            axes.plot(*outcome.path.T, color="tab:blue", linewidth=0.4, alpha=0.3)
        at_rest = np.reshape([place for outcome in runs for place in outcome.at_rest], (-1, 2))
        moving = np.reshape([place for outcome in runs for place in outcome.moving], (-1, 2))
        axes.plot(*at_rest.T, "o", color="0.3", markersize=3, label="walked into while at rest")
        axes.plot(*moving.T, "x", color="tab:red", label="contact while moving")
        axes.set(title=method, aspect="equal", xlabel="x (m)")
    panels[0].set_ylabel("y (m)")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    figure.savefig(path, dpi=90, bbox_inches="tight")

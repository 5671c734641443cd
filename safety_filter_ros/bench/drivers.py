"""`safety-filter bench drivers`: what the filter costs a driver who needs no help."""

import argparse
import itertools
import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from safety_filter_ros.bench import harness
from safety_filter_ros.bench.barn.runs import JACKAL_LIDAR, barn_world, find_worlds
from safety_filter_ros.runtime.configuration.files import load_preset
from safety_filter_ros.sim import PurePursuit, Robot, Simulator, World
from safety_filter_ros.sim.loop.drivers import Driver
from safety_filter_ros.sim.loop.dynamic_window import DynamicWindow
from safety_filter_ros.sim.loop.episode import Episode, Guard, run_episode, unfiltered
from safety_filter_ros.sim.loop.guards import Supervised, settings_for

Row = dict[str, Any]
JACKAL = Robot.from_parameters(load_preset("jackal"))
PLACES, DRIVERS, SPEEDS = ("aisle", "doors", "clutter"), ("pursuit", "window"), (1.0, 2.0)
GOOD = 0.06  # m that a driver must keep with no filter, for its run to count
SPARE = (0.12, 0.4)  # m on each side of the robot, in an aisle or a door
LENGTH = 12.0  # m


class Run(NamedTuple):
    speed: float
    driver: str
    place: str
    number: int
    barn: Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", nargs="?", type=Path, help="BARN's .world files ($SAFETY_FILTER_DATA/barn)")
    add("--runs", type=harness.positive_int, default=50, metavar="N", help="in each place (50)")
    add("--first-run", type=harness.whole_number, metavar="N", default=0, help="its number (0)")
    harness.add_workers_argument(parser)


def run(args: argparse.Namespace) -> dict[str, Any]:
    worlds = find_worlds(harness.data_folder("barn", args.folder, "a folder of worlds"), args.runs)
    numbered = list(zip(range(args.first_run, args.first_run + args.runs), itertools.cycle(worlds)))
    jobs = [
        Run(*kind, *one) for kind in itertools.product(SPEEDS, DRIVERS, PLACES) for one in numbered
    ]
    runs = [one for one in harness.parallel_map(compare, jobs, "drivers", args.workers) if one]
    rows = []
    for speed in SPEEDS:
        for driver, place in *itertools.product(DRIVERS, PLACES), ("both", "all"):
            own = [
                r
                for r in runs
                if r["speed"] == speed
                and (place == "all" or (r["driver"], r["place"]) == (driver, place))
            ]
            rows += (
                [{"speed": speed, "driver": driver, "place": place, **_summary(own)}] if own else []
            )
    harness.print_table(rows)
    return {"rows": rows, "runs": runs}


def compare(job: Run) -> Row | None:
    """Drive with no filter and then with one. Return None if the driver alone was not good."""
    world = barn_world(job.barn) if job.place == "clutter" else corridor(job.place, job.number)
    alone, sim = drive(job, world, unfiltered)
    if alone.outcome != "arrived" or sim.min_clearance < GOOD:
        return None
    guarded, sim = drive(job, world, Supervised(settings_for(JACKAL, {"seed": job.number})))
    return {
        **job._replace(barn=job.barn.name)._asdict(),  # type: ignore[arg-type]
        "arrived": guarded.outcome == "arrived",
        "ticks": guarded.ticks,
        "changed": guarded.ticks - guarded.states["pass"],
        "time": guarded.time,
        "time_alone": alone.time,
        "min_clearance": sim.min_clearance,
    }


def drive(job: Run, world: World, guard: Guard) -> tuple[Episode, Simulator]:
    assert world.path is not None
    driver: Driver = PurePursuit(JACKAL, world.path, speed=job.speed)
    if job.driver == "window":
        driver = DynamicWindow(JACKAL, world, world.path, job.speed)
    sim = Simulator(world, JACKAL, JACKAL_LIDAR, seed=job.number)
    return run_episode(sim, driver, guard, time_limit=40.0), sim


def corridor(place: str, number: int) -> World:
    """Return an aisle, or a hall with three doors. The robot starts a little off its path."""
    random, walls = np.random.default_rng([PLACES.index(place), number]), []
    half = JACKAL.outline()[:, 1].max() + random.uniform(*SPARE)
    path = np.array([[0.0, 0.0], [LENGTH + 2.0, 0.0]])
    if place == "aisle":
        walls = [[2.0, side * half, LENGTH - 1.0, side * half] for side in (-1, 1)]
    else:
        middles = random.uniform(-0.3, 0.3, 3)
        doors = list(zip((3.0, 7.0, 11.0), middles, strict=True))
        walls = [[x, y + side * half, x, side * 3.0] for x, y in doors for side in (-1, 1)]
        path = np.array([path[0], *((x + dx, y) for x, y in doors for dx in (-1.2, 0.8)), path[1]])
    start = 0.0, random.uniform(-0.1, 0.1), random.uniform(-0.1, 0.1)
    return World(
        place,
        walls=np.array(walls),
        start=start,
        goal=(LENGTH + 1.0, 0.0),
        goal_tolerance=1.0,
        path=path,
    )


def _summary(runs: list[Row]) -> Row:
    def total(name: str) -> float:
        return math.fsum(run[name] for run in runs)

    return {
        "runs": len(runs),
        "arrived": int(total("arrived")),
        "changed": total("changed") / total("ticks"),
        "time_lost": total("time") / total("time_alone") - 1,
        "min_clearance": min(run["min_clearance"] for run in runs),
    }

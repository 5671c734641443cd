"""One run of `bench soak`. Its number decides the world, the robot, the start and all noise."""

import dataclasses
import math
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from safety_filter_ros.bench.barn.runs import MODES, SLUGGISH_JACKAL
from safety_filter_ros.bench.soak.faults import draw_fault
from safety_filter_ros.errors import InputError
from safety_filter_ros.obstacles.readings import Pose
from safety_filter_ros.sim import Faults, HostileDriver, Lidar, Robot, Simulator, World, load_world
from safety_filter_ros.sim.loop.episode import run_episode
from safety_filter_ros.sim.loop.guards import Supervised, settings_for

RATE = 20.0
RUN_TICKS = 500
LATENCY = 0.1  # s
ODOMETRY_NOISE = 0.05
START_CLEARANCE = 0.15  # m


def _box(rear: float, front: float, half_width: float) -> list[list[float]]:
    return [[front, half_width], [-rear, half_width], [-rear, -half_width], [front, -half_width]]


_OMNI: dict[str, Any] = {"max_reverse_speed": 1.0, "max_lateral_speed": 1.0, "max_decel": 1.5}
_CAR: dict[str, Any] = {"max_turn_rate": 4.0, "max_accel": 3.0, "max_decel": 2.0}
ROBOTS = {
    "diff_drive": {
        "round": Robot(radius=0.18, max_decel=1.5, deadband=0.02),
        "polygon": SLUGGISH_JACKAL,
    },
    "omni": {
        "round": Robot("omni", radius=0.22, deadband=0.02, **_OMNI),
        "polygon": Robot("omni", footprint=_box(0.3, 0.3, 0.22), max_accel=2.5, **_OMNI),
    },
    "car": {
        "round": Robot("car", radius=0.25, max_speed=1.5, deadband=0.02, **_CAR),
        "polygon": Robot("car", footprint=_box(0.165, 0.455, 0.155), max_speed=3.0, **_CAR),
    },
}
_FAULTS: dict[str, Any] = {"noise": 0.01, "beam_dropout": 0.02, "scan_dropout": 0.05}
LIDARS = {
    360: Lidar(720, math.tau, mount=(-0.04, 0.0, math.pi / 2), **_FAULTS),
    270: Lidar(720, math.radians(270), mount=(0.1, 0.0, 0.0), **_FAULTS),
}


@dataclass(frozen=True)
class Run:
    data: Path
    model: str
    number: int
    ticks: int = RUN_TICKS
    extra_delay: float = 0.0  # s that the filter is not told of
    braking_loss: float = 0.0  # the share of max_decel that the base lacks


@cache
def world_families(data: Path) -> list[list[Path]]:
    """BARN worlds and maps. Each family gets the same share of the runs."""
    families = [sorted(data.glob("barn/*.world")), sorted(data.glob("maps/**/*.yaml"))]
    if not any(families):
        raise InputError(f"{data}: holds neither barn/*.world nor maps/**/*.yaml")
    return [family for family in families if family]


def prepare(run: Run) -> tuple[Simulator, HostileDriver, Supervised, dict[str, Any]]:
    """The parts of the run's loop, and what was chosen for it."""
    body = ("round", "polygon")[run.number % 2]
    view = (360, 270)[run.number // 2 % 2]
    mode = MODES[run.number // 4 % len(MODES)]
    told = dataclasses.replace(ROBOTS[run.model][body], latency=LATENCY)
    real = dataclasses.replace(
        told, latency=LATENCY + run.extra_delay, max_decel=told.max_decel * (1 - run.braking_loss)
    )
    path, start = random_start(run, real)
    world = cached_world(path)
    # A sweep measures one thing that the filter was not told, so it has no other fault.
    swept = run.extra_delay or run.braking_loss
    fault, faults, needs = ("none", Faults(), {}) if swept else draw_fault(run.number, LIDARS[view])
    options: dict[str, Any] = {"odometry_noise": ODOMETRY_NOISE, "seed": run.number}
    sim = Simulator(world, real, LIDARS[view], start=start, faults=faults, **options)
    parameters = {"control_rate": RATE, "intervention": mode, "seed": run.number, **needs}
    if view < 360:  # creeping into unseen space is outside the guarantee
        parameters["creep_speed"] = 0.0
    labels = {"world": str(path.relative_to(run.data)), "body": body, "lidar": view, "mode": mode}
    guard = Supervised(settings_for(told, parameters))
    return sim, HostileDriver(told, world, run.number), guard, labels | {"fault": fault}


def drive(run: Run) -> dict[str, Any]:
    """Ends at the first contact."""
    sim, driver, guard, labels = prepare(run)
    tracked: list[bool] = []  # there is nobody in these worlds
    episode = run_episode(
        sim,
        driver,
        guard,
        rate=RATE,
        time_limit=run.ticks / RATE,
        stall_time=None,
        arrived=lambda _: False,
        on_tick=lambda *_: tracked.append(bool(guard.report and len(guard.report.tracks))),
    )
    return {
        "run": run.number,
        **labels,
        "ticks": episode.ticks,
        "contact": dataclasses.asdict(episode.contacts[0]) if episode.contacts else None,
        "distance": episode.distance,
        "top_speed": float(episode.speeds.max()),
        "min_clearance": sim.min_clearance,
        "intervened": episode.intervened,
        "false_tracks": sum(tracked),
        "states": dict(episode.states),
    }


@cache
def cached_world(path: Path) -> World:
    return load_world(path)


def random_start(run: Run, robot: Robot) -> tuple[Path, Pose]:
    random = np.random.default_rng([run.number, 2])
    families = world_families(run.data)
    for _ in range(20):
        family = families[random.integers(len(families))]
        path = family[random.integers(len(family))]
        world = cached_world(path)
        left, bottom, right, top = world.bounds()
        if max(right - left, top - bottom) >= 10 * robot.reach():  # else too small to drive in
            return path, world.random_pose(robot, START_CLEARANCE, random)
    raise InputError(f"{run.data}: no world has room for the robot")

"""One run of `bench physics`. Its number decides the base, the world, the start and all noise."""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from safety_filter_ros.bench.barn.runs import barn_world, find_worlds
from safety_filter_ros.bench.physics.guards import guard_for
from safety_filter_ros.bench.soak.runs import Run as SoakRun
from safety_filter_ros.bench.soak.runs import cached_world, random_start
from safety_filter_ros.obstacles.readings import Twist
from safety_filter_ros.sim import GoalSeeker, HostileDriver, PurePursuit, Simulator
from safety_filter_ros.sim.loop.drivers import Driver
from safety_filter_ros.sim.loop.episode import Guard, run_episode
from safety_filter_ros.sim.physics.chassis import Chassis
from safety_filter_ros.sim.physics.simulator import TURN_TIME, PhysicsSimulator

RATE = 20.0  # Hz
RUN_TICKS = {"hostile": 1000, "path": 2000, "ram": 300}
_LAUNCH = 1.0  # s of `ram` left out: the jerk of the start from rest is the driver's doing
# Hears the simulator, the guard, the driver's command, the command sent, and the guard's state.
Tracer = Callable[[Simulator, Guard, Twist, Twist | None, str], None]


@dataclass(frozen=True)
class Run:
    data: Path
    scene: str
    method: str
    base: str
    number: int
    ticks: int | None = None  # in place of RUN_TICKS
    options: Mapping[str, Any] = field(default_factory=dict)  # see `guard_for`


def drive(run: Run, trace: Tracer | None = None) -> dict[str, Any]:
    """Ends at the first contact. `trace` is called in each tick, before the base moves."""
    chassis = Chassis.drawn(run.base, run.number)
    path, sim, driver = _scene(run, chassis)
    guard = guard_for(run.scene, run.method, chassis, run.number, run.options)
    sim.step(2 * TURN_TIME)  # so that there is a scan from the first tick on
    on_tick = (lambda sim, *tick: trace(sim, guard, *tick)) if trace else None
    proceed = partial(run_episode, sim, driver, guard, rate=RATE, on_tick=on_tick)
    if run.scene == "ram":
        proceed(time_limit=_LAUNCH)
    began, launch_distance = sim.time, sim.distance
    episode = proceed(
        time_limit=(run.ticks or RUN_TICKS[run.scene]) / RATE,
        # Time spent standing at an obstacle would water down the jerk.
        stall_time={"hostile": None, "path": 10.0, "ram": 2.0}[run.scene],
        arrived=lambda sim: run.scene != "hostile" and sim.arrived,
    )
    return {
        "scene": run.scene,
        "method": run.method,
        "base": run.base,
        "run": run.number,
        "world": str(path.relative_to(run.data)),
        "outcome": episode.outcome,
        "contact": asdict(episode.contacts[0]) if episode.contacts else None,
        "ticks": episode.ticks,
        "time": episode.time - began,
        "distance": episode.distance - launch_distance,
        "min_clearance": sim.min_clearance,
        "jerk": episode.jerk,
        "intervened": episode.intervened,
        "states": dict(episode.states),
    }


def _scene(run: Run, chassis: Chassis) -> tuple[Path, PhysicsSimulator, Driver]:
    robot = chassis.kind.robot
    if run.scene == "hostile":
        path, start = random_start(SoakRun(run.data, robot.model, run.number), robot)
        world = cached_world(path)
        sim = PhysicsSimulator(world, chassis, start=start, seed=run.number)
        return path, sim, HostileDriver(robot, world, run.number)
    paths = find_worlds(run.data / "barn", None)
    # A step that is prime to the count visits every world, and any few runs span easy and hard.
    path = paths[run.number * _stride(len(paths)) % len(paths)]
    world = barn_world(path)
    assert world.path is not None
    driver = (
        PurePursuit(robot, world.path) if run.scene == "path" else GoalSeeker(robot, world.goal)
    )
    return path, PhysicsSimulator(world, chassis, seed=run.number), driver


def _stride(count: int) -> int:
    return next(step for step in itertools.count(round(0.38 * count)) if math.gcd(step, count) == 1)

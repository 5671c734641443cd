"""`safety-filter bench speed`: one tick with the paper's settings, beside other implementations."""

import argparse
import re
import time
import tracemalloc
from collections.abc import Mapping
from functools import partial
from typing import Any

import numba
import numpy as np
import torch
from tqdm import tqdm

from safety_filter_ros import SVMPC, Circles, SafetyFilter, Unicycle
from safety_filter_ros.bench.harness import positive_int, print_table
from safety_filter_ros.bench.speed.references import Tick, TorchProblem, mppi_tick, plain_tick
from safety_filter_ros.models.robot import REST
from safety_filter_ros.sampling import devices
from safety_filter_ros.sampling.field import CostMapper
from safety_filter_ros.sampling.kernels import cpu
from safety_filter_ros.sampling.kernels.draws import BY_WEIGHT, Stream
from safety_filter_ros.sampling.kernels.rollout import Manoeuvres, start_after, tables_of

Row = dict[str, Any]

ROBOT, SAMPLES, HORIZON = Unicycle(), 757, 20
SAMPLER = SVMPC(knots=None)  # as in the paper, a value for every step
# So close together that every circle is within reach, and none is left out as too far.
CIRCLES = np.column_stack([np.random.default_rng(0).uniform(-1.6, 1.6, (30, 2)), np.full(30, 0.1)])
ROLLOUTS = SAMPLES + SAMPLER.noise_rows
NOMINAL = (0.0, 0.0)
TRAPPED = np.array([*CIRCLES[0, :2], 0.0, 1.0])  # an emergency, which compiles the rarer paths
SCALING = {
    "samples": (757, 7570, 75_700),
    "horizon": (20, 40, 200),
    "points": (100, 1000, 10_000),
}
_PACKED_FLOATS = re.compile(r"\tv?(?:add|mul|f\w*m\w*|sqrt|min|max)ps\t|\tf\w+\tv\d+\.4s")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    count: dict[str, Any] = {"type": positive_int, "metavar": "N"}
    parser.add_argument("--ticks", default=500, help="timed for each figure (500)", **count)
    parser.add_argument("--threads", default=1, help="torch's, for every row (1)", **count)


def run(args: argparse.Namespace) -> dict[str, Any]:
    torch.set_num_threads(args.threads)
    random, obstacles = np.random.default_rng(1), Circles(CIRCLES[:, :2], CIRCLES[:, 2])
    states = random.uniform((-0.4, -0.4, -np.pi, 0.3), (0.4, 0.4, np.pi, 1.0), (400, 4))
    gaps = np.linalg.norm(states[:, None, :2] - CIRCLES[:, :2], axis=2).min(1)
    states = states[gaps > 0.3]
    timed = partial(_time, states, args.ticks)

    problem = TorchProblem(ROBOT, CIRCLES)
    ticks = {
        "ours": _our_tick(obstacles),
        "ours_defaults": _our_tick(obstacles, sampler=SVMPC(), intervention="steer"),
        "ours_torch": _our_tick(obstacles, compiled=False),
        "plain_torch": plain_tick(problem, SAMPLER, SAMPLES, HORIZON),
        "pytorch_mppi": mppi_tick(problem, SAMPLES, HORIZON),
    }
    if devices.has_driver() and devices.has_extra():
        ticks["ours_cuda"] = _our_tick(obstacles, device="cuda")
    rows = timed("method", ticks)
    ms = {row["method"]: row["median_ms"] for row in rows}
    figures = {
        "speedup_over_mppi": ms["pytorch_mppi"] / ms["ours"],
        "speedup_over_plain": ms["plain_torch"] / ms["ours"],
        "torch_speedup_over_plain": ms["plain_torch"] / ms["ours_torch"],
    }
    stages = timed("planner", _stages(obstacles, states[0]))
    scaling = [
        {"varied": name, **row}
        for name, values in SCALING.items()
        for row in timed("value", {value: _scaled(name, value, obstacles) for value in values})
    ]
    figures["emergency_over_ordinary"] = _emergency_ratio(states, obstacles)
    checks = {
        "threads": args.threads,
        "peak_array_kb": _peak_bytes(ticks["ours"], states[0]) / 1e3,
        "vector_instructions": _vector_instructions(obstacles),
    }
    for table in rows, [figures], stages, scaling, [checks]:
        print_table(table)
        print()
    return {"rows": rows, **figures, "stages": stages, "scaling": scaling, **checks}


def _our_tick(obstacles: Circles, **options: Any) -> Tick:
    paper = {"horizon": HORIZON, "samples": SAMPLES, "intervention": "backup", "sampler": SAMPLER}
    safety = SafetyFilter(ROBOT, **{**paper, "device": "cpu", "seed": 0, **options})
    return lambda state: safety.step(state, NOMINAL, obstacles)


def _scaled(name: str, value: int, obstacles: Circles) -> Tick:
    if name != "points":
        return _our_tick(obstacles, **{name: value})
    angles = np.linspace(0, 2 * np.pi, value, endpoint=False)
    rims = obstacles.discs[np.arange(value) % len(obstacles.discs), :2]
    return _our_tick(Circles(rims + 0.1 * np.column_stack([np.cos(angles), np.sin(angles)]), 0.0))


def _emergency_ratio(states: np.ndarray, obstacles: Circles) -> float:
    """Among the most points: the median emergency over the median of all other ticks."""
    tick = _scaled("points", SCALING["points"][-1], obstacles)
    seconds: dict[bool, list[float]] = {True: [], False: []}
    for state in states:
        began = time.perf_counter()
        decision: Any = tick(state)
        seconds[decision.status == "emergency"].append(time.perf_counter() - began)
    return float(np.median(seconds[True]) / np.median(seconds[False]))


def _stages(obstacles: Circles, state: np.ndarray) -> dict[str, Tick]:
    """The parts of a tick at one state. Noise and rollouts are the two main parts of the search."""
    safety = SafetyFilter(ROBOT, HORIZON, SAMPLES, "backup", sampler=SAMPLER, device="cpu", seed=0)
    problem = safety.problem(state, obstacles)
    draws, scene = problem.draw(REST), _scene(obstacles, state)
    means, weights, sigmas = draws.mixture
    noise = partial(cpu.drawn, Stream(0, 0), means, weights, sigmas, BY_WEIGHT, ROLLOUTS)
    arguments = scene, noise(), cpu.COSTS
    return {
        "obstacles": lambda _: safety.problem(state, obstacles),
        "search": lambda _: problem.draw(REST),
        "noise": lambda _: noise(),
        "rollouts": lambda _: cpu.score(*arguments),
        "verifier": lambda _: problem.best_verified(REST, draws),
    }


def _scene(obstacles: Circles, state: np.ndarray) -> Manoeuvres:
    problem = SafetyFilter(ROBOT, HORIZON, SAMPLES, "backup", device="cpu").problem(
        state, obstacles
    )
    tables = tables_of(CostMapper(ROBOT.footprint.probes)(problem.geometry, 1.0))
    return Manoeuvres(
        ROBOT.law, problem.spec, start_after(ROBOT.law, problem.motion, REST), tables, 0.0
    )


def _time(states: np.ndarray, count: int, label: str, ticks: Mapping[Any, Tick]) -> list[Row]:
    seconds: dict[Any, list[float]] = {name: [] for name in ticks}
    for tick in ticks.values():
        tick(TRAPPED)
    for tick in ticks.values():
        tick(states[0])
    # They take turns tick by tick, so each finds the caches as cold as a node does.
    for index in tqdm(range(count), label, leave=False):
        for name, tick in ticks.items():
            began = time.perf_counter()
            tick(states[index % len(states)])
            seconds[name].append(time.perf_counter() - began)
    return [
        {label: name, "median_ms": 1e3 * np.median(times), "p99_ms": 1e3 * np.quantile(times, 0.99)}
        for name, times in seconds.items()
    ]


def _peak_bytes(tick: Tick, state: np.ndarray) -> int:
    """The most that a tick holds of new Python, numpy and Numba memory. It makes no tensor."""
    tracemalloc.start()
    tick(state)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def _vector_instructions(obstacles: Circles) -> int:
    """Packed float arithmetic in the kernel. Cached code hides its text, so it compiles afresh."""
    python = cpu.score.py_func  # type: ignore[attr-defined]
    fresh: Any = numba.njit(fastmath=True, error_model="numpy")(python)
    fresh(_scene(obstacles, TRAPPED), np.zeros((2, cpu.padded(1)), np.float32), cpu.COSTS)
    return len(_PACKED_FLOATS.findall(fresh.inspect_asm(fresh.signatures[0])))

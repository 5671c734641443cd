"""`safety-filter bench restrictiveness`: how often the filter steps in when it need not."""

import argparse
import math
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from safety_filter_ros import CEM, SafetyFilter
from safety_filter_ros.bench import harness
from safety_filter_ros.bench.paper.clutter import HORIZON, RADIUS, ROBOT, clearances, course
from safety_filter_ros.bench.restrictiveness.safe_set import can_stop
from safety_filter_ros.sim.worlds.drawing import draw_world

Row = dict[str, Any]

REGION = (1.5, 6.0, -1.2, 1.2)  # x from, x to, y from, y to
RESOLUTION = 0.002  # m by which the posts shrink, to show what the search may have missed
FILTERS: dict[str, dict[str, Any]] = {
    "braking only": {"intervention": "brake"},
    "prior only": {"sampler": CEM(iterations=0), "extra_candidates": False},
    "CEM": {"sampler": CEM(), "extra_candidates": False},
    "SV-MPC": {"extra_candidates": False},
    "default": {},  # SV-MPC and the extra candidates
}
_STATES_PER_JOB = 500
_COLOURS = {"cannot stop": "#f2c4bd", "needless intervention": "#1b3fa0"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    count: dict[str, Any] = {"type": harness.positive_int, "metavar": "N"}
    parser.add_argument("--spacing-mm", default=20, help="of the grid of states (20)", **count)
    parser.add_argument(
        "--runs", default=100, help="closed-loop runs of each filter (100)", **count
    )
    harness.add_workers_argument(parser)


def run(args: argparse.Namespace) -> dict[str, Any]:
    args.out.mkdir(parents=True, exist_ok=True)
    spacing = args.spacing_mm / 1000
    xs, ys = np.arange(*REGION[:2], spacing), np.arange(*REGION[2:], spacing)
    states = np.array([(x, y, 0.0, 1.0) for y, x in product(ys, xs)])
    # On round numbers, many paths would touch a post exactly, and rounding would decide.
    states[:, :2] += np.random.default_rng(0).uniform(-0.25, 0.25, (len(states), 2)) * spacing
    states = states[clearances(states[:, :2]) > 1e-6]
    parts = np.array_split(states, math.ceil(len(states) / _STATES_PER_JOB))
    columns = np.hstack(harness.parallel_map(_survey, enumerate(parts), "grid", args.workers))
    truth, overrides = columns[:2], dict(zip(FILTERS, columns[2:], strict=True))
    rows = [_row(name, truth[:, overridden]) for name, overridden in overrides.items()]

    jobs = list(product(FILTERS, range(args.runs)))
    runs = harness.parallel_map(_drive, jobs, "runs", args.workers)
    driven = [
        _row(name, np.hstack(runs[index * args.runs : (index + 1) * args.runs]))
        for index, name in enumerate(FILTERS)
    ]
    print(f"On a grid of {len(states)} states, of which {int((~truth[0]).sum())} cannot stop")
    harness.print_table(rows)
    print(f"\nIn {args.runs} runs to the goal")
    harness.print_table(driven)
    picture = args.out / "restrictiveness.png"
    _plot(states, truth[0], overrides, spacing, picture)
    print(f"Wrote {picture}")
    # A pass where even the lenient search finds no way would be an unsafe verdict.
    unsafe = sum(int((~overridden & ~truth[1]).sum()) for overridden in overrides.values())
    found = {"states": len(states), "unsafe_passes": unsafe, "rows": rows, "closed_loop": driven}
    return {"ok": unsafe == 0, **found, "picture": picture}


def _filter(name: str, seed: int) -> SafetyFilter:
    return SafetyFilter(ROBOT, HORIZON, device="cpu", seed=seed, **FILTERS[name])


def _truth(states: np.ndarray, controls: np.ndarray) -> np.ndarray:
    """(2, n): whether each can stop, and whether it can with the posts a little smaller."""
    growths = np.array([(0.0, 0.0, RADIUS), (0.0, 0.0, RADIUS - RESOLUTION)])
    return np.array([can_stop(states, controls, course().world.circles + grow) for grow in growths])


def _survey(job: tuple[int, np.ndarray]) -> np.ndarray:
    """The truth, then a row for each filter: whether it overrides coasting straight on."""
    seed, states = job
    rows = list(_truth(states, np.zeros((len(states), 2))))
    for name in FILTERS:
        safety, overridden = _filter(name, seed), []
        for state in states:
            safety.reset()  # or the neighbouring state's backup would help
            overridden.append(safety.step(state, (0.0, 0.0), course().posts).intervened)
        rows.append(np.array(overridden))
    return np.array(rows)


def _drive(job: tuple[str, int]) -> np.ndarray:
    """The truth at each intervention of one run, which ends at the goal or at a standstill."""
    safety, world = _filter(*job), course().world
    assert world.goal is not None
    state = np.array([0.0, np.random.default_rng(job[1]).uniform(-2.0, 2.0), 0.0, 0.0])
    overridden = []
    for _ in range(200):
        nominal = course().goal_seeker.control(state)
        decision = safety.step(state, nominal, course().posts)
        if decision.intervened:
            overridden.append([*state, *nominal])
        state = ROBOT.step(state, decision.control)
        if state[3] < 1e-9 or math.dist(state[:2], world.goal) <= world.goal_tolerance:
            break
    table = np.reshape(overridden, (-1, 6))
    return _truth(table[:, :4], table[:, 4:])


def _row(name: str, truth: np.ndarray) -> Row:
    count, (needless, at_most) = truth.shape[1], truth.sum(1).tolist()
    return {
        "filter": name,
        "interventions": count,
        "needless": needless,
        "needless_share": needless / max(count, 1),
        "share_at_most": at_most / max(count, 1),
    }


def _plot(states: np.ndarray, safe: np.ndarray, overrides: Row, spacing: float, path: Path) -> None:
    figure = Figure(figsize=(11, 4.0), layout="constrained")
    shown = ("braking only", "default")
    for axes, name in zip(figure.subplots(1, 2, sharey=True), shown, strict=True):
        draw_world(axes, course().world)
        sets = (~safe, safe & overrides[name])
        for (label, colour), chosen in zip(_COLOURS.items(), sets, strict=True):
            x, y = states[chosen, :2].T
            axes.plot(x, y, "s", color=colour, ms=90 * spacing, mew=0, label=label)
        title = f"{name}: {int(sets[1].sum())} of {int(overrides[name].sum())} needless"
        axes.set(xlim=REGION[:2], ylim=REGION[2:], title=title, xlabel="x (m), heading right")
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=2, markerscale=4
    )
    figure.savefig(path, dpi=100, bbox_inches="tight")

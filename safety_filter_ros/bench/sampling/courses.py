"""`safety-filter bench courses`: the samplers on the node's own searches, in physics runs."""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from safety_filter_ros import CEM, SVMPC
from safety_filter_ros.bench import harness
from safety_filter_ros.bench.physics.runs import Run, drive
from safety_filter_ros.decision.backups.sampled import STRAIGHT_ON
from safety_filter_ros.decision.steering.replacement import context_for
from safety_filter_ros.decision.tick import Tick
from safety_filter_ros.decision.trajectories.cost import CostContext
from safety_filter_ros.decision.trajectories.critics.backup import REFUSED
from safety_filter_ros.decision.trajectories.sampler import on_the_arc
from safety_filter_ros.decision.tuning import CHOOSING, FEW_DRAWS, FINDING
from safety_filter_ros.sampling.kernels.draws import Stream
from safety_filter_ros.sampling.samplers import Sampler

Row = dict[str, Any]
BASES = ("caster", "skid")
PRIOR = CEM(iterations=0, sigma=1.5)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", nargs="?", type=Path, help="holds barn/ ($SAFETY_FILTER_DATA)")
    add("--runs", type=harness.positive_int, default=20, metavar="N", help="of each driver (20)")
    add("--first-run", type=harness.whole_number, metavar="N", default=0, help="its number (0)")
    harness.add_workers_argument(parser)


def run(args: argparse.Namespace) -> dict[str, Any]:
    data = harness.data_folder("", args.folder, "a data folder")
    numbers = range(args.first_run, args.first_run + args.runs)
    jobs = [
        Run(data, scene, "stepped", BASES[n % 2], n) for scene in ("path", "ram") for n in numbers
    ]
    runs = harness.parallel_map(_compared, jobs, "runs", args.workers)
    finding, choosing = ([tick for one in runs for tick in one[part]] for part in (0, 1))
    found = np.array([tick for tick in finding if min(tick) < 0]).reshape(-1, 6) < 0
    excess = np.reshape(choosing, (-1, 6))
    excess -= excess.min(1, keepdims=True)
    names = [(name, warm) for name in ("prior", "CEM", "SV-MPC") for warm in (False, True)]
    rows = [
        {
            "method": name,
            "warm_start": warm,
            "searches": len(found),
            "missed": int((~found[:, column]).sum()),
            "choices": len(excess),
            "median_excess": float(np.median(excess[:, column])) if len(excess) else None,
            "far_off": int((excess[:, column] > REFUSED).sum()),
        }
        for column, (name, warm) in enumerate(names)
    ]
    harness.print_table(rows)
    return {"rows": rows}


def _compared(job: Run) -> tuple[list[list[float]], list[list[float]]]:
    """Each method's least cost, in the ticks that needed a search, and a choice."""
    finding: list[list[float]] = []
    choosing: list[list[float]] = []

    def compare(_: Any, guard: Any, *__: Any) -> None:
        safety, decision = guard.supervisor.filter, guard.report.decision
        search, tick = safety.search, safety.tick
        if decision is None or search is None or search.context.bounds.on_arc:
            return
        costs, context = partial(_least_costs, tick, search.warm), search.context
        plain = np.vstack([on_the_arc(context, np.ones(1)), STRAIGHT_ON])
        if tick.backend.score(context, plain).min() >= 0:
            finding.append(costs(context, FINDING, safety.samples))
        if decision.course() is not None:
            choosing.append(costs(context_for(tick), CHOOSING, FEW_DRAWS))

    drive(job, compare)
    return finding, choosing


def _least_costs(
    tick: Tick,
    warm: np.ndarray,
    context: CostContext,
    settings: dict[type, Sampler],
    draws: int,
) -> list[float]:
    """What a fit does not use of the rollouts goes to the final draws."""
    rollouts, costs = draws + settings[SVMPC].noise_rows, []
    for method in PRIOR, settings[CEM], settings[SVMPC]:
        for start in warm[:0], warm:
            stream, count = Stream(tick.memory.ticks, 0), rollouts - method.noise_rows
            found = tick.backend.search(context, method, stream, start, count)
            means = tick.backend.score(context, found.particles)
            costs.append(min(found.least_cost, float(means.min())))
    return costs

"""`safety-filter bench courses`: the samplers on the node's own searches, in physics runs."""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from safety_filter_ros import CEM, SVMPC
from safety_filter_ros.bench import harness
from safety_filter_ros.bench.physics.runs import Run, drive
from safety_filter_ros.core.courses.critics.backup import REFUSED
from safety_filter_ros.core.courses.sampler import CHOICES, CHOOSING, FINDING, CourseSampler
from safety_filter_ros.core.courses.scene import Scene
from safety_filter_ros.core.sampling.kernels.draws import Stream
from safety_filter_ros.core.sampling.samplers import Sampler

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
        search, replacer = safety._search, safety._replacer
        if decision is None or search is None:
            return
        costs = partial(_least_costs, replacer.sampler, search.warm)
        plain = replacer.sampler.known(search.scene)[:2]
        if replacer.sampler.backend.score(search.scene, plain).min() >= 0:
            finding.append(costs(search.scene, FINDING, safety.samples))
        if decision.course() is not None and replacer.kind.swerves:
            choosing.append(costs(replacer.scene(), CHOOSING, CHOICES))

    drive(job, compare)
    return finding, choosing


def _least_costs(
    sampler: CourseSampler,
    warm: np.ndarray,
    scene: Scene,
    settings: dict[type, Sampler],
    draws: int,
) -> list[float]:
    """What a fit does not use of the rollouts goes to the final draws."""
    rollouts, costs = draws + settings[SVMPC].noise_rows, []
    for method in PRIOR, settings[CEM], settings[SVMPC]:
        for start in warm[:0], warm:
            stream, count = Stream(sampler.tick, 0), rollouts - method.noise_rows
            found = sampler.backend.search(scene, method, stream, start, count)
            means = sampler.backend.score(scene, found.particles)
            costs.append(min(found.least_cost, float(means.min())))
    return costs

"""`safety-filter bench bound`: checks the epsilon of the node's overrides with fresh draws."""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

from safety_filter_ros.bench import harness
from safety_filter_ros.bench.physics.runs import Run, drive

BASES = ("caster", "skid")
TIGHT = 0.2


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    count: dict[str, Any] = {"type": harness.positive_int, "metavar": "N"}
    add("folder", nargs="?", type=Path, help="holds barn/ ($SAFETY_FILTER_DATA)")
    add("--runs", default=50, help="of each driver (50)", **count)
    add("--draws", default=5000, help="fresh ones for each override (5000)", **count)
    add("--first-run", type=harness.whole_number, metavar="N", default=0, help="its number (0)")
    harness.add_workers_argument(parser)


def run(args: argparse.Namespace) -> dict[str, Any]:
    data, rows = harness.data_folder("", args.folder, "a data folder"), []
    for scene in "path", "ram":
        numbers = range(args.first_run, args.first_run + args.runs)
        jobs = [Run(data, scene, "stepped", BASES[number % 2], number) for number in numbers]
        runs = harness.parallel_map(partial(_overrides, args.draws), jobs, scene, args.workers)
        rows.append({"scene": scene, **summarise([one for own in runs for one in own])})
    harness.print_table(rows)
    return {"rows": rows, "ok": not any(row["over_epsilon"] for row in rows)}


def summarise(overrides: list[tuple[float, float]]) -> dict[str, Any]:
    rates = [rate for epsilon, rate in overrides if epsilon < 1]
    tight = sum(epsilon <= TIGHT for epsilon, _ in overrides)
    return {
        "overrides": len(overrides),
        "tight_share": tight / len(overrides) if overrides else None,
        "largest_safe_share": max(rates, default=None),
        "over_epsilon": sum(rate > epsilon for epsilon, rate in overrides),
    }


def _overrides(draws: int, job: Run) -> list[tuple[float, float]]:
    """The epsilon of each override, and the share of fresh draws that were backups."""
    found: list[tuple[float, float]] = []

    def check(_: Any, guard: Any, *__: Any) -> None:
        if guard.report.intervening:
            epsilon = guard.supervisor.sample(guard.report).epsilon
            found.append(
                (epsilon, guard.supervisor.filter.safe_rate(draws) if epsilon < 1 else 0.0)
            )

    drive(job, check)
    return found

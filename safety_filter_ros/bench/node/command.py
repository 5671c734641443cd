"""`safety-filter bench node`: the real node over DDS, driven by a simulated Jackal in clutter."""

import argparse
from typing import Any

import numpy as np

from safety_filter_ros.bench.harness import positive_int, print_table
from safety_filter_ros.errors import InputError
from safety_filter_ros.support.processes import call_isolated, missing_ros


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--duration", type=positive_int, default=600, metavar="SECONDS", help="how long (600)"
    )


def run(args: argparse.Namespace) -> dict[str, Any]:
    import psutil  # noqa: F401  # missing here, it is reported in one line

    if missing := missing_ros():
        raise InputError(f"{missing} is not installed: source ROS 2, or run make setup")
    log = call_isolated("safety_filter_ros.bench.node.run", "measure", args.duration)
    latency, intervening, markers = np.array(log["commands"]).reshape(-1, 3).T
    rows = [
        _latency_row(state, watched, latency[(intervening == busy) & (markers == watched)])
        for watched in (False, True)
        for busy, state in enumerate(("passing", "intervening"))
    ]
    rows.append(_latency_row("a bare relay", False, np.array(log["relayed"])))
    cpu, memory, watched = np.array(log["seconds"]).T
    # The first fifth is left out, as the trail and the allocators fill up in it.
    settled = np.array_split(memory[len(memory) // 5 :], min(4, len(memory)))
    figures = {
        "cpu_percent": _mean(cpu[watched == 0]),
        "cpu_percent_with_markers": _mean(cpu[watched == 1]),
        "memory_mb": memory.max(),
        "growth_mb": _mean(settled[-1]) - _mean(settled[0]),
        "start_s": log["start"],
        "unanswered": log["unanswered"],
        "sent_late": log["late"],
        "contacts": log["contacts"],
    }
    print_table(rows)
    print()
    print_table([figures])
    return {"ok": log["contacts"] == 0, "duration": args.duration, "rows": rows, **figures}


def _latency_row(state: str, markers: bool, seconds: np.ndarray) -> dict[str, Any]:
    median, p99 = np.percentile(1e3 * seconds, [50, 99]).tolist() if len(seconds) else (None, None)
    counted = {"state": state, "markers": markers, "commands": len(seconds)}
    return counted | {"median_ms": median, "p99_ms": p99}


def _mean(values: np.ndarray) -> float:
    return float(values.mean()) if len(values) else np.nan

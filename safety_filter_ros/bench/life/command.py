"""`safety-filter bench life`: a careful planner drives a clear path through ordinary scenes."""

import argparse
from typing import Any

from safety_filter_ros.bench import harness
from safety_filter_ros.bench.life.runs import drive
from safety_filter_ros.bench.life.scenes import EVENTS, PLACES

Row = dict[str, Any]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--runs", type=harness.positive_int, metavar="N", default=1000, help="(1000)"
    )
    parser.add_argument(
        "--first-run",
        type=harness.whole_number,
        metavar="N",
        default=0,
        help="the number of the first run, which decides its scene (0)",
    )
    harness.add_workers_argument(parser)


def run(args: argparse.Namespace) -> Row:
    numbers = range(args.first_run, args.first_run + args.runs)
    runs = harness.parallel_map(drive, numbers, "life", args.workers)
    groups = {
        name: [one for one in runs if name in (one["place"], *one["events"])]
        for name in (*PLACES, *EVENTS)
    }
    rows = [{"scene": name, **_summary(group)} for name, group in groups.items() if group]
    total = _summary(runs)
    harness.print_table([*rows, {"scene": "all", **total}])
    failures = [one for one in runs if one["outcome"] != "good"]
    for one in failures:
        print(
            f"Run {one['run']} ({one['robot']}, {one['place']}, {', '.join(one['events'])}): "
            f"{one['outcome']}; mostly {one['reason']}"
        )
    return {"ok": not total["contacts"], **total, "rows": rows, "failures": failures}


def _summary(runs: list[Row]) -> Row:
    outcomes = [one["outcome"] for one in runs]
    return {
        "runs": len(runs),
        "good": outcomes.count("good") / len(runs),
        "late": outcomes.count("late"),
        "standing_faults": outcomes.count("standing fault"),
        "contacts": outcomes.count("contact"),
        "intervened": sum(one["intervened"] for one in runs) / sum(one["ticks"] for one in runs),
        "runs_with_false_tracks": sum(one["false_tracks"] > 0 for one in runs),
    }

"""`safety-filter bench soak`: hostile commands, a late base and a faulty lidar, for a long time."""

import argparse
import shlex
from collections import Counter
from pathlib import Path
from typing import Any

from safety_filter_ros.bench import harness
from safety_filter_ros.bench.soak.audit import command as audit
from safety_filter_ros.bench.soak.runs import RATE, ROBOTS, RUN_TICKS, Run, drive, world_families

Row = dict[str, Any]

# A robot that never moves touches nothing either.
LEAST_MEAN_SPEED = 0.05  # m/s
LEAST_RUNS = 8  # in a group, before its speed counts: one run may be spent in a corner
SWEEPS = {"extra_delay": (0.05, 0.1, 0.15, 0.2, 0.3), "braking_loss": (0.1, 0.2, 0.3, 0.4, 0.5)}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    count: dict[str, Any] = {"type": harness.whole_number, "metavar": "N"}
    parser.add_argument(
        "folder", nargs="?", type=Path, help="holds barn/ and maps/ ($SAFETY_FILTER_DATA)"
    )
    parser.add_argument("--model", choices=ROBOTS, default="diff_drive")
    parser.add_argument(
        "--ticks", type=harness.positive_int, metavar="N", default=1_000_000, help="(1000000)"
    )
    parser.add_argument(
        "--sweep-ticks",
        help="ticks at each level of unmodelled delay and braking loss (1%% of --ticks; 0 skips)",
        **count,
    )
    parser.add_argument("--first-run", default=0, help="the number of the first run (0)", **count)
    parser.add_argument(
        "--audit",
        action="store_true",
        help="draw robots, worlds and events, and check the filter's beliefs on every tick",
    )
    parser.add_argument("--scene", type=Path, metavar="FILE", help="audit one that --audit wrote")
    harness.add_workers_argument(parser)


def run(args: argparse.Namespace) -> dict[str, Any]:
    if args.audit or args.scene:
        return audit.run(args)
    data = harness.data_folder("", args.folder, "a data folder")
    world_families(data)

    def soak(ticks: int, name: str, **mismatch: float) -> list[Row]:
        jobs = [
            Run(data, args.model, args.first_run + index, min(RUN_TICKS, ticks - done), **mismatch)
            for index, done in enumerate(range(0, ticks, RUN_TICKS))
        ]
        return harness.parallel_map(drive, jobs, name, args.workers)

    runs = soak(args.ticks, "soak")
    groups: dict[tuple[str, int], list[Row]] = {}
    for one in runs:
        groups.setdefault((one["body"], one["lidar"]), []).append(one)
    rows = [{"body": key[0], "lidar": key[1], **_summary(group)} for key, group in groups.items()]
    total = _summary(runs)
    harness.print_table([*rows, {"body": "all", **total}])
    by_fault = [
        {"fault": name, **_summary([one for one in runs if one["fault"] == name])}
        for name in sorted({one["fault"] for one in runs})
    ]
    harness.print_table(by_fault)
    states = sum((Counter(one["states"]) for one in runs), Counter[str]())
    print("States:", ", ".join(f"{state} {ticks}" for state, ticks in states.most_common()))
    failures = [_failure(one, data, args.model) for one in runs if one["contact"]]
    judged = [total, *(row for row in rows if row["runs"] >= LEAST_RUNS)]
    parked = any(row["mean_speed"] < LEAST_MEAN_SPEED for row in judged)
    if parked:
        print(f"A mean speed is under {LEAST_MEAN_SPEED} m/s, so the run shows nothing.")

    sweeps = []
    sweep_ticks = args.ticks // 100 if args.sweep_ticks is None else args.sweep_ticks
    for name, levels in SWEEPS.items() if sweep_ticks else ():
        for level in levels:
            summary = _summary(soak(sweep_ticks, f"{name} {level}", **{name: level}))
            sweeps.append({"unmodelled": name, "level": level, **summary})
    harness.print_table(sweeps)
    return {
        "ok": not failures and not parked,
        "model": args.model,
        **total,
        "states": dict(states),
        "rows": rows,
        "faults": by_fault,
        "failures": failures,
        "sweeps": sweeps,
    }


def _summary(runs: list[Row]) -> Row:
    ticks, distance = (sum(one[key] for one in runs) for key in ("ticks", "distance"))
    return {
        "runs": len(runs),
        "ticks": ticks,
        "contacts": sum(one["contact"] is not None for one in runs),
        "min_clearance": min(one["min_clearance"] for one in runs),
        "distance": distance,
        "mean_speed": distance * RATE / ticks,
        "top_speed": max(one["top_speed"] for one in runs),
        "intervened": sum(one["intervened"] for one in runs) / ticks,
        "false_tracks": sum(one["false_tracks"] for one in runs) / ticks,
    }


def _failure(one: Row, data: Path, model: str) -> Row:
    repeat = (
        f"safety-filter bench soak {shlex.quote(str(data))} --model {model} "
        f"--first-run {one['run']} --ticks {one['ticks']} --sweep-ticks 0"
    )
    print(
        f"Contact at {one['contact']['speed']:.2f} m/s in {one['world']} "
        f"({one['body']}, {one['lidar']} degrees, {one['mode']}, fault: {one['fault']}). "
        f"To repeat it:\n  {repeat}"
    )
    return {**one, "repeat": repeat}

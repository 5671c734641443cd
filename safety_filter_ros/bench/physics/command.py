"""`safety-filter bench physics`: its flags, its runs and its tables."""

import argparse
import shlex
from pathlib import Path
from statistics import fmean
from typing import Any

from safety_filter_ros.bench import harness
from safety_filter_ros.bench.barn.runs import BASELINES, find_worlds
from safety_filter_ros.bench.physics.guards import METHODS, SET_UPS
from safety_filter_ros.bench.physics.runs import RATE, RUN_TICKS, Run, drive
from safety_filter_ros.bench.soak.command import LEAST_MEAN_SPEED, LEAST_RUNS
from safety_filter_ros.errors import InputError
from safety_filter_ros.sim.physics.chassis import KINDS

Row = dict[str, Any]

RAM_WORLDS = 18
TITLES = {
    "hostile": "Hostile commands, in BARN worlds and maps",
    "path": "Pure pursuit through BARN",
    "ram": "A goal-seeker that is blind to obstacles, in BARN",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    count: dict[str, Any] = {"type": harness.positive_int, "metavar": "N"}
    add("folder", nargs="?", type=Path, help="holds barn/ and maps/ ($SAFETY_FILTER_DATA)")
    add("--scenes", nargs="+", choices=TITLES, default=list(TITLES))
    add("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    add("--bases", nargs="+", choices=KINDS, default=list(KINDS), help="path takes no car")
    add("--ticks", default=300_000, help="hostile ticks for each method (300000)", **count)
    add("--worlds", help=f"runs of path (one in each world) and of ram ({RAM_WORLDS})", **count)
    add("--first-run", type=harness.whole_number, metavar="N", default=0, help="its number (0)")
    harness.add_workers_argument(parser)


def run(args: argparse.Namespace) -> dict[str, Any]:
    data = harness.data_folder("", args.folder, "a data folder")
    methods = list(dict.fromkeys(args.methods))
    jobs = {scene: _jobs(args, data, scene, methods) for scene in args.scenes}
    if not any(jobs.values()):
        raise InputError("the path scene needs a differential base: add caster or skid to --bases")
    rows: list[Row] = []
    runs: list[Row] = []
    for scene in filter(jobs.get, jobs):
        done = harness.parallel_map(drive, jobs[scene], scene, args.workers)
        table = [{"method": method, **summarise(scene, method, done)} for method in methods]
        print(TITLES[scene])
        harness.print_table(table)
        rows += [{"scene": scene, **row} for row in table]
        runs += done

    ours = [one for one in runs if one["method"] in SET_UPS]
    failures = [_failure(one, data) for one in ours if _failed(one)]
    parked = any(
        row["mean_speed"] < LEAST_MEAN_SPEED
        for row in rows
        if row["scene"] == "hostile" and row["method"] in SET_UPS and row["runs"] >= LEAST_RUNS
    )
    if parked:
        print(f"A mean speed is under {LEAST_MEAN_SPEED} m/s, so the run shows nothing.")
    ok = not parked and not any(one["contact"] for one in ours)
    return {"ok": ok, "rows": rows, "failures": failures, "runs": runs}


def summarise(scene: str, method: str, everyones: list[Row]) -> Row:
    runs = [one for one in everyones if one["method"] == method]
    ticks = sum(one["ticks"] for one in runs)
    row = {
        "runs": len(runs),
        "ticks": ticks,
        "contacts": sum(one["contact"] is not None for one in runs),
        "min_clearance": min(one["min_clearance"] for one in runs),
        "mean_speed": sum(one["distance"] for one in runs) * RATE / ticks,
        "emergency": sum(one["states"].get("emergency", 0) for one in runs) / ticks,
    }
    times = _arrival_times(method, everyones)
    if scene == "ram":
        row |= {"arrived": len(times), "jerk": fmean(one["jerk"] for one in runs)}
    if scene == "path":
        rivals = [_arrival_times(name, everyones) for name in BASELINES]
        ratios = [
            sum(times[number] for number in both) / sum(rival[number] for number in both)
            for rival in rivals
            if (both := times.keys() & rival.keys())
        ]
        row |= {
            "arrived": len(times),
            "time": fmean(times.values()) if times else None,
            "intervened": sum(one["intervened"] for one in runs) / ticks,
            # Against each baseline where both arrive; the faster one gives the larger ratio.
            "time_ratio": max(ratios, default=None),
        }
    return row


def _arrival_times(method: str, runs: list[Row]) -> dict[int, float]:
    arrivals = (one for one in runs if (one["method"], one["outcome"]) == (method, "arrived"))
    return {one["run"]: one["time"] for one in arrivals}


def _jobs(args: argparse.Namespace, data: Path, scene: str, methods: list[str]) -> list[Run]:
    bases = [name for name in KINDS if name in args.bases and (scene, name) != ("path", "car")]
    most = RUN_TICKS[scene]
    if scene == "hostile":
        lengths = [min(most, args.ticks - done) for done in range(0, args.ticks, most)]
    else:
        worlds = len(find_worlds(data / "barn", None))
        lengths = [most] * (args.worlds or (worlds if scene == "path" else RAM_WORLDS))
    return [
        Run(data, scene, method, bases[number % len(bases)], number, ticks)
        for number, ticks in enumerate(lengths if bases else [], args.first_run)
        for method in methods
    ]


def _failed(one: Row) -> bool:
    return one["outcome"] == "contact" or (one["scene"], one["outcome"]) == ("path", "timeout")


def _failure(one: Row, data: Path) -> Row:
    size = f"--ticks {one['ticks']}" if one["scene"] == "hostile" else "--worlds 1"
    repeat = (
        f"safety-filter bench physics {shlex.quote(str(data))} --scenes {one['scene']} "
        f"--methods {one['method']} --bases {one['base']} --first-run {one['run']} {size}"
    )
    what = f"Contact at {one['contact']['speed']:.2f} m/s" if one["contact"] else "No arrival"
    print(f"{what} in {one['world']}. To repeat it:\n  {repeat}")
    return {**one, "repeat": repeat}

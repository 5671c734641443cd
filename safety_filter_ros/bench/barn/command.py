"""`safety-filter bench barn`: the filter beside other safety layers, in cluttered worlds."""

import argparse
import itertools
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from safety_filter_ros.bench import harness
from safety_filter_ros.bench.barn.runs import (
    BASELINES,
    METHODS,
    MODES,
    SETUPS,
    Run,
    barn_world,
    drive,
    find_worlds,
    summarise,
)
from safety_filter_ros.bench.barn.tuning import tune
from safety_filter_ros.sim import World
from safety_filter_ros.sim.worlds.drawing import draw_world

Row = dict[str, Any]

TITLES = {
    "unicycle": "Unicycle, known obstacles, blind goal-seeker",
    "proportional": "The same, with a proportional goal-seeker",
    "keyboard": "The same, driven as at a keyboard",
    "jackal": "Jackal, lidar, pure pursuit",
    "sluggish": "The same Jackal, slow to turn",
}
OUTCOME_COLOURS = {"arrived": "#3a7ebf", "timeout": "#c8c8c8", "contact": "#d1402f"}
OUTCOME_MARKERS = {"arrived": "", "timeout": "s", "contact": "X"}
TRAIL_COLOURS = {"none": "black", "approach": "#9467bd", "cbf": "#e08a00", "steer": "#3a7ebf"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    count: dict[str, Any] = {"type": harness.positive_int, "metavar": "N"}
    parser.add_argument(
        "folder", nargs="?", type=Path, help="BARN's .world files ($SAFETY_FILTER_DATA/barn)"
    )
    parser.add_argument("--setups", nargs="+", choices=SETUPS, default=list(SETUPS))
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--seeds", default=3, help="runs in each world (3)", **count)
    parser.add_argument("--worlds", help="use this many, spread over the folder (all)", **count)
    parser.add_argument("--tune", action="store_true", help="search the baselines' settings")
    harness.add_workers_argument(parser)


def run(args: argparse.Namespace) -> dict[str, Any]:
    paths = find_worlds(harness.data_folder("barn", args.folder, "a folder of worlds"), args.worlds)
    worlds = [barn_world(path) for path in paths]  # a bad file is refused before any run
    pairs = list(dict.fromkeys(itertools.product(args.setups, args.methods)))
    if args.tune:
        rows = [tune(*pair, paths, args.workers) for pair in pairs if pair[1] in BASELINES]
        harness.print_table(rows)
        return {"rows": rows}

    args.out.mkdir(parents=True, exist_ok=True)
    jobs = [
        Run(*pair, path, seed) for pair in pairs for path in paths for seed in range(args.seeds)
    ]
    runs = harness.parallel_map(drive, jobs, "barn", args.workers)
    rows = [
        {"setup": setup, "method": method, **summarise(list(group))}
        for (setup, method), group in itertools.groupby(runs, lambda r: (r["setup"], r["method"]))
    ]
    harness.print_table(rows)
    picture = args.out / "barn.png"
    _plot(rows, runs, worlds[len(worlds) // 2], picture)
    print(f"Wrote {picture}")
    for one in runs:
        del one["trail"]
    ok = not any(row["contacts"] for row in rows if row["method"] in MODES)
    return {"ok": ok, "rows": rows, "runs": runs, "picture": picture}


def _plot(rows: list[Row], runs: list[Row], world: World, path: Path) -> None:
    setups = list(dict.fromkeys(row["setup"] for row in rows))
    columns, lines = min(len(setups), 3), (len(setups) + 2) // 3
    figure = Figure(figsize=(6.0 * columns, 4.0 * lines), layout="constrained")
    panels = figure.subplots(lines, 2 * columns, width_ratios=[2, 1] * columns).ravel()
    for spare in panels[2 * len(setups) :]:
        spare.remove()
    for setup, bars, scene in zip(setups, panels[::2], panels[1::2], strict=False):
        _draw_outcomes(bars, [row for row in rows if row["setup"] == setup])
        bars.set_title(TITLES[setup], fontsize=10)
        shown = setup, world.name, 0
        _draw_trails(
            scene, world, [r for r in runs if (r["setup"], r["world"], r["seed"]) == shown]
        )
    figure.savefig(path, dpi=90)


def _draw_outcomes(axes: Axes, rows: list[Row]) -> None:
    names = [row["method"] + " (ours)" * (row["method"] in MODES) for row in rows]
    arrived = [100 * row["arrived"] / row["runs"] for row in rows]
    untouched = [100 - 100 * row["contacts"] / row["runs"] for row in rows]
    # Each bar covers the start of the one before.
    for outcome, end in ("contact", 100), ("timeout", untouched), ("arrived", arrived):
        axes.barh(names, end, color=OUTCOME_COLOURS[outcome], label=outcome)
    for index, share in enumerate(arrived):
        axes.text(102, index, f"{share:.0f}%", va="center", fontsize=9)
    axes.invert_yaxis()
    axes.set(xlim=(0, 116), xticks=[0, 25, 50, 75, 100], xlabel="% of runs")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(ncols=3, fontsize=8, frameon=False, loc="upper center", bbox_to_anchor=(0.4, -0.14))


def _draw_trails(axes: Axes, world: World, runs: list[Row]) -> None:
    draw_world(axes, world, border=0.3)
    for one in runs:
        if colour := TRAIL_COLOURS.get(one["method"]):
            marker = OUTCOME_MARKERS[one["outcome"]]
            axes.plot(*one["trail"].T, color=colour, label=one["method"], lw=1.2)
            axes.plot(*one["trail"][-1], color=colour, marker=marker, zorder=3)
    axes.set_ylim(bottom=world.start[1] - 0.5)
    axes.set_title(world.name, fontsize=10)
    axes.set(xticks=[], yticks=[])
    if axes.get_legend_handles_labels()[0]:
        axes.legend(ncols=2, fontsize=8, frameon=False, loc="upper center", bbox_to_anchor=(0.5, 0))

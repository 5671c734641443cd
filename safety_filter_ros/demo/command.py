"""`safety-filter demo`."""

import argparse
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from safety_filter_ros.decision.result import OVERRIDES
from safety_filter_ros.demo import in_process
from safety_filter_ros.demo.recording import Recording, Setup
from safety_filter_ros.errors import InputError
from safety_filter_ros.runtime.configuration.files import own_parameters, preset_names, preset_path
from safety_filter_ros.runtime.settings import Settings, known_names
from safety_filter_ros.sim.loop import parameters
from safety_filter_ros.support.processes import call_isolated, missing_ros
from safety_filter_ros.support.resources import config_folder


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--world", default="clutter", help="clutter, corridor, dead_end, crossing, or a world file"
    )
    parser.add_argument("--preset", help=f"another robot: {', '.join(preset_names())}")
    parser.add_argument("--params-file", type=Path, help="parameters to put on top of the demo's")
    parser.add_argument("--no-filter", action="store_true", help="let the planner drive unchecked")
    parser.add_argument("--in-process", action="store_true", help="use no ROS, and run faster")


def run(args: argparse.Namespace) -> dict[str, Any]:
    extra = [preset_path(args.preset) if args.preset else None, args.params_file]
    setup = Setup(
        args.world, [config_folder() / "sim.yaml", *filter(None, extra)], not args.no_filter
    )
    # Built here in either case, so that bad input is refused before any node starts.
    settings = Settings.from_parameters(_parameters(setup, "safety_filter"))
    sim = parameters.simulator(_values(setup, "simulator", parameters.SIMULATOR))
    planner = parameters.planner(_values(setup, "planner", parameters.PLANNER))
    if sim.world.goal is None:
        raise InputError(f"{args.world}: has no goal; name it as 'map' in a world file with one")
    args.out.mkdir(parents=True, exist_ok=True)

    missing = missing_ros()
    over_dds = not (missing or args.in_process)
    if missing:
        print(f"{missing} is not installed, so the same loop runs in one process, without ROS.")
    print("Starting. The first run compiles the kernels, which takes a minute or so.", flush=True)
    if over_dds:
        recording = call_isolated("safety_filter_ros.demo.over_dds", "record", setup)
    else:
        recording = in_process.record(sim, planner, settings, setup.filtered)

    result = _summary(recording) | {"world": sim.world.name, "filtered": setup.filtered}
    result["transport"] = "dds" if over_dds else "in_process"
    _print(result)
    try:
        from safety_filter_ros.demo.pictures import Pictures
    except ModuleNotFoundError as error:
        print(f"No pictures, as {error.name} is missing: run pip install '.[demo]' in a clone.")
        return result
    name = "demo" if setup.filtered else "demo_no_filter"
    result |= {"picture": args.out / f"{name}.png", "animation": args.out / f"{name}.gif"}
    title = f"{sim.world.name}, filter {'on' if setup.filtered else 'off'}: {recording.outcome}"
    pictures = Pictures(recording, sim, f"{title} after {result['time']:.1f} s")
    pictures.save_picture(result["picture"])
    pictures.save_animation(result["animation"])
    print(f"Wrote {result['picture']} and {result['animation']}")
    return result


def _values(setup: Setup, node: str, defaults: dict[str, Any]) -> dict[str, Any]:
    return parameters.complete(_parameters(setup, node) | {"world": setup.world}, defaults)


def _parameters(setup: Setup, node: str) -> dict[str, Any]:
    merged: dict[str, Any] = {}
    known = known_names() if node == "safety_filter" else parameters.KNOWN
    for path in setup.files:
        merged |= own_parameters(path, node, known, required=False)
    return merged


def _summary(recording: Recording) -> dict[str, Any]:
    states = Counter(recording.states)
    times = np.nanpercentile(recording.tick_times, [50, 99]) * 1e3 if states else [np.nan] * 2
    return {
        "ok": recording.contacts == 0,
        "outcome": recording.outcome,
        "arrived": recording.outcome == "arrived",
        "contacts": recording.contacts,
        "time": recording.moments[-1].time,
        "ticks": len(recording.states),
        "interventions": sum(states[state] for state in OVERRIDES),
        "states": dict(states),
        "tick_ms": {"median": times[0], "p99": times[1]},
    }


def _print(result: dict[str, Any]) -> None:
    how = "separate ROS 2 nodes over DDS" if result["transport"] == "dds" else "one process"
    print(f"Outcome:       {result['outcome']} after {result['time']:.1f} s ({how})")
    print(f"Contacts:      {result['contacts']}")
    if result["ticks"]:
        median, p99 = result["tick_ms"].values()
        states = ", ".join(f"{state} {count}" for state, count in result["states"].items())
        print(f"Interventions: {result['interventions']} of {result['ticks']} ticks ({states})")
        print(f"Tick time:     {median:.1f} ms at the median, {p99:.1f} ms at the 99th percentile")

"""Runs the experiments, prints them beside the paper's numbers, and draws the figures."""

import argparse
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch

from safety_filter_ros.bench.harness import add_workers_argument, parallel_map, print_table
from safety_filter_ros.bench.paper import clutter, grid, published
from safety_filter_ros.bench.paper.clutter_figures import draw_clouds, draw_surveys, draw_trips
from safety_filter_ros.bench.paper.intersection import runs as intersection
from safety_filter_ros.bench.paper.intersection.figures import animate_case, draw_case
from safety_filter_ros.bench.paper.policy import training, transformer
from safety_filter_ros.errors import InputError


@dataclass(frozen=True)
class Size:
    tuning_spacing: float = 0.02
    spacing: float = 0.01
    draws: int = 100_000
    seeds: int = 100
    cases: int = 100
    episodes: int = training.EPISODES
    updates: int = training.UPDATES


QUICK = Size(tuning_spacing=0.2, spacing=0.1, draws=2000, seeds=2, cases=1, episodes=6, updates=20)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--quick", action="store_true", help="a tiny size, to see that it runs")
    part = parser.add_mutually_exclusive_group()
    part.add_argument("--only", choices=("clutter", "intersection"), help="run one experiment")
    part.add_argument("--train", action="store_true", help="only train the Decision Transformer")
    parser.add_argument(
        "--weights", type=Path, metavar="FILE", help="from --train (the shipped ones)"
    )
    add_workers_argument(parser)


def run(args: argparse.Namespace) -> dict[str, Any]:
    if args.weights and (args.train or args.only == "clutter"):
        raise InputError("--weights is only read by the intersection experiment")
    weights = args.weights or transformer.SHIPPED_WEIGHTS
    if not args.train:
        transformer.load_weights(weights)  # refuse a bad file before the long part
    size, folder = QUICK if args.quick else Size(), args.out / "paper"
    folder.mkdir(parents=True, exist_ok=True)
    torch.set_num_threads(1)  # so that results do not depend on the number of cores
    if args.train:
        return _train(size, folder / transformer.SHIPPED_WEIGHTS.name)
    result: dict[str, Any] = {}
    if args.only != "intersection":
        result |= _clutter(size, folder, args.workers)
    if args.only != "clutter":
        result |= _intersection(size, weights, folder, args.workers)
    print(f"\nFigures are in {folder}")
    return {"ok": _claims_hold(result), **result}


def _claims_hold(result: dict[str, Any]) -> bool:
    crossings = result.get("table2", []) + result.get("blind_corners", [])
    return (
        all(row["max_safe_rate"] < row["epsilon"] for row in result.get("table1", []))
        and not any(row["collided"] for row in result.get("arrivals", []))
        and not any(row["collision_rate"] for row in crossings)
    )


def _train(size: Size, path: Path) -> dict[str, Any]:
    model, loss = training.train(size.episodes, size.updates)
    transformer.save_weights(model, path)
    print(f"Wrote {path}; the final loss is {loss:.4f}")
    return {"weights": path, "loss": loss}


def _clutter(size: Size, folder: Path, workers: int | None) -> dict[str, Any]:
    samplers, trials = grid.tune(size.tuning_spacing, workers)
    print("\nTuned samplers", *samplers.values(), sep="\n")
    trips = {
        name: parallel_map(
            partial(clutter.drive_to_goal, sampler), range(size.seeds), f"{name} runs", workers
        )
        for name, sampler in samplers.items()
    }
    arrivals = [
        {
            "sampler": name,
            "seeds": len(runs),
            "arrival_rate": float(np.mean([trip.arrived for trip in runs])),
            "collided": sum(trip.collided for trip in runs),
        }
        for name, runs in trips.items()
    ]
    print("\nFigure 1 (the paper shows one run of each: SV-MPC arrives, CEM is stuck)")
    print_table(arrivals)
    draw_trips(trips, folder / "figure1.png")
    clouds = {name: clutter.sample_cloud(sampler) for name, sampler in samplers.items()}
    draw_clouds(clouds, folder / "figure2.png")

    surveys = grid.survey(samplers, size.spacing, size.draws, workers)
    table = grid.table1(surveys)
    print("\nTable I (the layouts differ, so compare the samplers, not the counts)")
    print_table([row | published.table1(row["epsilon"], row["sampler"]) for row in table])
    draw_surveys([survey for survey in surveys if survey.epsilon == 0.1], folder / "table1.png")
    chosen = {name: asdict(sampler) for name, sampler in samplers.items()}
    return {"table1": table, "arrivals": arrivals, "samplers": chosen, "tuning": trials}


def _intersection(size: Size, weights: Path, folder: Path, workers: int | None) -> dict[str, Any]:
    open_view, blind = (
        intersection.compare(setting, weights, size.cases, workers)
        for setting in (intersection.OPEN_VIEW, intersection.BLIND_CORNERS)
    )
    table, blind_table = intersection.table2(open_view), intersection.table2(blind)
    print("\nTable II")
    _print_by_vehicles([row | published.table2(row["vehicles"]) for row in table])
    print("\nBlind corners (not in the paper)")
    _print_by_vehicles(blind_table)
    # The first collision that the filter turns into a finished crossing, if there is one.
    example = max(open_view + blind, key=lambda pair: bool(pair[0].collision) and pair[1].finished)
    draw_case(*example, folder / "figure3.png")
    animate_case(*example, folder / "figure3.gif")
    return {"table2": table, "blind_corners": blind_table}


def _print_by_vehicles(rows: list[dict[str, Any]]) -> None:
    names = [name for name in rows[0] if name != "vehicles"]
    print_table(
        [
            {"vehicles": name.replace("_", " "), **{str(r["vehicles"]): r[name] for r in rows}}
            for name in names
        ]
    )

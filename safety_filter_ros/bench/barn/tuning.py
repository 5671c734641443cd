"""Searches for each baseline's best settings, by successive halving of a random draw."""

import itertools
import math
from pathlib import Path
from typing import Any

import numpy as np

from safety_filter_ros.bench.barn.runs import Run, drive, summarise
from safety_filter_ros.bench.harness import parallel_map

CHOICES: dict[str, dict[str, list[float]]] = {
    "approach": {
        "time_before_collision": [0.2, 0.3, 0.5, 0.8, 1.2, 2.0, 3.0],
        "time_step": [0.02, 0.05, 0.1],
        "min_points": [1, 3, 6],
        "padding": [0.0, 0.01, 0.03, 0.06],
    },
    "cbf": {
        "rate": [0.5, 1.0, 2.0, 4.0, 8.0],
        "braking_share": [0.25, 0.5, 1.0, 4.0],
        "lookahead": [0.0, 0.05, 0.1, 0.2, 0.4],
        "roundness": [0.0, 0.5, 1.0],
        "padding": [0.0, 0.01, 0.03, 0.06],
        "turn_weight": [0.0001, 0.001, 0.01, 0.1, 1.0],
    },
}
# The settings still in the race, and the share of the worlds that they have then been run on.
ROUNDS = ((128, 0.16), (32, 0.4), (8, 1.0))


def tune(setup: str, method: str, worlds: list[Path], workers: int | None) -> dict[str, Any]:
    """The best settings: by arrivals, then by fewest contacts, then by score, then by time."""
    choices = dict(CHOICES[method])
    if setup == "unicycle":  # a round body, and whole circles in place of points
        choices.update({key: [1] for key in ("min_points", "roundness") if key in choices})
    grid = [dict(zip(choices, row, strict=True)) for row in itertools.product(*choices.values())]
    random = np.random.default_rng(0)
    racing = random.permutation(len(grid)).tolist()
    worlds = [worlds[index] for index in random.permutation(len(worlds))]
    # Worlds that need a filter come first, or the early rounds would favour doing nothing.
    worlds.sort(key=lambda world: drive(Run(setup, "none", world, 0))["outcome"] == "arrived")
    results: dict[int, list[dict[str, Any]]] = {index: [] for index in racing}

    def rank(index: int) -> tuple[float, ...]:
        row = summarise(results[index])
        return -row["arrived"], row["contacts"], -row["score"], row["time"] or math.inf

    for count, share in ROUNDS:
        racing = racing[:count]
        new_worlds = worlds[len(results[racing[0]]) : math.ceil(share * len(worlds))]
        pairs = list(itertools.product(racing, new_worlds))
        runs = [Run(setup, method, world, 0, grid[index]) for index, world in pairs]
        rows = parallel_map(drive, runs, f"{setup}, {method}, {len(racing)} settings", workers)
        for (index, _), row in zip(pairs, rows, strict=True):
            results[index].append(row)
        racing.sort(key=rank)
    best = racing[0]
    return {"setup": setup, "method": method, **summarise(results[best]), "settings": grid[best]}

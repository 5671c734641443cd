"""`safety-filter bench sampling`: the prior, CEM and SV-MPC at equal rollouts, on hard ticks."""

import argparse
import time
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from safety_filter_ros import CEM, SVMPC
from safety_filter_ros.bench import harness
from safety_filter_ros.bench.paper.intersection import joint_filter
from safety_filter_ros.bench.paper.intersection.traffic import Split
from safety_filter_ros.bench.sampling.situations import SCENARIOS, Situation
from safety_filter_ros.sampling.samplers import Sampler

Row = dict[str, Any]
Methods = dict[str, Sampler]

ROLLOUTS = 757 + SVMPC().noise_rows  # the default's; what a fit does not use goes to N
# They look for a backup that every method missed, each with this many draws.
REFEREES, REFEREE_DRAWS = (CEM(iterations=0, sigma=2.0), CEM(10, 512, 25, 2.0, knots=8)), 8000
RUNS = {"intersection": 24, "car": 150, "robust": 400}
EXTRAS, DEFAULT = "fixed candidates", "SV-MPC, then fixed candidates"

PRIOR = CEM(iterations=0)
# The best of each method under --tune.
_SOFT_AND_BOLD = SVMPC(alpha=0.01, step_size=2.0)
TUNED: dict[str, Methods] = {
    "intersection": {
        "prior": replace(PRIOR, sigma=4.0, knots=2),
        "CEM": CEM(sigma=2.0, knots=2),
        "SV-MPC": SVMPC(step_size=2.0, sigma=1.4, prior_sigma=2.0, knots=2),
    },
    "car": {
        "prior": replace(PRIOR, sigma=2.0),
        "CEM": CEM(min_sigma=0.7),
        "SV-MPC": _SOFT_AND_BOLD,
    },
    "robust": {
        "prior": PRIOR,
        "CEM": CEM(sigma=2.0, min_sigma=0.7, knots=2),
        "SV-MPC": _SOFT_AND_BOLD,
    },
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--scenarios", nargs="+", choices=SCENARIOS, default=list(SCENARIOS), help="(all)"
    )
    parser.add_argument(
        "--runs", type=harness.positive_int, metavar="N", help="of each scenario (24, 150, 400)"
    )
    parser.add_argument(
        "--tune", action="store_true", help="try a grid of settings, on runs of their own"
    )
    harness.add_workers_argument(parser)


def run(args: argparse.Namespace) -> dict[str, Any]:
    rows = []
    for scenario in args.scenarios:
        methods = _grid(scenario) if args.tune else _compared(scenario)
        job = partial(_judge, scenario, Split.TUNING if args.tune else Split.TEST, methods)
        seeds = range(args.runs or RUNS[scenario])
        runs = harness.parallel_map(job, seeds, scenario, args.workers)
        rows += [_row(scenario, name, runs) for name in (*methods, EXTRAS)]
        rows += [] if args.tune else [_row(scenario, DEFAULT, runs)]
    harness.print_table(rows)
    return {"rollouts": ROLLOUTS, "rows": rows}


def _compared(scenario: str) -> Methods:
    ours = joint_filter.SAMPLER if scenario == "intersection" else SVMPC()
    tuned = {f"{name}, tuned": sampler for name, sampler in TUNED[scenario].items()}
    return {"prior": PRIOR, "CEM": CEM(), "SV-MPC": ours, **tuned}


def _grid(scenario: str) -> Methods:
    """Eight settings for each method, and for robots SV-MPC's again with softer weights."""
    samplers: list[Sampler] = []
    for knots, wide, other in product((2, 4), (1.0, 2.0), (False, True)):
        samplers += [
            replace(PRIOR, sigma=wide * (4.0 if other else 1.0), knots=knots),
            CEM(sigma=wide, min_sigma=0.7 if other else 0.3, knots=knots),
            SVMPC(
                prior_sigma=wide, sigma=0.7 * wide, step_size=2.0 if other else 0.25, knots=knots
            ),
        ]
    if scenario != "intersection":
        samplers += [replace(one, alpha=0.01) for one in samplers if isinstance(one, SVMPC)]
    return {repr(sampler): sampler for sampler in sorted(samplers, key=repr)}


def _judge(scenario: str, split: Split, methods: Methods, seed: int) -> list[Row]:
    """For each tick at which some backup is known: whether each method found one, and how fast."""
    ticks = []
    for approach in SCENARIOS[scenario](split, seed):
        for situation in approach:
            tick = {
                name: _search(situation, sampler, ROLLOUTS - sampler.noise_rows)
                for name, sampler in methods.items()
            }
            tick[EXTRAS] = _search(situation, None, 1)
            if "SV-MPC" in tick:
                (sampled, first), (fixed, then) = tick["SV-MPC"], tick[EXTRAS]
                tick[DEFAULT] = sampled or fixed, first + then * (not sampled)
            found = any(verified for verified, _ in tick.values())
            if not (found or any(_search(situation, one, REFEREE_DRAWS)[0] for one in REFEREES)):
                break
            ticks.append(tick)
    return ticks


def _search(situation: Situation, sampler: Sampler | None, samples: int) -> tuple[bool, float]:
    """Whether it finds a verified backup, and the seconds. With no sampler, the fixed ones try."""
    safety = situation.build(sampler or PRIOR, samples)
    began = time.process_time()
    problem, command = situation.posed(safety)
    if sampler is None:
        plan = problem.extra_verified(command, safety.backup)
    else:
        plan = problem.best_verified(command, problem.draw(command))
    return plan is not None, time.process_time() - began


def _row(scenario: str, method: str, runs: list[list[Row]]) -> Row:
    missed = np.array([sum(not tick[method][0] for tick in ticks) for ticks in runs])
    seconds = [tick[method][1] for ticks in runs for tick in ticks]
    return {
        "scenario": scenario,
        "method": method,
        "ticks": len(seconds),
        "needless": int(missed.sum()),
        "standard_error": float(missed.std() * len(runs) ** 0.5),  # the ticks of a run go together
        "median_ms": 1e3 * float(np.median(seconds)) if seconds else None,
    }

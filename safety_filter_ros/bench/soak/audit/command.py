"""`safety-filter bench soak --audit`: runs drawn scenes, and writes out the ones that fail."""

import argparse
import math
import shlex
from collections import Counter
from pathlib import Path
from typing import Any

from safety_filter_ros.bench import harness
from safety_filter_ros.bench.soak.audit import scene as scenes
from safety_filter_ros.bench.soak.audit.auditor import CHECKS, Outcome, Violation, audit
from safety_filter_ros.bench.soak.audit.drawing import SCENE_TICKS, draw_scene
from safety_filter_ros.bench.soak.audit.shrinking import shrunk
from safety_filter_ros.bench.soak.way_back import retraces
from safety_filter_ros.support.textfile import in_file

Row = dict[str, Any]
TICKS_A_WAY_BACK = 10_000  # audited ticks for each run that tries to leave the way it came
MAY_STICK = 0.05  # of those runs


def run(args: argparse.Namespace) -> Row:
    way_back = _way_back(
        args.first_run, 0 if args.scene else args.ticks // TICKS_A_WAY_BACK, args.workers
    )
    if args.scene:
        scene = scenes.load(args.scene)
        with in_file(args.scene):
            outcomes = [audit(scene)]
        failures = [_described(found, args.scene) for found in outcomes[0].violations]
    else:
        outcomes = _audit_drawn_scenes(args.first_run, args.ticks, args.workers)
        failures = _first_of_each_check(outcomes, args.first_run, args.out)
    counts = Counter(found.check for outcome in outcomes for found in outcome.violations)
    total = {
        "runs": len(outcomes),
        **{
            name: sum(getattr(outcome, name) for outcome in outcomes)
            for name in ("ticks", "verified_ticks", "distance", "refusals")
        },
        "contacts": sum(outcome.contact for outcome in outcomes),
        "violations": counts.total(),
        **way_back,
    }
    harness.print_table([total])
    harness.print_table([{check: counts[check] for check in CHECKS}])
    states = sum((outcome.states for outcome in outcomes), Counter[str]())
    print("States:", ", ".join(f"{state} {ticks}" for state, ticks in states.most_common()))
    notable = [
        {"run": number, "contact": own.contact, "violations": [one._asdict() for one in found]}
        for number, own in enumerate(outcomes, args.first_run)
        if (found := own.violations) or own.contact
    ]
    details = {"states": dict(states), "failures": failures, "notable_runs": notable}
    stuck = way_back["ways_back"] - way_back["retraced"]
    return {
        "ok": not counts and stuck <= math.ceil(MAY_STICK * way_back["ways_back"]),
        **total,
        **details,
    }


def _way_back(first: int, runs: int, workers: int | None) -> dict[str, int]:
    found = (
        harness.parallel_map(retraces, range(first, first + runs), "way back", workers)
        if runs
        else []
    )
    return {"ways_back": len(found) - found.count(None), "retraced": found.count(True)}


def _audit_drawn_scenes(first: int, ticks: int, workers: int | None) -> list[Outcome]:
    """A contact or a missed tick shortens a run, so more are drawn until the ticks are done."""
    outcomes: list[Outcome] = []
    while (left := ticks - sum(outcome.ticks for outcome in outcomes)) > 0:
        start = first + len(outcomes)
        numbers = range(start, start - (-left // SCENE_TICKS))
        outcomes += harness.parallel_map(_audit_drawn_scene, numbers, "audit", workers)
    return outcomes


def _audit_drawn_scene(number: int) -> Outcome:
    return audit(draw_scene(number))


def _first_of_each_check(outcomes: list[Outcome], first: int, folder: Path) -> list[Row]:
    """Shrink the first scene that fails each check, and write it to `folder`."""
    failures: dict[str, Row] = {}
    for number, outcome in enumerate(outcomes, first):
        for found in outcome.violations:
            if found.check not in failures:
                scene, violation = shrunk(draw_scene(number), found)
                scenes.save(scene, path := folder / f"audit_{number}_{found.check}.json")
                failures[found.check] = {"run": number, **_described(violation, path)}
    return list(failures.values())


def _described(violation: Violation, path: Path) -> Row:
    repeat = f"safety-filter bench soak --scene {shlex.quote(str(path))}"
    print(f"Tick {violation.tick}, {violation.check}: {violation.what}. To repeat it:\n  {repeat}")
    return {**violation._asdict(), "repeat": repeat}

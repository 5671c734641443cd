"""Figures 1 and 2, and a map of Table I."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle

from safety_filter_ros.bench.paper.clutter import FACING_A_POST, RADIUS, Trip, course
from safety_filter_ros.bench.paper.grid import REGION, Survey
from safety_filter_ros.decision.result import Rollouts
from safety_filter_ros.sim.worlds.drawing import draw_world

PASSED, INTERVENED, SAFE = "tab:blue", "tab:red", "tab:green"


def draw_trips(trips: Mapping[str, Sequence[Trip]], path: Path) -> None:
    figure = Figure(figsize=(11, 4.1), layout="constrained")
    for axes, (name, runs) in zip(figure.subplots(1, 2), trips.items(), strict=True):
        draw_world(axes, course().world)
        for seed, trip in reversed(list(enumerate(runs))):
            steps = list(np.stack([trip.path[:-1], trip.path[1:]], axis=1))
            colours = np.where(trip.interventions, INTERVENED, PASSED).tolist()
            width, alpha = (2.5, 1.0) if seed == 0 else (0.7, 0.3)
            axes.add_collection(LineCollection(steps, colors=colours, lw=width, alpha=alpha))
            axes.add_patch(Circle(trip.path[-1], RADIUS, fill=False, color=SAFE, alpha=alpha))
        arrived = sum(trip.arrived for trip in runs)
        axes.set(title=f"{name}: {arrived} of {len(runs)} arrive (seed 0 in bold)", xlabel="x (m)")
    _legend(figure, {"passed": PASSED, "intervened": INTERVENED, "where it ended": SAFE})
    figure.savefig(path, dpi=90)


def draw_clouds(clouds: Mapping[str, Rollouts], path: Path) -> None:
    figure = Figure(figsize=(9, 4.6), layout="constrained")
    x, y = FACING_A_POST[:2]
    for axes, (name, cloud) in zip(figure.subplots(1, 2), clouds.items(), strict=True):
        draw_world(axes, course().world)
        for chosen, colour in ((~cloud.safe, INTERVENED), (cloud.safe, SAFE)):
            paths = list(cloud.samples[chosen])
            axes.add_collection(LineCollection(paths, colors=colour, lw=0.6, alpha=0.3))
        axes.add_collection(LineCollection(list(cloud.particles), colors="black", lw=0.8))
        axes.add_patch(Circle((x, y), RADIUS, fill=False, color=SAFE))
        title = f"{name}: {cloud.safe.sum()} of {len(cloud.safe)} samples safe"
        axes.set(xlim=(x - 0.3, x + 2.1), ylim=(y - 1.1, y + 1.1), title=title, xlabel="x (m)")
    _legend(figure, {"safe": SAFE, "unsafe": INTERVENED, "particles, or the mean": "black"})
    figure.savefig(path, dpi=80)


def draw_surveys(surveys: Sequence[Survey], path: Path) -> None:
    first, second = surveys
    figure = Figure(figsize=(6.5, 5), layout="constrained")
    axes = figure.subplots()
    draw_world(axes, course().world)
    groups = {
        "both": (first.intervened & second.intervened, "0.75"),
        f"{first.sampler} only": (first.intervened & ~second.intervened, INTERVENED),
        f"{second.sampler} only": (~first.intervened & second.intervened, PASSED),
    }
    for chosen, colour in groups.values():
        x, y = first.positions[chosen].T
        axes.scatter(x, y, s=6, color=colour, marker="s", linewidths=0)
    title = f"Where the filter intervenes at epsilon {first.epsilon}, heading right at 1 m/s"
    axes.set(xlim=REGION[:2], ylim=REGION[2:], title=title, xlabel="x (m)", ylabel="y (m)")
    _legend(figure, {label: colour for label, (_, colour) in groups.items()})
    figure.savefig(path, dpi=90)


def _legend(figure: Figure, colours: Mapping[str, str]) -> None:
    lines = [Line2D([], [], color=colour, label=label) for label, colour in colours.items()]
    figure.legend(handles=lines, loc="outside lower center", ncols=len(lines), frameon=False)

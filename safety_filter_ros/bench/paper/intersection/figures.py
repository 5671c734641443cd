"""Figure 3 and its animation: one case without the filter, and with it."""

from pathlib import Path

import numpy as np
from matplotlib.animation import FuncAnimation, PillowWriter
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Polygon, Rectangle

from safety_filter_ros.bench.paper.intersection import road
from safety_filter_ros.bench.paper.intersection.runs import Run

_COLOURS = ("tab:blue", "tab:orange", "tab:green", "tab:purple", "tab:brown")
_STEPS_PER_FRAME = 2


def draw_case(alone: Run, filtered: Run, path: Path) -> None:
    """Both runs at the moment of the collision (or of the first intervention), and the speeds."""
    figure = Figure(figsize=(12, 4), layout="constrained")
    left, middle, right = figure.subplots(1, 3, width_ratios=(1, 1, 1.3))
    step = len(alone.positions) - 1 if alone.collision else int(filtered.interventions.argmax())
    _draw_step(left, alone, step, "(a) Alone", reach=22)
    _draw_step(middle, filtered, step, "(b) Filtered", reach=22)
    for run, style in ((alone, ":"), (filtered, "-")):
        times = np.arange(len(run.speeds)) * road.DT
        for i, route in enumerate(run.case.routes):
            driving = [road.on_road(route, s) for s in run.positions[:, i]]
            label = f"vehicle {i + 1}" if run is filtered else None
            right.plot(times[driving], run.speeds[driving, i], style, c=_COLOURS[i], label=label)
    for begin in np.flatnonzero(filtered.interventions) * road.DT:
        right.axvspan(begin, begin + road.DT, color="tab:red", alpha=0.15, linewidth=0)
    right.set(title="(c) Dotted: alone. Red: intervening", xlabel="time (s)", ylabel="speed (m/s)")
    right.legend()
    figure.savefig(path, dpi=85)


def animate_case(alone: Run, filtered: Run, path: Path) -> None:
    figure = Figure(figsize=(7, 3.8))
    figure.subplots_adjust(0.01, 0.01, 0.99, 0.91, wspace=0.03)
    panels = list(zip(figure.subplots(1, 2), (alone, filtered), ("Alone", "Filtered"), strict=True))

    def draw(step: int) -> list:
        for axes, run, name in panels:
            axes.clear()
            _draw_step(axes, run, step, name, reach=42)
        return []

    steps = range(0, max(len(alone.positions), len(filtered.positions)) + 1, _STEPS_PER_FRAME)
    writer = PillowWriter(fps=round(1 / (_STEPS_PER_FRAME * road.DT)))
    FuncAnimation(figure, draw, steps).save(path, writer, dpi=80)


def _draw_step(axes: Axes, run: Run, step: int, name: str, reach: float) -> None:
    last = len(run.positions) - 1
    step = min(step, last)
    lane, box = road.LANE_WIDTH, road.BOX
    for x, y in ((reach, lane), (lane, reach), (box, box)):
        axes.add_patch(Rectangle((-x, -y), 2 * x, 2 * y, color="0.88"))
    crashed = {i for pair in run.collision for i in pair} if step == last else set()
    for i, (route, s) in enumerate(zip(run.case.routes, run.positions[step], strict=True)):
        way = [road.pose(route, at)[:2] for at in np.linspace(0, road.ROUTE_LENGTHS[route], 90)]
        axes.plot(*np.transpose(way), color=_COLOURS[i], linewidth=0.6)
        if road.on_road(route, s):
            edge = "red" if i in crashed else "black"
            axes.add_patch(Polygon(road.outline(route, s), fc=_COLOURS[i], ec=edge, zorder=3))
    intervening = run.interventions[step : step + 1].any()
    event = ": collision" if crashed else ": intervening" if intervening else ""
    axes.set_title(f"{name}, {step * road.DT:.1f} s{event}", color="tab:red" if event else "black")
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), xticks=[], yticks=[], aspect="equal")

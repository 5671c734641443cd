"""Draws where, when and why the filter would have stepped in."""

import textwrap
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from safety_filter_ros.replay.record import Event, Record
from safety_filter_ros.runtime.layers import footprint

_COLORS = {
    "idle": "0.55",
    "pass": "tab:blue",
    "limited": "tab:green",
    "intervene": "tab:red",
    "detour": "tab:pink",
    "emergency": "black",
    "fault": "tab:orange",
}
EVENTS_SHOWN = 10


def longest(events: list[Event]) -> list[Event]:
    """The events that there is room for, in order of time."""
    kept = sorted(events, key=lambda event: -event.duration)[:EVENTS_SHOWN]
    return sorted(kept, key=lambda event: event.time)


def draw(record: Record, title: str, path: Path) -> None:
    figure = Figure(figsize=(12, 7), layout="constrained")
    figure.suptitle(title, parse_math=False)
    panels = figure.subplot_mosaic(
        [["map", name] for name in ("speed", "turn", "clearance", "why")],
        height_ratios=[1, 1, 1, 1.6],
    )
    events = longest(record.events())
    _draw_map(panels["map"], record, events)
    _draw_timelines([panels["speed"], panels["turn"], panels["clearance"]], record)

    lines = [
        textwrap.shorten(f"{number}. {event.time:.1f} s, {event.state}: {_gist(event)}", 95)
        for number, event in enumerate(events, start=1)
    ]
    text = "\n".join(lines) or "The filter would not have stepped in."
    panels["why"].text(0, 1, text, va="top", fontsize=8, linespacing=1.5, parse_math=False)
    panels["why"].set_axis_off()
    figure.savefig(path, dpi=100)


def _gist(event: Event) -> str:
    return event.reason.rpartition("; blocked by ")[2]


def _draw_map(axes: Axes, record: Record, events: list[Event]) -> None:
    axes.plot(*record.obstacles().T, ".", color="0.75", markersize=1.5)
    if record.tracks:
        tracks = np.concatenate(record.tracks)
        axes.plot(*tracks[:, :2].T, ".", color="tab:cyan", markersize=1.5, label="moving things")
    for state, color in _COLORS.items():
        if places := [tick.pose[:2] for tick in record.ticks if tick.state == state]:
            label = f"{state} ({len(places)})"
            axes.plot(*np.transpose(places), ".", color=color, markersize=4, label=label)
    for number, event in enumerate(events, start=1):
        color = _COLORS[event.state]
        axes.plot(*footprint(record.outline, event.pose).T, color=color, linewidth=0.6)
        offset = (8, 8 if number % 2 else -14)  # events come in bunches
        axes.annotate(str(number), event.pose[:2], offset, textcoords="offset points", color=color)
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", adjustable="datalim")
    axes.legend(fontsize=8, markerscale=2)


def _draw_timelines(panels: list[Axes], record: Record) -> None:
    speed, turn, clearance = panels
    times = [tick.time for tick in record.ticks]
    for axes, part, label in [(speed, 0, "speed (m/s)"), (turn, 2, "turn (rad/s)")]:
        axes.plot(times, [tick.recorded[part] for tick in record.ticks], "0.6", label="recorded")
        filtered = [tick.filtered[part] for tick in record.ticks]
        axes.plot(times, filtered, "tab:blue", linewidth=0.8, label="filter's output")
        axes.set_ylabel(label)
    speed.legend(fontsize=8, ncols=2, loc="lower right", bbox_to_anchor=(1, 1), frameon=False)
    clearance.plot(times, [tick.clearance for tick in record.ticks], "tab:blue", linewidth=0.8)
    clearance.set(xlabel="time (s)", ylabel="clearance (m)")

    events = record.events()
    for axes in panels:
        axes.set_xlim(0.0, len(times) * record.period)
        axes.broken_barh(
            [(event.time, event.duration) for event in events],
            (0, 1),
            facecolors=[_COLORS[event.state] for event in events],
            alpha=0.2,
            transform=axes.get_xaxis_transform(),
        )

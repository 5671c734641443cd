"""Draws where, when and why the filter would have stepped in."""

import textwrap
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from safety_filter_ros.replay.record import Event, Record
from safety_filter_ros.runtime.layers import footprint

_COLORS = {
    "idle": "0.55",
    "pass": "tab:blue",
    "limited": "tab:green",
    "intervene": "tab:red",
    "detour": "tab:brown",
    "emergency": "tab:purple",
    "fault": "goldenrod",
}
_CLASSES = (
    ("unseen", "edge of unseen space", "0.88"),
    ("doubtful", "doubtful", "lightpink"),
    ("points", "occupied", "0.45"),
)
EVENTS_SHOWN = 10
_APART = 22.0  # pixels between two numbers


def longest(events: list[Event]) -> list[Event]:
    """The events that there is room for, in order of time."""
    kept = sorted(events, key=lambda event: -event.duration)[:EVENTS_SHOWN]
    return sorted(kept, key=lambda event: event.time)


def draw(record: Record, title: str, path: Path) -> None:
    figure = Figure(figsize=(12, 7), dpi=100, layout="constrained")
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
    figure.draw_without_rendering()  # the numbers need to know where things ended up
    _number(panels["map"], events)
    figure.savefig(path, dpi=100)


def _gist(event: Event) -> str:
    return event.reason.rpartition("; blocked by ")[2]


def _draw_map(axes: Axes, record: Record, events: list[Event]) -> None:
    for name, label, color in _CLASSES:
        axes.plot(*record.obstacles(name).T, ".", color=color, markersize=1.5, label=label)
    if record.tracks:
        tracks = np.concatenate(record.tracks)
        axes.plot(*tracks[:, :2].T, ".", color="tab:cyan", markersize=1.5, label="moving things")
    for state, color in _COLORS.items():
        if places := [tick.pose[:2] for tick in record.ticks if tick.state == state]:
            label = f"{state} ({len(places)})"
            axes.plot(*np.transpose(places), ".", color=color, markersize=4, label=label)
    for event in events:
        color = _COLORS[event.state]
        axes.plot(*footprint(record.outline, event.pose).T, color=color, linewidth=0.6)
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", adjustable="datalim")
    axes.legend(fontsize=8, markerscale=2)


def _number(axes: Axes, events: list[Event]) -> None:
    """Events come in bunches, so each number takes the nearest free spot and points back."""
    spots = axes.transData.transform(np.reshape([event.pose[:2] for event in events], (-1, 2)))
    taken = [complex(*spot) for spot in spots]
    offsets = (
        _APART * np.outer(np.arange(1.5, 8), np.exp(1j * np.arange(1, 13) * np.pi / 6)).ravel()
    )
    for number, (event, spot) in enumerate(zip(events, list(taken), strict=True), start=1):
        if not np.isfinite(spot):
            continue
        free = (
            place
            for place in spot + offsets
            if axes.bbox.padded(-_APART).contains(place.real, place.imag)
            and not any(abs(place - other) < _APART for other in taken)
        )
        taken.append(place := next(free, spot))
        color, offset = _COLORS[event.state], place - spot
        axes.annotate(
            str(number),
            event.pose[:2],
            (offset.real, offset.imag),
            textcoords="offset pixels",
            color=color,
            ha="center",
            va="center",
            arrowprops={"arrowstyle": "-", "color": color, "linewidth": 0.5},
        )


def _draw_timelines(panels: list[Axes], record: Record) -> None:
    speed, turn, clearance = panels
    times = [tick.time for tick in record.ticks]
    for axes, part, label in [(speed, 0, "speed (m/s)"), (turn, 2, "turn (rad/s)")]:
        axes.plot(times, [tick.recorded[part] for tick in record.ticks], "0.6", label="recorded")
        filtered = [tick.filtered[part] for tick in record.ticks]
        axes.plot(times, filtered, "tab:blue", linewidth=0.8, label="filter's output")
        axes.set_ylabel(label)
    clearance.plot(times, [tick.clearance for tick in record.ticks], "tab:blue", linewidth=0.8)
    clearance.set(xlabel="time (s)", ylabel="clearance (m)")

    events = record.events()
    states = [state for state in _COLORS if any(event.state == state for event in events)]
    bands = [Patch(color=_COLORS[state], alpha=0.3, label=state) for state in states]
    above: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "frameon": False}
    speed.legend(handles=[*speed.get_lines(), *bands], fontsize=8, ncols=6, **above)
    for axes in panels:
        axes.set_xlim(0.0, len(times) * record.period)
        axes.broken_barh(
            [(event.time, event.duration) for event in events],
            (0, 1),
            facecolors=[_COLORS[event.state] for event in events],
            alpha=0.3,
            transform=axes.get_xaxis_transform(),
        )

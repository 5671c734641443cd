"""Draws the fit against the measurement."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from safety_filter_ros.calibration.fitting import Fit

_BEFORE, _AFTER = 0.7, 1.3  # s shown around the sharpest change


def draw(fit: Fit, title: str, path: Path) -> None:
    figure = Figure(figsize=(13, 6.5), layout="constrained")
    figure.suptitle(title, parse_math=False)
    rows = figure.subplots(2, 2, width_ratios=[3, 1], sharey="row")
    drive = fit.replay.drive
    channels = (
        ("speed, m/s", drive.commands.speeds, drive.speeds),
        ("turn rate, rad/s", drive.commands.turn_rates, drive.turn_rates),
    )
    for (whole, detail), (label, commanded, measured), fitted in zip(
        rows, channels, fit.predicted, strict=True
    ):
        for axes in whole, detail:
            _draw_channel(axes, fit, commanded, measured, fitted)
        sharpest = drive.times[np.gradient(np.abs(fitted), drive.times).argmin()]
        span = sharpest - _BEFORE, sharpest + _AFTER
        whole.axvspan(*span, color="0.92", zorder=0)
        whole.set_ylabel(label)
        detail.set_xlim(span)
    rows[0, 0].legend(ncols=3, loc="lower left", bbox_to_anchor=(0, 1), frameon=False)
    rows[0, 1].set_title("the sharpest slowing", fontsize=10)
    for axes in rows[-1]:
        axes.set_xlabel("time from the first command, s")
    figure.savefig(path, dpi=100)


def _draw_channel(
    axes: Axes, fit: Fit, commanded: np.ndarray, measured: np.ndarray, fitted: np.ndarray
) -> None:
    drive = fit.replay.drive
    times = np.append(drive.commands.times, max(drive.ends[-1], drive.commands.times[-1]))
    held = np.append(commanded, commanded[-1])
    axes.step(times, held, where="post", color="0.6", lw=1, label="command")
    axes.plot(drive.times, measured, ".", color="tab:blue", ms=4, label="odometry")
    axes.plot(drive.times, fitted, color="tab:red", lw=1.2, label="fit")
    axes.spines[["top", "right"]].set_visible(False)

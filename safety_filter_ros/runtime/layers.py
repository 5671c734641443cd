"""What there is to draw of a tick. RViz and the demo's pictures show the same layers."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from safety_filter_ros.obstacles.columns import RADIUS, VX, X
from safety_filter_ros.obstacles.readings import Pose

if TYPE_CHECKING:
    from safety_filter_ros.runtime.report import Report

SAMPLES_SHOWN = 100
_LEGS_SHOWN = 10  # of each sampled path
_TRACK_LEAD = 1.0  # s of motion that a track's line shows
_CAUSE_RADIUS = 0.12
_ANGLES = np.linspace(0.0, 2 * np.pi, 17)
_RING = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])

# In the odometry frame. A layer of lines holds the two ends of each line, one after the other.
Layers = dict[str, np.ndarray]


@dataclass(frozen=True)
class Style:
    color: tuple[float, float, float, float]
    width: float  # m
    lines: bool = True


STYLES = {
    "unsafe samples": Style((0.95, 0.55, 0.1, 0.35), 0.005),
    "safe samples": Style((0.15, 0.7, 0.3, 0.45), 0.005),
    "particles": Style((0.5, 0.25, 0.75, 0.7), 0.01),
    "unseen space": Style((0.55, 0.55, 0.6, 0.6), 0.03, lines=False),
    "doubtful": Style((0.95, 0.6, 0.75, 1.0), 0.04, lines=False),
    "obstacles": Style((0.8, 0.1, 0.6, 1.0), 0.03, lines=False),
    "tracks": Style((0.0, 0.65, 0.75, 1.0), 0.03),
    "trail": Style((0.1, 0.35, 0.9, 1.0), 0.035),
    "interventions": Style((0.9, 0.1, 0.1, 1.0), 0.035),
    "chosen sample": Style((0.0, 0.45, 0.1, 1.0), 0.03),
    "backup": Style((0.1, 0.1, 0.1, 1.0), 0.025),
    "footprint": Style((0.1, 0.1, 0.1, 1.0), 0.015),
    "cause": Style((1.0, 0.75, 0.0, 1.0), 0.025),
}


def tick_layers(report: "Report", outline: np.ndarray) -> Layers:
    layers = {"obstacles": report.points, "tracks": _tracks(report.tracks)}
    layers["unseen space"], layers["doubtful"] = report.unseen, report.doubtful
    if report.pose is not None:
        layers["footprint"] = footprint(outline, report.pose)
    if report.pose is not None and report.cause is not None:
        place = np.array(report.cause.place)
        pointer = np.array([report.pose[:2], place])
        layers["cause"] = np.vstack([lines(place + _CAUSE_RADIUS * _RING), pointer])
    rollouts = report.decision.rollouts(SAMPLES_SHOWN) if report.decision else None
    if rollouts is not None:
        last = rollouts.samples.shape[1] - 1
        steps = np.linspace(0, last, min(last, _LEGS_SHOWN) + 1).round().astype(int)
        paths = rollouts.samples[:, steps]
        layers["safe samples"] = lines(paths[rollouts.safe])
        layers["unsafe samples"] = lines(paths[~rollouts.safe])
        layers["particles"] = lines(rollouts.particles)
        layers["backup"] = lines(rollouts.backup)
    if report.decision and (course := report.decision.course()) is not None:
        layers["chosen sample"] = lines(course)
    return layers


def trail_layers(positions: np.ndarray, intervened: np.ndarray) -> Layers:
    """Each leg takes the colour of the tick at its start."""
    legs = lines(positions).reshape(-1, 2, 2)
    red = intervened[: len(legs)]
    return {"trail": legs[~red].reshape(-1, 2), "interventions": legs[red].reshape(-1, 2)}


def footprint(outline: np.ndarray, pose: Pose) -> np.ndarray:
    """The outline, and a line from its origin that shows the heading."""
    cos, sin = np.cos(pose[2]), np.sin(pose[2])
    heading = [[0.0, 0.0], [outline[:, X].max(), 0.0]]
    body = np.vstack([lines(np.vstack([outline, outline[:1]])), heading])
    return body @ np.array([[cos, sin], [-sin, cos]]) + pose[:2]


def lines(paths: np.ndarray) -> np.ndarray:
    """Paths (..., steps, 2) as a layer."""
    return np.stack([paths[..., :-1, :], paths[..., 1:, :]], axis=-2).reshape(-1, 2)


def _tracks(tracks: np.ndarray) -> np.ndarray:
    centers, radii, velocities = np.split(tracks[:, None], [RADIUS, VX], axis=2)
    rings = centers + radii * _RING
    ahead = np.concatenate([centers, centers + _TRACK_LEAD * velocities], axis=1)
    return np.vstack([lines(rings), lines(ahead)])

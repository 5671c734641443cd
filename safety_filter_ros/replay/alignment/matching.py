"""Measures the robot's motion by matching scans, to check the odometry against it."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from safety_filter_ros.replay.alignment.points import Points
from safety_filter_ros.replay.alignment.track import Track

APART = 0.25  # s between the two readings of a link
SPAN = 4  # links whose distances are summed, so that errors in the stamps between them cancel
MOST_LINKS, LEAST_LINKS, LEAST_POINTS = 300, 6, 30
LEAST_TURN, LEAST_WAY = 0.06, 0.25  # rad in a link and m in a span; less is lost in noise
TOLERANCE = 0.1  # the share by which odometry may be off before it is named
_GATES = (0.4, 0.3, 0.2, 0.2, 0.1, 0.1, 0.1, 0.05, 0.05)  # m; farther neighbours are other things
_DAMPING = 0.01  # holds the odometry's guess along a corridor, where walls show nothing


class Ratios(NamedTuple):
    """The motion in the scans divided by the odometry's. It is 1 if they do not clearly differ."""

    turn: float = 1.0
    way: float = 1.0

    def __str__(self) -> str:
        parts = (self.turn, "turning"), (self.way, "distance")
        shown = " and ".join(f"{ratio:.2f} of the {what}" for ratio, what in parts if ratio != 1)
        return f"the scans show {shown} that odometry reports"


def odometry_ratios(readings: list[Points], track: Track) -> Ratios:
    readings = sorted((p for p in readings if len(p.places) >= LEAST_POINTS), key=lambda p: p.stamp)
    stamps = np.array([points.stamp for points in readings])
    keys: list[int] = []
    for index in np.flatnonzero((stamps > track.times.min()) & (stamps < track.times.max())):
        if not keys or stamps[index] - stamps[keys[-1]] >= APART:
            keys.append(int(index))
    if len(keys) <= SPAN:
        return Ratios()
    places, yaws = track.at(stamps[keys])
    turns, shifts = np.diff(yaws), np.diff(places) * np.exp(-1j * yaws[:-1])
    reported = np.array([turns, np.abs(shifts)])
    seen = np.full_like(reported, np.nan)
    # Of a long recording, only the stretches with the most motion are matched.
    motion = np.convolve(np.abs(reported).sum(axis=0), np.ones(2 * SPAN))[SPAN : SPAN + len(turns)]
    for link in np.argsort(-motion)[:MOST_LINKS]:
        first, second = readings[keys[link]], readings[keys[link + 1]]
        if found := _match(first, second, turns[link], shifts[link]):
            seen[:, link] = found[0], abs(found[1])
    return Ratios(
        _clear_ratio(reported[0], seen[0], 1, LEAST_TURN),
        _clear_ratio(reported[1], seen[1], SPAN, LEAST_WAY),
    )


def _clear_ratio(reported: np.ndarray, seen: np.ndarray, span: int, least: float) -> float:
    """The slope of one over the other, if it is two standard errors and TOLERANCE from 1."""
    reported, seen = (np.convolve(links, np.ones(span), "valid") for links in (reported, seen))
    telling = np.isfinite(seen) & (np.abs(reported) > least)
    if telling.sum() < LEAST_LINKS + span:
        return 1.0
    reported, seen = reported[telling], seen[telling]
    ratio = float(reported @ seen / (reported @ reported))
    doubt = np.std(seen - ratio * reported) * np.sqrt(span / (reported @ reported))
    return round(ratio, 2) if abs(ratio - 1) > max(TOLERANCE, 2 * doubt) else 1.0


def _match(
    first: Points, second: Points, turn: float, shift: complex
) -> tuple[float, complex] | None:
    """Point-to-line ICP from guesses around the odometry's. None if the readings hardly overlap."""
    tree = cKDTree(_rows(first.places))
    around = first.places[tree.query(tree.data, 6)[1]]
    spread = ((around - around.mean(axis=1, keepdims=True)) ** 2).sum(axis=1)
    normals = 1j * np.exp(0.5j * np.angle(spread))
    moving = second.places[:: len(second.places) // 200 + 1]

    def refined(turn: float, shift: complex) -> tuple[float, float, complex]:
        for gate in _GATES:
            turned = moving * np.exp(1j * turn)
            gaps, nearest = tree.query(_rows(turned + shift))
            close = gaps < gate
            across = normals[nearest[close]].conj()
            errors = ((first.places[nearest] - turned - shift)[close] * across).real
            slopes = np.column_stack([across.real, -across.imag, -(turned[close] * across).imag])
            damping = _DAMPING * len(moving) * np.eye(3)
            x, y, more = np.linalg.solve(slopes.T @ slopes + damping, slopes.T @ errors)
            turn, shift = turn + more, shift + complex(x, y)
        return float(np.mean(gaps < 2 * _GATES[-1])), turn, shift

    tries = [refined(share * turn, shift) for share in (1.0, 0.6, 1.4)]
    overlap, turn, shift = max(tries, key=lambda found: found[0])
    return (turn, shift) if overlap > 0.4 else None


def _rows(places: np.ndarray) -> np.ndarray:
    return np.column_stack([places.real, places.imag])

"""Who walks, who stands, and who has only just come into view."""

import math

import numpy as np

from safety_filter_ros.obstacles.tracking import blobs as blob
from safety_filter_ros.obstacles.tracking.tracks import (
    COAST,
    CONFIRMED,
    EVIDENCE,
    MIN_RADIUS,
    MOVED,
    PP,
    RADIUS,
    SEEN,
    TORSO,
    VX,
    VY,
    X,
    Y,
    is_torso,
)
from safety_filter_ros.support.jit import compiled

_STOOD, _SWAYING = 0.7, 0.12  # s and m/s; then a track stands, and has no velocity
_AT_HAND = 1.5  # m from the sensor; anyone further off is known before they can arrive
_LEAD = 0.15  # m by which a predicted track is ahead of the blob that it came from


@compiled
def predicted(tracks: np.ndarray, stamp: float, now: float) -> np.ndarray:
    """Rows of x, y, radius, vx and vy at `now`, from the tracks of a scan at `stamp`."""
    rows, count = np.empty((len(tracks), PP)), 0
    for track in tracks:
        stands = stamp - track[MOVED] > _STOOD and math.hypot(track[VX], track[VY]) < _SWAYING
        if track[CONFIRMED] and now - track[SEEN] <= COAST:
            vx, vy = (0.0, 0.0) if stands else (track[VX], track[VY])
            ahead = max(now - stamp, 0.0)
            rows[count] = track[X] + ahead * vx, track[Y] + ahead * vy, track[RADIUS], vx, vy
            count += 1
    return rows[:count]


@compiled
def everyone(tracks: np.ndarray, people: np.ndarray) -> np.ndarray:
    rows, count = np.zeros((len(tracks) + len(people), PP)), len(tracks)
    rows[:count] = tracks
    for person in people:
        known = False
        for row in rows[:count]:
            known |= math.hypot(row[X] - person[X], row[Y] - person[Y]) < row[RADIUS] + _LEAD
        if not known:
            rows[count, :VX] = person
            count += 1
    return rows[:count]


@compiled
def sort_out(
    tracks: np.ndarray,
    blobs: np.ndarray,
    eye: tuple[float, float],
    among_walkers: bool,
    starting: bool,
) -> tuple[np.ndarray, np.ndarray, bool]:
    """All that may be a person, the strangers among them, and whether a track is confirmed."""
    rows = np.empty((len(tracks) + len(blobs), 3))
    person, stranger = np.zeros(len(rows), np.bool_), np.zeros(len(rows), np.bool_)
    for row, track in enumerate(tracks):
        rows[row] = track[X], track[Y], track[RADIUS]
        person[row] = track[CONFIRMED] or track[EVIDENCE] >= 2
        stranger[row] = not track[CONFIRMED] and track[TORSO]
    for row, seen in enumerate(blobs, len(tracks)):
        rows[row] = seen[blob.X], seen[blob.Y], seen[blob.RADIUS]
        person[row] = among_walkers and seen[blob.ROUND] and seen[blob.RADIUS] > MIN_RADIUS
        near = math.hypot(seen[blob.X] - eye[0], seen[blob.Y] - eye[1]) < _AT_HAND
        stranger[row] = starting and near and is_torso(seen)
    return rows[person], rows[stranger], bool(tracks[:, CONFIRMED].any())

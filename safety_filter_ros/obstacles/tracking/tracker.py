"""Finds what moves in successive scans, and how fast.

Only a blob that appeared in space seen free starts a track. A constant-velocity Kalman filter
follows it, and it is reported once it has gone farther than noise and odometry's drift explain.
"""

import math

import numpy as np

from safety_filter_ros.obstacles.tracking import blobs as blob
from safety_filter_ros.obstacles.tracking.blobs import find_blobs
from safety_filter_ros.obstacles.tracking.sightlines import (
    DOUBT,
    DRIFT,
    STAMP,
    TRAVEL,
    TURN,
    Sightlines,
)
from safety_filter_ros.support.jit import compiled, inlined

MAX_TRACKS = 64
MISTIMING, SETTLING = 0.1, 0.2  # s by which a stamp may be off, and for a turn's doubt to fade
COAST = 0.8  # s that a track goes on unseen, as when one person passes behind another
LINGER = 10.0  # s, at most, that a track outlasts its motion: who has stopped may well walk on
_MISSED, _PROBATION = 0.3, 1.0  # s; the same two for a track that is not yet confirmed
_PROOF = 0.12  # m that a new track must cover, beyond what drift explains
_BRISK = 0.3  # m/s; anything slower must also be round, and keep moving for _SLOW_PROOF
_SLOW_PROOF = 0.5  # s
# A torso that has been round and moving in every scan needs less proof, in m and in s.
_TORSO_RADIUS, _TORSO_PROOF, _TORSO_TIME = 0.2, 0.04, 0.2
_STANDING_GATE = 0.25  # m; tight, so that a lost track does not settle on furniture
_ACCELERATION_NOISE = 0.4  # m^2/s^3
_NOISE, _HIDDEN_NOISE = 0.05, 0.15  # m, in the centre of a blob in full view and of one cut off
_NOISE_TIME = 0.1  # s; a swinging leg's error lasts, so faster scans are not independent
_MIN_RADIUS = 0.15
_THINNEST_LEG = 0.015  # m of radius

# A track's columns. Both axes share one covariance: position, cross term, velocity.
# _SEEN and _MOVED are stamps; _EVIDENCE counts scans with motion, and _WALKED their seconds.
_COLUMNS = 16
_X, _Y, _RADIUS, _VX, _VY, _PP, _PV, _VV = range(8)
_SEEN, _MOVED, _EVIDENCE, _WALKED, _CONFIRMED, _FIRST_X, _FIRST_Y, _DRIFT = range(8, _COLUMNS)


class Tracker:
    """Tracks for one scan topic, in the odometry frame, for things up to `max_speed` m/s."""

    def __init__(self, max_speed: float = 3.0) -> None:
        self._max_speed = float(max_speed)
        self.clear()

    def clear(self) -> None:
        self._sightlines = Sightlines()
        self._tracks = np.empty((0, _COLUMNS))
        self._view: np.ndarray | None = None  # stamp, x, y, total travel, total turning
        self._rays = np.empty((0, 2))
        self.people = np.empty((0, 3))  # x, y and radius of all that may be one
        self._last_walker = -math.inf

    def update(
        self,
        stamp: float,
        origin: tuple[float, float] | np.ndarray,
        ends: np.ndarray,
        hits: np.ndarray,
    ) -> None:
        """Take one scan, seen from `origin`.

        `ends` (n, 2) are the beams' end points in beam order, NaN for an invalid beam.
        `hits` (n,) is False where a beam ended in open space.
        """
        view = np.array([stamp, origin[0], origin[1], 0.0, 0.0, 0.0])
        if not np.isfinite(view).all():
            return
        if self._view is not None and not abs(stamp - self._view[0]) < COAST:
            self.clear()
        last = view if self._view is None else self._view
        if last is not view and stamp <= last[0]:
            return

        rays = np.empty((len(ends), 2))
        rays[:, 0], rays[:, 1] = ends[:, 0] - view[1], ends[:, 1] - view[2]
        hits = np.ascontiguousarray(hits, dtype=np.bool_)
        travel, turn = math.dist(view[1:3], last[1:3]), _turn_between(self._rays, rays)
        elapsed = max(float(stamp - last[STAMP]), 1e-3)
        view[TRAVEL], view[TURN] = last[TRAVEL] + travel, last[TURN] + turn
        view[DOUBT] = max(MISTIMING * turn / elapsed, last[DOUBT] * math.exp(-elapsed / SETTLING))
        blobs = find_blobs(rays, hits, self._sightlines.judge(view, rays, hits))
        self._tracks = _follow(self._tracks, blobs, view, elapsed, travel, turn, self._max_speed)
        self._view, self._rays = view, rays
        self._note_people(stamp, blobs)

    def _note_people(self, stamp: float, blobs: np.ndarray) -> None:
        """Where people walk, a thing of a person's shape is one who may set off."""
        confirmed = self._tracks[:, _CONFIRMED] > 0
        self.people = self._tracks[confirmed | (self._tracks[:, _EVIDENCE] >= 2), :_VX]
        self._last_walker = stamp if confirmed.any() else self._last_walker
        if stamp - self._last_walker < LINGER:
            shaped = (blobs[:, blob.ROUND] > 0) & (blobs[:, blob.RADIUS] > _MIN_RADIUS)
            self.people = np.concatenate([self.people, blobs[shaped, : blob.RETURNS]])

    def tracks(self, now: float) -> np.ndarray:
        """Rows of x, y, radius, vx, vy, predicted to `now`."""
        if self._view is None or not len(self._tracks):
            return np.empty((0, 5))
        current = (self._tracks[:, _CONFIRMED] > 0.0) & (now - self._tracks[:, _SEEN] <= COAST)
        tracks = self._tracks[current, :_PP]
        tracks[:, :_RADIUS] += max(now - self._view[0], 0.0) * tracks[:, _VX:]
        return tracks


@compiled
def _turn_between(before: np.ndarray, after: np.ndarray) -> float:
    """How far the sensor turned: the angle by which one and the same beam did."""
    for beam in range(min(len(before), len(after))):
        cross = before[beam, 0] * after[beam, 1] - before[beam, 1] * after[beam, 0]
        dot = before[beam, 0] * after[beam, 0] + before[beam, 1] * after[beam, 1]
        if 0.0 < abs(cross) + abs(dot) < math.inf:
            return abs(math.atan2(cross, dot))
    return 0.0


@compiled
def _follow(
    old: np.ndarray,
    blobs: np.ndarray,
    view: np.ndarray,
    elapsed: float,
    travel: float,
    turn: float,
    max_speed: float,
) -> np.ndarray:
    """The tracks after one more scan."""
    stamp = view[0]
    for row in range(len(blobs)):
        blobs[row, blob.X] += view[1]
        blobs[row, blob.Y] += view[2]
    for row in range(len(old)):
        _predict(old[row], elapsed)
    owners = _associate(old, blobs)
    for row in range(len(blobs)):
        if owners[row] >= 0:
            _correct(old[owners[row]], blobs[row], stamp, elapsed, max_speed)

    tracks = np.zeros((MAX_TRACKS, _COLUMNS))
    count = 0
    for row in range(len(old)):
        track = old[row]
        distance = math.hypot(track[_X] - view[1], track[_Y] - view[2])
        track[_DRIFT] += DRIFT * (travel + turn * distance)
        if _review(track, stamp, elapsed):
            for column in range(_COLUMNS):
                tracks[count, column] = track[column]
            count += 1
    for row in range(len(blobs)):
        if owners[row] < 0 and _has_moved(blobs[row]) and count < MAX_TRACKS:
            _start(tracks[count], blobs[row], stamp, elapsed, max_speed)
            count += 1
    return tracks[:count]


@inlined
def _has_moved(seen: np.ndarray) -> bool:
    if seen[blob.RETURNS] >= 4 and seen[blob.RADIUS] < _THINNEST_LEG:
        return False  # a wire or a pole, which slipped between the beams when it was further off
    share = 0.15 if seen[blob.ROUND] else 0.6  # patches of a dark wall come and go too
    return bool(seen[blob.APPEARED_RETURNS] >= max(2.0, share * seen[blob.RETURNS]))


@inlined
def _variance(seen: np.ndarray, elapsed: float) -> float:
    noise = _HIDDEN_NOISE if seen[blob.HIDDEN] else _NOISE
    return noise * noise * max(1.0, _NOISE_TIME / elapsed)


@inlined
def _start(
    track: np.ndarray, seen: np.ndarray, stamp: float, elapsed: float, max_speed: float
) -> None:
    track[_X], track[_Y] = seen[blob.X], seen[blob.Y]
    track[_FIRST_X], track[_FIRST_Y] = seen[blob.X], seen[blob.Y]
    track[_RADIUS] = max(seen[blob.RADIUS], _MIN_RADIUS)
    track[_PP], track[_VV] = _variance(seen, elapsed), (0.5 * max_speed) ** 2
    track[_SEEN], track[_MOVED], track[_EVIDENCE] = stamp, stamp, 1.0


@inlined
def _predict(track: np.ndarray, dt: float) -> None:
    track[_X] += dt * track[_VX]
    track[_Y] += dt * track[_VY]
    track[_PP] += dt * (2.0 * track[_PV] + dt * track[_VV]) + _ACCELERATION_NOISE * dt**3 / 3.0
    track[_PV] += dt * track[_VV] + _ACCELERATION_NOISE * dt**2 / 2.0
    track[_VV] += _ACCELERATION_NOISE * dt


@inlined
def _associate(tracks: np.ndarray, blobs: np.ndarray) -> np.ndarray:
    """Each blob's track, or -1. The closest pairs go first, and confirmed tracks have an edge."""
    costs = np.full((len(tracks), len(blobs)), math.inf)
    for row in range(len(tracks)):
        track = tracks[row]
        gate = min(0.25 + 2.5 * math.sqrt(track[_PP]), 0.9)
        for column in range(len(blobs)):
            x, y = blobs[column, blob.X] - track[_X], blobs[column, blob.Y] - track[_Y]
            moved, seen = _has_moved(blobs[column]), blobs[column]
            reach = gate
            if not moved and seen[blob.STILL]:
                reach = _STANDING_GATE if seen[blob.ROUND] else 0.0
            elif not moved and not seen[blob.ROUND]:
                reach = _STANDING_GATE
            if x * x + y * y < reach * reach:
                doubts = (1.0 - track[_CONFIRMED]) + (not moved)
                costs[row, column] = math.sqrt(x * x + y * y) + 0.2 * doubts

    owners = np.full(len(blobs), -1)
    while True:
        least, best_row, best_column = math.inf, -1, -1
        for row in range(len(tracks)):
            for column in range(len(blobs)):
                if costs[row, column] < least:
                    least, best_row, best_column = costs[row, column], row, column
        if best_row < 0:
            return owners
        owners[best_column] = best_row
        costs[best_row, :] = math.inf
        costs[:, best_column] = math.inf


@inlined
def _correct(
    track: np.ndarray, seen: np.ndarray, stamp: float, elapsed: float, max_speed: float
) -> None:
    total = track[_PP] + _variance(seen, elapsed)
    position_gain, velocity_gain = track[_PP] / total, track[_PV] / total
    x, y = seen[blob.X] - track[_X], seen[blob.Y] - track[_Y]
    track[_X] += position_gain * x
    track[_Y] += position_gain * y
    vx, vy = track[_VX] + velocity_gain * x, track[_VY] + velocity_gain * y
    scale = max_speed / max(math.hypot(vx, vy), max_speed)
    track[_VX], track[_VY] = scale * vx, scale * vy
    track[_VV] -= velocity_gain * track[_PV]
    track[_PV] *= 1.0 - position_gain
    track[_PP] *= 1.0 - position_gain

    # A partly hidden person is no smaller, so the radius grows at once and shrinks slowly.
    shrunk = track[_RADIUS] * math.exp(-0.3 * elapsed)
    track[_RADIUS] = max(seen[blob.RADIUS], shrunk, _MIN_RADIUS)
    track[_SEEN] = stamp
    if _has_moved(seen):
        track[_MOVED] = stamp
        track[_EVIDENCE] += 1.0
        track[_WALKED] += elapsed * seen[blob.ROUND]
    # Flickering returns from several poles can line up by chance, but seldom this well.
    if x * x + y * y > 4.0 * total and not track[_CONFIRMED]:
        track[_EVIDENCE] = min(track[_EVIDENCE], 1.0)


@inlined
def _review(track: np.ndarray, stamp: float, elapsed: float) -> bool:
    """Confirm a track that has earned it. False once it should be dropped."""
    if track[_SEEN] < stamp:
        track[_EVIDENCE] = max(min(track[_EVIDENCE], 3.0) - 1.0, 0.0)
    if track[_MOVED] < stamp and not track[_CONFIRMED]:
        track[_WALKED] = max(track[_WALKED] - elapsed, 0.0)

    covered = math.hypot(track[_X] - track[_FIRST_X], track[_Y] - track[_FIRST_Y]) - track[_DRIFT]
    brisk = math.hypot(track[_VX], track[_VY]) > _BRISK + math.sqrt(track[_VV])
    if track[_EVIDENCE] >= 3.0 and covered > _PROOF and (brisk or track[_WALKED] > _SLOW_PROOF):
        track[_CONFIRMED] = 1.0
    torso = track[_RADIUS] > _TORSO_RADIUS and track[_WALKED] > (track[_EVIDENCE] - 1.5) * elapsed
    if (
        torso
        and track[_EVIDENCE] >= 3.0
        and covered > _TORSO_PROOF
        and track[_WALKED] > _TORSO_TIME
    ):
        track[_CONFIRMED] = 1.0
    if not track[_CONFIRMED]:
        return bool(stamp - track[_SEEN] <= _MISSED and stamp - track[_MOVED] <= _PROBATION)
    # The longer it has walked, the surer it is a person.
    trust = min(max(track[_WALKED] ** 2, _PROBATION), LINGER)
    return bool(stamp - track[_SEEN] <= COAST and stamp - track[_MOVED] <= trust)

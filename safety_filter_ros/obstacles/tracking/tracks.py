"""Follows blobs from scan to scan.

Only a blob that appeared in space seen free starts a track. A constant-velocity Kalman filter
follows it, and it is confirmed once it has gone farther than noise and odometry's drift explain.
"""

import math

import numpy as np

from safety_filter_ros.obstacles.tracking import blobs as blob
from safety_filter_ros.obstacles.tracking.sightlines import DRIFT
from safety_filter_ros.support.jit import compiled, inlined

MAX_TRACKS = 64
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
MIN_RADIUS = 0.15
_THINNEST_LEG = 0.015  # m of radius

# A track's columns. Both axes share one covariance: position, cross term, velocity.
# SEEN and MOVED are stamps; EVIDENCE counts scans with motion, and WALKED their seconds.
# TORSO is 1 if a whole torso moved in the latest scan.
X, Y, RADIUS, VX, VY, PP, PV, VV = range(8)
SEEN, MOVED, EVIDENCE, WALKED, CONFIRMED, FIRST_X, FIRST_Y, DRIFTED, TORSO = range(8, 17)
COLUMNS = TORSO + 1


@compiled
def follow(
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

    tracks = np.zeros((MAX_TRACKS, COLUMNS))
    count = 0
    for row in range(len(old)):
        track = old[row]
        distance = math.hypot(track[X] - view[1], track[Y] - view[2])
        track[DRIFTED] += DRIFT * (travel + turn * distance)
        if _review(track, stamp, elapsed):
            for column in range(COLUMNS):
                tracks[count, column] = track[column]
            count += 1
    for row in range(len(blobs)):
        if owners[row] < 0 and _has_moved(blobs[row]) and count < MAX_TRACKS:
            _start(tracks[count], blobs[row], stamp, elapsed, max_speed)
            count += 1
    return tracks[:count]


@inlined
def is_torso(seen: np.ndarray) -> bool:
    return bool(seen[blob.ROUND] and seen[blob.RADIUS] > _TORSO_RADIUS)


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
    track[X], track[Y] = seen[blob.X], seen[blob.Y]
    track[FIRST_X], track[FIRST_Y] = seen[blob.X], seen[blob.Y]
    track[RADIUS] = max(seen[blob.RADIUS], MIN_RADIUS)
    track[PP], track[VV] = _variance(seen, elapsed), (0.5 * max_speed) ** 2
    track[SEEN], track[MOVED], track[EVIDENCE] = stamp, stamp, 1.0
    track[TORSO] = is_torso(seen)


@inlined
def _predict(track: np.ndarray, dt: float) -> None:
    track[TORSO] = 0.0
    track[X] += dt * track[VX]
    track[Y] += dt * track[VY]
    track[PP] += dt * (2.0 * track[PV] + dt * track[VV]) + _ACCELERATION_NOISE * dt**3 / 3.0
    track[PV] += dt * track[VV] + _ACCELERATION_NOISE * dt**2 / 2.0
    track[VV] += _ACCELERATION_NOISE * dt


@inlined
def _associate(tracks: np.ndarray, blobs: np.ndarray) -> np.ndarray:
    """Each blob's track, or -1. The closest pairs go first, and confirmed tracks have an edge."""
    costs = np.full((len(tracks), len(blobs)), math.inf)
    for row in range(len(tracks)):
        track = tracks[row]
        gate = min(0.25 + 2.5 * math.sqrt(track[PP]), 0.9)
        for column in range(len(blobs)):
            x, y = blobs[column, blob.X] - track[X], blobs[column, blob.Y] - track[Y]
            moved, seen = _has_moved(blobs[column]), blobs[column]
            reach = gate
            if not moved and seen[blob.STILL]:
                reach = _STANDING_GATE if seen[blob.ROUND] else 0.0
            elif not moved and not seen[blob.ROUND]:
                reach = _STANDING_GATE
            if x * x + y * y < reach * reach:
                doubts = (1.0 - track[CONFIRMED]) + (not moved)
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
    total = track[PP] + _variance(seen, elapsed)
    position_gain, velocity_gain = track[PP] / total, track[PV] / total
    x, y = seen[blob.X] - track[X], seen[blob.Y] - track[Y]
    track[X] += position_gain * x
    track[Y] += position_gain * y
    vx, vy = track[VX] + velocity_gain * x, track[VY] + velocity_gain * y
    scale = max_speed / max(math.hypot(vx, vy), max_speed)
    track[VX], track[VY] = scale * vx, scale * vy
    track[VV] -= velocity_gain * track[PV]
    track[PV] *= 1.0 - position_gain
    track[PP] *= 1.0 - position_gain

    # A partly hidden person is no smaller, so the radius grows at once and shrinks slowly.
    shrunk = track[RADIUS] * math.exp(-0.3 * elapsed)
    track[RADIUS] = max(seen[blob.RADIUS], shrunk, MIN_RADIUS)
    track[SEEN] = stamp
    if _has_moved(seen):
        track[MOVED], track[TORSO] = stamp, is_torso(seen)
        track[EVIDENCE] += 1.0
        track[WALKED] += elapsed * seen[blob.ROUND]
    # Flickering returns from several poles can line up by chance, but seldom this well.
    if x * x + y * y > 4.0 * total and not track[CONFIRMED]:
        track[EVIDENCE] = min(track[EVIDENCE], 1.0)


@inlined
def _review(track: np.ndarray, stamp: float, elapsed: float) -> bool:
    """Confirm a track that has earned it. False once it should be dropped."""
    if track[SEEN] < stamp:
        track[EVIDENCE] = max(min(track[EVIDENCE], 3.0) - 1.0, 0.0)
    if track[MOVED] < stamp and not track[CONFIRMED]:
        track[WALKED] = max(track[WALKED] - elapsed, 0.0)

    covered = math.hypot(track[X] - track[FIRST_X], track[Y] - track[FIRST_Y]) - track[DRIFTED]
    brisk = math.hypot(track[VX], track[VY]) > _BRISK + math.sqrt(track[VV])
    if track[EVIDENCE] >= 3.0 and covered > _PROOF and (brisk or track[WALKED] > _SLOW_PROOF):
        track[CONFIRMED] = 1.0
    torso = track[RADIUS] > _TORSO_RADIUS and track[WALKED] > (track[EVIDENCE] - 1.5) * elapsed
    if torso and track[EVIDENCE] >= 3.0 and covered > _TORSO_PROOF and track[WALKED] > _TORSO_TIME:
        track[CONFIRMED] = 1.0
    if not track[CONFIRMED]:
        return bool(stamp - track[SEEN] <= _MISSED and stamp - track[MOVED] <= _PROBATION)
    # The longer it has walked, the surer it is a person.
    trust = min(max(track[WALKED] ** 2, _PROBATION), LINGER)
    return bool(stamp - track[SEEN] <= COAST and stamp - track[MOVED] <= trust)

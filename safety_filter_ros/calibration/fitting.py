"""Finds the response that fits a drive best, and how well the drive pins it down."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from safety_filter_ros.calibration.drive import Drive
from safety_filter_ros.calibration.response import Motion, Replay, Response

BASE_TIMEOUT = 0.5  # s after which most bases drop a command; others keep it for ever
LEAST = Response(0.001, 0.005, 0.005, 0.05, 0.05, 0.1, 0.1, 0.3, 0.2, 0.03, 0.03)
MOST = Response(1.0, 2.0, 2.0, 50.0, 50.0, 200.0, 200.0, 2.0, 2.0, 100.0, 1.0)
_LEAST_NOISE = np.array([[0.003], [0.01]])  # m/s and rad/s
# Holds a figure at its guess where the drive is silent on it. Firmest for the speed's gain, which
# a drive at the base's top speed cannot tell from that speed.
_PRIOR = np.array([100.0 if name == "speed_gain" else 0.3 for name in Response._fields])


@dataclass(frozen=True)
class Fit:
    replay: Replay
    response: Response
    doubt: Response  # each figure's standard error, as a share of it
    motion: Motion
    predicted: np.ndarray  # (2, windows), as are the errors: speeds, then turn rates
    errors: np.ndarray


def fit_response(drive: Drive, wheelbase: float, lock: float) -> Fit:
    commands = drive.commands
    silences = np.diff(commands.times, append=drive.ends[-1])
    moving = (commands.speeds != 0) | (commands.turn_rates != 0)
    timeouts = [BASE_TIMEOUT, math.inf] if any(silences[moving] > BASE_TIMEOUT) else [math.inf]
    measured = np.array([drive.speeds, drive.turn_rates])
    noise = np.maximum(0.1 * measured.std(axis=1, keepdims=True), _LEAST_NOISE)
    trials = [
        (*_solve(replay, guess, noise), replay)
        for replay in (Replay(drive, timeout, wheelbase, lock) for timeout in timeouts)
        for guess in _guesses(drive)
    ]
    _, response, _, replay = min(trials, key=lambda trial: trial[0])

    errors = measured - replay.predicted(response)
    noise = np.maximum(np.quantile(np.abs(errors), 0.8, axis=1, keepdims=True), _LEAST_NOISE)
    _, response, variances = _solve(replay, response, noise)
    predicted = replay.predicted(response)
    errors = measured - predicted
    doubt = Response(*np.sqrt(variances * _repetition(errors / noise)).tolist())
    return Fit(replay, response, doubt, replay.motion(response), predicted, errors)


def _guesses(drive: Drive) -> list[Response]:
    """A limit that is not reached has no gradient, so the guesses start on both sides of each."""
    speed = max(float(np.quantile(np.abs(drive.speeds), 0.95)), 0.05)
    turn = max(float(np.quantile(np.abs(drive.turn_rates), 0.98)), 0.2)
    return [
        Response(0.08, lag, lag, accel, accel, turn_accel, turn_accel, 1.0, 1.0, top, 0.15)
        for lag, accel, turn_accel in ((0.04, 1.5 * speed, 1.5 * turn), (0.15, 5 * speed, 5 * turn))
        for top in (speed, MOST.top_speed / 2)
    ]


def _solve(
    replay: Replay, guess: Response, noise: np.ndarray
) -> tuple[float, Response, np.ndarray]:
    """The cost, the response, and the variances of its logarithms."""
    measured = np.array([replay.drive.speeds, replay.drive.turn_rates])
    bounds = np.log(LEAST), np.log(MOST)
    start = np.log(guess._replace(speed_gain=1.0)).clip(*bounds)

    def residuals(logarithms: np.ndarray) -> np.ndarray:
        errors = measured - replay.predicted(Response(*np.exp(logarithms).tolist()))
        return np.r_[(errors / noise).ravel(), _PRIOR * (logarithms - start)]

    # Solved as a change from the start, so that the first steps are small.
    found = least_squares(
        lambda change: residuals(start + change),
        np.zeros(len(start)),
        bounds=(bounds[0] - start, bounds[1] - start),
        loss="soft_l1",
        ftol=1e-4,
        max_nfev=40,
    )
    variances = np.linalg.pinv(found.jac.T @ found.jac).diagonal()
    return found.cost, Response(*np.exp(start + found.x).tolist()), variances


def _repetition(errors: np.ndarray) -> float:
    """How many neighbouring windows count as one, because their errors go together."""
    errors = errors.clip(-3.0, 3.0)
    correlation = (errors[:, 1:] * errors[:, :-1]).sum() / max((errors**2).sum(), 1e-9)
    return float(np.clip((1 + correlation) / (1 - correlation), 1.0, 10.0))

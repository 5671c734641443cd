"""Finds the response that fits a drive best, and how well the drive pins it down."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from safety_filter_ros.calibration.drive import Drive
from safety_filter_ros.calibration.noise import LEAST_NOISE, Noise, estimate_noise
from safety_filter_ros.calibration.response import Motion, Replay, Response

BASE_TIMEOUT = 0.5  # s after which most bases drop a command; others keep it for ever
LEAST = Response(0.001, 0.005, 0.005, 0.05, 0.05, 0.1, 0.1, 0.3, 0.2, 0.03, 0.03)
MOST = Response(1.0, 2.0, 2.0, 50.0, 50.0, 200.0, 200.0, 2.0, 2.0, 100.0, 1.0)
_RULED_OUT = 2.0  # a rise of the cost by this much is about 2.5 standard errors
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
    noises: Sequence[Noise]
    worst_cost: float  # that a response may have and still explain the drive

    def allows(self, **ranges: tuple[float, float]) -> bool:
        """Whether a base with these figures in these ranges could have made the recording."""
        least = LEAST._replace(**{name: low for name, (low, _) in ranges.items()})
        most = MOST._replace(**{name: high for name, (_, high) in ranges.items()})
        return _solve(self.replay, self.response, self.noises, least, most)[0] <= self.worst_cost

    def ruled_out(self, name: str, value: float, share: float, step: float = 0.0) -> float:
        """The first value of a figure that the drive rules out, going outwards from `value`.

        Each try is `share` of the last plus `step`. The other figures are fitted anew, since a
        later, harder stop can look like an earlier, softer one.
        """
        least, most = getattr(LEAST, name), getattr(MOST, name)
        rising = share * value + step > value
        while least < value < most:
            if not self.allows(**{name: (value, most) if rising else (least, value)}):
                break
            value = share * value + step
        return value


def fit_response(drive: Drive, wheelbase: float, lock: float) -> Fit:
    commands = drive.commands
    silences = np.diff(commands.times, append=drive.ends[-1])
    moving = (commands.speeds != 0) | (commands.turn_rates != 0)
    timeouts = [BASE_TIMEOUT, math.inf] if any(silences[moving] > BASE_TIMEOUT) else [math.inf]
    measured = np.array([drive.speeds, drive.turn_rates])
    noises = [
        Noise(drive, values, max(0.1 * values.std(), least), 0.0)
        for values, least in zip(measured, LEAST_NOISE, strict=True)
    ]
    replays = [Replay(drive, timeout, wheelbase, lock) for timeout in timeouts]
    starts = [(replay, guess) for replay in replays for guess in _guesses(drive)]
    for _ in range(3):  # the noise shows only against a fit, and the fit is weighed by the noise
        trials = [(*_solve(replay, guess, noises), replay) for replay, guess in starts]
        cost, response, variances, replay = min(trials, key=lambda trial: trial[0])
        predicted = replay.predicted(response)
        errors, weighed_by, starts = measured - predicted, noises, [(replay, response)]
        noises = [
            estimate_noise(drive, *channel)
            for channel in zip(predicted, errors, LEAST_NOISE, strict=True)
        ]
    repetition = _repetition(_whitened(errors, weighed_by))
    doubt = Response(*np.sqrt(variances * repetition).tolist())
    motion, worst_cost = replay.motion(response), cost + _RULED_OUT * repetition
    return Fit(replay, response, doubt, motion, predicted, errors, weighed_by, worst_cost)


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
    replay: Replay,
    guess: Response,
    noises: Sequence[Noise],
    least: Response = LEAST,
    most: Response = MOST,
) -> tuple[float, Response, np.ndarray]:
    """The cost, the response, and the variances of its logarithms."""
    measured = np.array([replay.drive.speeds, replay.drive.turn_rates])
    bounds = np.log(least), np.log(most)
    start = np.log(guess._replace(speed_gain=1.0)).clip(*bounds)

    def residuals(logarithms: np.ndarray) -> np.ndarray:
        errors = measured - replay.predicted(Response(*np.exp(logarithms).tolist()))
        return np.r_[_whitened(errors, noises).ravel(), _PRIOR * (logarithms - start)]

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


def _whitened(errors: np.ndarray, noises: Sequence[Noise]) -> np.ndarray:
    return np.array([noise.whitened(own) for noise, own in zip(noises, errors, strict=True)])


def _repetition(errors: np.ndarray) -> float:
    """Returns how many neighbouring windows count as one, as their errors are correlated."""
    errors = errors.clip(-3.0, 3.0)
    correlation = (errors[:, 1:] * errors[:, :-1]).sum() / max((errors**2).sum(), 1e-9)
    return float(np.clip((1 + correlation) / (1 - correlation), 1.0, 10.0))

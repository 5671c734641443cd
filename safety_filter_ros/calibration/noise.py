"""Models the noise in odometry's velocities, which grows when its stamps jitter.

A pose that is stamped late makes one window seem slow and the next fast, the more so the faster
the base goes. Such errors cancel over a few windows, so they are weighed together.
"""

import numpy as np
from scipy.linalg import cholesky_banded, solve_banded
from scipy.optimize import minimize

from safety_filter_ros.calibration.drive import Drive

LEAST_NOISE = (0.003, 0.01)  # m/s and rad/s
_JITTERS = (0.002, 0.03)  # s; the search starts from the better one
_TAILS = 4.0  # of the Student distribution, so that a jump of the pose counts little


class Noise:
    """The noise of one velocity: `floor` in each window, and `jitter` (s) in each stamp."""

    def __init__(self, drive: Drive, velocities: np.ndarray, floor: float, jitter: float) -> None:
        self.floor, self.jitter = floor, jitter
        durations = drive.ends - drive.starts
        at_ends = np.r_[(velocities[:-1] + velocities[1:]) / 2, velocities[-1]]
        slips = (jitter * np.r_[velocities[0], at_ends]) ** 2
        own = floor**2 + (slips[:-1] + slips[1:]) / durations**2
        joined = drive.ends[:-1] == drive.starts[1:]
        shared = -slips[1:-1] * joined / (durations[:-1] * durations[1:])
        self._factor = cholesky_banded([own, np.r_[shared, 0.0]], lower=True)

    def whitened(self, errors: np.ndarray) -> np.ndarray:
        """The errors as independent ones of size 1."""
        return solve_banded((1, 0), self._factor, errors, check_finite=False)

    def surprise(self, errors: np.ndarray) -> float:
        """The negative log-likelihood, less a constant."""
        tails = (_TAILS + 1) / 2 * np.log1p(self.whitened(errors) ** 2 / _TAILS)
        return float(tails.sum() + np.log(self._factor[0]).sum())


def estimate_noise(drive: Drive, velocities: np.ndarray, errors: np.ndarray, least: float) -> Noise:
    """The likeliest noise for these errors of the fitted `velocities`."""

    def surprise(logarithms: np.ndarray) -> float:
        return Noise(drive, velocities, *np.exp(logarithms)).surprise(errors)

    start = min((np.log([2 * least, jitter]) for jitter in _JITTERS), key=surprise)
    bounds = np.log([(least, 10.0), (1e-5, 0.5)])
    floor, jitter = np.exp(minimize(surprise, start, bounds=bounds, tol=1e-4).x)
    errors = Noise(drive, velocities, floor, jitter).whitened(errors)
    scale = max(float(np.quantile(np.abs(errors), 0.8)), 1.0)
    return Noise(drive, velocities, scale * floor, scale * jitter)

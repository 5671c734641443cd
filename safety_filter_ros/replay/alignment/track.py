"""The poses that a recording's odometry gives."""

from typing import NamedTuple

import numpy as np


class Track(NamedTuple):
    """Odometry's poses, at their stamps. Its twists may be smoothed, late or zero."""

    times: np.ndarray
    xs: np.ndarray
    ys: np.ndarray
    yaws: np.ndarray

    def at(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The places, as complex numbers, and the unwrapped headings."""
        order = np.argsort(self.times)
        stamps, places = self.times[order], (self.xs + 1j * self.ys)[order]
        return np.interp(times, stamps, places), np.interp(
            times, stamps, np.unwrap(self.yaws[order])
        )

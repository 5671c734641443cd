"""What is known of a sensor beyond what its messages say."""

import math
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Traits:
    hold_time: float
    heights: tuple[float, float]
    max_slope: float
    blind_range: float
    blind_sectors: tuple[float, ...]  # from, to, from, to, ... counter-clockwise
    nan_is_open: bool
    detect_drops: bool

    def is_blind(self, angles: np.ndarray) -> np.ndarray:
        blind = np.zeros(len(angles), np.bool_)
        for start, end in zip(self.blind_sectors[::2], self.blind_sectors[1::2], strict=True):
            blind |= (angles - start) % math.tau <= (end - start) % math.tau
        return blind

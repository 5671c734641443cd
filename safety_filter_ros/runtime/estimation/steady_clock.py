"""A clock that never runs backwards, so that a step of the real one loses nothing."""

import math

from safety_filter_ros.runtime.estimation.stamps import EARLY

JITTER = 1e-3  # s by which a caller's times may be out of order
IN_TRANSIT = 1.0  # s after a step, in which a message may still carry a stamp from before it


class SteadyClock:
    def __init__(self) -> None:
        self.now = -math.inf
        self.offset = 0.0  # s to add to the real clock
        self._offset_before, self._stepped_at = 0.0, -math.inf

    @property
    def has_just_stepped_back(self) -> bool:
        return self.now - self._stepped_at < IN_TRANSIT

    def advance(self, real: float) -> float:
        """Take in the real clock's time, and return this clock's."""
        if real + self.offset < self.now - JITTER:
            self._offset_before, self._stepped_at = self.offset, self.now
            self.offset = self.now - real
        self.now = real + self.offset
        return self.now

    def stamp(self, real: float) -> float:
        """Return a message's stamp on this clock. Zero stands for now, and stays zero."""
        before_step = self.has_just_stepped_back and real + self.offset > self.now + EARLY
        return real and real + (self._offset_before if before_step else self.offset)

"""A clock that never runs backwards, so that a step of the real one loses nothing."""

import math

from safety_filter_ros.runtime.estimation.stamps import CLOCK_SKEW, EARLY

JITTER = 1e-3  # s by which a caller's times may be out of order
IN_TRANSIT = 1.0  # s after a step, in which a message may still carry a stamp from before it


class SteadyClock:
    def __init__(self) -> None:
        self.now = -math.inf
        self.offset = 0.0  # s to add to the real clock
        self._offset_before, self._stepped_at = 0.0, -math.inf

    def advance(self, real: float) -> bool:
        """Take in the real clock's time. True if that went back further than a correction does."""
        back = self.now - (real + self.offset)
        if back > JITTER:
            self._offset_before, self._stepped_at = self.offset, self.now
            self.offset = self.now - real
        self.now = real + self.offset
        return back > CLOCK_SKEW

    def predates_step(self, stamp: float) -> bool:
        """Tell whether a message was stamped before the real clock's latest step back."""
        return self.now - self._stepped_at < IN_TRANSIT and stamp + self.offset > self.now + EARLY

    def stamp(self, real: float) -> float:
        """Return a message's stamp on this clock. Zero stands for now, and stays zero."""
        return real and real + (self._offset_before if self.predates_step(real) else self.offset)

"""How far apart the ticks really come. A command acts until the next one is sent."""

import math
from collections import deque
from statistics import median_high

RECENT = 9  # gaps, whose median is the usual one
MEMORY = 5.0  # s for which a long gap is expected to come again
LONGEST = 1.0  # s; a longer gap is a pause, in which the base's own time-out stops it
NOTICEABLE = 1.25  # times the period


class TickSpacing:
    def __init__(self, period: float) -> None:
        self._period, self._last = period, math.inf
        self._gaps: deque[float] = deque([period], maxlen=RECENT)
        self._longest, self._longest_at = 0.0, -math.inf
        self.late = period  # s by which the next tick may miss its time

    def rest(self) -> None:
        """The next tick is late on purpose, so its gap says nothing about the computer."""
        self._last = math.inf

    def tick(self, now: float, driving: bool) -> int:
        """Notes a tick, and returns how many ticks were missed before it."""
        gap, self._last = now - self._last, now
        if gap <= 0:  # the clock has not moved on
            return 0
        if gap <= LONGEST:
            self._gaps.append(gap)
        if not 0 <= now - self._longest_at < MEMORY:
            self._longest = 0.0
        if driving and self._longest <= gap <= LONGEST:
            self._longest, self._longest_at = gap, now
        # One tick may always be missed.
        self.late = max(2 * self._period, 2 * self._usual, self._longest) - self._period
        return max(round(gap / self._period) - 1, 0)

    @property
    def warnings(self) -> list[str]:
        if self._usual > NOTICEABLE * self._period and len(self._gaps) == RECENT:
            return [
                f"ticks come every {self._usual:.2f} s, not every {self._period:.2f} s, so the "
                "robot slows sooner: publish /clock faster, free the CPU, or lower control_rate "
                f"to {1 / self._usual:.2g}"
            ]
        if self._longest > 2 * NOTICEABLE * self._period:
            return [
                f"a tick came {self._longest:.2f} s after the one before, so the robot slows "
                "sooner for a while: free the CPU, or lower control_rate"
            ]
        return []

    @property
    def _usual(self) -> float:
        return median_high(self._gaps)

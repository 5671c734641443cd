"""When to tick: as a command arrives, so that it does not wait, and on time when none does."""

import math

EARLIEST = 0.75  # of a period; two ticks are never closer than this
PATIENCE = 1.2  # of a period; how long a command that is expected may take


class Pacer:
    def __init__(self, period: float) -> None:
        self.period = period
        self.due = -math.inf
        self._last_tick = self._last_command = -math.inf

    def command(self, now: float) -> bool:
        """Whether to tick for this command at once. If not, `due` says when."""
        # Following a source that is faster than the control rate would only add ticks.
        if now - self._last_command >= EARLIEST * self.period:
            self.due = self._last_tick + EARLIEST * self.period
        else:
            self.due = min(self.due, self._last_tick + self.period)
        self._last_command = now
        return now >= self.due or now < self._last_tick

    def ticked(self, now: float) -> None:
        self._last_tick = now
        self.due = now + self.period * (PATIENCE if now == self._last_command else 1.0)

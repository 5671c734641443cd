"""When to tick: as a command arrives, so that it does not wait, and on time when none does."""

import math
from collections import deque
from statistics import median_high

EARLIEST = 0.75  # of a period; two ticks are never closer than this
LEAD, FRESH = 0.08, 0.2  # of a period: to get ready before a command, and for how long that serves
PATIENCE = 1.2  # of a period; how long a command that is expected may take
LEAST_PAUSE, PAUSE_STEPS = 0.3, 2.5  # s of wall time, and usual steps, for which a clock may stand
LONGEST_STEP = 2.5  # s of wall time; a clock that stood for longer was paused


class ClockWatch:
    """Tells a paused clock from one that moves slowly, or in coarse steps."""

    def __init__(self, now: float, wall: float) -> None:
        self._now, self._moved_at = now, wall
        self._steps: deque[tuple[float, float]] = deque(maxlen=5)  # wall seconds, and their ratio
        self.paused, self.slowdown = False, 1.0

    def read(self, now: float, wall: float) -> None:
        stood = wall - self._moved_at
        if now > self._now and stood <= LONGEST_STEP:
            self._steps.append((stood, stood / (now - self._now)))
            self.slowdown = max(median_high(ratio for _, ratio in self._steps), 1.0)
        if now != self._now:
            self._now, self._moved_at, stood = now, wall, 0.0
        usual = median_high(seconds for seconds, _ in self._steps) if self._steps else 0.0
        self.paused = stood > max(LEAST_PAUSE, PAUSE_STEPS * usual)


class Pacer:
    def __init__(self, period: float) -> None:
        self.period = period
        self.due = self._prepared = -math.inf
        self.expected = self._prepare_at = math.inf  # of the next command
        self._last_tick = self._last_command = -math.inf

    def command(self, now: float) -> bool:
        """Whether to tick for this command at once. If not, `due` says when."""
        # Following a source that is faster than the control rate would only add ticks.
        if now - self._last_command >= EARLIEST * self.period:
            self.due = self._last_tick + EARLIEST * self.period
            self.expected = 2 * now - self._last_command
            self._prepare_at = self.expected - LEAD * self.period
        else:
            self.due, self._prepare_at = min(self.due, self._last_tick + self.period), math.inf
        self._last_command = now
        return now >= self.due or now < self._last_tick

    @property
    def alarm(self) -> float:
        """When to wake: for a tick, or to get ready for the command that is expected."""
        return min(self.due, self._prepare_at)

    def prepares(self, now: float) -> bool:
        """At an alarm: whether it is only to get ready."""
        early = self._prepare_at < self.due and now < self.due
        if early or now >= self._prepare_at:
            self._prepared, self._prepare_at = now, math.inf
        return early

    def is_prepared(self, now: float) -> bool:
        return 0 <= now - self._prepared < FRESH * self.period

    def rest(self, seconds: float) -> None:
        """After a tick: the next may wait this long, unless a command comes."""
        self.due = max(self.due, self._last_tick + seconds)

    def ticked(self, now: float) -> None:
        self._last_tick = now
        self.due = now + self.period * (PATIENCE if now == self._last_command else 1.0)

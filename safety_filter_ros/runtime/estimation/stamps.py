"""Judging a message's stamp against the clock."""

import math
from collections import deque
from itertools import pairwise

from safety_filter_ros.errors import InputError
from safety_filter_ros.obstacles.readings import Scan

CLOCK_SKEW = 0.25  # s that a stamp may lie in the future
EARLY = 0.05  # s in the future, past which it is no jitter
ANOTHER_CLOCK = 2.0  # s; no message is this long on its way
RECENT, ENOUGH = 12, 3  # messages
SLOWEST_USUAL = 0.2  # s between messages, for a source that has sent only one


def trusted_stamp(stamp: float, now: float) -> float:
    """When a reading was taken. Drivers that leave the stamp at zero get the time of arrival."""
    if not stamp <= now + CLOCK_SKEW:
        raise InputError(f"stamped {stamp - now:.2f} s ahead: check the clocks and use_sim_time")
    return min(stamp, now) if stamp else now


def first_beam_time(scan: Scan, stamp: float, now: float) -> float:
    """A scan whose last beam would come after its arrival was stamped at its end."""
    ended = stamp + scan.duration > now + 0.25 * scan.duration
    return min(stamp - scan.duration if ended and scan.duration > 0 else stamp, now - scan.duration)


def staleness(topic: str, stamp: float | None, now: float, timeout: float) -> str | None:
    if stamp is None:
        return f"no message on {topic} yet"
    if now - stamp <= timeout:
        return None
    hint = ": check the clocks and use_sim_time" if now - stamp > 1e5 else ""
    return f"{topic} is stale: its latest stamp is {now - stamp:.2f} s old{hint}"


class Arrivals:
    """How late and how often a topic's messages come."""

    def __init__(self, topic: str) -> None:
        self._topic = topic
        self._stamps: deque[float] = deque(maxlen=RECENT)
        self._delays: deque[float] = deque(maxlen=RECENT)
        self.delay = 0.0  # the least of late, since a queue adds to some messages only

    def add(self, stamp: float, now: float) -> None:
        self._stamps.append(stamp)
        self._delays.append(now - stamp)
        self.delay = min(self._delays)

    def warning(self, usual_delay: float) -> str | None:
        early = self.delay < -EARLY and sorted(self._delays)[len(self._delays) // 2] < -EARLY
        if len(self._delays) < ENOUGH or not (early or self.delay > usual_delay):
            return None
        return (
            f"{self._topic} is stamped {abs(self.delay):.2f} s {'after' if early else 'before'} it "
            "arrives: synchronise the clock of its computer with this one, unless it is that slow"
        )

    def staleness(
        self, stamp: float | None, now: float, timeout: float, setting: str
    ) -> str | None:
        """Where messages keep coming but are too late or too rare, it says what would do."""
        stale = staleness(self._topic, stamp, now, timeout)
        if not stale or stamp is None or not self._stamps or "clocks" in stale:
            return stale
        arrivals = [sent + delay for sent, delay in zip(self._stamps, self._delays, strict=True)]
        gaps = sorted(later - earlier for earlier, later in pairwise(arrivals))
        period = gaps[len(gaps) // 2] if gaps else SLOWEST_USUAL
        delay = max(sorted(self._delays)[len(self._delays) // 2], 0.0)
        if now - arrivals[-1] > 2 * period or delay + 1.5 * period <= timeout:
            return stale  # it has stopped
        if delay > ANOTHER_CLOCK:
            return f"{stale}: check the clocks and use_sim_time"
        enough = math.ceil(10 * (delay + 1.5 * period) - 1e-6) / 10
        return (
            f"{stale}; it comes {delay:.2f} s late, by its clock, and every {period:.2f} s: "
            f"set {setting} to {enough:g}"
        )

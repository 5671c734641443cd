"""Judging a message's stamp against the clock."""

from safety_filter_ros.errors import InputError

CLOCK_SKEW = 0.25  # s that a stamp may lie in the future


def trusted_stamp(stamp: float, now: float) -> float:
    """When a reading was taken. Drivers that leave the stamp at zero get the time of arrival."""
    if not stamp <= now + CLOCK_SKEW:
        raise InputError(f"stamped {stamp - now:.2f} s ahead: check the clocks and use_sim_time")
    return min(stamp, now) if stamp else now


def staleness(topic: str, stamp: float | None, now: float, timeout: float) -> str | None:
    if stamp is None:
        return f"no message on {topic} yet"
    if now - stamp <= timeout:
        return None
    hint = ": check the clocks and use_sim_time" if now - stamp > 1e5 else ""
    return f"{topic} is stale: its latest stamp is {now - stamp:.2f} s old{hint}"

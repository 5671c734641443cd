"""What a user may choose of a filter. The settings import this, so it loads no kernel."""

import math
from typing import NamedTuple

from safety_filter_ros.errors import InputError
from safety_filter_ros.sampling.samplers import Sampler
from safety_filter_ros.support.checks import count

INTERVENTIONS = ("steer", "brake", "detour", "backup")
MAX_SAMPLES = 100_000
MAX_HORIZON = 500
SPARE_HORIZON = 1.3  # times the stopping time, which leaves room to swerve before braking


class Options(NamedTuple):
    """The node's parameters of the same names. `samples` is the N that they give."""

    intervention: str
    max_deviation: float
    margin: float
    braking_reserve: float
    gentle_braking: float
    turn_error: float
    creep_speed: float
    horizon: int | None
    sampler: Sampler
    samples: int
    beta: float
    device: str
    seed: int


def horizon_for(stopping_steps: float, horizon: int | None) -> int:
    """Return the steps of a backup: `horizon` if it is long enough, or by default some to spare."""
    needed = math.ceil(stopping_steps - 1e-9)
    if needed > MAX_HORIZON:
        raise InputError(f"horizon: stopping takes {needed} steps, over the limit of {MAX_HORIZON}")
    if horizon is None:
        return min(math.ceil(SPARE_HORIZON * needed) + 2, MAX_HORIZON)
    if count("horizon", horizon, 1, MAX_HORIZON) < needed:
        raise InputError(f"horizon {horizon} is too short to stop in: that takes {needed} steps")
    return int(horizon)

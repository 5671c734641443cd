"""The fault of odometry or lidar that a run of `bench soak` has, on top of noise and dropouts."""

import math
from typing import Any

import numpy as np

from safety_filter_ros.sim import Faults, Lidar
from safety_filter_ros.sim.faults import TWISTS

SPELL = 3.0  # s for which a lidar is blind or frozen


def draw_fault(number: int, lidar: Lidar) -> tuple[str, Faults, dict[str, Any]]:
    """Its name, the fault, and the parameters that a user would have to set for it."""
    random = np.random.default_rng([number, 3])
    start = float(random.uniform(2.0, 20.0))
    spell, nothing = (start, start + SPELL), (math.inf, 0.0, lidar.range_max + 1)[number % 3]
    rear = (0.75 * math.pi - lidar.mount[2], 1.25 * math.pi - lidar.mount[2])
    kinds = {
        "none": Faults(),
        "wrong twist": Faults(twist=str(random.choice(TWISTS[1:]))),
        "odometry clock": Faults(odometry_clock=float(random.uniform(-0.1, 0.3))),
        "slow sweep": Faults(sweep_time=0.12, stamped_at_end=bool(random.integers(2))),
        "blind": Faults(blind=spell, no_return=nothing),
        "frozen": Faults(frozen=spell),
        "masked": Faults(masked=rear, no_return=nothing),
        "nan for far": Faults(no_return=math.nan),
        "dead zone": Faults(dead_zone=0.16, no_return=0.0),
        "dust": Faults(dust=0.15),
    }
    needs: dict[str, dict[str, Any]] = {
        # Nothing can tell a robot of a wall that has only ever been behind its mask.
        "masked": {"sources.scan.blind_sectors": rear, "creep_speed": 0.0},
        "nan for far": {"obstacles.nan_is_open": True},
    }
    name = str(random.choice(list(kinds)))
    return name, kinds[name], needs.get(name, {})

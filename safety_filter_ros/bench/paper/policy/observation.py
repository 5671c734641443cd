"""The intersection as each vehicle sees it: the state that the Decision Transformer reads."""

from functools import cache

import numpy as np

from safety_filter_ros.bench.paper.intersection import road
from safety_filter_ros.bench.paper.intersection.traffic import Traffic
from safety_filter_ros.support.jit import cached

MAX_VEHICLES = 5
FEATURES = 12


def observe(traffic: Traffic, sight: float = road.APPROACH) -> np.ndarray:
    """[vehicles, MAX_VEHICLES, FEATURES]: row 0 is the vehicle itself, then those in its way.

    Unused rows are zero. Vehicles from different arms see each other once both are within `sight`
    of the box.
    """
    driving = np.array(traffic.driving, dtype=np.int64)
    zones = conflict_zones()
    return _observe(traffic.routes, traffic.positions, traffic.speeds, driving, zones, sight)


@cache
def conflict_zones() -> np.ndarray:
    """[a, b] is the stretch (from, to) of route a on which b can hit it, or else NaN."""
    return _conflict_zones(0.25)


@cached()
def _conflict_zones(spacing: float) -> np.ndarray:
    count = len(road.ROUTE_LENGTHS)
    zones = np.full((count, count, 2), np.nan)
    for a in range(count):
        box_end = road.ROUTE_LENGTHS[a] - road.DEPARTURE + road.VEHICLE_LENGTH
        for b in range(count):
            for s in np.arange(0.0, box_end, spacing):
                own = road.pose(a, s)
                for other in np.arange(0.0, road.ROUTE_LENGTHS[b], spacing):
                    if road.distance(own, road.pose(b, other), 1.0) == 0.0:
                        if np.isnan(zones[a, b, 0]):
                            zones[a, b, 0] = s
                        zones[a, b, 1] = s
                        break
    return zones


@cached()
def _observe(
    routes: np.ndarray,
    s: np.ndarray,
    v: np.ndarray,
    driving: np.ndarray,
    zones: np.ndarray,
    sight: float,
) -> np.ndarray:
    seen = np.zeros((len(routes), MAX_VEHICLES, FEATURES), np.float32)
    for rank, i in enumerate(driving):
        a = routes[i]
        seen[i, 0, 0], seen[i, 0, 1], seen[i, 0, 2] = 1.0, v[i] / 5 - 1, s[i] / 40 - 1
        row = 1
        for other_rank, j in enumerate(driving):
            b = routes[j]
            if j == i or np.isnan(zones[a, b, 0]):
                continue
            own_in, own_out = zones[a, b, 0] - s[i], zones[a, b, 1] - s[i]
            other_in, other_out = zones[b, a, 0] - s[j], zones[b, a, 1] - s[j]
            same_entry, same_exit = a // 3 == b // 3, road.exit_arm(a) == road.exit_arm(b)
            if not same_entry and min(s[i], s[j]) < road.APPROACH - sight:
                continue
            lead = 0.0
            if same_entry:
                lead = s[j] - s[i]
            elif same_exit:
                lead = (road.ROUTE_LENGTHS[a] - s[i]) - (road.ROUTE_LENGTHS[b] - s[j])
            features = (
                1.0,
                v[i] / 5 - 1,
                s[i] / 40 - 1,
                v[j] / 5 - 1,
                1.0 if other_rank < rank else -1.0,
                1.0 if same_entry else 0.0,
                1.0 if same_exit else 0.0,
                lead / 15,
                own_in / 15,
                own_out / 15,
                other_in / 15,
                other_out / 15,
            )
            for k in range(FEATURES):
                seen[i, row, k] = features[k]
            row += 1
    return seen

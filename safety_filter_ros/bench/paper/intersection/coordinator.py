"""A reservation-based coordinator: the teacher of the Decision Transformer.

First come, first served, each vehicle reserves the space and time of its whole trip. It gets the
trip that brakes for the fewest steps, then accelerates, and stays `BUFFER` clear of the earlier
reservations. Reservations are made afresh on each step, so it recovers from disturbances.
"""

from functools import cache
from itertools import permutations

import numpy as np

from safety_filter_ros.bench.paper.intersection import road
from safety_filter_ros.bench.paper.intersection.traffic import Traffic
from safety_filter_ros.support.jit import cached

BUFFER = 1.0  # m
_LONGEST_WAIT = 120  # steps
_LONGEST_TRIP = 260  # steps: the longest wait, then the longest route from rest


def coordinate(traffic: Traffic) -> np.ndarray | None:
    """Each vehicle's acceleration, or None if no order of reservations avoids a collision."""
    accelerations = np.zeros(len(traffic.routes))
    if not traffic.driving:
        return accelerations
    orders = np.array(traffic.driving)[_orders(len(traffic.driving))]
    found = _reserve_all(traffic.routes, traffic.positions, traffic.speeds, orders, accelerations)
    return accelerations if found else None


@cache
def _orders(vehicles: int) -> np.ndarray:
    """Every order, those nearest to the order of arrival first."""
    orders = np.array(list(permutations(range(vehicles))))
    return orders[np.argsort(np.abs(orders - np.arange(vehicles)).sum(1), kind="stable")]


@cached()
def _reserve_all(
    routes: np.ndarray,
    positions: np.ndarray,
    speeds: np.ndarray,
    orders: np.ndarray,
    accelerations: np.ndarray,
) -> bool:
    reserved = np.empty((orders.shape[1], _LONGEST_TRIP, 4))
    for order in orders:
        for rank, i in enumerate(order):
            wait = _shortest_wait(routes[i], positions[i], speeds[i], reserved[:rank])
            if wait < 0:
                break
            _reserve(routes[i], positions[i], speeds[i], wait, reserved[rank])
            accelerations[i] = -road.MAX_ACCEL if wait > 0 else road.MAX_ACCEL
        else:
            return True
    return False


@cached()
def _shortest_wait(route: int, s: float, speed: float, reserved: np.ndarray) -> int:
    """The steps of braking that intrude least into the buffer; -1 if every choice collides."""
    best, least = -1, np.inf
    for wait in range(_LONGEST_WAIT):
        intrusion = _intrusion(route, s, speed, wait, reserved)
        if intrusion < least - 0.01:
            best, least = wait, intrusion
        if least == 0.0:
            break
    return best


@cached()
def _intrusion(route: int, s: float, speed: float, wait: int, reserved: np.ndarray) -> float:
    total = 0.0
    for step in range(_LONGEST_TRIP):
        s, speed = road.advance(s, speed, -road.MAX_ACCEL if step < wait else road.MAX_ACCEL)
        if not road.on_road(route, s):
            break
        own = road.pose(route, s)
        for j in range(len(reserved)):
            x, y = reserved[j, step, 0], reserved[j, step, 1]
            gap = road.distance(own, (x, y, reserved[j, step, 2], reserved[j, step, 3]), BUFFER)
            if gap == 0.0:
                return np.inf
            total += BUFFER - gap
    return total


@cached()
def _reserve(route: int, s: float, speed: float, wait: int, trip: np.ndarray) -> None:
    for step in range(_LONGEST_TRIP):
        s, speed = road.advance(s, speed, -road.MAX_ACCEL if step < wait else road.MAX_ACCEL)
        place = road.pose(route, s) if road.on_road(route, s) else (10 * road.FAR, 0.0, 1.0, 0.0)
        trip[step, 0], trip[step, 1], trip[step, 2], trip[step, 3] = place

"""Notices a stall, after which `detour` follows a longer way round, safe command or not."""

import math

import numpy as np

from safety_filter_ros.decision import tuning
from safety_filter_ros.decision.memory import Stall
from safety_filter_ros.decision.result import Choice, Reason
from safety_filter_ros.decision.steering import astar, replacement, route
from safety_filter_ros.decision.tick import Tick
from safety_filter_ros.models.robot import speed_of

NO_WAY = "no way round was found"


def follow(tick: Tick) -> Choice | None:
    """Return the next step of a detour, or None if none is under way."""
    memory = tick.memory
    if tick.intervention != "detour" or tick.asks_for_rest or tick.asked[0] < 0:
        memory.stall = Stall()
        return None
    stall, now = memory.stall, tick.time
    if memory.reason not in (None, Reason.GIVING_WAY, Reason.HANDING_BACK):
        stall.blocked_at = now
    _remember_the_push(tick, stall)
    if _has_stalled(tick, stall) and stall.speed:
        _plan(tick, stall)
    way_left = (
        np.hypot(*route.ahead_on_route(tick).T).max(initial=0.0)
        if now <= stall.detour_until
        else 0.0
    )
    if way_left < tuning.DETOUR_END:
        stall.detour_until = -math.inf
        return None
    return replacement.along_route(tick.unbounded(), max(stall.speed, speed_of(tick.asked)))


def notes(tick: Tick, choice: Choice) -> list[str]:
    return [NO_WAY] if choice.reason and tick.memory.stall.found_no_way else []


def _plan(tick: Tick, stall: Stall) -> None:
    # If a detour stalls too, its gap was too narrow, so the next one wants a wider gap.
    again = tick.time <= stall.detour_until
    stall.spare = stall.spare + tuning.DETOUR_SPARE if again else tick.problem.first_detour_spare
    aim = stall.bearing, tuning.DETOUR_LENGTH, tuning.DETOUR_PATIENCE
    request = astar.Request(tick.travel, *aim, spare=stall.spare)
    found = tick.memory.route = astar.plan(tick.problem, request, tick.memory.route, tick.time)
    stall.detour_until, stall.found_no_way = tick.time + tuning.DETOUR_TIME, not found.goes_round
    stall.places.clear()


def _remember_the_push(tick: Tick, stall: Stall) -> None:
    """Many drivers ask for no speed while they face away, as they will on the way out."""
    now, straight = tick.time, abs(tick.asked[2]) < tuning.STRAIGHT_TURN
    if now > stall.detour_until and now - stall.pushed_at > tuning.PUSH_TIME:
        stall.speed = 0.0
    if speed_of(tick.asked) > 1e-3:
        stall.speed = min(max(stall.speed, speed_of(tick.asked)), tuning.DETOUR_SPEED)
        if now > stall.detour_until and (straight or now - stall.aimed_at > tuning.PUSH_TIME):
            stall.bearing = tick.bearing
        stall.pushed_at, stall.aimed_at = now, now if straight else stall.aimed_at


def _has_stalled(tick: Tick, stall: Stall) -> bool:
    now, pose = tick.time, tick.problem.pose
    stall.places.append((now, *pose))
    if now - stall.places[0][0] < tuning.STALL_TIME:
        return False
    since, *place = stall.places.popleft()
    if now <= stall.detour_until:  # on a detour, turning on the spot is progress too
        return math.dist(pose, place) < tuning.DETOUR_SPARE
    stands = math.dist(pose[:2], place[:2]) < tuning.STALL_DISTANCE
    stall.found_no_way &= stands
    return stands and stall.blocked_at > since

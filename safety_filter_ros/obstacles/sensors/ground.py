"""Finds the ground in a depth image: the floor's level under the base, and ramps.

Going outwards on each bearing, a return is ground if it continues the ground so far, or begins a
straight, gentle slope that meets it. All else stands on the ground, so doubt makes an obstacle.
"""

import math
from typing import NamedTuple

import numpy as np

from safety_filter_ros.obstacles.sensors.depth_image import BEARINGS, ELEVATIONS, DepthImage
from safety_filter_ros.support.jit import compiled, inlined

STEP = 0.1  # m of range between the entries of a `Ground`
ROUGHNESS, STRAIGHTNESS = 0.025, 0.015  # m by which ground may miss its line
LEAST_RUN, BASELINE = 0.03, 0.35  # m between returns, and m over which a slope is measured
CARRIED_ON = 0.5  # m that a slope is taken to continue past its last return
BORROWED = 2  # bearings on each side, for those that have too few returns of their own
LEVEL_SLOPE = 0.02
DEEPEST_FLOOR, FLOOR_STEP = 50, 0.01  # steps under the base frame, and m
_HIGHEST_ROW = ELEVATIONS * 2 // 3


class Ground(NamedTuple):
    levels: np.ndarray  # (bearings, ranges), m over the floor under the robot
    known: np.ndarray  # (bearings,) the range of the last return from the ground
    lowest: float
    highest: float


class Floor:
    """How far the base frame is over the floor: the level on which the robot has driven most."""

    def __init__(self) -> None:
        self.base_height = 0.0
        self._votes = np.zeros(DEEPEST_FLOOR + 1)
        self._odometer: float | None = None

    def learn(self, image: DepthImage, eye_height: float, odometer: float) -> None:
        driven = 0.0 if self._odometer is None else abs(odometer - self._odometer)
        self._odometer = odometer
        self._votes += (driven + 1e-4) * _level_votes(image, eye_height)
        steps = int(self._votes.argmax())
        self.base_height = steps * FLOOR_STEP if steps > 1 else 0.0


@inlined
def step_of(flat: float, steps: int) -> int:
    return min(int(flat / STEP + 0.5), steps - 1)


@inlined
def level_at(ground: Ground, column: int, flat: float) -> float:
    return ground.levels[column, step_of(flat, ground.levels.shape[1])]


@inlined
def _profile(
    image: DepthImage, column: int, eye: float, runs: np.ndarray, rises: np.ndarray
) -> int:
    """The returns on one bearing, from the lowest ray up."""
    count = 0
    for row in range(_HIGHEST_ROW):
        depth = image.depths[column, row]
        if depth < math.inf:
            runs[count], rises[count] = depth, eye + depth * image.slopes[column, row]
            count += 1
    return count


@inlined
def _slope_from(runs: np.ndarray, rises: np.ndarray, first: int, count: int) -> float:
    """Of three or more returns in a straight line; inf if there are none such."""
    last, apart, latest = first, 1, runs[first]
    while apart < 3 or runs[last] - runs[first] < BASELINE:
        last += 1
        if last == count:
            return math.inf
        if runs[last] > latest + 2 * LEAST_RUN:
            apart, latest = apart + 1, runs[last]
    slope = (rises[last] - rises[first]) / (runs[last] - runs[first])
    for index in range(first + 1, last):
        if abs(rises[index] - rises[first] - slope * (runs[index] - runs[first])) > STRAIGHTNESS:
            return math.inf
    return slope


@inlined
def _between(value: float, one: float, other: float) -> bool:
    return min(one, other) - ROUGHNESS <= value <= max(one, other) + ROUGHNESS


@inlined
def _draw(levels: np.ndarray, start: float, end: float, level: float, slope: float) -> None:
    for step in range(math.ceil(start / STEP), min(int(end / STEP) + 1, len(levels))):
        levels[step] = level + slope * (step * STEP - start)


@inlined
def _follow(
    runs: np.ndarray, rises: np.ndarray, count: int, max_slope: float, levels: np.ndarray
) -> float:
    """Fill in one bearing's levels. Returns how far the ground was seen."""
    reached = level = slope = 0.0
    for index in range(count):
        run, rise = runs[index] - reached, rises[index] - level
        if run < LEAST_RUN:
            continue
        if _between(rise, 0.0, slope * run):
            rise = min(max(rise, -max_slope * run), max_slope * run)
            _draw(levels, reached, runs[index], level, rise / run)
            back = min(int(max(runs[index] - BASELINE, 0.0) / STEP), len(levels) - 1)
            slope = (level + rise - levels[back]) / (runs[index] - back * STEP)
            slope = min(max(slope, -max_slope), max_slope)
        else:
            new = _slope_from(runs, rises, index, count)
            hidden = min(runs[index] - runs[index - 1], run) if index else run
            if abs(new) > max_slope or not _between(
                rise - slope * run, 0.0, (new - slope) * hidden
            ):
                continue
            foot = runs[index] - min(abs(rise - slope * run) / (abs(new - slope) + 1e-9), hidden)
            _draw(levels, reached, foot, level, slope)
            _draw(levels, foot, runs[index], rises[index] - new * (runs[index] - foot), new)
            slope = new
        reached, level = runs[index], level + rise
    slope = max(slope, 0.0)
    _draw(levels, reached, reached + CARRIED_ON, level, slope)
    _draw(levels, reached + CARRIED_ON, 1e6, max(level + slope * CARRIED_ON, 0.0), 0.0)
    return reached


@compiled
def find_ground(image: DepthImage, eye_height: float, max_slope: float, radius: float) -> Ground:
    steps = int(radius / STEP) + 2
    own, levels = np.zeros((BEARINGS, steps)), np.zeros((BEARINGS, steps))
    known, runs, rises = np.zeros(BEARINGS), np.empty(ELEVATIONS), np.empty(ELEVATIONS)
    sloped = np.zeros(BEARINGS, np.bool_)
    for column in range(BEARINGS if max_slope else 0):
        count = _profile(image, column, eye_height, runs, rises)
        if count:
            known[column] = _follow(runs, rises, count, max_slope, own[column])
        # The foot of a wall lifts the last of the ground a little. That is no ramp.
        for step in range(min(int(known[column] / STEP) + 1, steps)):
            sloped[column] |= abs(own[column, step]) > ROUGHNESS
    lowest = highest = 0.0
    for column in range(BEARINGS):
        for step in range(steps if sloped[column] else 0):
            levels[column, step] = own[column, step]
            lowest, highest = min(lowest, own[column, step]), max(highest, own[column, step])
    for column in range(BEARINGS):
        for beside in range(column - BORROWED, column + BORROWED + 1):
            other = beside % BEARINGS
            for step in range(int(known[column] / STEP) + 1, steps if sloped[other] else 0):
                levels[column, step] = max(levels[column, step], own[other, step])
    return Ground(levels, known, lowest, highest)


@compiled
def _level_votes(image: DepthImage, eye_height: float) -> np.ndarray:
    """A vote from each bearing for the depth of its nearest level stretch."""
    votes, runs, rises = np.zeros(DEEPEST_FLOOR + 1), np.empty(ELEVATIONS), np.empty(ELEVATIONS)
    for column in range(BEARINGS):
        count = _profile(image, column, eye_height, runs, rises)
        if count and abs(_slope_from(runs, rises, 0, count)) <= LEVEL_SLOPE:
            steps = round(-rises[0] / FLOOR_STEP)
            if -1 <= steps <= DEEPEST_FLOOR:
                votes[max(steps, 0)] += 1
    return votes

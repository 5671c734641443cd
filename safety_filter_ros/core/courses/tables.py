"""The rows of a scene's table. `layout.Rows` and `layout.Leg` say where each part is."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from safety_filter_ros.core.courses.clearance import PASSIVE
from safety_filter_ros.core.courses.fan import CHECKED, FASTEST, SIDE, SLOWNESS
from safety_filter_ros.core.courses.layout import COLUMNS, Leg
from safety_filter_ros.core.robot_problem import RobotProblem
from safety_filter_ros.core.sampling.field import FAR, CostMap
from safety_filter_ros.core.verify.tube import in_flight
from safety_filter_ros.models.arithmetic import arc, clip
from safety_filter_ros.models.family import Bounds, Family
from safety_filter_ros.models.footprint import Footprint
from safety_filter_ros.models.robot import compose

Span = tuple[int, int]


def padded(rows: Any) -> np.ndarray:
    result = np.zeros((len(rows), COLUMNS), np.float32)
    if len(rows):
        result[:, : len(rows[0])] = rows
    return result


AT_ORIGIN = padded([(0.0, 0.0, 1.0)])


class Table:
    def __init__(self) -> None:
        self._parts: list[np.ndarray] = []
        self._length = 0

    def add(self, rows: np.ndarray) -> Span:
        self._parts.append(rows)
        self._length += len(rows)
        return self._length - len(rows), self._length

    def among(self, cost_map: CostMap | None, field: int) -> dict[str, Any]:
        """Adds the listed discs, and gives the fields of a `Leg` that runs among all of them."""
        if cost_map is None:
            return {}
        first = self._length
        if len(cost_map.discs):
            self.add(padded(cost_map.discs))
        if len(cost_map.moving):
            self.add(moving := padded(cost_map.moving))
            moving[:, PASSIVE] = FAR
        found = {"discs": first, "discs_end": self._length, "unit": float(cost_map.unit)}
        return found | (
            {"field": field, "half_side": float(cost_map.half_side)} if cost_map.half_side else {}
        )

    def rows(self) -> np.ndarray:
        return np.concatenate(self._parts)


def placed(leg: Leg, bases: Span, obstacles: dict[str, Any]) -> Leg:
    return leg._replace(bases=bases[0], bases_end=bases[1], **obstacles)


def base_rows(problem: RobotProblem, family: Family) -> tuple[np.ndarray, Bounds]:
    """The bases on which a hard backup is rolled out, and their velocity's bounds at time 0."""
    if problem.real.exact:
        ahead = problem.robot.trailing_steps * problem.law.dt * problem.velocity[0]
        return padded([(ahead, 0.0, 1.0)]), (problem.velocity, problem.velocity)
    bases, car = problem.real.bases, family.max_curvature > 0
    bounds, (low, high) = in_flight(bases)
    forwards = bounds[0][0] + bounds[1][0] >= 0
    fast, slow = (high[0], low[0]) if forwards else (low[0], high[0])
    rolling = fast / max(family.earliest - bases.stamp, 1e-9) if car else 1.0
    turn = clip((low[2] + high[2]) / 2 * rolling, -1.5, 1.5)
    x, y, yaw = compose(bases.pose, arc(fast, (low[1] + high[1]) / 2, turn))
    half_angle = (high[2] - low[2]) / 2 * abs(rolling)
    first = x, y, math.cos(yaw), math.sin(yaw), 0, 0, forwards, half_angle, slow - fast
    # A slower car only stops on the way.
    rows = np.full((FASTEST if car else len(CHECKED), COLUMNS), first, np.float32)
    rows[:, SIDE : SLOWNESS + 1] = CHECKED[: len(rows)]
    return rows, bounds


@lru_cache(maxsize=16)
def outline_rows(footprint: Footprint) -> tuple[np.ndarray, np.ndarray]:
    """The circles that find the nearest obstacle, and the edges that measure its distance."""
    edges = np.roll(footprint.vertices, -1, 0) - footprint.vertices
    squares = np.maximum((edges**2).sum(1, keepdims=True), 1e-12)
    return padded(footprint.probes), padded(np.hstack([footprint.vertices, edges, 1 / squares]))

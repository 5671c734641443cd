"""The rows of a context's table. `Rows` and `RolloutSettings` say where each part is."""

from functools import lru_cache
from typing import Any

import numpy as np

from safety_filter_ros.decision.trajectories.clearance import PASSIVE
from safety_filter_ros.decision.trajectories.layout import COLUMNS, RolloutSettings
from safety_filter_ros.models.footprint import Footprint
from safety_filter_ros.sampling.field import FAR, CostMap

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
        """Add the listed discs, and return the `RolloutSettings` fields that point to them all."""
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


def placed(settings: RolloutSettings, bases: Span, obstacles: dict[str, Any]) -> RolloutSettings:
    return settings._replace(bases=bases[0], bases_end=bases[1], **obstacles)


@lru_cache(maxsize=16)
def outline_rows(footprint: Footprint) -> tuple[np.ndarray, np.ndarray]:
    """The circles that find the nearest obstacle, and the edges that measure its distance."""
    edges = np.roll(footprint.vertices, -1, 0) - footprint.vertices
    squares = np.maximum((edges**2).sum(1, keepdims=True), 1e-12)
    return padded(footprint.probes), padded(np.hstack([footprint.vertices, edges, 1 / squares]))

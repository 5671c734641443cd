"""Circles and polygons in plain numpy, which the launch files may import."""

import json
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from safety_filter_ros.obstacles.readings import Pose

COVER_TOLERANCE = 0.02  # m by which one outline may stick out of another that covers it
_SIDES = 32


class Polygon(NamedTuple):
    """Mirrors geometry_msgs/PolygonStamped."""

    stamp: float
    frame: str
    points: np.ndarray  # (n, 2)


@dataclass(frozen=True, eq=False)
class Shape:
    corners: np.ndarray  # (n, 2); of a circle, only its centre
    radius: float = 0.0

    @classmethod
    def of(cls, points: str, radius: float = 0.0) -> "Shape":
        """From a polygon setting, or else a circle about the origin."""
        return cls(np.array(json.loads(points))) if points else cls(np.zeros((1, 2)), radius)

    @property
    def is_circle(self) -> bool:
        return len(self.corners) == 1

    @property
    def outer_radius(self) -> float:
        return float(np.hypot(*self.corners.T).max()) + self.radius

    @property
    def arm(self) -> float:
        """How far a turn of one radian sweeps the outline. A circle covers no new ground."""
        return 0.0 if self.is_circle else self.outer_radius

    def parameters(self) -> dict[str, Any]:
        """The settings of a robot with this outline."""
        if self.is_circle:
            return {"robot.footprint": "", "robot.radius": round(self.radius, 4)}
        return {"robot.footprint": json.dumps(self.corners.round(4).tolist())}

    def at(self, pose: Pose) -> "Shape":
        cos, sin = math.cos(pose[2]), math.sin(pose[2])
        return Shape(self.corners @ np.array([[cos, sin], [-sin, cos]]) + pose[:2], self.radius)

    def outline(self) -> np.ndarray:
        if not self.is_circle:
            return self.corners
        angles = np.linspace(0.0, math.tau, _SIDES, endpoint=False)
        return self.corners + self.radius * np.column_stack([np.cos(angles), np.sin(angles)])

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        return self.corners.min(0) - self.radius, self.corners.max(0) + self.radius

    def contains(self, points: np.ndarray) -> np.ndarray:
        """For each row of x, y and perhaps more. A polygon that crosses itself counts even-odd."""
        (left, bottom), (right, top) = self.bounds()
        x, y = points[:, 0], points[:, 1]
        inside = (x >= left) & (x <= right) & (y >= bottom) & (y <= top)
        if not inside.any():
            return inside
        x, y = x[inside], y[inside]
        if self.is_circle:
            inside[inside] = np.hypot(x - self.corners[0, 0], y - self.corners[0, 1]) < self.radius
            return inside
        odd, corners = np.zeros(len(x), bool), self.corners.tolist()
        for (ax, ay), (bx, by) in zip(corners, corners[1:] + corners[:1], strict=True):
            if ay != by:
                odd ^= ((y > ay) != (y > by)) & (x < ax + (y - ay) * ((bx - ax) / (by - ay)))
        inside[inside] = odd
        return inside

    def distances(self, points: np.ndarray) -> np.ndarray:
        """From each of `points` (n, 2) to the outline; negative inside."""
        offsets = points[:, None] - self.corners
        if self.is_circle:
            return np.hypot(*offsets[:, 0].T) - self.radius
        edges = np.roll(self.corners, -1, 0) - self.corners
        along = (offsets * edges).sum(2) / np.maximum((edges * edges).sum(1), 1e-300)
        gaps = np.linalg.norm(offsets - along.clip(0, 1)[..., None] * edges, axis=2).min(1)
        return np.where(self.contains(points), -gaps, gaps)

    def gap_to(self, other: "Shape") -> float:
        """Between the nearest corner of either and the other's outline; negative on overlap."""
        mine, theirs = other.distances(self.corners), self.distances(other.corners)
        return float(min(mine.min() - self.radius, theirs.min() - other.radius))

    def covers(self, other: "Shape") -> bool:
        return bool(self.distances(other.outline()).max() <= COVER_TOLERANCE)

    def unpadded(self, padding: float) -> "Shape":
        """Undoes a costmap's `footprint_padding`, which moves each corner away from both axes."""
        if self.is_circle:
            return Shape(self.corners, self.radius - min(padding, self.radius / 2))
        sizes = np.abs(self.corners)
        return Shape(self.corners - np.sign(self.corners) * np.minimum(padding, sizes / 2))

    def room_around(self, body: "Shape") -> float:
        """The least gap from `body` out to this outline; negative if the body sticks out."""
        return -float(self.distances(body.corners).max()) - body.radius

    def less_allowance(self, body: "Shape", margin: float, most: float) -> "Shape":
        """Removes up to `most` of an even padding around `body`, since `margin` adds it again.

        An outline that is still wider than that margin is taken for a load, and stays as it is.
        """
        room = self.room_around(body)
        if 0 < room <= margin + COVER_TOLERANCE and most > 0:
            for share in 1.0, math.sqrt(0.5):  # a slanted edge moves further than its corners
                if (smaller := self.unpadded(share * min(room, most))).room_around(body) > -1e-3:
                    return smaller
        return self

    def grown_to_cover(self, other: "Shape") -> "Shape":
        """Whichever covers the other, or else the convex hull of both."""
        if self.covers(other):
            return self
        if other.distances(self.outline()).max() <= 0:
            return other
        points = sorted(np.vstack([self.outline(), other.outline()]).round(4).tolist())
        return Shape(np.array(_half_hull(points) + _half_hull(points[::-1])))


def _half_hull(points: list[list[float]]) -> list[list[float]]:
    chain: list[list[float]] = []
    for x, y in points:
        while len(chain) > 1:
            (ax, ay), (bx, by) = chain[-2:]
            if (bx - ax) * (y - ay) - (by - ay) * (x - ax) > 1e-9:
                break
            chain.pop()
        chain.append([x, y])
    return chain[:-1]

"""The robot's outline, and exact distances to it."""

import math
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from safety_filter_ros.errors import InputError
from safety_filter_ros.models.arithmetic import Triple
from safety_filter_ros.support import checks
from safety_filter_ros.support.jit import compiled, inlined

MAX_VERTICES = 128
PROBE_ERROR = 0.02  # metres either way


class Outline(NamedTuple):
    """A `Footprint`, as compiled code takes it."""

    vertices: np.ndarray  # empty for a circle
    radius: float
    outer_radius: float
    arm: float


class Footprint:
    """A circle about the origin, or a simple polygon, in the base frame."""

    def __init__(self, radius: float, vertices: Any = None) -> None:
        self.vertices = checks.pairs("footprint", [] if vertices is None else vertices)
        if len(self.vertices):
            _check_polygon(self.vertices)
            self.radius = 0.0
            self.outer_radius = float(np.hypot(*self.vertices.T).max())
            self.half_width = float(np.abs(self.vertices[:, 1]).max())
        else:
            self.radius = checks.number("radius", radius, zero=True)
            self.outer_radius = self.half_width = self.radius
        # How far a turn of one radian sweeps the outline. A circle covers no new ground.
        self.arm = self.outer_radius if len(self.vertices) else 0.0
        self.shape = Outline(self.vertices, self.radius, self.outer_radius, self.arm)

    def outline(self) -> np.ndarray:
        if len(self.vertices):
            return self.vertices
        angles = np.linspace(0, 2 * np.pi, 32, endpoint=False)
        return self.radius * np.column_stack([np.cos(angles), np.sin(angles)])

    def distances(self, points: np.ndarray) -> np.ndarray:
        """From each of `points` (n, 2) to the outline; negative inside."""
        return _distances(self.vertices, self.radius, np.ascontiguousarray(points, np.float64))

    @cached_property
    def probes(self) -> np.ndarray:
        """A few circles (x, y, r) that match the outline within PROBE_ERROR. Samplers only."""
        if not len(self.vertices):
            return np.array([[0.0, 0.0, self.radius]], np.float32)
        return _probes(self.vertices.tobytes()).copy()


@lru_cache(maxsize=16)
def _probes(packed: bytes) -> np.ndarray:
    vertices = np.frombuffer(packed).reshape(-1, 2).copy()
    low, high = vertices.min(0), vertices.max(0)
    grid = np.stack(np.meshgrid(*np.linspace(low, high, 49).T), -1).reshape(-1, 2)
    depths = -_distances(vertices, 0.0, grid)
    centres, radii = grid[depths >= 0], depths[depths >= 0]
    edges = np.linspace(vertices, np.roll(vertices, -1, 0), 40).reshape(-1, 2)
    targets = np.vstack([edges, centres[::11]])
    chosen = _greedy_cover(centres[:, 0].copy(), centres[:, 1].copy(), radii, targets)
    circles = np.column_stack([centres[chosen], radii[chosen] + PROBE_ERROR])
    return np.array(circles if len(chosen) else [[0, 0, np.hypot(*vertices.T).max()]], np.float32)


@compiled
def _greedy_cover(
    xs: np.ndarray, ys: np.ndarray, radii: np.ndarray, targets: np.ndarray
) -> np.ndarray:
    """Return the rows of circles that cover `targets` (n, 2), the most useful first."""
    covers, scores = np.empty((len(targets), len(xs)), np.bool_), radii / (1 + radii)
    squares, counts = (radii + 2 * PROBE_ERROR) ** 2, np.zeros(len(xs), np.int32)
    for target in range(len(targets)):
        x, y, row = targets[target, 0], targets[target, 1], covers[target]
        for circle in range(len(xs)):
            row[circle] = (xs[circle] - x) ** 2 + (ys[circle] - y) ** 2 <= squares[circle]
            counts[circle] += row[circle]
    chosen, left = np.empty(len(targets), np.int64), np.ones(len(targets), np.bool_)
    found = 0
    while counts.any():
        best = (counts + scores).argmax()
        for target in range(len(targets)):
            if left[target] and covers[target, best]:
                left[target], row = False, covers[target]
                for circle in range(len(xs)):
                    counts[circle] -= row[circle]
        chosen[found], found = best, found + 1
    return chosen[:found]


def _check_polygon(vertices: np.ndarray) -> None:
    if not 3 <= len(vertices) <= MAX_VERTICES:
        raise InputError(f"footprint needs 3 to {MAX_VERTICES} corners, not {len(vertices)}")
    edges = np.hstack([vertices, np.roll(vertices, -1, 0)]).tolist()
    if any(_crosses(*first, *second) for first in edges for second in edges):
        raise InputError("footprint crosses itself: list its corners in order around the robot")
    if abs(sum(ax * by - bx * ay for ax, ay, bx, by in edges)) < 1e-6:
        raise InputError("footprint has no area")


@inlined
def segment_square(x: float, y: float, ax: float, ay: float, bx: float, by: float) -> float:
    """The squared distance from (x, y) to the segment from a to b."""
    ex, ey, px, py = bx - ax, by - ay, x - ax, y - ay
    share = min(max((px * ex + py * ey) / max(ex * ex + ey * ey, 1e-300), 0.0), 1.0)
    return (px - share * ex) ** 2 + (py - share * ey) ** 2


@inlined
def _crosses(
    ax: float, ay: float, bx: float, by: float, cx: float, cy: float, dx: float, dy: float
) -> bool:
    ex, ey, fx, fy = bx - ax, by - ay, dx - cx, dy - cy
    return (ex * (cy - ay) - ey * (cx - ax)) * (ex * (dy - ay) - ey * (dx - ax)) < 0 and (
        fx * (ay - cy) - fy * (ax - cx)
    ) * (fx * (by - cy) - fy * (bx - cx)) < 0


@inlined
def point_distance(vertices: np.ndarray, radius: float, x: float, y: float) -> float:
    if len(vertices) == 0:
        return math.sqrt(x * x + y * y) - radius
    nearest, inside = math.inf, False
    ax, ay = vertices[-1, 0], vertices[-1, 1]
    for corner in range(len(vertices)):
        bx, by = vertices[corner, 0], vertices[corner, 1]
        nearest = min(nearest, segment_square(x, y, ax, ay, bx, by))
        if (ay > y) != (by > y) and x < ax + (y - ay) * (bx - ax) / (by - ay):
            inside = not inside
        ax, ay = bx, by
    return -math.sqrt(nearest) if inside else math.sqrt(nearest)


@inlined
def chord_distance(vertices: np.ndarray, x0: float, y0: float, x1: float, y1: float) -> float:
    """From the polygon's corners to a segment; 0 where the segment crosses an edge."""
    nearest = math.inf
    ax, ay = vertices[-1, 0], vertices[-1, 1]
    for corner in range(len(vertices)):
        bx, by = vertices[corner, 0], vertices[corner, 1]
        if _crosses(ax, ay, bx, by, x0, y0, x1, y1):
            return 0.0
        nearest = min(nearest, segment_square(bx, by, x0, y0, x1, y1))
        ax, ay = bx, by
    return math.sqrt(nearest)


@compiled
def _distances(vertices: np.ndarray, radius: float, points: np.ndarray) -> np.ndarray:
    result = np.empty(len(points))
    for index in range(len(points)):
        result[index] = point_distance(vertices, radius, points[index, 0], points[index, 1])
    return result


@inlined
def covers(body: Outline, x: float, y: float) -> bool:
    return point_distance(body.vertices, body.radius, x, y) <= 0


@inlined
def distance_from(body: Outline, pose: Triple, x: float, y: float) -> float:
    """`point_distance` for a body at `pose`."""
    dx, dy, cos, sin = x - pose[0], y - pose[1], math.cos(pose[2]), math.sin(pose[2])
    return point_distance(body.vertices, body.radius, cos * dx + sin * dy, cos * dy - sin * dx)

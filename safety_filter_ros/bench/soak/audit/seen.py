"""The truth about unseen space: where rays have passed, and what the body has covered."""

import math

import numpy as np
from numba import njit

from safety_filter_ros.bench.soak.audit.sensing import Rays
from safety_filter_ros.models.footprint import Footprint
from safety_filter_ros.obstacles.readings import Pose
from safety_filter_ros.sim.base import OMEGA, VX, VY, YAW, X, Y
from safety_filter_ros.sim.geometry import to_polygon

# The manual's figures: a view lasts for 2 m of driving, and each second counts as 0.1 m.
VIEW_LIFE, METRES_PER_SECOND = 2.0, 0.1
GRACE = 0.5  # m more, since the filter lets views expire in steps
BODY_POINTS = 48


class SeenTruth:
    """Keeps every view and every pose of one run, each with the mileage at which it was taken."""

    def __init__(self, most_views: int, most_beams: int, most_poses: int) -> None:
        self._fans = np.empty((most_views, 6))  # x, y, first bearing, increment, beams, mileage
        self._ranges = np.empty((most_views, most_beams))
        self._poses = np.empty((most_poses, 4))  # x, y, yaw, mileage
        self._views = self._covered = 0
        self._outlines: list[tuple[int, Footprint]] = []  # each with the first pose that had it
        self.mileage = 0.0

    def add_view(self, rays: Rays, range_max: float) -> None:
        self._fans[self._views] = *rays[:4], len(rays.ranges), self.mileage
        self._ranges[self._views, : len(rays.ranges)] = np.minimum(rays.ranges, range_max)
        self._views += 1

    def add_pose(self, pose: Pose, outline: Footprint, reach: float, seconds: float) -> None:
        if not self._outlines or outline is not self._outlines[-1][1]:
            self._outlines.append((self._covered, outline))
        if self._covered:
            x, y, yaw, _ = self._poses[self._covered - 1].tolist()
            turn = abs(math.remainder(pose[2] - yaw, math.tau))
            self.mileage += math.dist(pose[:2], (x, y)) + turn * reach
        self.mileage += METRES_PER_SECOND * seconds
        self._poses[self._covered] = *pose, self.mileage
        self._covered += 1

    def entry_speed(self, states: np.ndarray, rim: np.ndarray, limit: float, depth: float) -> float:
        """Return the first speed over `limit` at which `rim` is `depth` into unseen space, or 0.

        `states` are rows of `sim.base`.
        """
        oldest = self.mileage - VIEW_LIFE - GRACE
        views = np.searchsorted(self._fans[: self._views, -1], oldest)
        poses = np.searchsorted(self._poses[: self._covered, -1], oldest)
        history = self._fans[views : self._views], self._ranges[views : self._views]
        entries, end = _unseen_entries(states, rim, *history, limit, depth), self._covered
        for first, outline in reversed(self._outlines):
            corners = outline.vertices if len(outline.vertices) else np.zeros((1, 2))
            covered = self._poses[max(first, poses) : end]
            entries, end = _uncovered(entries, covered, corners, outline.radius + depth), first
        return float(entries[0, 2]) if len(entries) else 0.0


def rim_of(outline: Footprint) -> np.ndarray:
    """Return (n, 4) points along an outline, corners included, each with its outward normal."""
    if not len(outline.vertices):
        return np.hstack([outline.outline(), outline.outline() / outline.radius])
    corners = outline.vertices @ (1, 1j)
    edges = np.roll(corners, -1) - corners
    handed = np.sign((corners.conjugate() * edges).imag.sum())
    counts = np.maximum(np.abs(edges) / np.abs(edges).sum() * BODY_POINTS, 2).astype(int)
    points = np.concatenate(list(map(np.linspace, corners, corners + edges, counts)))
    normals = np.repeat(-1j * handed * edges / np.abs(edges), counts)
    return np.column_stack([points.real, points.imag, normals.real, normals.imag])


@njit(cache=True)
def _unseen_entries(
    states: np.ndarray,
    rim: np.ndarray,
    fans: np.ndarray,
    ranges: np.ndarray,
    limit: float,
    depth: float,
) -> np.ndarray:
    """Return x, y and speed wherever the rim moves out faster than `limit`, and no ray has been."""
    entries, count = np.empty((len(states) * len(rim), 3)), 0
    for state in states:
        cos, sin = math.cos(state[YAW]), math.sin(state[YAW])
        for ahead, aside, normal_x, normal_y in rim:
            speed = (state[VX] - state[OMEGA] * aside) * normal_x
            speed += (state[VY] + state[OMEGA] * ahead) * normal_y
            x, y = state[X] + cos * ahead - sin * aside, state[Y] + sin * ahead + cos * aside
            if speed > limit and not _was_seen(x, y, depth, fans, ranges):
                entries[count], count = (x, y, speed), count + 1
    return entries[:count]


@njit(cache=True)
def _uncovered(
    entries: np.ndarray, poses: np.ndarray, polygon: np.ndarray, gap: float
) -> np.ndarray:
    keep = np.empty(len(entries), np.bool_)
    for row in range(len(entries)):
        keep[row] = not _was_covered(entries[row, 0], entries[row, 1], gap, poses, polygon)
    return entries[keep]


@njit(cache=True)
def _was_seen(x: float, y: float, depth: float, fans: np.ndarray, ranges: np.ndarray) -> bool:
    """Tell whether a ray has passed within `depth` of a point, or two neighbours on both sides."""
    for view in range(len(fans) - 1, -1, -1):
        eye_x, eye_y, first, increment, beams, _ = fans[view]
        distance = math.sqrt((x - eye_x) ** 2 + (y - eye_y) ** 2)
        if distance <= depth:
            return True
        middle = (math.atan2(y - eye_y, x - eye_x) - first) % math.tau / increment
        spread, lap = int(math.asin(depth / distance) / increment), round(math.tau / increment)
        for beam in range(int(middle) - spread, int(middle) + spread + 2):
            if beam % lap < beams and ranges[view, beam % lap] >= distance - depth:
                return True
    return False


@njit(cache=True)
def _was_covered(x: float, y: float, gap: float, poses: np.ndarray, polygon: np.ndarray) -> bool:
    for row in range(len(poses) - 1, -1, -1):
        dx, dy, yaw = x - poses[row, 0], y - poses[row, 1], poses[row, 2]
        cos, sin = math.cos(yaw), math.sin(yaw)
        if to_polygon(cos * dx + sin * dy, cos * dy - sin * dx, polygon) <= gap:
            return True
    return False

"""Obstacles that another node reports as polygons, each under an id."""

import math

import numpy as np

from safety_filter_ros.errors import InputError
from safety_filter_ros.models.robot import compose, placed
from safety_filter_ros.obstacles.readings import Outline, Pose
from safety_filter_ros.runtime.estimation.frames import FrameError
from safety_filter_ros.runtime.estimation.locator import Locator
from safety_filter_ros.runtime.estimation.stamps import staleness, trusted_stamp
from safety_filter_ros.runtime.zones.placement import frame_in_base

SPACING = 0.02  # m between the points that the verifier gets of an edge
MAX_POLYGONS, MAX_PERIMETER = 1000, 1000.0  # on one topic, and m
TRANSFORM_AGE = 1.0  # s


class PolygonSource:
    """Keeps each polygon as points along its edges, until it is replaced or times out."""

    def __init__(self, topic: str, locator: Locator, spacing: float = SPACING) -> None:
        self.rejected: str | None = None
        self._topic, self._locator, self._spacing = topic, locator, spacing
        self._waiting: dict[int, Outline] = {}  # for their transform
        self._placed: dict[int, tuple[float, np.ndarray]] = {}
        self._latest: float | None = None
        self._unplaced: str | None = None

    def receive(self, polygon: Outline, now: float) -> None:
        """Raises InputError if it cannot be used. One with no corners removes that id."""
        if len(self._waiting.keys() | self._placed.keys() | {polygon.id}) > MAX_POLYGONS:
            raise InputError(f"more than the limit of {MAX_POLYGONS} polygons")
        points, stamp = (
            _along_edges(polygon.points, self._spacing),
            trusted_stamp(polygon.stamp, now),
        )
        self._waiting[polygon.id] = Outline(stamp, polygon.frame, polygon.id, points)
        self._latest, self.rejected = stamp, None

    def points(self, now: float, timeout: float) -> np.ndarray:
        """(n, 2) in the odometry frame."""
        self._unplaced = None
        for polygon in list(self._waiting.values()):
            if now - polygon.stamp > timeout or self._place(polygon):
                del self._waiting[polygon.id]
        self._placed = {key: own for key, own in self._placed.items() if now - own[0] <= timeout}
        return np.concatenate([np.empty((0, 2)), *(own for _, own in self._placed.values())])

    def discs(self, now: float, timeout: float, pose: Pose, reach: float) -> np.ndarray:
        """The points within `reach` of `pose` as x, y, radius and pad. The pads cover the edges."""
        points = self.points(now, timeout)
        points = points[np.hypot(*(points - pose[:2]).T) <= reach]
        return np.column_stack([points, np.full((len(points), 2), (0.0, self._spacing / 2))])

    def problem(self, now: float, timeout: float) -> str | None:
        """Why the latest `points` cannot be relied on."""
        if cause := self.rejected or self._unplaced:
            return f"{self._topic}: {cause}"
        return staleness(self._topic, self._latest, now, timeout)

    def _place(self, polygon: Outline) -> bool:
        try:
            origin = frame_in_base(self._locator, polygon.frame, polygon.stamp, TRANSFORM_AGE)
            if (fix := self._locator.estimator.at(polygon.stamp)) is None:
                raise FrameError("no odometry at the polygon's stamp")
        except FrameError as error:
            self._unplaced = str(error)
            return False
        self._placed[polygon.id] = polygon.stamp, placed(polygon.points, compose(fix.pose, origin))
        return True


def _along_edges(points: np.ndarray, spacing: float) -> np.ndarray:
    corners = np.asarray(points, float).reshape(-1, 2)
    edges = np.roll(corners, -1, 0) - corners
    lengths = np.hypot(*edges.T)
    if not math.isfinite(lengths.sum()):
        raise InputError("a corner of the polygon is not finite")
    if lengths.sum() > MAX_PERIMETER:
        raise InputError(f"the polygon's perimeter is over the limit of {MAX_PERIMETER:g} m")
    counts = np.maximum(np.ceil(lengths / spacing), 1).astype(int)
    edge = np.repeat(np.arange(len(corners)), counts)
    steps = np.arange(len(edge)) - (np.cumsum(counts) - counts)[edge]
    return corners[edge] + edges[edge] * (steps / counts[edge])[:, None]

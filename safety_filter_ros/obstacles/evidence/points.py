"""The map's points as rows of an array, and what a sensor hands to the map."""

import math
from typing import NamedTuple

import numpy as np

from safety_filter_ros.models.footprint import Footprint, Outline, distance_from
from safety_filter_ros.obstacles.columns import XY
from safety_filter_ros.obstacles.readings import Pose
from safety_filter_ros.obstacles.view import View
from safety_filter_ros.support.jit import inlined

# A sensor fills in these columns after X and Y. LOW and HIGH are above the ground, and BANDS has a
# bit for each occupied BAND of height. GROUND is the level that was assumed where no ground was in
# sight. CELL is the side of the square that a point stands for.
LOW, HIGH, BANDS, GROUND, CELL, KIND, EXPIRES = range(2, 9)
# The map fills in these. SILENT_BEAM last returned nothing from the point, and DOUBTED is set once
# silence has made it doubtful. BLOCKING is set once it blocked a beam from too near to measure.
SOURCE, EVIDENCE, FIRST_SEEN, SEEN_AT, ODOMETER, SILENT_BEAM, DOUBTED, BLOCKING = range(9, 17)
COLUMNS = BLOCKING + 1

# The kinds of point. Only -inf tells of one that is TOO_NEAR, and a PANE is inferred from a glint.
# A SPARSE return is one of a few. The map takes it as LONE in heavy clutter, and else as SURFACE.
SURFACE, LONE, WALKER, TOO_NEAR, DROP, PANE, SPARSE = range(7)
# What a reading says of a point: nothing, a return on it, a return from beyond it, or no return.
UNSEEN, HIT, THROUGH, SILENCE = range(4)

BAND, TOP_BAND = 0.1, 50
SOLID = float(2 ** (TOP_BAND + 1) - 1)
GRAZING = 0.02  # m; a ray this near the top of a thing may have passed over it
SAME_SURFACE = 0.05  # m; a return this near to a point is a hit on it
SHADOW = 0.15  # m; a ray that ends this much short of a point has met another thing
ESTABLISHED = 0.8  # s for which a thing must be seen; a bump shows the ground for less
MOST_POINTS = 200_000
NO_CHASSIS = 0.01  # m; the radius that stands for `robot.chassis: 0`


class Placement(NamedTuple):
    """Where a reading was taken."""

    mount: np.ndarray  # (4, 4), the sensor in the base frame
    pose: Pose
    last_pose: Pose  # at a scan's last beam
    base_height: float | None  # of the base frame over the floor, if it is known
    outline: Footprint  # which the filter protects
    chassis: Footprint  # within which a return is the robot's own
    radius: float  # within which points are kept
    odometer: float
    margin: float

    @property
    def body(self) -> Footprint:
        """The best guess at the robot itself: its chassis, unless that is declared as none."""
        return self.chassis if self.chassis.outer_radius > NO_CHASSIS else self.outline


class Rays(NamedTuple):
    """One reading from above, bearing by bearing."""

    stamp: float
    fan: View  # Numba keeps the name `view` for itself
    echoes: np.ndarray  # (bearings,) bool
    silent: np.ndarray  # (bearings,) bool: it could have echoed, and did not
    ends: np.ndarray  # (bearings, 2) in the odometry frame
    span: tuple[float, float]  # the ranges between which a thing should echo


class Observation(NamedTuple):
    """What one reading adds to the map, and what it says of each point that is there."""

    returns: np.ndarray  # (m, COLUMNS)
    verdicts: np.ndarray  # (points,) uint8
    beams: np.ndarray  # (points,) the bearing that was silent, where the verdict is SILENCE


def new_points(places: np.ndarray, kind: int, heights: tuple[float, float]) -> np.ndarray:
    """Rows for `places` (n, 2), which are solid between two heights."""
    rows = np.empty((len(places), COLUMNS))
    rows[:, XY], rows[:, LOW:SOURCE] = places, (*heights, SOLID, math.nan, 0.0, kind, math.inf)
    return rows


@inlined
def is_established(points: np.ndarray, index: int) -> bool:
    lasted = points[index, SEEN_AT] - points[index, FIRST_SEEN] >= ESTABLISHED - 1e-6
    return bool(lasted and points[index, KIND] == SURFACE)


@inlined
def band_of(height: float) -> int:
    return 1 << min(max(int(height * (1 / BAND)), 0), TOP_BAND)


@inlined
def fills(points: np.ndarray, index: int, height: float) -> bool:
    """Whether a ray at this height would have hit the point, and not the gap in a shelf."""
    within = points[index, LOW] <= height <= points[index, HIGH] - GRAZING
    return within and int(points[index, BANDS]) & band_of(height) != 0


@inlined
def is_within(body: Outline, pose: Pose, x: float, y: float, gap: float) -> bool:
    if (x - pose[0]) ** 2 + (y - pose[1]) ** 2 > (body.outer_radius + gap) ** 2:
        return False
    return distance_from(body, pose, x, y) <= gap

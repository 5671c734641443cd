"""Finds where the floor ends: in a cloud, or under a range sensor that looks down."""

import math

import numpy as np

from safety_filter_ros.models.robot import placed
from safety_filter_ros.obstacles.columns import XY
from safety_filter_ros.obstacles.evidence import points as pt
from safety_filter_ros.obstacles.evidence.points import SAME_SURFACE, Observation, Placement, Rays
from safety_filter_ros.obstacles.readings import Scan
from safety_filter_ros.obstacles.sensors.beams import GAP, edge_of
from safety_filter_ros.obstacles.sensors.depth_image import BEARINGS, ELEVATIONS, DepthImage
from safety_filter_ros.obstacles.sensors.ground import (
    DEEPEST_FLOOR,
    FLOOR_STEP,
    ROUGHNESS,
    Ground,
    level_at,
)
from safety_filter_ros.obstacles.sensors.traits import Traits
from safety_filter_ros.obstacles.view import View
from safety_filter_ros.support.jit import compiled

STEP_DOWN = 0.06  # m by which a return must lie under the steepest ramp that is still floor
NO_HEIGHTS = (0.0, 0.0)  # no ray passes through an edge, so only a sight of the floor clears it
FLOOR_FROM, FLOOR_TO, EDGE = range(3)


@compiled
def find_edges(image: DepthImage, ground: Ground, eye: float, max_slope: float) -> np.ndarray:
    """(3, BEARINGS) the ranges between which the floor was seen, and that of its edge or inf.

    `eye` is the sensor's height. One that is not above the floor finds nothing.
    """
    found = np.full((3, BEARINGS), math.inf)
    for column in range(BEARINGS if eye > 0 else 0):
        reached = level = 0.0
        for row in range(ELEVATIONS // 2):
            depth, slope = image.depths[column, row], image.slopes[column, row]
            if not reached < depth < math.inf:
                continue
            height = eye + depth * slope
            if height < level - STEP_DOWN - max_slope * (depth - reached):
                # With no floor in sight, the edge is no further than where this ray left it.
                found[EDGE, column] = reached or eye / -slope
                break
            if abs(height - level_at(ground, column, depth)) <= ROUGHNESS:
                found[FLOOR_FROM, column] = min(found[FLOOR_FROM, column], depth)
                reached, level = depth, height
        found[FLOOR_TO, column] = reached
    edges = found[EDGE].copy()
    for column in range(BEARINGS):  # one bearing alone is a reflection in the floor
        if min(edges[column - 1], edges[(column + 1) % BEARINGS]) == math.inf:
            found[EDGE, column] = math.inf
    return found


def looks_down(mount: np.ndarray) -> bool:
    return bool(mount[2, 0] < -0.5)


class CliffSensor:
    """A range sensor that looks at the floor. If it reads too far, the floor ends there."""

    def __init__(self, traits: Traits) -> None:
        self._traits = traits
        self._floor: float | None = None  # its depth under the base frame, by the first reading

    def read(self, scan: Scan, where: Placement) -> tuple[Rays, np.ndarray]:
        eye, axis, measured = where.mount[:3, 3], where.mount[:3, 0], float(scan.ranges[0])
        echo = scan.range_min <= measured < scan.range_max and measured > 0
        silent = not echo and (measured == 0 or measured >= scan.range_max)
        reach = measured if echo else scan.range_max
        depth = -float(eye[2] + axis[2] * reach)
        if self._floor is None and echo:
            self._floor = depth if 0 < depth < DEEPEST_FLOOR * FLOOR_STEP else 0.0
        floor = (self._floor or 0.0) if where.base_height is None else where.base_height
        self._height = floor - depth if echo or silent else math.nan  # of the return
        if silent and self._height < 0:  # the floor is within its range, and did not echo
            self._height = -math.inf
        on_floor = min(reach, (eye[2] + floor) / -axis[2])
        self._spot = eye[:2] + axis[:2] * on_floor
        fan = View(*where.pose, 1.0, np.zeros(1))  # it shows no free space
        flags = np.array([echo]), np.array([silent])
        return Rays(float(scan.stamp), fan, *flags, np.zeros((1, 2)), (0.0, 0.0)), scan.ranges

    def observe(self, rays: Rays, where: Placement, points: np.ndarray, source: int) -> Observation:
        """The edge is taken as a line across the way to the spot, as wide as the robot."""
        size, bearing = where.body.outer_radius, math.atan2(self._spot[1], self._spot[0])
        outward = np.array([math.cos(bearing), math.sin(bearing)])
        beyond = edge_of(where.body.shape, *self._spot.tolist(), *outward.tolist())
        spot = placed(self._spot + outward * (beyond - GAP), where.pose)
        frame = (*spot.tolist(), where.pose[2] + bearing)
        ahead, aside = placed(points[:, XY] - spot, (0.0, 0.0, -frame[2])).T
        here = (points[:, pt.SOURCE] == source) & (abs(aside) <= size) & (ahead > -SAME_SURFACE)

        verdicts, slack = (
            np.zeros(len(points), np.uint8),
            self._traits.max_slope * math.hypot(*self._spot),
        )
        drop = self._traits.detect_drops and self._height < -STEP_DOWN - slack
        if drop or (rays.echoes[0] and self._height > self._traits.heights[0] + slack):
            across = np.arange(-size, size, SAME_SURFACE / 2) if drop else np.zeros(1)
            places = placed(np.column_stack([np.zeros(len(across)), across]), frame)
            returns = pt.new_points(places, pt.DROP if drop else pt.SURFACE, NO_HEIGHTS)
            if (here & (ahead < GAP)).any():  # the first sighting is the nearest, so it stays
                returns = returns[:0]
        else:
            returns = np.empty((0, pt.COLUMNS))
            # A thing is looked for from the margin at which it stops the robot.
            reach = np.where(points[:, pt.KIND] == pt.DROP, GAP, 3 * where.margin)
            verdicts[here & (ahead < reach) & rays.echoes[0]] = pt.THROUGH
        return Observation(returns, verdicts, np.zeros(len(points), np.int64))

"""The geometry of a point cloud: its returns, and which of the map's points its rays cover."""

import math

import numpy as np

from safety_filter_ros.errors import InputError
from safety_filter_ros.models.robot import compose
from safety_filter_ros.obstacles.columns import X, Y
from safety_filter_ros.obstacles.evidence import points as pt
from safety_filter_ros.obstacles.evidence.points import (
    GROUND,
    HIGH,
    KIND,
    MOST_POINTS,
    Observation,
    Placement,
    Rays,
)
from safety_filter_ros.obstacles.evidence.rule import OCCUPIED
from safety_filter_ros.obstacles.readings import Cloud
from safety_filter_ros.obstacles.sensors import depth_image
from safety_filter_ros.obstacles.sensors.depth_image import BEARINGS, RAY_GAP, column_of
from safety_filter_ros.obstacles.sensors.drops import (
    EDGE,
    FLOOR_FROM,
    FLOOR_TO,
    NO_HEIGHTS,
    find_edges,
)
from safety_filter_ros.obstacles.sensors.ground import (
    BASELINE,
    ROUGHNESS,
    Floor,
    find_ground,
    level_at,
)
from safety_filter_ros.obstacles.sensors.thinning import CELL, Shot, cell_of, extend, thin
from safety_filter_ros.obstacles.sensors.traits import Traits
from safety_filter_ros.obstacles.view import View
from safety_filter_ros.support.jit import compiled, inlined

DEPTH_BLIND = 0.5  # metres within which "no return" may mean "too close"
FURTHEST = 25.0  # m to which a cloud is read; its grids grow with the square of this


class CloudSensor:
    """Call `read` with each cloud, and then `observe` if it is to go into the map."""

    def __init__(self, traits: Traits) -> None:
        self._traits, self._image = traits, depth_image.blank_image()
        self._bearings = depth_image.bearings()
        self._blind = traits.is_blind(self._bearings)
        self._has_echoed = np.zeros(BEARINGS, np.bool_)
        self.floor = Floor()
        self._rows = np.zeros((0, 0), np.int32)  # of each cell's new point, plus one
        self._scratch = np.empty((MOST_POINTS, pt.COLUMNS))

    def read(self, cloud: Cloud, where: Placement) -> tuple[Rays, np.ndarray]:
        """The rays to the furthest return on each bearing, and the ranges of all returns."""
        self._points = np.asarray(cloud.points, np.float32).view()
        self._points.flags.writeable = False  # else Numba compiles once more for each kind
        self._mount, self._shot, furthest = self._look(float(cloud.stamp), where)
        x, y, _ = compose(where.pose, (*self._shot.eye[:2], 0.0))
        fan = View(x, y, where.pose[2] + self._bearings[0], math.tau / BEARINGS, furthest)
        self._has_echoed |= furthest > 0
        span = max(self._shot.blind_range, 2 * DEPTH_BLIND), math.inf
        flags = furthest > 0, self._has_echoed & (furthest == 0)
        return Rays(self._shot.stamp, fan, *flags, self._places(fan, furthest), span), furthest

    def standing(self, rays: Rays) -> tuple[Rays, np.ndarray]:
        """The same for the nearest obstacle on each bearing. A level floor never changes."""
        nearest = _nearest(self._shot, self._traits.heights)
        fan, ends = rays.fan._replace(free=nearest), self._places(rays.fan, nearest)
        return rays._replace(fan=fan, echoes=nearest > 0, ends=ends), nearest

    def observe(self, rays: Rays, where: Placement, points: np.ndarray, source: int) -> Observation:
        """Also cuts the free space of `rays` short at each obstacle."""
        shot, traits, radius = self._shot, self._traits, min(where.radius, FURTHEST)
        side = 1 << (2 * int(radius / CELL) + 16).bit_length()
        if len(self._rows) != side:
            self._rows = np.zeros((side, side), np.int32)
        crop = traits.heights, radius, where.chassis.shape, self._blind
        count = thin(self._points, self._mount, shot, *crop, self._rows, self._scratch)
        if count == MOST_POINTS:
            self._rows.fill(0)
            raise InputError(f"over {MOST_POINTS} obstacle cells; check obstacles.min_height")
        returns, minds_drops = self._scratch[:count], traits.detect_drops and traits.heights[0] >= 0
        floor = find_edges(shot.image, shot.ground, shot.eye[2] * minds_drops, traits.max_slope)
        verdicts, beams = _judge(points, source, returns, self._rows, shot, floor, rays)
        if (drops := floor[EDGE] < radius).any():
            places = self._places(rays.fan, np.where(drops, floor[EDGE], 0.0))[drops]
            returns = np.vstack([returns, pt.new_points(places, pt.DROP, NO_HEIGHTS)])
            np.minimum(rays.fan.free, floor[EDGE], out=rays.fan.free)
        np.minimum(rays.fan.free, FURTHEST - math.hypot(*shot.eye[:2]), out=rays.fan.free)
        return Observation(returns, verdicts, beams)

    def _places(self, fan: View, ranges: np.ndarray) -> np.ndarray:
        angles = self._bearings + self._shot.pose[2]
        return np.column_stack([fan.x + ranges * np.cos(angles), fan.y + ranges * np.sin(angles)])

    def _look(self, stamp: float, where: Placement) -> tuple[np.ndarray, Shot, np.ndarray]:
        """The mount over the floor, the shot, and the furthest return on each bearing."""
        (low, high), mount = self._traits.heights, np.array(where.mount, order="C")
        x, y, z = mount[:3, 3].tolist()
        if math.hypot(x, y) > where.body.outer_radius + 1:  # given in a fixed frame
            x, y, z = 0.0, 0.0, low
        furthest = depth_image.look(self._points, mount, (x, y, z), high, self._blind, self._image)
        max_slope, base_height = self._traits.max_slope, where.base_height
        if low < 0:  # that is no height over a floor, so the user counts from the base frame
            base_height = max_slope = 0.0
        elif base_height is None:
            self.floor.learn(self._image, z, where.odometer)
            base_height = self.floor.base_height
        mount[2, 3] += base_height
        ground = find_ground(self._image, z + base_height, max_slope, min(where.radius, FURTHEST))
        eye, blind = (x, y, z + base_height), self._traits.blind_range
        return mount, Shot(self._image, ground, where.pose, eye, blind, stamp), furthest


@inlined
def _polar(shot: Shot, cos: float, sin: float, x: float, y: float) -> tuple[int, float]:
    """The column and the range of a place in the odometry frame."""
    dx, dy = x - shot.pose[0], y - shot.pose[1]
    ahead, aside = cos * dx + sin * dy - shot.eye[0], cos * dy - sin * dx - shot.eye[1]
    return column_of(ahead, aside), math.sqrt(ahead * ahead + aside * aside)


@inlined
def _dead_zones(points: np.ndarray, shot: Shot, cos: float, sin: float) -> np.ndarray:
    """Return the range on each bearing up to which "no return" says nothing.

    It has no end where a known thing stands so near that it may be what blinds the sensor.
    """
    ranges = np.full(BEARINGS, DEPTH_BLIND)
    eye_x, eye_y, _ = compose(shot.pose, (shot.eye[0], shot.eye[1], 0.0))
    for index in range(len(points)):
        x, y = points[index, X], points[index, Y]
        near = (x - eye_x) ** 2 + (y - eye_y) ** 2 < DEPTH_BLIND**2
        if near and points[index, pt.EVIDENCE] >= OCCUPIED and points[index, KIND] != pt.DROP:
            column, flat = _polar(shot, cos, sin, x, y)
            width = int(math.atan2(pt.SAME_SURFACE, flat) * BEARINGS / math.tau) + 1
            for other in range(column - width, column + width + 1):
                ranges[other % BEARINGS] = math.inf
    return ranges


@inlined
def _is_at_an_edge(furthest: np.ndarray, column: int, flat: float) -> bool:
    """Tell whether the view or a shadow ends beside a bearing, so that no ray gets as far."""
    left = right = 0.0
    for step in range(1, RAY_GAP + 1):
        left = max(left, furthest[(column + step) % BEARINGS])
        right = max(right, furthest[(column - step) % BEARINGS])
    return min(left, right) < flat - pt.SHADOW


@compiled
def _nearest(shot: Shot, heights: tuple[float, float]) -> np.ndarray:
    """The range of the nearest obstacle on each bearing, or 0."""
    (depths, slopes), nearest = shot.image, np.zeros(BEARINGS)
    for column in range(BEARINGS):
        for row in range(depths.shape[1]):
            depth = depths[column, row]
            if depth < (nearest[column] or math.inf):
                z = shot.eye[2] + depth * slopes[column, row] - level_at(shot.ground, column, depth)
                if heights[0] <= z <= heights[1]:
                    nearest[column] = depth
    return nearest


@compiled
def _judge(
    points: np.ndarray,
    source: int,
    returns: np.ndarray,
    rows: np.ndarray,
    shot: Shot,
    floor: np.ndarray,
    rays: Rays,
) -> tuple[np.ndarray, np.ndarray]:
    """Each point's verdict and column. It also completes the `returns`, and resets `rows`."""
    verdicts, columns = np.zeros(len(points), np.uint8), np.zeros(len(points), np.int64)
    cos, sin, ground = math.cos(shot.pose[2]), math.sin(shot.pose[2]), shot.ground
    dead_zones = _dead_zones(points, shot, cos, sin)
    for index in range(len(points)):
        x, y, kind = points[index, X], points[index, Y], points[index, KIND]
        own = points[index, pt.SOURCE] == source
        row = rows[cell_of(len(rows), x, y)] - 1 if own and kind != pt.DROP else -1
        if row >= 0 and kind != pt.LONE:  # its foot may have left the view
            below = int(points[index, pt.BANDS]) & (2 * pt.band_of(returns[row, HIGH]) - 1)
            extend(returns, row, points[index, pt.LOW], returns[row, HIGH], below)
        if row >= 0:
            verdicts[index] = pt.HIT
            continue
        column, flat = _polar(shot, cos, sin, x, y)
        if flat < shot.blind_range or kind == pt.PANE:
            continue
        if kind == pt.DROP:
            # An edge that is out of view must not move on with the nearest ray.
            if -CELL * (floor[FLOOR_TO, column] > 0) - 1e-6 < flat - floor[EDGE, column] < CELL:
                verdicts[index] = pt.HIT
            elif floor[FLOOR_FROM, column] - BASELINE < flat < floor[FLOOR_TO, column] - CELL:
                verdicts[index] = pt.THROUGH
            continue
        level, age = level_at(ground, column, flat), shot.stamp - points[index, pt.SEEN_AT]
        # From afar, the first returns from a ramp look like a kerb.
        was_ramp = abs(points[index, GROUND] + points[index, HIGH] - level) < ROUGHNESS
        place, verdict = (column, flat, shot.eye[2] - level), pt.THROUGH
        if not (was_ramp and flat <= ground.known[column]):
            verdict = depth_image.verdict(shot.image, points, index, place, dead_zones[column], age)
        if verdict == pt.HIT and _is_at_an_edge(rays.fan.free, column, flat):
            continue  # or an edge that sweeps over a surface would wear it away, ray by ray
        silence = verdict == pt.THROUGH and rays.silent[column]
        verdicts[index], columns[index] = pt.SILENCE if silence else verdict, column

    for row in range(len(returns)):
        rows[cell_of(len(rows), returns[row, X], returns[row, Y])] = 0
        column, flat = _polar(shot, cos, sin, returns[row, X], returns[row, Y])
        if returns[row, KIND] != pt.LONE:  # what lies behind an obstacle is unseen
            rays.fan.free[column] = min(rays.fan.free[column], flat)
        if flat <= ground.known[column]:
            returns[row, GROUND] = math.nan
    return verdicts, columns

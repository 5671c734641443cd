"""Level scans and range sensors into remembered points, by the rules of REP 117."""

import math

import numpy as np

from safety_filter_ros.models.footprint import Footprint, point_distance
from safety_filter_ros.models.robot import compose
from safety_filter_ros.obstacles.columns import X, Y
from safety_filter_ros.obstacles.memory import (
    COLUMNS,
    MAX_REMEMBERED,
    ODOMETER,
    SAME_SURFACE,
    SEEN_AT,
    Memory,
    released,
)
from safety_filter_ros.obstacles.readings import Cloud, Pose, Range, Scan
from safety_filter_ros.obstacles.view import View, beams_around
from safety_filter_ros.support.jit import compiled

LEVEL = math.cos(math.radians(4))  # a scan tilted more than this is treated as a cloud
GAP = 0.005  # m
FARTHEST = 1000.0


def is_level(mount: np.ndarray) -> bool:
    return bool(abs(mount[2, 2]) >= LEVEL)


def range_as_scan(reading: Range) -> Scan:
    """The echo may come from anywhere across the cone, so all of it is blocked."""
    distance = reading.range
    if distance >= reading.max_range > reading.min_range:
        distance = math.inf
    width = max(reading.field_of_view, 1e-3)
    beams = int(np.clip(width * min(reading.max_range, 4.0) / 0.02, 2, 256)) + 1
    limits = reading.min_range, reading.max_range
    ranges = np.full(beams, distance)
    return Scan(reading.stamp, reading.frame, -width / 2, width / (beams - 1), *limits, ranges)


def scan_as_cloud(scan: Scan) -> Cloud:
    ranges = np.where(np.isneginf(scan.ranges), scan.range_min, scan.ranges)
    valid = np.isfinite(ranges) & (ranges >= max(scan.range_min, 1e-6)) & (ranges <= scan.range_max)
    angles = scan.angle_min + scan.angle_increment * np.flatnonzero(valid)
    directions = np.column_stack([np.cos(angles), np.sin(angles), np.zeros(len(angles))])
    return Cloud(scan.stamp, scan.frame, (directions * ranges[valid, None]).astype(np.float32))


class ScanMemory(Memory):
    def add(
        self,
        scan: Scan,
        mount: np.ndarray,
        pose: Pose,
        body: Footprint,
        radius: float,
        odometer: float,
        close: float = 0.0,
        last_pose: Pose | None = None,
    ) -> tuple[View, np.ndarray, np.ndarray]:
        """Returns the view, each beam's end (NaN if invalid), and whether it ended on something.

        The robot moved from `pose` to `last_pose` during the scan.
        A point within `close` of the body outlasts newer returns for `hold_time`. Otherwise each
        scan that happens to read long would let the robot inch on, until it touched.
        """
        handed = math.copysign(1.0, mount[2, 2])
        first = math.atan2(mount[1, 0], mount[0, 0]) + handed * scan.angle_min
        increment = handed * scan.angle_increment or 1e-3
        sensor = (float(mount[0, 3]), float(mount[1, 3]), first, increment)
        limits = (float(scan.range_min), min(float(scan.range_max), FARTHEST))
        ranges = np.array(scan.ranges, np.float64)
        dx, dy, turn = np.subtract(last_pose or pose, pose).tolist()
        moved = dx, dy, math.remainder(turn, math.tau)
        free, ends, hits = _beams(ranges, limits, sensor, pose, moved, body.vertices, body.radius)
        middle = pose[0] + dx / 2, pose[1] + dy / 2, pose[2] + moved[2] / 2
        x, y, _ = compose(middle, (sensor[0], sensor[1], 0.0))
        view = View(x, y, first + pose[2], increment + moved[2] / max(len(ranges) - 1, 1), free)
        if dx or dy:
            free[hits] = np.hypot(*(ends[hits] - (x, y)).T)
        times = (float(scan.stamp), self.hold_time, odometer)
        recent = self.points[:, SEEN_AT] > scan.stamp - self.hold_time
        held = self.near(body, pose, close) & recent
        self.points = _merged(self.points, held, view, ends, hits, (limits[0], radius), times)
        return view, ends, hits


@compiled
def _beams(
    ranges: np.ndarray,
    limits: tuple[float, float],
    sensor: tuple[float, float, float, float],
    pose: Pose,
    moved: Pose,
    vertices: np.ndarray,
    radius: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    free, hits = np.zeros(len(ranges)), np.zeros(len(ranges), np.bool_)
    ends = np.full((len(ranges), 2), np.nan)
    for beam in range(len(ranges)):
        angle, distance = sensor[2] + sensor[3] * beam, ranges[beam]
        along, across = math.cos(angle), math.sin(angle)
        hit = limits[0] <= distance <= limits[1] and distance > 0
        if distance == -math.inf:  # too close to measure: as near as it can be without contact
            distance, hit = max(limits[0], GAP), True
            x, y, _, _ = sensor
            while (
                point_distance(vertices, radius, x + along * distance, y + across * distance) < GAP
            ):
                distance += GAP
        elif distance == 0 or distance > limits[1]:  # the ways that drivers say "no return"
            distance = limits[1]
        elif not hit:
            continue
        x, y = sensor[0] + along * distance, sensor[1] + across * distance
        if hit and point_distance(vertices, radius, x, y) <= 0:
            continue  # the robot's own chassis
        free[beam], hits[beam] = distance, hit
        share = beam / max(len(ranges) - 1, 1)
        then = pose[0] + share * moved[0], pose[1] + share * moved[1], pose[2] + share * moved[2]
        ends[beam, X], ends[beam, Y], _ = compose(then, (x, y, 0.0))
    return free, ends, hits


@compiled
def _merged(
    old: np.ndarray,
    held: np.ndarray,
    view: View,
    ends: np.ndarray,
    hits: np.ndarray,
    limits: tuple[float, float],
    times: tuple[float, float, float],
) -> np.ndarray:
    (blind, radius), (stamp, hold_time, odometer), free = limits, times, view.free
    points, count = np.zeros((len(hits) + len(old), COLUMNS)), 0
    for beam in range(len(hits)):
        if hits[beam] and free[beam] <= radius:
            points[count, X], points[count, Y] = ends[beam, 0], ends[beam, 1]
            points[count, SEEN_AT], points[count, ODOMETER] = stamp, odometer
            count += 1
    for index in range(len(old)):
        dx, dy = old[index, X] - view.x, old[index, Y] - view.y
        distance = math.sqrt(dx * dx + dy * dy)
        if distance > radius:
            continue
        before, after = beams_around(view, dx, dy)
        if before >= 0 and distance >= blind - 1e-6 and not held[index]:
            if hits[before] and abs(free[before] - distance) < SAME_SURFACE:
                continue
            if hits[after] and abs(free[after] - distance) < SAME_SURFACE:
                continue
            if min(free[before], free[after]) > distance and released(old, index, stamp, hold_time):
                continue
        points[count] = old[index]
        count += 1
    return points[: min(count, MAX_REMEMBERED)]

"""What each beam of a level scan says, by REP 117 and by the ways that drivers stray from it."""

import math
from typing import NamedTuple

import numpy as np

from safety_filter_ros.models.footprint import Outline, covers, point_distance
from safety_filter_ros.models.robot import compose
from safety_filter_ros.obstacles.columns import X, Y
from safety_filter_ros.obstacles.evidence.points import SAME_SURFACE, Placement
from safety_filter_ros.obstacles.readings import Pose, Scan
from safety_filter_ros.obstacles.sensors.traits import Traits
from safety_filter_ros.obstacles.view import View
from safety_filter_ros.support.jit import compiled, inlined

# MUTE says nothing: a lost beam, the chassis, a blind sector. SILENT is "no return".
MUTE, ECHO, SILENT, TOO_NEAR, _COVERED = range(5)
GAP = 0.005  # m
FARTHEST = 1000.0
ERROR_CODES = 0.02  # m
NEIGHBOURS, SUPPORT = 4, 3  # beams to each side, of which so many share a surface with an echo

_Sensor = tuple[float, float, float, float]  # x, y, first bearing and increment, in the base frame


class Beams(NamedTuple):
    view: View
    kinds: np.ndarray
    ends: np.ndarray  # (n, 2) in the odometry frame; NaN where mute
    ranges: np.ndarray  # as measured; NaN in blind sectors


def read_beams(scan: Scan, where: Placement, traits: Traits) -> Beams:
    """Each beam is placed by the pose at its own time."""
    mount, pose = where.mount, where.pose
    handed = math.copysign(1.0, mount[2, 2])
    first = math.atan2(mount[1, 0], mount[0, 0]) + handed * scan.angle_min
    increment = handed * scan.angle_increment or 1e-3
    sensor = float(mount[0, 3]), float(mount[1, 3]), first, increment
    limits = float(scan.range_min), min(float(scan.range_max), FARTHEST), traits.blind_range
    ranges = ranges_of(scan, traits)
    dx, dy, turn = (after - before for after, before in zip(where.last_pose, pose, strict=True))
    turn = math.remainder(turn, math.tau)
    x, y, _ = compose((pose[0] + dx / 2, pose[1] + dy / 2, pose[2] + turn / 2), (*sensor[:2], 0.0))
    free, kinds, ends = _read(
        ranges, limits, sensor, pose, (dx, dy, turn), (x, y), where.body.shape, where.chassis.shape
    )
    view = View(x, y, first + pose[2], increment + turn / max(len(ranges) - 1, 1), free)
    return Beams(view, kinds, ends, ranges)


def ranges_of(scan: Scan, traits: Traits) -> np.ndarray:
    ranges = np.array(scan.ranges, np.float64)
    if traits.nan_is_open:
        # Such drivers also pass on the scanner's error codes for a weak echo, as millimetres.
        coded = (ranges > 0) & (ranges < min(scan.range_min, ERROR_CODES))
        ranges[np.isnan(ranges) | coded] = math.inf
    if traits.blind_sectors:
        angles = scan.angle_min + scan.angle_increment * np.arange(len(ranges))
        ranges[traits.is_blind(angles)] = math.nan
    return ranges


@inlined
def edge_of(body: Outline, x: float, y: float, along: float, across: float) -> float:
    """The least range at which a thing does not touch the body."""
    distance = GAP
    while True:
        gap = point_distance(
            body.vertices, body.radius, x + along * distance, y + across * distance
        )
        if not gap < GAP:
            return distance
        distance += max(GAP - gap, GAP / 5)


@inlined
def _is_lid(kinds: np.ndarray, sensor: _Sensor) -> bool:
    """Whether what is too near inside the footprint is on the sensor, and no part of the robot.

    Masts come in twos and fours, or stand behind. Nobody builds one that hides only the way ahead.
    """
    sectors, ahead = 0, False
    for beam in range(len(kinds)):
        if kinds[beam] == _COVERED:
            sectors += kinds[beam - 1] != _COVERED
            ahead |= math.cos(sensor[2] + sensor[3] * beam) >= math.cos(sensor[3])
    return sectors == 0 or (sectors == 1 and ahead)


@inlined
def _mute_masts(kinds: np.ndarray, ranges: np.ndarray, sensor: _Sensor, body: Outline) -> None:
    """With no chassis known, take a lone return inside the footprint for a mast."""
    masts = np.zeros(len(kinds), np.bool_)
    for beam in range(len(kinds)):
        angle, distance = sensor[2] + sensor[3] * beam, ranges[beam]
        if kinds[beam] == ECHO and distance < 2 * body.outer_radius:
            x, y = sensor[0] + math.cos(angle) * distance, sensor[1] + math.sin(angle) * distance
            masts[beam] = covers(body, x, y) and is_lone(ranges, kinds, beam, abs(sensor[3]))
    kinds[masts] = MUTE


@compiled
def _read(
    ranges: np.ndarray,
    limits: tuple[float, float, float],
    sensor: _Sensor,
    pose: Pose,
    moved: Pose,
    eye: tuple[float, float],
    body: Outline,
    chassis: Outline,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    (least, most, blind), (eye_x, eye_y, first, increment) = limits, sensor
    free, kinds = np.zeros(len(ranges)), np.zeros(len(ranges), np.uint8)
    ends = np.empty((len(ranges), 2))
    for beam in range(len(ranges)):
        angle, distance = first + increment * beam, ranges[beam]
        along, across, kind = math.cos(angle), math.sin(angle), ECHO
        if distance == -math.inf:  # anywhere under the minimum, so as near as it can be
            distance = edge_of(body, eye_x, eye_y, along, across)
            kind = _COVERED if 0 < max(least, blind) < distance - GAP else TOO_NEAR
        elif distance == 0 or distance > most or distance == most > least:
            distance, kind = most, SILENT
        elif not distance >= least:
            continue
        x, y = eye_x + along * distance, eye_y + across * distance
        near = kind == ECHO and x * x + y * y <= chassis.outer_radius**2
        if near and point_distance(chassis.vertices, chassis.radius, x, y) <= 0:
            continue
        share = beam / max(len(ranges) - 1, 1)
        then = pose[0] + share * moved[0], pose[1] + share * moved[1], pose[2] + share * moved[2]
        x, y, _ = compose(then, (x, y, 0.0))
        ends[beam, X], ends[beam, Y], kinds[beam] = x, y, kind
        free[beam] = math.sqrt((x - eye[0]) ** 2 + (y - eye[1]) ** 2)
    if chassis.outer_radius < body.outer_radius:
        _mute_masts(kinds, ranges, sensor, body)
    covered = TOO_NEAR if _is_lid(kinds, sensor) else MUTE
    for beam in range(len(ranges)):
        if kinds[beam] == _COVERED:
            kinds[beam] = covered
        if kinds[beam] == MUTE:
            free[beam], ends[beam, X], ends[beam, Y] = 0.0, math.nan, math.nan
    return free, kinds, ends


@inlined
def is_lone(ranges: np.ndarray, kinds: np.ndarray, beam: int, step: float) -> bool:
    """Whether an echo has too few neighbours at its range to be a surface for certain."""
    support, spacing = 0, ranges[beam] * step
    for other in range(max(beam - NEIGHBOURS, 0), min(beam + NEIGHBOURS + 1, len(kinds))):
        slack = SAME_SURFACE + 2 * spacing * abs(other - beam)
        support += kinds[other] == ECHO and abs(ranges[other] - ranges[beam]) < slack
    straight = 2 <= beam < len(kinds) - 2
    for apart in range(1, 3 if support <= SUPPORT and straight else 1):
        # Along a wall that the beams only graze, the inverse of the range changes evenly.
        before, after = beam - apart, beam + apart
        between = 2 * ranges[before] * ranges[after] / (ranges[before] + ranges[after] + 1e-9)
        straight &= (
            kinds[before] == kinds[after] == ECHO and abs(between - ranges[beam]) < SAME_SURFACE
        )
    return support <= SUPPORT and not straight  # it has counted itself

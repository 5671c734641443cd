"""Notices a sensor whose readings, as a whole, no longer depend on the world."""

import math
from collections.abc import Callable

import numpy as np

from safety_filter_ros.obstacles.evidence.points import ESTABLISHED, Rays
from safety_filter_ros.obstacles.evidence.rule import AT_HAND

GONE = 0.05  # the share of the expected echoes, under which the scene has vanished
SPREAD, LEAST_SURFACE = 3.0, 0.5  # m; a scene is spread wider than a door, and is more than posts
SURROUNDING = math.radians(170)  # more than one wall, door or stretch of ground can fill
PATIENCE = 5.0  # s of standing, after which the robot creeps to find out
STUTTER = 0.25  # s for which a driver may repeat a reading with nothing wrong
MOVED, FACING = 0.03, 0.7  # m that a surface must shift, and the share of that along its normal
FROZEN_FOR_GOOD = 2.0  # m driven with no change, which no spinning wheel explains


class Blackout:
    """All the established things in view stop echoing at once."""

    def __init__(self) -> None:
        self._echoing_since = np.empty(0)  # of each bearing
        self._before: tuple[Rays, np.ndarray] | None = None  # and its established bearings
        self._scene: np.ndarray | None = None  # what was lost
        self._began = -math.inf
        self.fault = self.doubt = ""

    def check(self, rays: Rays, scenery: Callable[[], np.ndarray], settled_at: float) -> None:
        """`scenery` gives the map's established points. A creep that met nothing ends a doubt."""
        count, scene, self._scene = np.count_nonzero(rays.echoes), self._scene, None
        self.fault = self.doubt = ""
        if self._before and count < GONE * len(rays.echoes):
            if scene is None:
                before, steady = self._before
                scene, self._began = np.vstack([before.ends[steady], scenery()]), rays.stamp
            missing, angle = _missing(scene, rays)
            if count < GONE * missing and settled_at < self._began:
                why = f"the scene has vanished: {count} bearings echo where {missing} should"
                self._scene = scene
                if angle >= SURROUNDING or rays.stamp - self._began < PATIENCE:
                    self.fault = f"{why}, so the sensor is covered or has stopped"
                else:
                    self.doubt = why
                return
        if len(self._echoing_since) != len(rays.echoes):
            self._echoing_since = np.full(len(rays.echoes), self._echoing_since.min(initial=np.inf))
        since = np.where(rays.echoes, np.minimum(self._echoing_since, rays.stamp), math.inf)
        self._echoing_since, self._before = since, (rays, since <= rays.stamp - ESTABLISHED)


class Repeats:
    """A reading is sent again under a new stamp. Spinning wheels look the same for a while."""

    def __init__(self) -> None:
        self._first: tuple[Rays, bytes, float] | None = None  # and its content and odometer
        self.repeated = self.ignored = False  # of the latest reading
        self.fault = self.doubt = ""

    def check(self, rays: Rays, ranges: np.ndarray, odometer: float) -> None:
        content = ranges.tobytes()
        if self._first is None or content != self._first[1] or not rays.echoes.any():
            self._first, self.repeated, self.ignored = (rays, content, odometer), False, False
            self.fault = self.doubt = ""
            return
        first, _, began = self._first
        stutters = rays.stamp - first.stamp < STUTTER
        if not stutters and (self.doubt or _should_differ(first, rays)):
            self.doubt = "its readings are frozen: they stayed the same while the wheels turned"
            self.fault = self.doubt if odometer - began > FROZEN_FOR_GOOD else ""
        self.repeated, self.ignored = True, stutters or bool(self.doubt)


def _missing(places: np.ndarray, rays: Rays) -> tuple[int, float]:
    """The silent bearings that should have met `places`, and their angle. 0 if it is one thing."""
    fan, (least, most) = rays.fan, rays.span
    (dx, dy), step = (places - (fan.x, fan.y)).T, abs(fan.increment)
    turned = (np.arctan2(dy, dx) - fan.first_bearing) * np.sign(fan.increment) + step / 2
    beams, ranges = (turned % math.tau / step).astype(int), np.hypot(dx, dy)
    due = (beams < len(rays.silent)) & rays.silent.take(beams, mode="clip")
    due &= (ranges > least) & (ranges < most)
    if not due.any():
        return 0, 0.0
    silent, firsts = np.unique(beams[due], return_index=True)
    surface, angle = ranges[due][firsts].sum() * step, len(silent) * step
    spread = float(np.hypot(*np.ptp(places[due], axis=0)))
    is_scene = angle >= SURROUNDING or (surface >= LEAST_SURFACE and spread >= SPREAD)
    return (len(silent), angle) if is_scene else (0, 0.0)


def _should_differ(first: Rays, now: Rays) -> bool:
    """Along a featureless corridor, a sensor without noise rightly repeats itself."""
    if first.fan[:3] == now.fan[:3]:
        return False
    echoes, ranges = first.echoes, first.fan.free
    if ranges[echoes].sum() * abs(first.fan.increment) < 2 * LEAST_SURFACE:
        echoes = echoes & (ranges > AT_HAND)  # so little, and so near, may be a part of the robot
    beams = np.flatnonzero(echoes)
    (along_x, along_y) = np.diff(first.ends[beams], axis=0).T
    (shift_x, shift_y), widths = (now.ends - first.ends)[beams[1:]].T, np.hypot(along_x, along_y)
    across = np.abs(along_x * shift_y - along_y * shift_x) / (widths + 1e-12)
    facing = across > FACING * np.maximum(np.hypot(shift_x, shift_y), MOVED)
    return bool(np.count_nonzero(facing & (np.diff(beams) == 1)) > 2)

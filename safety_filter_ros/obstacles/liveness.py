"""Notices a sensor whose readings no longer depend on the world. Each check raises InputError."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from safety_filter_ros.errors import InputError
from safety_filter_ros.obstacles.columns import RADIUS, XY
from safety_filter_ros.obstacles.readings import Pose
from safety_filter_ros.obstacles.view import View

SCENERY = 2.0  # m of surface, more than a door or a few people; a narrow view needs half of it
SCATTERED = 0.5  # m of surface that is scenery too, if it is spread over as much
SURROUNDING = math.radians(100)  # of the view; what fills this much is scenery, however near
GONE, BACK = 0.05, 0.25  # shares of the echoes that there were
FADING = 1.0  # s over which a loss of echoes counts as sudden
NEARBY = 5.0  # m; a further surface may be too dark to echo, or be the ground after a bump
STRAYED = 0.4  # m that a return may lie from the track that it belongs to
MOVED, TURNED, WITHIN = 0.03, 0.06, 5.0  # m or rad, in s: more than odometry drifts at rest
FACING = 0.7  # a surface shows a motion if this share of it is along the normal
LEAST_FACING = 5  # beams
FAR_ON = 0.5  # m driven, after which even a few echoes must differ
UNATTACHED = 1.0  # m; a nearer echo may be of the robot itself


class Outlook(NamedTuple):
    """One reading, bearing by bearing."""

    stamp: float
    view: View
    ends: np.ndarray  # (n, 2) in the odometry frame
    echoes: np.ndarray  # which of them lie on something

    def widths(self) -> np.ndarray:
        """The metres of surface that each echo stands for."""
        ranges = np.hypot(*(self.ends[self.echoes] - (self.view.x, self.view.y)).T)
        return ranges * abs(self.view.increment)


class Vanishing:
    """A pole or a person may go away, and a hall may be empty. Walls do not all leave at once.

    Nor do they while the robot looks away, so the scene is kept for as long as nothing echoes.
    """

    def __init__(self) -> None:
        self._before: Outlook | None = None
        self._count, self._people = 0, np.empty((0, 3))
        self._scene: np.ndarray | None = None  # the places that were known when the echoes ended
        self._blind = False

    def check(
        self,
        now: Outlook,
        silent: np.ndarray,
        span: tuple[float, float],
        people: np.ndarray,
        remembered: Callable[[], np.ndarray] = lambda: np.empty((0, 2)),
    ) -> None:
        """`silent` bearings could have echoed from within this `span` of ranges, and did not."""
        before, count = self._before, int(np.count_nonzero(now.echoes))
        sudden = before is not None and now.stamp - before.stamp <= FADING
        if self._blind:
            self._blind = count < BACK * self._count
        elif before is not None and count < GONE * self._count:
            if self._scene is None:
                places = np.vstack([before.ends[before.echoes], remembered()])
                self._scene = _apart_from(self._people, places)
            elif not sudden:
                span = span[0], min(span[1], NEARBY)
            self._blind = _is_scenery(self._scene, now.view, silent, span)
        if self._blind:
            raise InputError(
                f"the remembered scene has vanished: {count} bearings echo where {self._count} "
                "did, so the sensor is covered or has stopped"
            )
        if count and (2 * count >= self._count or not sudden):
            self._before, self._count, self._people, self._scene = now, count, people, None


class Freezing:
    """A driver that repeats its last reading under new stamps."""

    def __init__(self) -> None:
        self._first: tuple[Outlook, Pose] | None = None
        self._content = b""
        self._frozen, self._since = False, (0.0, 0.0)  # where these readings began

    def check(self, now: Outlook, ranges: np.ndarray, pose: Pose) -> None:
        content = ranges.tobytes()
        if self._first is None or content != self._content:
            self._first, self._content, self._frozen = (now, pose), content, False
            self._since = pose[:2]
        elif not self._frozen:
            first, then = self._first
            turned = abs(math.remainder(pose[2] - then[2], math.tau))
            moved = math.dist(pose[:2], then[:2]) >= MOVED or turned >= TURNED
            far_on = math.dist(pose[:2], self._since) >= FAR_ON
            self._frozen = moved and _should_differ(first, now, far_on)
            if moved or now.stamp - first.stamp > WITHIN:
                self._first = now, pose
        if self._frozen:
            raise InputError("its readings are frozen: they stayed the same while the robot moved")


def _apart_from(people: np.ndarray, places: np.ndarray) -> np.ndarray:
    for person in people:
        places = places[np.hypot(*(places - person[XY]).T) > person[RADIUS] + STRAYED]
    return places


def _is_scenery(
    places: np.ndarray, view: View, silent: np.ndarray, span: tuple[float, float]
) -> bool:
    """Whether what the silent beams should have met of `places` is more than one thing."""
    (dx, dy), step = (places - (view.x, view.y)).T, abs(view.increment)
    turned = (np.arctan2(dy, dx) - view.first_bearing) * np.sign(view.increment) % math.tau
    beams, ranges = np.rint(turned / step).astype(int), np.hypot(dx, dy)
    due = (beams < len(silent)) & silent.take(beams, mode="clip")
    due &= (ranges > span[0]) & (ranges < span[1])
    nearest = np.full(len(silent), math.inf)
    np.minimum.at(nearest, beams[due], ranges[due])
    missing = nearest[nearest < math.inf]
    surface, field_of_view = missing.sum() * step, np.count_nonzero(silent) * step
    return bool(
        surface >= min(max(field_of_view, SCENERY / 2), SCENERY)
        or len(missing) * step >= SURROUNDING
        or (surface >= SCATTERED and _extent(places[due]) >= SCENERY)
    )


def _extent(places: np.ndarray) -> float:
    """About the distance between the two that are furthest apart."""
    outermost = places[np.hypot(*(places - places[0]).T).argmax()]
    return float(np.hypot(*(places - outermost).T).max())


def _should_differ(first: Outlook, now: Outlook, far_on: bool) -> bool:
    """Along a featureless corridor, a sensor without noise rightly repeats itself."""
    echoes = first.echoes
    if first.widths().sum() < SCENERY / 2:  # so little may be a part of the robot, or follow it
        ranges = np.hypot(*(first.ends - (first.view.x, first.view.y)).T)
        echoes = echoes & far_on & (ranges > UNATTACHED)
    pairs = np.flatnonzero(echoes[:-1] & echoes[1:])
    along, shift = first.ends[pairs + 1] - first.ends[pairs], now.ends[pairs] - first.ends[pairs]
    (along_x, along_y), (shift_x, shift_y) = along.T, shift.T
    across = np.abs(along_x * shift_y - along_y * shift_x) / (np.hypot(along_x, along_y) + 1e-12)
    facing = across > FACING * np.maximum(np.hypot(shift_x, shift_y), MOVED)
    return bool(np.count_nonzero(facing) >= LEAST_FACING)

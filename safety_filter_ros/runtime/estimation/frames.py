"""A small transform tree: what tf2 does for the node, without ROS and without waiting."""

import math
from bisect import bisect_left
from dataclasses import dataclass, field

import numpy as np

from safety_filter_ros.errors import InputError
from safety_filter_ros.obstacles.readings import Transform, frame_name

HISTORY = 10.0  # s, as in tf2
HOLD_MOVING = 0.05  # s that a moving joint's first or last value stands in for a missing one
HOLD_STILL = 5.0  # s, for one that has not moved: many robots send their mounts slowly on /tf
MAX_FRAMES = 10_000
MAX_SAMPLES = 10_000

_Placement = tuple[float, ...]  # x, y, z, then the unit quaternion's x, y, z, w


class FrameError(LookupError):
    """No transform is known between two frames at that time."""


@dataclass
class _Joint:
    parent: str
    static: bool
    stamps: list[float] = field(default_factory=list)
    placements: list[_Placement] = field(default_factory=list)

    def insert(self, stamp: float, placement: _Placement) -> None:
        index = bisect_left(self.stamps, stamp)
        repeated = index < len(self.stamps) and self.stamps[index] == stamp
        self.stamps[index : index + repeated] = [stamp]
        self.placements[index : index + repeated] = [placement]
        expired = bisect_left(self.stamps, self.stamps[-1] - HISTORY)
        expired = max(expired, len(self.stamps) - MAX_SAMPLES)
        del self.stamps[:expired], self.placements[:expired]

    def at(self, stamp: float | None) -> _Placement | None:
        stamps, placements = self.stamps, self.placements
        if self.static or stamp is None:
            return placements[-1]
        if stamps[0] < stamp < stamps[-1]:
            after = bisect_left(stamps, stamp)
            share = (stamp - stamps[after - 1]) / (stamps[after] - stamps[after - 1])
            return _interpolate(placements[after - 1], placements[after], share)
        end = 0 if stamp <= stamps[0] else -1
        gap = abs(stamp - stamps[end])
        if gap <= HOLD_MOVING:
            return placements[end]
        if gap <= HOLD_STILL and placements.count(placements[end]) == len(placements):
            return placements[end]
        return None


class FrameBuffer:
    """The transforms heard on /tf and /tf_static."""

    def __init__(self) -> None:
        self._joints: dict[str, _Joint] = {}  # by child frame
        self._static_lookups: dict[tuple[str, str], np.ndarray] = {}

    def add(self, transform: Transform, static: bool) -> None:
        """Keep one transform. A bad one raises InputError and changes nothing."""
        parent, child = frame_name(transform.parent), frame_name(transform.child)
        placement = _placement(transform)
        joint = self._joints.get(child)
        if joint is None or joint.parent != parent:
            self._check_link(parent, child)
        if (
            joint is None
            or joint.parent != parent
            or joint.static
            or static
            or transform.stamp < joint.stamps[-1] - HISTORY  # the sender's clock jumped back
        ):
            joint = self._joints[child] = _Joint(parent, static)
            self._static_lookups.clear()
        joint.insert(transform.stamp, placement)

    def lookup(self, target: str, source: str, stamp: float | None = None) -> np.ndarray:
        """The 4 x 4 matrix that takes points from `source` to `target`.

        With no stamp, each joint on the way gives its latest value.
        """
        known = self._static_lookups.get((target, source))
        if known is not None:
            return known.copy()

        up, down = self.ancestry(frame_name(source)), self.ancestry(frame_name(target))
        failure = f"no transform from '{source}' to '{target}'"
        if up[-1] != down[-1]:
            raise FrameError(f"{failure}: they are not connected")
        while up and down and up[-1] == down[-1]:
            del up[-1], down[-1]

        matrix = _inverse(self._chain(down, stamp, failure)) @ self._chain(up, stamp, failure)
        if len(self._static_lookups) < MAX_FRAMES and all(
            self._joints[child].static for child in up + down
        ):
            self._static_lookups[target, source] = matrix.copy()
        return matrix

    def clear(self) -> None:
        """Forget what came on /tf. Static transforms are sent only once, so they stay."""
        self._joints = {child: joint for child, joint in self._joints.items() if joint.static}

    def ancestry(self, frame: str) -> list[str]:
        """The frame, its parent, and so on up to the root."""
        frames = [frame]
        while frames[-1] in self._joints:
            frames.append(self._joints[frames[-1]].parent)
        return frames

    def _chain(self, children: list[str], stamp: float | None, failure: str) -> np.ndarray:
        matrix = np.eye(4)
        for child in children:
            joint = self._joints[child]
            placement = joint.at(stamp)
            if placement is None:
                raise FrameError(
                    f"{failure} at {stamp:.3f} s: '{child}' in '{joint.parent}' is known only "
                    f"from {joint.stamps[0]:.3f} to {joint.stamps[-1]:.3f} s"
                )
            matrix = _matrix(placement) @ matrix
        return matrix

    def _check_link(self, parent: str, child: str) -> None:
        name = f"transform of '{child}' in '{parent}'"
        if not parent or not child:
            raise InputError(f"{name}: a frame has no name")
        if child in self.ancestry(parent):
            raise InputError(f"{name}: it would close a loop of frames")
        if child not in self._joints and len(self._joints) >= MAX_FRAMES:
            raise InputError(f"{name}: more than {MAX_FRAMES} frames")


def _placement(transform: Transform) -> _Placement:
    length = math.hypot(*transform.rotation)
    if not all(map(math.isfinite, (transform.stamp, *transform.translation))):
        cause = "its stamp or translation is not finite"
    elif not abs(length - 1.0) < 0.01:  # leaves room for a hand-typed 0.707
        cause = f"its quaternion has length {length:.3g}, not 1"
    else:
        return (*transform.translation, *(part / length for part in transform.rotation))
    raise InputError(f"transform of '{transform.child}' in '{transform.parent}': {cause}")


def _interpolate(first: _Placement, second: _Placement, share: float) -> _Placement:
    """Linear in position, and along the shorter arc in rotation."""
    if first == second:
        return first
    position = [a + share * (b - a) for a, b in zip(first[:3], second[:3], strict=True)]
    pairs = list(zip(first[3:], second[3:], strict=True))
    cosine = sum(a * b for a, b in pairs)
    angle = math.acos(min(abs(cosine), 1.0))
    rest = 1.0 - share
    if angle > 1e-6:
        rest, share = (math.sin(part * angle) / math.sin(angle) for part in (rest, share))
    share = math.copysign(share, cosine)
    return (*position, *(rest * a + share * b for a, b in pairs))


def _matrix(placement: _Placement) -> np.ndarray:
    tx, ty, tz, x, y, z, w = placement
    return np.array(
        [
            [1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w), tx],
            [2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w), ty],
            [2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y), tz],
            [0.0, 0.0, 0.0, 1.0],
        ]
    )


def _inverse(matrix: np.ndarray) -> np.ndarray:
    inverse = np.eye(4)
    inverse[:3, :3] = matrix[:3, :3].T
    inverse[:3, 3] = -inverse[:3, :3] @ matrix[:3, 3]
    return inverse

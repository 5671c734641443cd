"""How the recorded robot moved: from an odometry topic, or else from /tf."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from safety_filter_ros.errors import InputError
from safety_filter_ros.obstacles.messages import yaw_of
from safety_filter_ros.obstacles.readings import Odometry, Transform
from safety_filter_ros.replay.alignment.track import Track
from safety_filter_ros.replay.bag import Bag
from safety_filter_ros.runtime.estimation.twist_check import twist_between

_VELOCITY_WINDOW = 0.08  # s; over less, jitter in the stamps swamps a difference of poses
_MAX_LAG = 0.5  # s between stamps and recording, past which they are on different clocks
_BASE_FRAMES = ("base_footprint", "base_link")


@dataclass(frozen=True)
class Motion:
    source: str
    frame: str
    child_frame: str
    times: np.ndarray  # of recording, rising
    readings: list[Odometry | InputError]

    def clock(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Recording times and how far the stamps lag them, if the two are different clocks.

        That is so in a simulation recorded on the wall clock, or with unsynchronised computers.
        """
        times, stamps = np.array(
            [
                (time, reading.stamp)
                for time, reading in zip(self.times, self.readings, strict=True)
                if isinstance(reading, Odometry)
            ]
        ).T
        if np.ptp(stamps) == 0.0 or abs(np.median(times - stamps)) <= _MAX_LAG:
            return None
        return times, times - stamps

    def robot_times(self, recorded: np.ndarray) -> np.ndarray:
        """Times of recording, on the clock of the stamps."""
        clock = self.clock()
        return recorded if clock is None else recorded - np.interp(recorded, *clock)

    def track(self) -> Track:
        arrivals, stamps, *poses = self._table()[:5]
        return Track(stamps if len(stamps) and np.ptp(stamps) else arrivals, *poses)

    def driven(self) -> tuple[np.ndarray, np.ndarray]:
        """Times of arrival and (n, 3) twists. Where all twists are zero, the poses give them."""
        table = self._table()
        times, twists = self.robot_times(table[0]), table[5:].T
        if len(times) and not twists.any():
            (before, yaws), (after, later) = (self.track().at(times + t) for t in (-0.1, 0.1))
            shifts = (after - before) * np.exp(-0.5j * (yaws + later))
            twists = np.column_stack([shifts.real, shifts.imag, later - yaws]) / 0.2
        return times, twists

    def scaled(self, turn: float, way: float) -> "Motion":
        """Returns the odometry with its turns and its distances scaled by these factors."""
        readings: list[Odometry | InputError] = []
        last, place, yaw = None, 0j, 0.0
        for reading in self.readings:
            if isinstance(reading, Odometry) and np.isfinite(reading.pose).all():
                forward, left, turned = twist_between(last or reading.pose, reading.pose, 1.0)
                place += way * complex(forward, left) * np.exp(1j * (yaw + turn * turned / 2))
                last, yaw = reading.pose, yaw + turn * turned
                vx, vy, omega = reading.twist
                pose = float(place.real), float(place.imag), math.remainder(yaw, math.tau)
                reading = replace(reading, pose=pose, twist=(way * vx, way * vy, turn * omega))
            readings.append(reading)
        return replace(self, readings=readings)

    def _table(self) -> np.ndarray:
        """Rows of the time of recording, the stamp, the pose and the twist, all finite."""
        rows = [
            (time, reading.stamp, *reading.pose, *reading.twist)
            for time, reading in zip(self.times, self.readings, strict=True)
            if isinstance(reading, Odometry)
        ]
        return np.array(rows)[np.isfinite(rows).all(axis=1)].T


def from_topic(bag: Bag, topic: str) -> Motion:
    if not (recorded := list(bag.read([topic]))):
        raise InputError(f"it is damaged before the first message on {topic}")
    times, _, readings = zip(*recorded, strict=True)
    first = next((reading for reading in readings if isinstance(reading, Odometry)), None)
    if first is None:
        raise InputError(f"every message on {topic} is bad: {readings[0]}")
    return Motion(topic, first.frame, first.child_frame, np.array(times), list(readings))


def from_transforms(bag: Bag) -> Motion | None:
    """Takes odometry from the transform under `odom`, or else the one above the base."""
    joints: dict[tuple[str, str], list[tuple[float, Transform]]] = defaultdict(list)
    topics = [topic for topic in bag.topics("transforms") if not is_static(topic)]
    for time, _, transforms in bag.read(topics):
        for transform in [] if isinstance(transforms, InputError) else transforms:
            if "odom" in transform.parent or transform.child.endswith(_BASE_FRAMES):
                joints[transform.parent, transform.child].append((time, transform))

    choices = [
        (parent, child)
        for parent, child in joints
        if not parent.endswith(_BASE_FRAMES)  # base_link on base_footprint is no journey
    ]
    choices = [joint for joint in choices if joint[1].endswith(_BASE_FRAMES)] or choices
    if len(choices) > 1:
        names = ", ".join(child for _, child in choices)
        raise InputError(f"/tf moves several robots ({names}) and there is no odometry topic")
    if not choices:
        return None
    (parent, child), (times, transforms) = choices[0], zip(*joints[choices[0]], strict=True)
    readings = _differentiate(list(transforms))
    return Motion(f"/tf ({parent} -> {child})", parent, child, np.array(times), list(readings))


def standing_still(bag: Bag, topic: str) -> Motion:
    """A base at rest in the frame of the sensor on `topic`."""
    times, readings = [], []
    for time, _, reading in bag.read([topic]):
        if hasattr(reading, "stamp"):
            times.append(time)
            readings.append(Odometry(reading.stamp, "odom", reading.frame, (0, 0, 0), (0, 0, 0)))
    if not readings:
        raise InputError(f"{topic} has no good sensor message")
    return Motion("--stationary", "odom", readings[0].child_frame, np.array(times), list(readings))


def is_static(topic: str) -> bool:
    return topic.endswith("tf_static")


def _differentiate(transforms: list[Transform]) -> list[Odometry]:
    poses = [(*transform.translation[:2], yaw_of(transform.rotation)) for transform in transforms]
    readings, earlier = [], 0
    for index, transform in enumerate(transforms):
        if transform.stamp < transforms[earlier].stamp:
            earlier = index
        while (
            earlier + 1 < index
            and transform.stamp - transforms[earlier + 1].stamp >= _VELOCITY_WINDOW
        ):
            earlier += 1
        elapsed = transform.stamp - transforms[earlier].stamp
        known = elapsed > 0 and np.isfinite([poses[earlier], poses[index]]).all()
        twist = twist_between(poses[earlier], poses[index], elapsed) if known else (0.0, 0.0, 0.0)
        frames = transform.parent, transform.child
        readings.append(Odometry(transform.stamp, *frames, poses[index], twist))
    return readings

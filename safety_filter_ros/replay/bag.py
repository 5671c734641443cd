"""Reads ROS 1 bags, db3 and mcap through `rosbags`."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rosbags.highlevel import AnyReader, AnyReaderError
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from safety_filter_ros.errors import InputError
from safety_filter_ros.obstacles import messages


def _to_steering(message: Any) -> tuple[float, float]:
    """The speed and the steering angle of an ackermann_msgs/AckermannDriveStamped."""
    return float(message.drive.speed), float(message.drive.steering_angle)


_SUFFIXES = (".bag", ".db3", ".mcap")
_TYPES: dict[str, tuple[str, Callable[[Any], Any]]] = {
    "sensor_msgs/msg/LaserScan": ("scan", messages.to_scan),
    "sensor_msgs/msg/PointCloud2": ("cloud", messages.to_cloud),
    "sensor_msgs/msg/Range": ("range", messages.to_range),
    "nav_msgs/msg/OccupancyGrid": ("map", messages.to_grid),
    "nav_msgs/msg/Odometry": ("odometry", messages.to_odometry),
    "geometry_msgs/msg/Twist": ("command", messages.to_twist),
    "geometry_msgs/msg/TwistStamped": ("command", messages.to_twist),
    "ackermann_msgs/msg/AckermannDriveStamped": ("steering", _to_steering),
    "tf2_msgs/msg/TFMessage": ("transforms", messages.to_transforms),
    "tf/msg/tfMessage": ("transforms", messages.to_transforms),
}
_ACKERMANN = {
    "AckermannDrive": [
        f"float32 {name}"
        for name in ("steering_angle", "steering_angle_velocity", "speed", "acceleration", "jerk")
    ],
    "AckermannDriveStamped": ["std_msgs/Header header", "ackermann_msgs/AckermannDrive drive"],
}


class Bag:
    """The topics of an open bag that the filter can use."""

    def __init__(self, reader: AnyReader) -> None:
        self._reader = reader
        self._connections = [c for c in reader.connections if c.msgtype in _TYPES and c.msgcount]
        self.kinds = {c.topic: _TYPES[c.msgtype][0] for c in self._connections}

    def topics(self, *kinds: str) -> list[str]:
        return sorted(topic for topic, kind in self.kinds.items() if kind in kinds)

    def count(self, topics: Collection[str]) -> int:
        return sum(c.msgcount for c in self._connections if c.topic in topics)

    def read(self, topics: Collection[str]) -> Iterator[tuple[float, str, Any]]:
        """The time of recording, the topic and the reading; an InputError for a bad message."""
        connections = [c for c in self._connections if c.topic in topics]
        if not connections:  # rosbags would take that to mean all of them
            return
        with _refusing("it is damaged"):
            for connection, time, raw in self._reader.messages(connections):
                try:
                    message = self._reader.deserialize(raw, connection.msgtype)
                    reading = _TYPES[connection.msgtype][1](message)
                except (AnyReaderError, InputError) as error:
                    reading = InputError(str(error))
                yield time * 1e-9, connection.topic, reading


@contextmanager
def open_bag(path: Path) -> Iterator[Bag]:
    """Every InputError raised while the bag is open gets its path in front."""
    try:
        located = _locate(path)
        with _refusing("it cannot be read as a bag"):
            reader = AnyReader([located], default_typestore=known_types())
            reader.open()
        try:
            yield Bag(reader)
        finally:
            reader.close()
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def known_types() -> Typestore:
    """Bags from Humble and before hold no message definitions."""
    store = get_typestore(Stores.ROS2_HUMBLE)
    for name, fields in _ACKERMANN.items():
        store.register(get_types_from_msg("\n".join(fields), f"ackermann_msgs/msg/{name}"))
    return store


def _locate(path: Path) -> Path:
    if not path.exists():
        raise InputError("no such file or folder")
    if path.name == "metadata.yaml":
        return path.parent
    if (path / "metadata.yaml").is_file() or (path.is_file() and path.suffix in _SUFFIXES):
        return path
    found = [file for suffix in _SUFFIXES for file in sorted(path.glob(f"*{suffix}"))]
    if len(found) > 1:
        raise InputError(f"it holds {len(found)} bags and no metadata.yaml; name one of them")
    if not found:
        raise InputError("it is not a .bag, .db3 or .mcap file, or a folder with one")
    return found[0]


@contextmanager
def _refusing(what: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # a damaged file fails in sqlite, struct, lz4, zstd or rosbags
        cause = " ".join(str(error).split()) or type(error).__name__
        raise InputError(f"{what}: {cause}") from None

"""Reads ROS 1 bags, db3 and mcap through `rosbags`."""

import re
from collections.abc import Callable, Collection, Iterator
from contextlib import closing, contextmanager
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from safety_filter_ros.errors import InputError
from safety_filter_ros.obstacles import messages
from safety_filter_ros.replay import storage


def _to_steering(message: Any) -> tuple[float, float]:
    """The speed and the steering angle of an ackermann_msgs/AckermannDriveStamped."""
    return float(message.drive.speed), float(message.drive.steering_angle)


_NO_BAG = "it is not a .bag, .db3 or .mcap file, or a folder with one"
_DAMAGED = "the recording is damaged part of the way through; only what comes before is read"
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

    def __init__(self, reader: AnyReader, notes: list[str]) -> None:
        self._reader, self.notes = reader, notes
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
        try:
            for connection, time, raw in self._reader.messages(connections):
                yield time * 1e-9, connection.topic, self._decoded(raw, connection.msgtype)
        except Exception:  # a damaged file fails in sqlite, struct, lz4, zstd or rosbags
            if _DAMAGED not in self.notes:
                self.notes.append(_DAMAGED)

    def _decoded(self, raw: bytes, kind: str) -> Any:
        try:
            raw = storage.decompressed(raw) if self._reader.is2 else raw
            return _TYPES[kind][1](self._reader.deserialize(raw, kind))
        except InputError as error:
            return error
        except Exception:
            return InputError(f"a message is not a whole {kind}")


@contextmanager
def open_bag(path: Path) -> Iterator[Bag]:
    """Every InputError raised while the bag is open gets its path in front."""
    notes: list[str] = []
    try:
        with TemporaryDirectory() as scratch, closing(_open(path, Path(scratch), notes)) as reader:
            yield Bag(reader, notes)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


@cache
def known_types() -> Typestore:
    """Bags from Humble and before hold no message definitions."""
    store = get_typestore(Stores.ROS2_HUMBLE)
    for name, fields in _ACKERMANN.items():
        store.register(get_types_from_msg("\n".join(fields), f"ackermann_msgs/msg/{name}"))
    return store


def _open(path: Path, scratch: Path, notes: list[str]) -> AnyReader:
    """By its metadata; failing that, by its files; failing that, by what is left of them."""
    if not path.exists():
        raise InputError("no such file or folder")
    path = path.parent if path.name == "metadata.yaml" else path
    files = _files(path)
    described = (path / "metadata.yaml").is_file()
    if described and not any(map(storage.has_journal, files)) and (reader := _try([path])):
        return reader
    if not files:
        empty = path.is_file() and not path.stat().st_size
        raise InputError("it is empty" if empty else _NO_BAG)
    if len(files) > 1 and len({re.sub(r"_\d+\..*", "", file.name) for file in files}) > 1:
        raise InputError(
            f"it holds {len(files)} bags and no usable metadata.yaml; name one of them"
        )
    whole, failures = [], []
    for index, file in enumerate(files):
        try:
            whole.append(_readable(file, scratch / str(index), notes))
        except InputError as error:
            failures.append(error)
            notes.append(f"{file.name} is left out: {error}")
    if not (reader := _try(whole)):
        raise failures[0] if failures else InputError("its files are not of one recording")
    if described and not notes:
        notes.append("metadata.yaml does not fit the files, so `ros2 bag reindex` it")
    return reader


def _files(path: Path) -> list[Path]:
    return [
        file
        for file in (sorted(path.iterdir()) if path.is_dir() else [path])
        if storage.format_of(file)
    ]


def _readable(file: Path, stem: Path, notes: list[str]) -> Path:
    plain = storage.unpacked(file, stem)
    reader = None if storage.has_journal(plain) else _try([plain])
    if reader is None:
        plain = storage.salvaged(plain, stem.with_name(f"{stem.name}-salvaged"))
        if (reader := _try([plain])) is None:
            raise InputError("it is damaged where it describes its topics")
        notes.append(f"{file.name} was cut off or damaged; this is what is left of it")
    reader.close()
    return plain


def _try(paths: list[Path]) -> AnyReader | None:
    try:
        reader = AnyReader(paths, default_typestore=known_types())
        reader.open()
    except Exception:  # in the words of whichever library failed, which help no user
        return None
    return reader

"""A first look at a bag: which topics to use, and what it lacks."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from safety_filter_ros.errors import InputError
from safety_filter_ros.obstacles.readings import Pose, Transform
from safety_filter_ros.replay import motion
from safety_filter_ros.replay.bag import Bag
from safety_filter_ros.replay.commands import Holds, find_holds
from safety_filter_ros.replay.motion import Motion, is_static
from safety_filter_ros.runtime.estimation.frames import FrameBuffer, FrameError

# A kind of source -> its parameter. Left to itself, replay takes the first kind that a bag has.
_SENSORS = {"scan": "scan_topics", "cloud": "cloud_topics", "range": "range_topics"}
_SOURCES = _SENSORS | {"map": "map_topic"}
_NO_ODOMETRY = (
    "no odometry (no nav_msgs/Odometry topic, and no odom frame on /tf; "
    "pass --stationary if the sensor stood still)"
)


@dataclass(frozen=True)
class Choices:
    """What the user asked for on the command line."""

    sensors: Sequence[str] = ()
    odom: str | None = None
    cmd_vel: str | None = None
    stationary: bool = False
    mount: Pose | None = None  # of a sensor that has no transform


@dataclass(frozen=True)
class Survey:
    sensors: list[str]
    motion: Motion
    command: str | None
    static_transforms: list[Transform]
    parameters: dict[str, Any]  # the user's, with the bag's topics and frame filled in
    notes: list[str]
    mounts: FrameBuffer
    holds: Holds


def survey(bag: Bag, parameters: Mapping[str, Any], choices: Choices) -> Survey:
    named = list(choices.sensors) or _configured_sources(parameters)
    sensors = list(dict.fromkeys(resolve_topic(bag, name, *_SOURCES) for name in named))
    candidates = sensors or next(filter(None, map(bag.topics, _SENSORS)), [])
    moved = find_motion(bag, choices, candidates)

    lacks = [] if moved else [_NO_ODOMETRY]
    if not candidates and not parameters.get("obstacles.circles"):
        lacks.append("no obstacle sensor (no LaserScan, PointCloud2 or Range topic)")
    if lacks or not moved:
        raise InputError(f"the bag has {' and '.join(lacks)}")

    notes: list[str] = []
    base_frame = parameters.get("base_frame") or moved.child_frame or "base_link"
    mounts, static_transforms = find_mounts(bag, moved.frame)
    if choices.mount:
        static_transforms += mount_by_hand(bag, candidates, mounts, base_frame, choices.mount)
    if candidates and not sensors:
        sensors = _mounted_sensors(bag, candidates, mounts, base_frame, notes)
    if unused := [topic for topic in bag.topics(*_SENSORS) if topic not in candidates]:
        notes.append(f"not used: {', '.join(unused)}; choose with --sensor")
    command = find_command(bag, choices.cmd_vel)
    if command is None:
        notes.append("the bag has no command topic, so the driven velocity stands in for it")
    if moved.clock() is not None:
        notes.append("stamps and recording are on different clocks; time follows the odometry")

    found: dict[str, Any] = {
        name: [topic for topic in sensors if bag.kinds[topic] == kind]
        for kind, name in _SOURCES.items()
    }
    if len(found["map_topic"]) > 1:
        raise InputError(f"the filter takes one map, not {', '.join(found['map_topic'])}")
    found |= {"map_topic": "".join(found["map_topic"]), "base_frame": base_frame}
    found = _for_these_sensors(parameters, sensors, notes) | found
    holds = find_holds(bag, command, moved)
    return Survey(sensors, moved, command, static_transforms, found, notes, mounts, holds)


def _for_these_sensors(
    parameters: Mapping[str, Any], sensors: list[str], notes: list[str]
) -> dict[str, Any]:
    """The parameters, with each `sources.NAME` under the name that its topic has in the bag."""
    renamed: dict[str, Any] = {}
    for name, value in parameters.items():
        if name.startswith("sources."):
            source, _, key = name.removeprefix("sources.").rpartition(".")
            topics = [topic for topic in sensors if is_named(topic, source)]
            renamed |= {f"sources.{topic}.{key}": value for topic in topics}
            notes += [] if topics else [f"not used: {name}, as that topic is not replayed"]
        else:
            renamed[name] = value
    return renamed


def is_named(topic: str, name: str) -> bool:
    return f"/{topic}".endswith(f"/{name.lstrip('/')}")


def _first_reading(bag: Bag, topic: str) -> Any:
    """The first good one, or else what is wrong."""
    failure = InputError("none can be read")
    for _, _, reading in bag.read([topic]):
        if not isinstance(reading, InputError):
            return reading
        failure = reading
    return failure


def _is_mounted(mounts: FrameBuffer, base_frame: str, frame: str) -> bool:
    try:
        mounts.lookup(base_frame, frame)
    except FrameError:
        return False
    return True


def mount_by_hand(
    bag: Bag, topics: list[str], mounts: FrameBuffer, base_frame: str, pose: Pose
) -> list[Transform]:
    """Hang the one sensor that lacks a transform on the base."""
    readings = [_first_reading(bag, topic) for topic in topics if bag.kinds[topic] in _SENSORS]
    frames = {reading.frame for reading in readings if not isinstance(reading, InputError)}
    loose = sorted(frame for frame in frames if not _is_mounted(mounts, base_frame, frame))
    if not loose:
        raise InputError("--mount is for a sensor with no transform, and each of these has one")
    if len(loose) > 1:
        raise InputError(f"--mount places one sensor, not {', '.join(loose)}; choose with --sensor")
    x, y, yaw = pose
    rotation = 0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2)
    transform = Transform(0.0, base_frame, loose[0], (x, y, 0.0), rotation)
    mounts.add(transform, static=True)
    return [transform]


def _configured_sources(parameters: Mapping[str, Any]) -> list[str]:
    values = [parameters.get(name) or [] for name in _SOURCES.values()]
    lists = [[value] if isinstance(value, str) else value for value in values]
    return [topic for topics in lists for topic in topics if topic]


def resolve_topic(bag: Bag, name: str, *kinds: str) -> str:
    """The bag's topic of that name. A relative name may lie in any one namespace."""
    topics = bag.topics(*kinds)
    matches = [topic for topic in topics if topic.lstrip("/") == name.lstrip("/")]
    matches = matches or [topic for topic in topics if topic.endswith(f"/{name}")]
    if len(matches) != 1:
        problem = "several topics" if matches else "no usable topic"
        raise InputError(f"the bag has {problem} '{name}'; it has: {', '.join(topics) or 'none'}")
    return matches[0]


def preferred_topic(topics: list[str], endings: Sequence[str], flag: str) -> str:
    """The least nested topic with the first ending that any has."""
    for ending in endings:
        if matches := [topic for topic in topics if f"/{topic}".endswith(f"/{ending}")]:
            depth = min(topic.count("/") for topic in matches)
            topics = [topic for topic in matches if topic.count("/") == depth]
            break
    if len(topics) > 1:
        raise InputError(f"choose one of {', '.join(topics)} with {flag}")
    return topics[0]


def find_motion(bag: Bag, choices: Choices, sensors: list[str]) -> Motion | None:
    if choices.stationary and sensors:
        return motion.standing_still(bag, sensors[0])
    if choices.odom:
        return motion.from_topic(bag, resolve_topic(bag, choices.odom, "odometry"))
    if topics := bag.topics("odometry"):
        return motion.from_topic(
            bag, preferred_topic(topics, ["odom", "odometry/filtered"], "--odom")
        )
    return motion.from_transforms(bag)


def find_command(bag: Bag, chosen: str | None) -> str | None:
    if chosen:
        return resolve_topic(bag, chosen, "command")
    # Receivers and estimators publish twists too, and those are no commands.
    topics = [topic for topic in bag.topics("command") if "cmd" in topic or "command" in topic]
    return preferred_topic(topics, ["cmd_vel"], "--cmd-vel") if topics else None


def find_mounts(bag: Bag, odom_frame: str) -> tuple[FrameBuffer, list[Transform]]:
    """Returns the transforms between the robot's own frames, and all static ones."""
    mounts = FrameBuffer()
    static: dict[str, Transform] = {}
    for _, topic, transforms in bag.read(bag.topics("transforms")):
        for transform in [] if isinstance(transforms, InputError) else transforms:
            if is_static(topic):
                static.setdefault(transform.child, transform)
            if odom_frame not in (transform.parent, transform.child):
                with suppress(InputError):  # playback reports it
                    mounts.add(transform, static=True)
    return mounts, list(static.values())


def _mounted_sensors(
    bag: Bag, topics: list[str], mounts: FrameBuffer, base_frame: str, notes: list[str]
) -> list[str]:
    """One topic for each sensor on this robot: filtered or delayed copies add nothing."""
    by_frame: dict[str, str] = {}
    skipped = []
    for topic in sorted(topics, key=len):
        first = _first_reading(bag, topic)
        if isinstance(first, InputError):
            skipped.append(f"every message on {topic} is bad: {first}")
            continue
        if not _is_mounted(mounts, base_frame, first.frame):
            skipped.append(
                f"{topic} has no transform from '{first.frame}' to '{base_frame}' "
                "on /tf or /tf_static (give it with --mount X,Y,YAW)"
            )
            continue
        if by_frame.setdefault(first.frame, topic) != topic:
            skipped.append(f"{topic} is from the same sensor as {by_frame[first.frame]}")
    if not by_frame:
        raise InputError("; ".join(skipped))
    notes.extend(f"not used: {why}" for why in skipped)
    return list(by_frame.values())

"""Takes the commands and the odometry from a bag, and puts them on one clock."""

from dataclasses import dataclass

import numpy as np

from safety_filter_ros.calibration.drive import Commands, Track
from safety_filter_ros.errors import InputError
from safety_filter_ros.obstacles.readings import Odometry
from safety_filter_ros.replay.bag import Bag
from safety_filter_ros.replay.motion import Motion
from safety_filter_ros.replay.survey import (
    Choices,
    find_command,
    find_motion,
    preferred_topic,
    resolve_topic,
)

NO_COMMANDS = (
    "no commands (no Twist, TwistStamped or AckermannDriveStamped topic with 'cmd' in its name; "
    "choose another with --cmd-vel)"
)


@dataclass(frozen=True)
class Recording:
    command_topic: str | None
    odometry_source: str
    commands: Commands | None
    track: Track
    notes: list[str]
    motion: Motion


def command_topic(bag: Bag, chosen: str | None) -> str | None:
    """Steering commands come first: where a bag has both, the twists are converted into them."""
    if chosen:
        return resolve_topic(bag, chosen, "command", "steering")
    if topics := bag.topics("steering"):
        return preferred_topic(topics, ["ackermann_cmd", "drive"], "--cmd-vel")
    return find_command(bag, None)


def read_recording(bag: Bag, topic: str | None, odom: str | None, wheelbase: float) -> Recording:
    motion = find_motion(bag, Choices(odom=odom), [])
    if motion is None:
        lacks = f"{NO_COMMANDS} and " if topic is None else ""
        raise InputError(
            f"the bag has {lacks}no odometry (no nav_msgs/Odometry topic, and no odom frame on /tf)"
        )

    notes: list[str] = []
    commands = _commands(bag, topic, wheelbase) if topic else None
    if commands and motion.clock() is not None:
        commands = commands._replace(times=motion.robot_times(commands.times))
        notes.append(
            "stamps and recording are on different clocks, so robot.latency includes the time "
            "that odometry takes to arrive"
        )
    return Recording(topic, motion.source, commands, _track(motion, notes), notes, motion)


def _commands(bag: Bag, topic: str, wheelbase: float) -> Commands:
    good = [(time, *item) for time, _, item in bag.read([topic]) if isinstance(item, tuple)]
    if not good:
        raise InputError(f"every message on {topic} is bad")
    if bag.kinds[topic] == "steering":
        times, speeds, angles = np.transpose(good)
        return Commands(times, speeds, speeds * np.tan(angles) / wheelbase)
    times, speeds, _, turn_rates = np.transpose(good)
    return Commands(times, speeds, turn_rates)


def _track(motion: Motion, notes: list[str]) -> Track:
    arrivals, stamps, xs, ys, yaws, speeds, _, turn_rates = np.transpose(
        [
            (time, reading.stamp, *reading.pose, *reading.twist)
            for time, reading in zip(motion.times, motion.readings, strict=True)
            if isinstance(reading, Odometry)
        ]
    )
    if np.ptp(stamps) == 0.0:
        stamps = arrivals
        notes.append("the odometry has no stamps, so its times of arrival stand in for them")
    elif motion.clock() is None and (lead := np.median(stamps - arrivals)) > 0.01:
        notes.append(
            f"odometry is stamped {lead:.2f} s after it arrives, which robot.latency includes; "
            "synchronise the clocks"
        )
    if not (np.ptp(xs) or np.ptp(ys)) and speeds.any():
        notes.append("the odometry's pose never moves, so its twist stands in for it")
        durations = np.diff(stamps, prepend=stamps[0])
        yaws = np.nancumsum(turn_rates * durations)
        headings = np.exp(1j * (yaws - turn_rates * durations / 2))
        places = np.nancumsum(speeds * durations * headings)
        xs, ys = places.real, places.imag
    return Track(stamps, xs, ys, yaws)

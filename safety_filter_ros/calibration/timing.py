"""Finds each sensor's timing in a recording, and checks the scans against the odometry."""

from collections.abc import Mapping
from typing import Any

from safety_filter_ros.calibration.recording import Recording
from safety_filter_ros.obstacles.readings import Pose
from safety_filter_ros.replay.alignment.matching import Ratios
from safety_filter_ros.replay.alignment.points import points_of
from safety_filter_ros.replay.alignment.sensor import RecordedSensor
from safety_filter_ros.replay.alignment.timing import fit_timing
from safety_filter_ros.replay.bag import Bag
from safety_filter_ros.replay.survey import find_mounts, is_named, mount_by_hand
from safety_filter_ros.runtime.configuration.obstacle_settings import source_named
from safety_filter_ros.runtime.estimation.frames import FrameError
from safety_filter_ros.runtime.settings import Settings

__all__ = ["fit_timing", "points_of", "sensor_timings"]


def sensor_timings(
    bag: Bag, recording: Recording, given: Mapping[str, Any], mount: Pose | None
) -> dict[str, float]:
    """Fits the timing of each scan and cloud topic that `given` lists."""
    settings, motion, notes = Settings.from_parameters(given), recording.motion, recording.notes
    fitted: dict[str, float] = {}
    names = [*settings.scans, *settings.cloud_topics]
    topics = {t: n for t in bag.topics("scan", "cloud") for n in names if is_named(t, n)}
    base_frame = motion.child_frame or "base_link"
    mounts, _ = find_mounts(bag, motion.frame)
    if mount:
        mount_by_hand(bag, list(topics), mounts, base_frame, mount)
    for topic, name in topics.items():
        try:
            sensor = RecordedSensor.read(bag, topic, motion, mounts, base_frame)
        except FrameError as error:
            notes.append(f"{topic} is not timed: {error}; give it with --mount")
            continue
        timing = sensor.timing(recording.track)
        if (ratios := sensor.ratios(recording.track, timing)) != Ratios():
            notes.append(
                f"{topic}: {ratios}. Correct the odometry and record again, since every figure "
                "rests on it"
            )
        elif timing is None:
            notes.append(f"{topic} is not timed: start and stop turning near walls")
        if timing is None:
            continue
        figures = {key: value for key, value in timing._asdict().items() if value is not None}
        allowed = source_named(settings.named["sources"], name).timeout or settings.sensor_timeout
        if (timeout := sensor.timeout(timing)) > allowed:
            figures["timeout"] = timeout
        fitted |= {f"sources.{name}.{key}": value for key, value in figures.items()}
    return fitted

"""All that a recording shows of one scan or cloud topic."""

import math
from dataclasses import dataclass

import numpy as np

from safety_filter_ros.obstacles.readings import Cloud, Scan
from safety_filter_ros.replay.alignment.matching import Ratios, odometry_ratios
from safety_filter_ros.replay.alignment.points import Points, points_of
from safety_filter_ros.replay.alignment.timing import Timing, fit_timing
from safety_filter_ros.replay.alignment.track import Track
from safety_filter_ros.replay.bag import Bag
from safety_filter_ros.replay.motion import Motion
from safety_filter_ros.runtime.estimation.frames import FrameBuffer

LONGEST_TIMEOUT = 2.0  # s; a link that stalls for longer has to be mended


@dataclass(frozen=True)
class RecordedSensor:
    sweeps: bool
    readings: list[Points]
    arrivals: np.ndarray  # on the stamps' clock

    @classmethod
    def read(
        cls, bag: Bag, topic: str, motion: Motion, mounts: FrameBuffer, base_frame: str
    ) -> "RecordedSensor":
        """Raises FrameError if the sensor has no place on the base."""
        found = [
            (time, points_of(reading, mounts.lookup(base_frame, reading.frame)))
            for time, _, reading in bag.read([topic])
            if isinstance(reading, Scan | Cloud)
        ]
        arrivals = motion.robot_times(np.array([time for time, _ in found]))
        return cls(bag.kinds[topic] == "scan", [points for _, points in found], arrivals)

    def timing(self, track: Track) -> Timing | None:
        return fit_timing(self.readings, track, self.sweeps)

    def ratios(self, track: Track, timing: Timing | None) -> Ratios:
        """Matches scans against the odometry. Clouds are too coarse for that."""
        if not self.sweeps:
            return Ratios()
        offset, sweep = timing or (0.0, None)
        middles = [
            p._replace(stamp=p.stamp + offset + (p.sweep_time if sweep is None else sweep) / 2)
            for p in self.readings
        ]
        return odometry_ratios(middles, track)

    def timeout(self, timing: Timing) -> float:
        """The time-out that its readings need, once they count from when they were taken."""
        offset, sweep = timing
        ends = [
            p.stamp + offset + max(p.sweep_time if sweep is None else sweep, 0.0)
            for p in self.readings
        ]
        return needed_timeout(self.arrivals, np.array(ends))


def needed_timeout(arrivals: np.ndarray, stamps: np.ndarray, share: float = 0.99) -> float:
    """Returns a time-out, rounded up to 0.1 s, that outlasts this share of the waits."""
    if len(arrivals) < 2:
        return 0.0
    stamps = np.where(stamps > 1.0, np.minimum(stamps, arrivals), arrivals)  # some are left at zero
    usual = np.median(arrivals - stamps) + 1.5 * np.median(np.diff(arrivals))
    oldest = np.quantile(arrivals[1:] - stamps[:-1], share)
    return min(math.ceil(10 * max(usual, oldest + 0.02) - 1e-3) / 10, LONGEST_TIMEOUT)

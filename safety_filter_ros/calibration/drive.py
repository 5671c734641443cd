"""A recorded drive, and the velocities that its odometry shows."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from safety_filter_ros.errors import InputError
from safety_filter_ros.replay.alignment.track import Track

__all__ = ["Commands", "Drive", "Track"]

LONGEST_DRIVE = 3600.0  # s
_WINDOW = 0.045  # s; over less, jitter in the stamps swamps a difference of poses
_LONGEST_WINDOW = 0.6  # s; more is a gap in the recording
_LEAST_WINDOWS = 20
_FASTEST = 50.0  # m/s or rad/s; more is a jump of the pose


class Commands(NamedTuple):
    """Arrays of one length. The times are those of sending."""

    times: np.ndarray
    speeds: np.ndarray
    turn_rates: np.ndarray


@dataclass(frozen=True)
class Drive:
    """Times count from the first command. Each velocity is the mean from a start to an end."""

    commands: Commands
    starts: np.ndarray
    ends: np.ndarray
    speeds: np.ndarray
    turn_rates: np.ndarray

    @property
    def times(self) -> np.ndarray:
        return (self.starts + self.ends) / 2

    @property
    def way(self) -> float:
        """The metres driven. Noise at rest cancels, since it is summed a second at a time."""
        ways = np.bincount(self.times.astype(int), self.speeds * (self.ends - self.starts))
        return float(np.abs(ways).sum())

    @classmethod
    def from_recording(cls, commands: Commands, track: Track) -> "Drive":
        commands, track = Commands(*_in_order(commands)), Track(*_in_order(track))
        if not len(commands.times):
            raise InputError("it has no command with finite values")
        began = commands.times[0]
        commands = commands._replace(times=commands.times - began)
        if commands.times[-1] > LONGEST_DRIVE:
            raise InputError("its commands span over an hour; record a drive of a few minutes")
        times = track.times - began
        edges: list[int] = []
        during = np.flatnonzero((times >= 0.0) & (times <= commands.times[-1] + 5.0))
        for index in during[:: _stride(times[during])].tolist():
            if not edges or times[index] - times[edges[-1]] >= _WINDOW:
                edges.append(index)
        times, yaws = times[edges], np.unwrap(track.yaws)[edges]
        durations, turns = np.diff(times), np.diff(yaws)
        chords = np.diff(track.xs[edges] + 1j * track.ys[edges])
        ways = (chords * np.exp(-1j * (yaws[:-1] + turns / 2))).real / np.sinc(turns / (2 * np.pi))
        speeds, turn_rates = ways / durations, turns / durations
        good = (durations <= _LONGEST_WINDOW) & (np.hypot(speeds, turn_rates) < _FASTEST)
        if good.sum() < _LEAST_WINDOWS:
            raise InputError(
                f"only {good.sum()} odometry readings follow its first command; record a longer "
                "drive, with odometry at 2 Hz or more"
            )
        return cls(commands, times[:-1][good], times[1:][good], speeds[good], turn_rates[good])


def _stride(stamps: np.ndarray) -> int:
    """Returns how many readings span the jitter. Choosing by stamp would favour late ones."""
    if len(stamps) <= _LEAST_WINDOWS:
        return 1
    low, usual, high = np.quantile(stamps[8:] - stamps[:-8], [0.25, 0.5, 0.75])
    window = min(2.5 * (high - low), _LONGEST_WINDOW / 4)
    return max(round(8 * window / max(usual, 1e-3)), 1)


def _in_order(columns: Commands | Track) -> np.ndarray:
    table = np.array(columns, dtype=float)
    finite = np.isfinite(table).all(axis=0)
    return table[:, finite][:, np.argsort(np.asarray(columns.times)[finite], kind="stable")]

"""People who walk along fixed tracks and take no notice of the robot."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from safety_filter_ros.errors import InputError
from safety_filter_ros.sim.fields import number
from safety_filter_ros.support.textfile import in_file, read_text

PERSON_RADIUS = 0.25  # m
SAMPLE_PERIOD = 0.4  # s between two samples of a person, in every ETH/UCY scene

# The number of columns in a file -> where its frame, id, x and y are.
_LAYOUTS = {8: (0, 1, 2, 4), 4: (0, 1, 2, 3)}


@dataclass(frozen=True, eq=False)
class Crowd:
    """One row for each leg of a track, which is walked in a straight line at a steady speed."""

    ids: np.ndarray
    starts: np.ndarray
    ends: np.ndarray
    legs: np.ndarray  # x, y, radius, vx, vy at the start

    @classmethod
    def from_tracks(
        cls, tracks: Mapping[int, np.ndarray], radius: float = PERSON_RADIUS
    ) -> "Crowd":
        """Each track is rows of (time, x, y), in rising time."""
        ids = np.concatenate([np.full(len(track) - 1, key) for key, track in tracks.items()])
        first = np.concatenate([track[:-1] for track in tracks.values()])
        second = np.concatenate([track[1:] for track in tracks.values()])
        velocities = (second[:, 1:] - first[:, 1:]) / (second[:, :1] - first[:, :1])
        legs = np.column_stack([first[:, 1:], np.full(len(ids), radius), velocities])
        return cls(ids, first[:, 0].astype(float), second[:, 0].astype(float), legs)

    @property
    def duration(self) -> float:
        return float(self.ends.max(initial=0.0))

    def at(self, time: float) -> np.ndarray:
        """(k, 5) x, y, radius, vx, vy of those present."""
        present = self._present(time)
        people = self.legs[present]
        people[:, :2] += people[:, 3:] * (time - self.starts[present])[:, None]
        return people

    def ids_at(self, time: float) -> np.ndarray:
        """Who the rows of `at` are."""
        return self.ids[self._present(time)]

    def first_seen(self, person: int) -> float:
        return float(self.starts[self.ids == person].min())

    def positions(self) -> np.ndarray:
        """(n, 2) the start of every leg."""
        return self.legs[:, :2]

    def starting_at(self, time: float) -> "Crowd":
        """The same scene, with its clock at zero where this one's is at `time`."""
        return Crowd(self.ids, self.starts - time, self.ends - time, self.legs)

    def without(self, people: Iterable[int]) -> "Crowd":
        keep = ~np.isin(self.ids, list(people))
        return Crowd(self.ids[keep], self.starts[keep], self.ends[keep], self.legs[keep])

    def _present(self, time: float) -> np.ndarray:
        return np.flatnonzero((self.starts <= time) & (time < self.ends))


def load_tracks(path: str | Path, radius: float = PERSON_RADIUS) -> Crowd:
    """Reads ETH/UCY tracks: `frame id x z y vx vz vy`, or `frame id x y`, in metres."""
    text = read_text(path)
    with in_file(path):
        samples = _samples(text)
        samples = samples[np.lexsort((samples[:, 0], samples[:, 1]))]
        frames, ids = samples[:, 0], samples[:, 1]
        same_person = ids[1:] == ids[:-1]
        steps = np.diff(frames)[same_person]
        if not len(steps):
            raise InputError("no person has two samples")
        if steps.min() == 0:
            frame, person = samples[1:][same_person][steps.argmin(), :2]
            raise InputError(f"person {person:g} is in frame {frame:g} twice")
    # Scenes number their frames differently; the usual step is one sample period.
    values, counts = np.unique(steps, return_counts=True)
    times = (frames - frames.min()) / values[counts.argmax()] * SAMPLE_PERIOD
    cuts = np.flatnonzero(~same_person) + 1
    tracks = np.split(np.column_stack([times, samples[:, 2:]]), cuts)
    people = ids[np.r_[0, cuts]].astype(int).tolist()
    return Crowd.from_tracks(dict(zip(people, tracks, strict=True)), radius)


def _samples(text: str) -> np.ndarray:
    """Rows of frame, id, x, y."""
    rows: list[list[float]] = []
    width = None
    for line_number, line in enumerate(text.split("\n"), start=1):
        words = re.findall(r"[^\s,;\"]+", line.partition("#")[0])
        if not words or (not rows and words[0][:1].isalpha()):  # blank, or a heading
            continue
        width = width or len(words)
        if len(words) != width or width not in _LAYOUTS:
            raise InputError(
                f"line {line_number} has {len(words)} columns; every line must be "
                "'frame id x z y vx vz vy', or every line 'frame id x y'"
            )
        name = f"each value on line {line_number}"
        rows.append([number(words[column], name) for column in _LAYOUTS[width]])
        if rows[-1][1] != math.floor(rows[-1][1]):
            raise InputError(f"line {line_number}: the id {words[1]} is not a whole number")
    return np.array(rows).reshape(-1, 4)

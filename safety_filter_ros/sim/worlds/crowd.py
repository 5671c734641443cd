"""People who walk along fixed tracks and take no notice of the robot."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

PERSON_RADIUS = 0.25  # m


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

"""The obstacles in a reading that still waits for the odometry of its time.

Placed by a predicted pose, such a reading could erase true points, so it stays out of the map. But
a new obstacle must not wait with it. So it goes into a map of its own, which only adds obstacles.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from safety_filter_ros.errors import InputError
from safety_filter_ros.obstacles.evidence.map import EvidenceMap
from safety_filter_ros.obstacles.evidence.points import Placement
from safety_filter_ros.obstacles.readings import Cloud, Scan
from safety_filter_ros.runtime.sensing.source import Source
from safety_filter_ros.runtime.settings import Settings


class Preview:
    def __init__(self, source: Source, settings: Settings) -> None:
        self._source = Source(source.topic, source.number, replace(settings, tracking=False))
        self._map = EvidenceMap(len(settings.sensors), 0.0, 0.0, 0.0)
        self.stamp = -np.inf
        self.discs = np.empty((0, 4))  # x, y, radius and pad, of the reading with that stamp

    def show(self, reading: Scan | Cloud, where: Placement) -> None:
        self.stamp = reading.stamp
        with suppress(InputError):  # it is reported once the reading is placed
            self._source.place(reading, where, self._map, np.empty((0, 5)))
            self._map.keep_since(reading.stamp)
            self.discs = self._map.classes(where.odometer, where.margin).occupied

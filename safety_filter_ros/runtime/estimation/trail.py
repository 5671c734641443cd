"""The track that the robot has driven. Backing along it undoes the drift of the way in."""

import math
from collections import deque

import numpy as np

from safety_filter_ros.obstacles.evidence.map import NOT_RETRACED
from safety_filter_ros.obstacles.readings import Pose

SPACING = 0.1  # m that the rim moves between two marks; a robot this near to one is on the track
MOST_MARKS = 400


class Trail:
    def __init__(self) -> None:
        self._marks: deque[Pose] = deque(maxlen=MOST_MARKS)
        self._history: deque[tuple[float, int]] = deque(maxlen=MOST_MARKS)  # odometer, and depth
        self._depth = 0  # marks laid, less marks picked up again
        # Readings of the odometer, and the metres of the way since each that were driven back.
        self.retraced = NOT_RETRACED

    def add(self, pose: Pose, odometer: float, rim: float) -> None:
        """Take in the pose of a body that reaches `rim` metres from its origin."""

        def away(mark: Pose) -> float:
            turn = math.remainder(pose[2] - mark[2], math.tau)
            return math.hypot(pose[0] - mark[0], pose[1] - mark[1], rim * turn)

        marks, depth = self._marks, self._depth
        while len(marks) > 1 and away(marks[-2]) < min(away(marks[-1]), SPACING):
            marks.pop()
            self._depth -= 1
        if not marks or away(marks[-1]) > SPACING:
            marks.append(pose)
            self._depth += 1
        if self._depth != depth:
            self._history.append((odometer, self._depth))
            self.retraced = self._retraced(odometer)

    def lose(self) -> None:
        """The odometry has jumped, so the marks no longer say where the track is."""
        self._marks.clear()

    def _retraced(self, odometer: float) -> np.ndarray:
        readings, depths = np.array(self._history).T
        changes = np.abs(np.diff(depths[::-1], prepend=self._depth)).cumsum()[::-1]
        # The direct way from an earlier place leads back to the fork, and from there to here.
        forks = np.minimum.accumulate(depths[::-1])[::-1]
        direct = depths + self._depth - 2 * forks
        needless = (odometer - readings) * (1 - direct / np.maximum(changes, 1))
        return np.array([readings, needless]) if (direct < changes).any() else NOT_RETRACED

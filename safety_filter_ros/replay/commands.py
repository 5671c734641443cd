"""How long the recorded base followed each command, as its odometry shows.

Most bases drop a command after half a second. Some hold it, and a keyboard then sends only changes.
"""

from dataclasses import dataclass, field

import numpy as np

from safety_filter_ros.replay.bag import Bag
from safety_filter_ros.replay.motion import Motion

BASE_TIMEOUT = 0.5  # s
_REACTION = 0.6  # s in which a base that has dropped a command shows it
_SLOWING = 0.85  # of the speed that a command reached
_MOVING = 0.02  # m/s or rad/s


@dataclass(frozen=True)
class Holds:
    """The commands that the base followed for longer than BASE_TIMEOUT."""

    seconds: dict[float, float] = field(default_factory=dict)  # by the time of recording

    def lifetime(self, recorded: float) -> float:
        return self.seconds.get(recorded, BASE_TIMEOUT)


def find_holds(bag: Bag, topic: str | None, motion: Motion) -> Holds:
    read = bag.read([topic] if topic else [])
    commands = [(time, twist) for time, _, twist in read if isinstance(twist, tuple)]
    times, twists = motion.driven()
    if not commands or not len(times):
        return Holds()
    sent = motion.robot_times(np.array([time for time, _ in commands]))
    silences = np.diff(sent, append=times[-1])
    followed, brief = {}, {}
    for (recorded, twist), start, silence in zip(commands, sent, silences.tolist(), strict=True):
        size = np.linalg.norm(twist)
        if silence <= BASE_TIMEOUT or not 0 < size < np.inf:
            continue
        if silence <= BASE_TIMEOUT + 2 * _REACTION:
            brief[recorded] = silence
        during = slice(*np.searchsorted(times, [start, start + silence]))
        along = twists[during] @ twist / size
        # A base that is still slowing from an earlier command has not dropped this one.
        if len(along) and (reached := min(np.quantile(along, 0.9), size)) > _MOVING:
            seconds = float(times[during][along >= _SLOWING * reached][-1] - start)
            if seconds > BASE_TIMEOUT + _REACTION:
                followed[recorded] = silence if silence - seconds < _REACTION else seconds
    return Holds(brief | followed if followed else {})

"""What a run of the demo is given, and what it leaves."""

import math
from dataclasses import dataclass, field
from pathlib import Path

from tqdm import tqdm

from safety_filter_ros.obstacles.readings import Pose
from safety_filter_ros.runtime.layers import Layers
from safety_filter_ros.sim import World

STALL_TIME, STALL_RADIUS = 10.0, 0.1  # s, m
TIME_LIMIT = 120.0  # s


@dataclass(frozen=True)
class Setup:
    world: str
    files: list[Path]  # parameter files; a later one overrides an earlier one
    filtered: bool


@dataclass(frozen=True)
class Moment:
    time: float  # since the world began
    pose: Pose
    intervening: bool


@dataclass
class Recording:
    moments: list[Moment] = field(default_factory=list)
    views: list[tuple[int, Layers]] = field(default_factory=list)  # each with its moment's index
    states: list[str] = field(default_factory=list)  # of each tick
    tick_times: list[float] = field(default_factory=list)
    contacts: int = 0
    outcome: str = ""


class Referee:
    """Shows the progress towards the goal, and says when and how the run ends."""

    def __init__(self, world: World) -> None:
        assert world.goal is not None
        self._goal, self._tolerance = world.goal, world.goal_tolerance
        self._way = max(math.dist(world.start[:2], world.goal), 1e-3)
        layout = "{desc} {percentage:3.0f}%|{bar:30}| {elapsed}"
        self._bar = tqdm(desc="Driving to the goal", total=1.0, bar_format=layout, mininterval=0.5)
        self._spot = Moment(0.0, world.start, False)

    def outcome(self, recording: Recording) -> str:
        """Empty while the run goes on."""
        moment = recording.moments[-1]
        left = math.dist(moment.pose[:2], self._goal) - self._tolerance
        self._bar.update(min(max(1.0 - left / self._way - self._bar.n, 0.0), 1.0 - self._bar.n))
        if math.dist(moment.pose[:2], self._spot.pose[:2]) > STALL_RADIUS:
            self._spot = moment
        endings = {
            "walked into at rest": recording.contacts > 0 and _at_rest(recording.moments),
            "contact": recording.contacts > 0,
            "arrived": left <= 0.0,
            "stopped short": moment.time - self._spot.time > STALL_TIME,
            "out of time": moment.time > TIME_LIMIT,
        }
        outcome = next((name for name, holds in endings.items() if holds), "")
        if outcome:
            self._bar.close()
        return outcome


def _at_rest(moments: list[Moment]) -> bool:
    """Whether the robot has stood for 0.2 s, which is longer than news of a contact takes."""
    last = moments[-1]
    recent = (moment for moment in moments if last.time - moment.time <= 0.2)
    return last.time > 0.2 and all(math.dist(moment.pose, last.pose) < 1e-4 for moment in recent)

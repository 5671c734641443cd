"""Runs the demo's three nodes over DDS, and records what they publish."""

import json
import time
from bisect import bisect
from functools import partial

from safety_filter_ros.decision.result import OVERRIDES
from safety_filter_ros.demo.recording import TIME_LIMIT, Moment, Recording, Referee, Setup
from safety_filter_ros.obstacles.readings import Pose
from safety_filter_ros.ros.session import Session, marker_points, open_session
from safety_filter_ros.runtime.layers import Layers
from safety_filter_ros.sim import load_world


def record(setup: Setup) -> Recording:
    files = [word for path in setup.files for word in ("--params-file", str(path))]
    world = ["-p", f"world:={json.dumps(setup.world, ensure_ascii=False)}"]
    with open_session("demo") as session:
        node, recorder = session.node, _Recorder(session)
        if setup.filtered:
            # It would report, rightly, that the robot is not there yet.
            session.start("filter_node", *files, "--log-level", "fatal")
        bypass = [] if setup.filtered else ["-r", "cmd_vel:=cmd_vel_safe"]
        session.start("planner_node", *files, *world, *bypass)
        # People in the world start walking at once, so it comes last.
        session.spin_until(lambda: node.count_subscribers("goal_pose"), "the planner")
        session.spin_until(lambda: recorder.filter_ready or not setup.filtered, "the filter")
        session.start("simulator_node", *files, *world)
        recording = recorder.recording
        session.spin_until(lambda: recording.moments, "the simulator")
        referee = Referee(load_world(setup.world))

        def over() -> str:
            recording.outcome = referee.outcome(recording)
            return recording.outcome

        session.spin_until(over, "the run to end", 2 * TIME_LIMIT)
    recording.views = recorder.views()
    return recording


class _Recorder:
    """Poses may come late, so the filter's messages are matched with them by time."""

    def __init__(self, session: Session) -> None:
        self.recording, self.filter_ready = Recording(), False
        self._stamps: list[float] = []  # of the moments
        self._verdicts = [(0.0, False)]
        self._markers: list[tuple[float, bytes]] = []  # decoded later, to leave the nodes the CPU
        session.on_simulator(self._on_pose, partial(setattr, self.recording, "contacts"))
        session.on_tick(self._on_tick)
        session.on_markers(lambda data: self._markers.append((time.time(), data)))

    def views(self) -> list[tuple[int, Layers]]:
        stamps, markers = self._stamps, self._markers
        return [(max(bisect(stamps, at) - 1, 0), marker_points(data)) for at, data in markers]

    def _on_pose(self, stamp: float, pose: Pose) -> None:
        self._stamps.append(stamp)
        _, intervening = self._verdicts[bisect(self._verdicts, (stamp, True)) - 1]
        self.recording.moments.append(Moment(stamp - self._stamps[0], pose, intervening))

    def _on_tick(self, state: str, seconds: float) -> None:
        self.filter_ready = True
        # Until all the nodes have found each other, the filter is idle or at fault.
        if self.recording.states or state not in ("idle", "fault"):
            self.recording.states.append(state)
            self.recording.tick_times.append(seconds)
            self._verdicts.append((time.time(), state in OVERRIDES))

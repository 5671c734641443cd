"""Runs the demo's three nodes over DDS, and records what they publish."""

import json
from bisect import bisect

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseStamped
from rclpy.node import Node
from rclpy.serialization import deserialize_message
from std_msgs.msg import UInt32
from visualization_msgs.msg import MarkerArray

from safety_filter_ros.core.decision import OVERRIDES
from safety_filter_ros.demo.recording import TIME_LIMIT, Moment, Recording, Referee, Setup
from safety_filter_ros.obstacles.messages import yaw_of
from safety_filter_ros.ros.process import seconds
from safety_filter_ros.ros.session import open_session
from safety_filter_ros.ros.status import has_ticked
from safety_filter_ros.ros.topics import LATCHED, POSE_HISTORY
from safety_filter_ros.runtime.layers import Layers
from safety_filter_ros.sim import load_world


def record(setup: Setup) -> Recording:
    files = [word for path in setup.files for word in ("--params-file", str(path))]
    world = ["-p", f"world:={json.dumps(setup.world, ensure_ascii=False)}"]
    with open_session("demo") as session:
        node, recorder = session.node, _Recorder(session.node)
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

    def __init__(self, node: Node) -> None:
        self.recording = Recording()
        self.filter_ready = False
        self._node = node
        self._stamps: list[float] = []  # of the moments
        self._verdicts = [(0.0, False)]
        self._markers: list[tuple[float, bytes]] = []  # decoded later, to leave the nodes the CPU
        listen = node.create_subscription
        listen(PoseStamped, "simulator/pose", self._on_pose, POSE_HISTORY)
        listen(UInt32, "simulator/contacts", self._on_contacts, LATCHED)
        listen(DiagnosticStatus, "safety_filter/status", self._on_status, 10)
        listen(MarkerArray, "safety_filter/samples", self._on_markers, 1, raw=True)

    def views(self) -> list[tuple[int, Layers]]:
        return [(max(bisect(self._stamps, at) - 1, 0), _layers(data)) for at, data in self._markers]

    def _on_pose(self, message: PoseStamped) -> None:
        stamp = message.header.stamp.sec + 1e-9 * message.header.stamp.nanosec
        self._stamps.append(stamp)
        place, turn = message.pose.position, message.pose.orientation
        pose = place.x, place.y, yaw_of((turn.x, turn.y, turn.z, turn.w))
        _, intervening = self._verdicts[bisect(self._verdicts, (stamp, True)) - 1]
        self.recording.moments.append(Moment(stamp - self._stamps[0], pose, intervening))

    def _on_contacts(self, message: UInt32) -> None:
        self.recording.contacts = message.data

    def _on_status(self, message: DiagnosticStatus) -> None:
        self.filter_ready |= has_ticked(message)
        # Until all the nodes have found each other, the filter is idle or at fault.
        if self.recording.states or message.message not in ("idle", "fault"):
            values = {pair.key: pair.value for pair in message.values}
            self.recording.states.append(message.message)
            self.recording.tick_times.append(float(values["tick_time"]))
            self._verdicts.append((seconds(self._node), message.message in OVERRIDES))

    def _on_markers(self, data: bytes) -> None:
        self._markers.append((seconds(self._node), data))


def _layers(data: bytes) -> Layers:
    return {
        marker.ns: np.array([(point.x, point.y) for point in marker.points]).reshape(-1, 2)
        for marker in deserialize_message(data, MarkerArray).markers
    }

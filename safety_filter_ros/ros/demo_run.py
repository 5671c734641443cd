"""Runs the demo's three nodes over DDS, and records what they publish."""

import json

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseStamped
from rclpy.serialization import deserialize_message
from std_msgs.msg import Bool, UInt32
from visualization_msgs.msg import MarkerArray

from safety_filter_ros.demo.recording import TIME_LIMIT, Moment, Recording, Referee, Setup
from safety_filter_ros.obstacles.messages import yaw_of
from safety_filter_ros.ros.session import Session, open_session
from safety_filter_ros.ros.topics import LATCHED
from safety_filter_ros.runtime.layers import Layers
from safety_filter_ros.sim import load_world


def record(setup: Setup) -> Recording:
    files = [word for path in setup.files for word in ("--params-file", str(path))]
    world = ["-p", f"world:={json.dumps(setup.world, ensure_ascii=False)}"]
    with open_session("demo") as session:
        node, recorder = session.node, _Recorder(session)
        if setup.filtered:
            session.start("filter_node", *files)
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
    recording.views = [(index, _layers(data)) for index, data in recorder.markers]
    return recording


class _Recorder:
    def __init__(self, session: Session) -> None:
        self.recording = Recording()
        self.markers: list[tuple[int, bytes]] = []  # decoded afterwards, to leave the nodes the CPU
        self.filter_ready = self._intervening = self._under_way = False
        self._began: float | None = None
        listen = session.node.create_subscription
        listen(PoseStamped, "simulator/pose", self._on_pose, 10)
        listen(UInt32, "simulator/contacts", self._on_contacts, LATCHED)
        listen(Bool, "safety_filter/intervening", self._on_intervening, 10)
        listen(DiagnosticStatus, "safety_filter/status", self._on_status, 10)
        listen(MarkerArray, "safety_filter/samples", self._on_markers, 1, raw=True)

    def _on_pose(self, message: PoseStamped) -> None:
        stamp = message.header.stamp.sec + 1e-9 * message.header.stamp.nanosec
        self._began = stamp if self._began is None else self._began
        place, turn = message.pose.position, message.pose.orientation
        pose = place.x, place.y, yaw_of((turn.x, turn.y, turn.z, turn.w))
        self.recording.moments.append(Moment(stamp - self._began, pose, self._intervening))

    def _on_contacts(self, message: UInt32) -> None:
        self.recording.contacts = message.data

    def _on_intervening(self, message: Bool) -> None:
        self._intervening = message.data and self._under_way

    def _on_status(self, message: DiagnosticStatus) -> None:
        self.filter_ready = True
        self._under_way |= message.message not in ("idle", "fault")  # which it is until all are up
        if self._under_way:
            values = {pair.key: pair.value for pair in message.values}
            self.recording.states.append(message.message)
            self.recording.tick_times.append(float(values["tick_time"]))

    def _on_markers(self, data: bytes) -> None:
        if self.recording.moments:
            self.markers.append((len(self.recording.moments) - 1, data))


def _layers(data: bytes) -> Layers:
    return {
        marker.ns: np.array([(point.x, point.y) for point in marker.points]).reshape(-1, 2)
        for marker in deserialize_message(data, MarkerArray).markers
    }

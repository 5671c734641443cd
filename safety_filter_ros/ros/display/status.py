"""Tells people and programs what the filter is doing: status topics, diagnostics and the log."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rclpy.node import Node
from std_msgs.msg import Bool

from safety_filter_ros.ros.graph.cdr import LITTLE_ENDIAN, Writer
from safety_filter_ros.ros.graph.topics import Unwatched

_ERRORS = ("emergency", "fault")
# A warning is logged once it has lasted this many diagnostics, as peers take a while to start.
_LASTING = 3
_REPEATED = 5  # diagnostics between two lines on why the robot stands


class _Entry(NamedTuple):
    level: bytes
    state: str
    values: dict[str, str]


class Status:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._name = node.get_fully_qualified_name().lstrip("/")
        self._namespace = node.get_namespace()
        publisher = partial(node.create_publisher, qos_profile=10, callback_group=Unwatched())
        self._intervening = publisher(Bool, "~/intervening")
        self._status = publisher(DiagnosticStatus, "~/status")
        self._diagnostics = publisher(DiagnosticArray, "/diagnostics")
        self._latest: _Entry | None = None
        self._worst: _Entry | None = None
        self._warnings: Sequence[str] = ()
        self._ages: dict[str, int] = {}
        self._logged_error = ""
        self._has_run = False
        self._standing, self._stood = "", 0

    def publish(
        self,
        state: str,
        reason: str,
        intervening: bool,
        warnings: Sequence[str],
        values: Mapping[str, float | bool | str | None],
        standing: str = "",
    ) -> None:
        """`standing` is a warning that keeps the robot from driving, so the log repeats it."""
        self._standing, shown = standing, [*filter(None, [standing]), *warnings]
        level = DiagnosticStatus.WARN if shown else DiagnosticStatus.OK
        texts = {key: _text(value) for key, value in values.items()}
        texts = {"reason": reason, **texts, "warnings": "; ".join(shown)}
        status = _Entry(DiagnosticStatus.ERROR if state in _ERRORS else level, state, texts)
        self._intervening.publish(LITTLE_ENDIAN + bytes([bool(intervening)]))
        self._status.publish(self._serialize(status, Writer()))
        self._latest, self._warnings = status, warnings
        self._has_run |= state not in ("idle", "fault")
        if not self._has_run and state == "fault":  # most likely a peer that is still starting
            self._warnings = [*warnings, reason]
            self._worst = None
        elif self._worst is None or status.level >= self._worst.level:
            self._worst = status

    def diagnose(self) -> None:
        """Publishes and logs the worst status since the last call, so that a short fault shows."""
        status, self._worst = self._worst or self._latest, None
        if status is None:
            return
        array = Writer()
        array.header(self._node.get_clock().now().seconds_nanoseconds(), "")
        array.pack("I", 1)
        self._diagnostics.publish(self._serialize(status, array))

        log = self._node.get_logger()
        error = f"{status.state}: {status.values['reason']}" if status.state in _ERRORS else ""
        if self._has_run and _kind(error) != self._logged_error:
            self._logged_error = _kind(error)
            if error:
                log.error(error)
            else:
                log.info("running normally again")
        if self._standing and self._stood % _REPEATED == 0:
            log.warning(self._standing)
        self._stood = self._stood + 1 if self._standing else 0
        self._ages = {kind: self._ages.get(kind, 0) + 1 for kind in map(_kind, self._warnings)}
        for warning in self._warnings:
            if self._ages[_kind(warning)] == _LASTING:
                log.warning(warning)

    def _serialize(self, status: _Entry, out: Writer) -> bytes:
        """Appends a DiagnosticStatus, whose objects would take as long to build as a decision."""
        out.data += status.level
        for text in self._name, status.state, self._namespace:
            out.string(text)
        out.pack("I", len(status.values))
        for key, text in status.values.items():
            out.string(key)
            out.string(text)
        return out.message()


def _kind(text: str) -> str:
    """The text without its figures, so that one trouble is logged once."""
    return "".join(letter for letter in text if not letter.isdigit())


def _text(value: float | bool | str | None) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool):
        return str(value).lower()
    return f"{math.nan if value is None else value:.6g}"

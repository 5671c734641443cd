"""Publishes the filter's decision, samples, tracks and trail for RViz."""

import math
import textwrap
import time
from collections import deque
from typing import TYPE_CHECKING

import numpy as np
from rclpy.node import Node
from visualization_msgs.msg import MarkerArray

from safety_filter_ros.ros.display import markers
from safety_filter_ros.ros.graph.topics import Unwatched
from safety_filter_ros.runtime.layers import STYLES, tick_layers, trail_layers

if TYPE_CHECKING:
    from safety_filter_ros.runtime.report import Report

_INTERVAL = 0.09  # s; about 10 Hz
_TRAIL_STEP = 0.02  # m
_TRAIL_LENGTH = 1000
_JUMP = 1.0  # m; odometry that moves this far in one tick was reset
_TEXT_HEIGHT, _TEXT_COLUMNS = 0.12, 40  # m, letters
_NOTHING = np.empty((0, 2))


class View:
    def __init__(self, node: Node) -> None:
        self._publisher = node.create_publisher(
            MarkerArray, "~/samples", 1, callback_group=Unwatched()
        )
        self._trail: deque[list[float]] = deque(maxlen=_TRAIL_LENGTH)  # x, y, intervened
        self._published = -math.inf

    def show(self, report: "Report", outline: np.ndarray) -> None:
        if report.pose is None:
            return
        self._extend_trail(report.pose[:2], report.intervening)
        now = time.monotonic()
        if now - self._published < _INTERVAL or not self._publisher.get_subscription_count():
            return
        self._published = now
        places, overridden = np.hsplit(np.array(self._trail), [-1])
        layers = tick_layers(report, outline) | trail_layers(places, overridden.ravel() > 0)
        drawn = [
            markers.Marker(
                name,
                markers.LINE_LIST if style.lines else markers.POINTS,
                style.color,
                (style.width, 0.0 if style.lines else style.width, 0.0),
                layers.get(name, _NOTHING),
                position=(0.0, 0.0, 0.005 * height),  # so that later layers lie on top
            )
            for height, (name, style) in enumerate(STYLES.items(), start=1)
        ]
        drawn.append(_caption(report, outline))
        self._publisher.publish(markers.serialize(drawn, report.frame, lifetime=1))

    def _extend_trail(self, position: tuple[float, float], intervening: bool) -> None:
        step = math.dist(position, self._trail[-1][:2]) if self._trail else math.inf
        if step > _JUMP:
            self._trail.clear()
        if step >= _TRAIL_STEP:
            self._trail.append([*position, intervening])
        elif intervening:
            self._trail[-1][2] = True


def _caption(report: "Report", outline: np.ndarray) -> markers.Marker:
    """The state and its reason, beside the robot."""
    assert report.pose is not None
    lines = [report.state, *textwrap.wrap(report.reason, _TEXT_COLUMNS)]
    aside = float(np.hypot(*outline.T).max()) + _TEXT_HEIGHT * len(lines)
    color = STYLES["interventions" if report.intervening else "trail"].color
    place = report.pose[0], report.pose[1] + aside, 0.5
    size = 0.0, 0.0, _TEXT_HEIGHT
    return markers.Marker("state", markers.TEXT, color, size, position=place, text="\n".join(lines))

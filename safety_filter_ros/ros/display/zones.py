"""Publishes the zones for RViz: all as markers, and each on its own topic if it has one."""

import math
import time
from typing import TYPE_CHECKING

import numpy as np
from geometry_msgs.msg import Point32, PolygonStamped
from rclpy.node import Node
from visualization_msgs.msg import MarkerArray

from safety_filter_ros.ros.display import markers
from safety_filter_ros.ros.nav2.monitor import publisher
from safety_filter_ros.runtime.layers import lines
from safety_filter_ros.runtime.settings import Settings

if TYPE_CHECKING:
    from safety_filter_ros.runtime.zones.shaper import Shaper

_INTERVAL = 0.09  # s; about 10 Hz
_WIDTH, _ACTING_WIDTH = 0.01, 0.04
_COLORS = {
    "stop": (0.9, 0.1, 0.1, 1.0),
    "slowdown": (0.95, 0.55, 0.1, 1.0),
    "limit": (0.85, 0.75, 0.0, 1.0),
    "exclude": (0.5, 0.5, 0.5, 1.0),
    "dock": (0.15, 0.7, 0.3, 1.0),
    "none": (0.1, 0.35, 0.9, 1.0),
}


class ZoneView:
    def __init__(self, node: Node, settings: Settings) -> None:
        self._node, self._published = node, -math.inf
        self._markers = publisher(node, MarkerArray, "~/zones", "")
        self._polygons = {
            name: publisher(node, PolygonStamped, zone.display_topic, f"zones.{name}.display_topic")
            for name, zone in settings.named["zones"].items()
            if zone.display_topic
        }

    def show(self, shaper: "Shaper", acting: str) -> None:
        if not shaper.zones or (now := time.monotonic()) - self._published < _INTERVAL:
            return
        self._published = now
        watched = {
            name: own for name, own in self._polygons.items() if own.get_subscription_count()
        }
        if not watched and not self._markers.get_subscription_count():
            return
        drawn = []
        for zone, shape in shaper.placed():
            outline, width = shape.outline(), _ACTING_WIDTH if zone.name == acting else _WIDTH
            edges, color = lines(np.vstack([outline, outline[:1]])), _COLORS[zone.settings.action]
            drawn.append(markers.Marker(zone.name, markers.LINE_LIST, color, (width, 0, 0), edges))
            if zone.name in watched:
                watched[zone.name].publish(self._polygon(outline, shaper.base_frame))
        self._markers.publish(markers.serialize(drawn, shaper.base_frame, lifetime=1))

    def close(self) -> None:
        for own in self._markers, *self._polygons.values():
            self._node.destroy_publisher(own)

    def _polygon(self, outline: np.ndarray, frame: str) -> PolygonStamped:
        message = PolygonStamped()
        message.header.frame_id, message.header.stamp = frame, self._node.get_clock().now().to_msg()
        message.polygon.points = [Point32(x=x, y=y) for x, y in outline.tolist()]
        return message

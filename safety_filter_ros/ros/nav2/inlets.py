"""The topics on which Nav2 sends costmaps, its footprint and the shapes of zones."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from geometry_msgs import msg as geometry
from geometry_msgs.msg import PolygonStamped
from nav_msgs.msg import OccupancyGrid
from rclpy.node import Node
from std_msgs.msg import Float32

from safety_filter_ros.errors import InputError
from safety_filter_ros.obstacles.messages import to_grid
from safety_filter_ros.ros.graph.topics import Inlet
from safety_filter_ros.ros.startup.process import seconds
from safety_filter_ros.runtime.nav2.costmap import PatchedMap, stamp_of, to_patch
from safety_filter_ros.runtime.settings import Settings
from safety_filter_ros.runtime.zones.shapes import Polygon

if TYPE_CHECKING:
    from safety_filter_ros.runtime.supervisor import Supervisor

try:
    from map_msgs.msg import OccupancyGridUpdate
except ImportError:
    OccupancyGridUpdate = None

WAITING_PATCHES = 100  # none may be lost, since each says only what changed


class _UnreadableUpdates(Inlet):
    """Without map_msgs there is nothing to subscribe with, so it only warns."""

    def refresh(self) -> None:
        if self._node.count_publishers(self.topic):
            self.warnings = [f"{self.topic} goes unread: install the ROS package map_msgs"]


def polygon_type() -> Any:
    if not hasattr(geometry, "PolygonInstanceStamped"):
        raise InputError("polygon_topics needs PolygonInstanceStamped: update geometry_msgs")
    return geometry.PolygonInstanceStamped


def map_inlets(node: Node, topic: str, supervisor: "Supervisor") -> list[Inlet]:
    kept = PatchedMap()

    def on_map(message: Any) -> None:
        supervisor.sense(topic, kept.whole(to_grid(message), stamp_of(message)), seconds(node))

    def on_update(message: Any) -> None:
        if grid := kept.patch(to_patch(message)):
            supervisor.sense(topic, grid, seconds(node))

    def reject(why: str) -> None:
        kept.lose()
        supervisor.reject(topic, why, seconds(node))

    whole = Inlet(node, topic, [OccupancyGrid], on_map, reject, reliable=True, latched=True)
    inlet = Inlet if OccupancyGridUpdate else _UnreadableUpdates
    options: dict[str, Any] = {"depth": WAITING_PATCHES, "reliable": True, "latched": True}
    name = f"{whole.topic}_updates"
    return [whole, inlet(node, name, [OccupancyGridUpdate], on_update, reject, **options)]


def shape_inlets(
    node: Node, settings: Settings, supervisor: "Supervisor", catch_up: Callable[[], None]
) -> list[Inlet]:
    """`catch_up` takes in the odometry and the transforms that are waiting."""

    def receive(topic: str, message: Any) -> None:
        catch_up()
        shape = message.data if isinstance(message, Float32) else _to_polygon(message)
        supervisor.reshape(topic, shape, seconds(node))

    def reject(topic: str, why: str) -> None:
        supervisor.reject(topic, why, seconds(node))

    kinds = {settings.footprint_topic: PolygonStamped}
    for zone in settings.named["zones"].values():
        kinds |= {zone.polygon_topic: PolygonStamped, zone.radius_topic: Float32}
    options: dict[str, Any] = {"reliable": True, "latched": True, "insist": False}
    return [
        Inlet(node, topic, [kind], partial(receive, topic), partial(reject, topic), **options)
        for topic, kind in kinds.items()
        if topic
    ]


def _to_polygon(message: Any) -> Polygon:
    corners = np.array([(point.x, point.y) for point in message.polygon.points])
    return Polygon(stamp_of(message), message.header.frame_id, corners)

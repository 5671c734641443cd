"""Collision Monitor's state topic, toggle service and parameter names, for those who use them."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from rclpy.node import Node
from rclpy.parameter import Parameter

from safety_filter_ros.errors import InputError
from safety_filter_ros.ros.graph.topics import Unwatched
from safety_filter_ros.runtime.settings import Settings
from safety_filter_ros.runtime.zones.settings import whole_zones

if TYPE_CHECKING:
    from safety_filter_ros.runtime.report import Report

try:
    from nav2_msgs.msg import CollisionMonitorState
except ImportError:
    CollisionMonitorState = None
try:
    from nav2_msgs.srv import Toggle
except ImportError:  # also where nav2_msgs is older than the service
    Toggle = None

DO_NOTHING, STOP, SLOWDOWN, APPROACH, LIMIT = range(5)
_OF_ZONES = {"stop": STOP, "slowdown": SLOWDOWN, "limit": LIMIT, "dock": LIMIT}
# In the place of a polygon's name.
FILTER, FAULT, NOT_READY = "safety_filter", "invalid source", "not ready"


def offer_toggle(node: Node, switch: Callable[[bool, Any], Any]) -> None:
    if Toggle is not None:
        node.create_service(Toggle, "~/toggle", lambda asked, reply: switch(asked.enable, reply))


def switches(settings: Settings) -> dict[str, str]:
    """Maps the Monitor's parameter for switching each zone and source to ours."""
    names = {own.alias: f"sources.{name}" for name, own in settings.named["sources"].items()}
    names |= {name: f"zones.{name}" for name in whole_zones(settings.named["zones"])}
    return {f"{theirs}.enabled": f"{ours}.enabled" for theirs, ours in names.items() if theirs}


def twins(changes: list[Parameter], settings: Settings) -> list[Parameter]:
    """Returns the same changes under each switch's other name."""
    other = switches(settings)
    other |= {ours: theirs for theirs, ours in other.items()}
    return [Parameter(other[own.name], value=own.value) for own in changes if own.name in other]


def settings_from(given: dict[str, Any]) -> Settings:
    """Each source gets a switch. A dump of the node's parameters has some under both names."""
    aliases = {f"{value}.enabled" for name, value in given.items() if name.endswith(".alias")}
    twice = {name for name in given if name in aliases or f"zones.{name}" in given}
    settings = Settings.from_parameters({name: given[name] for name in given if name not in twice})
    named = {name.lstrip("/") for name in settings.named["sources"]}
    unnamed = [name for topic in settings.topics if (name := topic.lstrip("/")) not in named]
    return settings.updated({f"sources.{name}.enabled": True for name in unnamed})


class StateTopic:
    """Like the Monitor's, it speaks only when the action changes."""

    def __init__(self, node: Node, settings: Settings) -> None:
        self.warnings: list[str] = []
        self._node, self._zones, self._said = node, settings.named["zones"], (DO_NOTHING, "")
        self._publisher, topic = None, settings.state_topic
        if topic and CollisionMonitorState is None:
            self.warnings.append(f"{topic} stays silent: it needs the ROS package nav2_msgs")
        elif topic:
            self._publisher = publisher(node, CollisionMonitorState, topic, "state_topic")

    def publish(self, report: "Report") -> None:
        if report.state != "idle" and (state := self._of(report)) != self._said:
            self._say(state)

    def not_ready(self) -> None:
        """Publishes a stop on every call, since a listener may have started later."""
        self._say((STOP, NOT_READY))

    def ready(self) -> None:
        if self._said == (STOP, NOT_READY):
            self._say((DO_NOTHING, ""))

    def _say(self, state: tuple[int, str]) -> None:
        self._said = state
        if self._publisher:
            message = CollisionMonitorState(action_type=state[0], polygon_name=state[1])
            self._publisher.publish(message)

    def close(self) -> None:
        if self._publisher:
            self._node.destroy_publisher(self._publisher)

    def _of(self, report: "Report") -> tuple[int, str]:
        action = _OF_ZONES[self._zones[report.zone].action] if report.zone else DO_NOTHING
        if report.state == "fault":
            return STOP, FAULT
        if report.intervening and action != STOP:
            return STOP if report.state == "emergency" else APPROACH, FILTER
        return action, report.zone


def publisher(node: Node, kind: type, topic: str, setting: str) -> Any:
    try:
        node.resolve_topic_name(topic)
    except RuntimeError:
        raise InputError(f"{setting}: '{topic}' is no topic name") from None
    return node.create_publisher(kind, topic, 10, callback_group=Unwatched())

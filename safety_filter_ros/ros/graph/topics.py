"""Topics that fit their peers: Twist or TwistStamped, reliable or not, latched or not.

rclpy remaps every name that it is given, a resolved one too. So it gets only names as we spell
them, and the resolved `topic` is for people to read.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription, SubscriptionEventCallbacks

from safety_filter_ros.errors import InputError
from safety_filter_ros.obstacles import readings
from safety_filter_ros.ros.graph.commands import serialize
from safety_filter_ros.ros.graph.incoming import decode
from safety_filter_ros.ros.startup.process import seconds

# These take whatever type a topic has, so they say nothing about what the robot needs.
_OBSERVERS = ("_ros2cli", "foxglove_bridge", "rosbag2_recorder", "rqt_gui")


def type_name(kind: type) -> str:
    return f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"


def _choose(kinds: Sequence[type], current: type, peers: Sequence[Any]) -> type:
    """Stays with `current` for as long as a peer has it."""
    offered = {peer.topic_type for peer in peers}
    return next((kind for kind in (current, *kinds) if type_name(kind) in offered), current)


def _mismatches(topic: str, kind: type, peers: Sequence[Any], fix: str) -> list[str]:
    return [
        f"{peer.node_name} has {peer.topic_type} on {topic}, not {type_name(kind)}: {fix}"
        for peer in peers
        if peer.topic_type != type_name(kind)
    ]


class Unwatched(ReentrantCallbackGroup):
    """Keeps its members out of the executor, which pays for each of them whenever it wakes."""

    def can_execute(self, entity: Any) -> bool:
        return False


class _Request(NamedTuple):
    kind: type
    reliable: bool
    latched: bool


class Inlet:
    """A subscription that no message can break. `refresh` opens it, and fits it to publishers."""

    def __init__(
        self,
        node: Node,
        topic: str,
        kinds: Sequence[type],
        receive: Callable[[Any], None],
        reject: Callable[[str], None],
        *,
        depth: int = 1,
        reliable: bool = False,
        latched: bool = False,
        insist: bool = True,
        polled: bool = False,
        fix: str = "check the topic's name",
    ) -> None:
        """With `reliable` or `latched` it asks for that, unless a publisher does not offer it.

        To `insist` is to keep a latched subscription anyway, of which a volatile publisher warns.
        A `polled` inlet does not wake the node: its messages wait for `poll`.
        """
        try:
            self.topic = node.resolve_topic_name(topic)
        except RuntimeError:
            raise InputError(f"'{topic}' in *_topics or a *_topic is no topic name") from None
        self.warnings: list[str] = []
        self._node, self._name, self._kinds, self._depth = node, topic, kinds, depth
        self._receive, self._reject, self._fix, self._insist = receive, reject, fix, insist
        self._wanted = _Request(kinds[0], reliable, latched)
        self._group = Unwatched() if polled else ReentrantCallbackGroup()
        self._subscriptions: dict[_Request, Subscription] = {}
        self._spacing, self._used_at = 0.0, 0.0
        self._skipped: bytes | None = None

    def refresh(self) -> None:
        peers = self._node.get_publishers_info_by_topic(self._name)
        kind = _choose(self._kinds, self._wanted.kind, peers)
        self._wanted = self._wanted._replace(kind=kind)
        self.warnings = _mismatches(self.topic, kind, peers, self._fix)
        offers = [peer.qos_profile for peer in peers if peer.topic_type == type_name(kind)]
        if self._subscriptions and not offers:
            return
        _, reliable, latched = self._wanted
        reliable &= all(qos.reliability == ReliabilityPolicy.RELIABLE for qos in offers)
        latched &= all(qos.durability == DurabilityPolicy.TRANSIENT_LOCAL for qos in offers)
        requests = {_Request(kind, reliable, latched and (self._insist or bool(offers)))}
        if self._wanted.latched and self._insist:  # only that gets what was sent before it
            requests.add(self._wanted)
        for request in self._subscriptions.keys() - requests:
            self._node.destroy_subscription(self._subscriptions.pop(request))
        for request in requests - self._subscriptions.keys():
            self._subscriptions[request] = self._subscribe(request)

    def poll(self) -> None:
        for request, subscription in self._subscriptions.items():
            for _ in range(self._depth):
                with subscription.handle:
                    taken = subscription.handle.take_message(request.kind, True)
                if taken is None:
                    break
                self._take(taken[0])

    def thin(self, spacing: float) -> None:
        """Uses one message every `spacing` seconds. 0 ends that, and uses the last one skipped."""
        self._spacing = spacing
        if not spacing and self._skipped is not None:
            self._take(self._skipped)

    def close(self) -> None:
        while self._subscriptions:
            self._node.destroy_subscription(self._subscriptions.popitem()[1])

    def _subscribe(self, request: _Request) -> Subscription:
        kind, reliable, latched = request
        qos = QoSProfile(
            depth=self._depth,
            reliability=ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
            durability=DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE,
        )
        # rclpy would warn that a weaker publisher goes unheard, which `refresh` sees to.
        quiet = SubscriptionEventCallbacks(use_default_callbacks=False)
        options = {"callback_group": self._group, "event_callbacks": quiet}
        # Raw, because a message that rclpy fails to decode leaves its subscription dead for good.
        return self._node.create_subscription(
            kind, self._name, self._take, qos, raw=True, **options
        )

    def _take(self, data: bytes) -> None:
        if self._spacing:
            if 0 <= (now := seconds(self._node)) - self._used_at < self._spacing:
                self._skipped = data
                return
            self._used_at = now
        self._skipped = None
        try:
            self._receive(decode(data, self._wanted.kind))
        except Exception as error:
            self._reject(" ".join(str(error).split()) or type(error).__name__)


class CommandOutlet:
    """Publishes velocity commands in the type that the base listens for."""

    def __init__(self, node: Node, topic: str, kinds: Sequence[type], fix: str = "") -> None:
        self.topic = node.resolve_topic_name(topic)
        self.warnings: list[str] = []
        self._node, self._name, self._kinds, self._fix = node, topic, kinds, fix
        self._publisher = node.create_publisher(kinds[0], topic, 1)

    def publish(self, twist: readings.Twist, frame: str, wheelbase: float) -> None:
        kind, clock = self._publisher.msg_type, self._node.get_clock()
        self._publisher.publish(serialize(kind, twist, clock, frame, wheelbase))

    def refresh(self) -> None:
        node, topic = self._node, self.topic
        peers = node.get_subscriptions_info_by_topic(self._name)
        bases = [peer for peer in peers if not peer.node_name.startswith(_OBSERVERS)]
        kind = _choose(self._kinds, self._publisher.msg_type, bases or peers)
        if kind is not self._publisher.msg_type:
            node.destroy_publisher(self._publisher)
            self._publisher = node.create_publisher(kind, self._name, 1)

        self.warnings = _mismatches(topic, kind, bases, self._fix)
        if not bases:
            self.warnings.append(f"nobody listens to {topic}: set cmd_vel_out to the base's topic")
        publishers = [peer.node_name for peer in node.get_publishers_info_by_topic(self._name)]
        if node.get_name() in publishers:
            publishers.remove(node.get_name())
        self.warnings += [
            f"{name} also publishes on {topic} and bypasses the filter: send it to cmd_vel_in"
            for name in sorted(set(publishers))
        ]

    def flush(self) -> None:
        self._publisher.wait_for_all_acked(Duration(seconds=0.5))

    def close(self) -> None:
        self._node.destroy_publisher(self._publisher)

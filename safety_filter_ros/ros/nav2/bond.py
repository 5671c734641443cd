"""The heartbeat that Nav2's lifecycle manager expects of each node that it has activated.

Only the sending half of a bond: Nav2's nodes do nothing when the manager dies, and listening would
wake the filter for every heartbeat of every other node.
"""

import uuid

from rclpy.node import Node

from safety_filter_ros.ros.graph.topics import Unwatched

try:
    from bond.msg import Status
except ImportError:
    Status = None

TIMEOUT = 4.0  # s; only for those who read the topic, since the manager goes by its own


class Bond:
    def __init__(self, node: Node, period: float) -> None:
        self._node, self._period, self._instance = node, period, ""
        # Made at once, so that the manager has found it when the first beat is due.
        self._publisher = Status and node.create_publisher(
            Status, "bond", 10, callback_group=Unwatched()
        )

    def form(self) -> None:
        if Status is None and self._node.count_subscribers("bond"):
            self._node.get_logger().error(
                "the lifecycle manager wants a bond: install the ROS package bond, "
                "or set the manager's bond_timeout to 0"
            )
        self._instance = str(uuid.uuid4())
        self.beat()

    def beat(self, active: bool = True) -> None:
        if self._publisher and self._instance:
            status = Status(id=self._node.get_name(), instance_id=self._instance, active=active)
            status.header.stamp = self._node.get_clock().now().to_msg()
            status.heartbeat_timeout, status.heartbeat_period = TIMEOUT, self._period
            self._publisher.publish(status)

    def end(self) -> None:
        self.beat(active=False)
        self._instance = ""

"""Runs a node's callbacks on one thread, for a fraction of what rclpy's executor spends on that.

The executor builds a new wait set twice for every callback, and wraps each in a task. So
subscriptions and timers are served here, and only the rare rest is left to the executor.
"""

import time
from contextlib import suppress
from typing import Any

from rclpy.exceptions import InvalidHandle
from rclpy.executors import SingleThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node

SERVICES_PERIOD = 0.1  # s; each of a node's dozen services adds to the cost of a wait
EVENTS_PERIOD = 1.0  # s; for all else, which in our nodes is QoS events that are only logged


class Spinner:
    def __init__(self, node: Node) -> None:
        self._node, self._executor = node, SingleThreadedExecutor()
        self._executor.add_node(node)
        self._wait_sets: dict[tuple[int, ...], Any] = {}
        self._services_due = self._events_due = 0.0

    def spin_once(self, timeout: float) -> None:
        """Waits up to `timeout` seconds, and serves each subscription and timer that is ready."""
        now = time.monotonic()
        if now < self._services_due:
            subscriptions, timers, asked = self._wait([], min(timeout, self._services_due - now))
        else:
            subscriptions, timers, asked = self._wait(list(self._node.services), timeout)
            if not asked:
                self._services_due = now + SERVICES_PERIOD
        # Messages first: a timer that was waiting for one of them may then no longer be due.
        for subscription in subscriptions:
            if (taken := _take(subscription)) is not None:
                subscription.callback(taken[0])
        for timer in timers:
            if timer.handle.is_timer_ready():
                timer.handle.call_timer()
                timer.callback()
        if asked or now > self._events_due:
            self._events_due = now + EVENTS_PERIOD
            self._executor.spin_once(timeout_sec=0.0)

    def _wait(self, services: list[Any], timeout: float) -> tuple[list[Any], list[Any], bool]:
        """The subscriptions and timers that are ready, and whether a service is."""
        node = self._node
        subscriptions = [own for own in node.subscriptions if own.callback_group.can_execute(own)]
        timers = list(node.timers)
        sizes = len(subscriptions), 0, len(timers), 0, len(services), 0
        if sizes not in self._wait_sets:
            self._wait_sets[sizes] = rclpy_implementation.WaitSet(*sizes, node.context.handle)
        waiting = self._wait_sets[sizes]
        waiting.clear_entities()
        for subscription in subscriptions:
            waiting.add_subscription(subscription.handle)
        for timer in timers:
            waiting.add_timer(timer.handle)
        for service in services:
            waiting.add_service(service.handle)
        waiting.wait(round(timeout * 1e9))
        heard, due = waiting.get_ready_entities("subscription"), waiting.get_ready_entities("timer")
        return (
            [own for own in subscriptions if own.handle.pointer in heard],
            [own for own in timers if own.handle.pointer in due],
            bool(waiting.get_ready_entities("service")),
        )


def _take(subscription: Any) -> tuple[Any, Any] | None:
    with suppress(InvalidHandle), subscription.handle:  # an earlier callback may have closed it
        return subscription.handle.take_message(subscription.msg_type, subscription.raw)
    return None

"""A node that starts others as child processes and watches them. Run it through `call_isolated`."""

import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from safety_filter_ros.errors import InputError
from safety_filter_ros.processes import child, node_command

START_PATIENCE = 300.0  # s; a first start compiles the kernels, on what may be a small computer


class Session:
    def __init__(self, name: str, stack: ExitStack) -> None:
        self.node = rclpy.create_node(name)
        self._stack = stack
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self.node)
        self._children: dict[str, subprocess.Popen] = {}

    def start(self, executable: str, *ros_arguments: str) -> subprocess.Popen:
        command = node_command(executable, "--log-level", "warn", *ros_arguments)
        self._children[executable] = self._stack.enter_context(child(command))
        return self._children[executable]

    def spin_until(
        self, done: Callable[[], object], what: str, limit: float = START_PATIENCE
    ) -> None:
        deadline = time.monotonic() + limit
        while not done():
            self._executor.spin_once(timeout_sec=0.1)
            self.check()
            if time.monotonic() > deadline:
                raise InputError(f"waited {limit:g} s in vain for {what}")

    def check(self) -> None:
        for executable, process in self._children.items():
            if process.poll() is not None:
                raise InputError(f"{executable} ended with exit code {process.returncode}")


@contextmanager
def open_session(name: str) -> Iterator[Session]:
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    with ExitStack() as stack:
        stack.callback(rclpy.try_shutdown)
        yield Session(name, stack)

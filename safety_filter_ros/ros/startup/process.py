"""The life of a node's process: arguments, one spinning thread, signals and the exit code."""

import gc
import logging
import os
import re
import signal
import sys
import tempfile
import threading
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import rclpy
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from safety_filter_ros.errors import InputError
from safety_filter_ros.ros.startup import arguments
from safety_filter_ros.ros.startup.spinning import Spinner
from safety_filter_ros.runtime.configuration import files as reader
from safety_filter_ros.support.resources import PACKAGE

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_OUR_NODES = {"safety_filter", "simulator", "planner"}  # one file may serve them all


def seconds(node: Node) -> float:
    return node.get_clock().handle.get_now().nanoseconds / 1e9  # `now` would build a Time


def run(name: str, base: type[Node], known: Collection[str]) -> int:
    """Spins a node until a signal comes. Its `start` gets the parameters that were given to it."""
    _on_stop_signals(lambda *_: sys.exit(0))  # nothing moves yet, and a first start is slow
    try:
        node, given = _create(name, base, known)
        library = logging.getLogger(PACKAGE)
        library.setLevel(logging.INFO)
        library.addHandler(_RosLog(node))
        node.start(given)
        gc.freeze()  # so that no full collection holds up a timer
        _spin(node)
        node.destroy_node()
    except (InputError, ImportError) as error:
        print(f"{name}: {error}", file=sys.stderr)
        return 2
    finally:
        _on_stop_signals(signal.SIG_IGN)
        rclpy.try_shutdown()
    if threading.active_count() > 1:  # LLVM can crash if it is unloaded while it compiles
        os._exit(0)
    return 0


class _RosLog(logging.Handler):
    def __init__(self, node: Node) -> None:
        super().__init__()
        self._log = node.get_logger()

    def emit(self, record: logging.LogRecord) -> None:
        # Two calls, because rclpy ties a severity to each line of code that logs.
        if record.levelno >= logging.WARNING:
            self._log.warning(record.getMessage())
        else:
            self._log.info(record.getMessage())


def _create(name: str, base: type[Node], known: Collection[str]) -> tuple[Node, dict[str, Any]]:
    with tempfile.TemporaryDirectory() as folder:
        words, files = arguments.rewrite(sys.argv, Path(folder))
        try:
            with _errors_held_back():
                rclpy.init(args=words, signal_handler_options=SignalHandlerOptions.NO)
        except RuntimeError as error:
            for file in files:
                if str(file.copy) in str(error):
                    reader.load_parameters(file.original, name, required=False)  # may name the line
            raise InputError(_one_line(error, files)) from None
    node = base(name, automatically_declare_parameters_from_overrides=True)
    given = {
        key: parameter.value
        for key, parameter in node.get_parameters_by_prefix("").items()
        if key.partition(".")[0] not in reader.OWNED_BY_ROS
    }
    for key in given:
        node.undeclare_parameter(key)
    for file in files:
        if not given.pop(file.copy.name, False) and not file.nodes & (_OUR_NODES - {name}):
            wanted = f"'{node.get_fully_qualified_name()}' or '/**'"
            raise InputError(f"{file.original}: no 'ros__parameters' for the node {wanted}")
    others = [reader.foreign_names(file.original, name, known) for file in files if file.nodes]
    if foreign := given.keys() & set().union(*others):
        node.get_logger().info(f"left to other nodes: {', '.join(sorted(foreign))}")
    given = {key: value for key, value in given.items() if key not in foreign}
    return node, given


@contextmanager
def _errors_held_back() -> Iterator[None]:
    """rcl prints a page about its own error handling when it refuses an argument."""
    with tempfile.TemporaryFile() as held, os.fdopen(os.dup(2), "wb") as real:
        os.dup2(held.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(real.fileno(), 2)
        held.seek(0)
        real.write(held.read())


def _one_line(error: Exception, files: list[arguments.ParamsFile]) -> str:
    # The places in rcl's source and the line numbers of our copy would only mislead.
    text = re.sub(r",? at (\S+\.c:\d+|line \d+|line_num \d+)", "", " ".join(str(error).split()))
    for file in files:
        text = text.replace(str(file.copy), file.original)
    return text.removeprefix("failed to initialize rcl: ")


def _on_stop_signals(handler: Any) -> None:
    for number in STOP_SIGNALS:
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # under nohup
            signal.signal(number, handler)


def _spin(node: Node) -> None:
    # rclpy's own handlers close the context first, after which no stop could be sent.
    caught: list[int] = []
    _on_stop_signals(lambda number, _: caught.append(number))
    spinner = Spinner(node)
    while not caught:
        try:
            spinner.spin_once(0.2)
        except Exception as error:
            if not rclpy.ok():
                raise
            node.get_logger().error(f"a callback failed: {error!r}", throttle_duration_sec=1.0)

"""Child processes that never outlive their parent, for the demo, the benchmarks and the tests."""

import ctypes
import importlib.util
import pickle
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from safety_filter_ros.errors import InputError
from safety_filter_ros.support.isolation import in_private_network, private_environment

_PR_SET_PDEATHSIG = 1
_PATIENCE = 10.0  # s that a child gets to end by itself


@contextmanager
def child(command: Sequence[str], **options: Any) -> Iterator[subprocess.Popen]:
    if sys.platform == "linux":
        prctl = ctypes.CDLL(None).prctl
        options["preexec_fn"] = lambda: prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)
    # In a session of its own it does not get the terminal's Ctrl-C, and ends in good order below.
    process = subprocess.Popen(command, start_new_session=True, **options)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(_PATIENCE)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


def node_command(executable: str, *ros_arguments: str) -> list[str]:
    module = f"safety_filter_ros.ros.{executable}"
    return [sys.executable, "-m", module, "--ros-args", *ros_arguments]


def missing_ros() -> str | None:
    """The first package that the nodes need and that is not installed."""
    needed = ("rclpy", "diagnostic_msgs", "nav_msgs", "std_srvs", "tf2_msgs", "visualization_msgs")
    return next((name for name in needed if importlib.util.find_spec(name) is None), None)


def call_isolated(module: str, function: str, *arguments: Any) -> Any:
    """Calls a function in a process whose DDS traffic, and its children's, reaches no robot."""
    with tempfile.TemporaryDirectory() as folder:
        letter = Path(folder, "call")
        letter.write_bytes(pickle.dumps((module, function, arguments)))
        command = in_private_network([sys.executable, "-m", __name__, str(letter)])
        environment = private_environment() | {"ROS_LOG_DIR": folder}
        with child(command, env=environment, stdout=2) as process:
            if process.wait() != 0:
                raise InputError(f"{module} ended with exit code {process.returncode}")
        result = pickle.loads(letter.read_bytes())
    if isinstance(result, InputError):
        raise result
    return result


def _answer(letter: Path) -> None:
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))  # unwinds, so that its children end first
    module, function, arguments = pickle.loads(letter.read_bytes())
    try:
        result = getattr(importlib.import_module(module), function)(*arguments)
    except InputError as error:
        result = error
    letter.write_bytes(pickle.dumps(result))


if __name__ == "__main__":
    _answer(Path(sys.argv[1]))

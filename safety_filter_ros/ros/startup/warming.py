"""Compiles in a thread of its own, so that the node keeps answering services meanwhile."""

import threading
import time
from typing import TYPE_CHECKING

from rclpy.node import Node

if TYPE_CHECKING:
    from safety_filter_ros.runtime.supervisor import Supervisor

STARTING = "starting"
COMPILING = "compiling for a minute or more; `safety-filter warm-up` does that ahead of time"
COMPILING_LATE = (
    "stopped to compile for a tilted scan or a changed parameter; "
    "`safety-filter warm-up --all-sensors` with those parameters does that ahead of time"
)


class Warming:
    def __init__(self, node: Node, supervisor: "Supervisor") -> None:
        self.reason, self.error = STARTING, ""
        self._began = time.monotonic()
        self._log = node.get_logger()
        self._thread = threading.Thread(target=self._run, args=[supervisor], daemon=True)
        self._thread.start()

    @property
    def done(self) -> bool:
        return not self._thread.is_alive() and not self.error

    @property
    def warning(self) -> str:
        """It is empty during a warm start, which is over before anyone could act on it."""
        if self.reason == STARTING and not self.error:
            return ""
        seconds = time.monotonic() - self._began
        return f"not ready after {seconds:.0f} s, so no command passes: {self.error or self.reason}"

    def _run(self, supervisor: "Supervisor") -> None:
        from safety_filter_ros.runtime import compiling

        try:
            compiling.rehearse(supervisor, self._announce)
        except Exception as error:
            self.error = f"the warm-up failed: {error!r}"

    def _announce(self) -> None:
        if self.reason != COMPILING:
            self.reason = COMPILING
            self._log.warning(COMPILING)

"""Decides when the node may save CPU: no one sends commands, and the robot stands."""

import math
from typing import TYPE_CHECKING

from safety_filter_ros.obstacles.readings import Pose

if TYPE_CHECKING:
    from safety_filter_ros.runtime.report import Report

PERIOD = 0.25  # s between ticks on standby, and at most between the readings that are used
AFTER = 1.0  # s of standing in silence
SAME_POSE = 0.02  # m and rad


class Standby:
    def __init__(self) -> None:
        self._since, self._pose = math.inf, (0.0, 0.0, 0.0)

    def is_due(self, report: "Report", now: float) -> bool:
        """Call it on each tick."""
        pose: Pose = report.pose or self._pose
        silent = report.state == "idle" and report.command is None
        if not silent or now < self._since or math.dist(pose, self._pose) > SAME_POSE:
            self._since, self._pose = now, pose
        return now - self._since >= AFTER

"""Checks that steering leaves the driver in charge. It keeps its own count of the added turn."""

import math

from safety_filter_ros.obstacles.readings import Twist
from safety_filter_ros.runtime.settings import Settings
from safety_filter_ros.runtime.supervisor import Report

TIGHTEST_TURN = 0.15  # m, the manual's figure
ROUNDING = 1e-3  # m/s, rad/s and rad


class Contract:
    def __init__(self) -> None:
        # The count may have started again whenever the robot rested, so it is an interval.
        self._turned = 0.0, 0.0

    def broken(self, report: Report, asked: Twist | None, settings: Settings) -> str | None:
        """Take in one tick. `asked` is the command within the speed limits, if there was one."""
        sent, (low, high) = report.command, self._turned
        limit = settings.max_deviation * (settings.intervention != "brake")
        if asked is None or sent is None:
            self._turned = min(low, 0.0), max(high, 0.0)
            return None
        own = sorted((0.0, sent[2], asked[2]))[1]
        added, speed = sent[2] - own, math.hypot(sent[0], sent[1])
        low, high = (
            _repaid(one + added / settings.control_rate, own / settings.control_rate)
            for one in (low, high)
        )
        beyond = low > limit + ROUNDING if added > 0 else high < -limit - ROUNDING
        if not any(asked) or report.state == "detour" or "odometry" in " ".join(report.warnings):
            low, high = min(low, 0.0), max(high, 0.0)
        self._turned = min(low, limit), max(high, -limit)
        if report.state != "intervene" or any(
            words in report.reason for words in ("the backup", "braking hard")
        ):
            return None  # a hard backup may do whatever stopping takes
        if speed > math.hypot(asked[0], asked[1]) + ROUNDING:
            return f"{sent} is faster than the command, {asked}"
        if abs(added) > speed / TIGHTEST_TURN + ROUNDING:
            return f"{sent} turns on the spot, under the command {asked}"
        if abs(added) > ROUNDING and beyond:
            return f"steering has added {max(low, -high):.2f} rad, and max_deviation is {limit:g}"
        along, across = (
            sent[0] * asked[0] + sent[1] * asked[1],
            sent[1] * asked[0] - sent[0] * asked[1],
        )
        if speed > ROUNDING and abs(math.atan2(across, along)) > limit + ROUNDING:
            return f"{sent} is more than max_deviation off the direction of {asked}"
        return None


def _repaid(turned: float, drivers_own: float) -> float:
    if turned * drivers_own >= 0:
        return turned
    return math.copysign(max(abs(turned) - abs(drivers_own), 0.0), turned)

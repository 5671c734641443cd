"""Notices that the filter has kept a driven robot in one place, and says what would free it."""

import math
from typing import TYPE_CHECKING

from safety_filter_ros.obstacles.readings import Pose, Twist
from safety_filter_ros.runtime.settings import Settings

if TYPE_CHECKING:
    from safety_filter_ros.runtime.report import Report

PATIENCE = 3.0  # s
LET_GO = 1.5  # s without restraint, since a planner that is stuck keeps trying small moves
SAME_PLACE, SAME_HEADING = 0.1, 0.5  # m and rad
STANDING = 0.02  # m/s and rad/s


class HeldWatch:
    def __init__(self) -> None:
        self._since, self._restrained = 0.0, -math.inf
        self._place: Pose | None = None
        self._telling: Report | None = None

    def warning(self, report: "Report", wanted: Twist, now: float, settings: Settings) -> str:
        """Call it on each tick. It is empty unless the robot is held."""
        if self._has_moved(report.pose) or not 0 <= now - self._restrained <= LET_GO:
            self._since, self._place, self._telling = now, report.pose, None
        stopped = report.state == "limited" and math.hypot(*report.command or ()) < STANDING
        if any(wanted) and report.state != "idle" and (report.intervening or stopped):
            self._restrained = now
            if report.cause or report.state != "intervene" or self._telling is None:
                self._telling = report
        if self._telling is None or now - self._since < PATIENCE:
            return ""
        return f"held for {now - self._since:.0f} s {_explanation(self._telling, settings)}"

    def _has_moved(self, pose: Pose | None) -> bool:
        if pose is None or self._place is None:
            return pose is not self._place
        turned = abs(math.remainder(pose[2] - self._place[2], math.tau))
        return math.dist(pose[:2], self._place[:2]) > SAME_PLACE or turned > SAME_HEADING


def _explanation(report: "Report", settings: Settings) -> str:
    cause, zone = report.cause, report.zone
    if report.state == "fault":
        return f"by a fault: {report.reason}"
    if zone and cause is None:
        return f"by zone {zone}: make it smaller, or set zones.{zone}.enabled to false"
    if cause is None:
        return f"({report.reason}): {_more_room(settings)}"
    if cause.kind == "unseen space":
        creep = "" if settings.creep_speed else "set creep_speed above 0, "
        return f"by {cause}: {creep}add a sensor there, or set obstacles.watch_unseen to false"
    if cause.kind == "track":
        doubt = settings.obstacles.velocity_uncertainty
        return f"by {cause}: lower obstacles.velocity_uncertainty ({doubt:g} m/s) to pass nearer"
    phantom = "if nothing is there, hide that place with a zone whose action is exclude"
    return f"by {cause}: {_more_room(settings)}; {phantom}"


def _more_room(settings: Settings) -> str:
    outline = "robot.footprint" if settings.robot.footprint else "robot.radius"
    if topic := settings.footprint_topic:
        outline += f", the outline on {topic} and footprint_padding"
    steer = ", or set intervention to steer" if settings.intervention == "brake" else ""
    return f"to pass nearer, lower margin ({settings.margin:g} m) or check {outline}{steer}"

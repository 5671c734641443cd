"""Runs one scene, and holds each of its ticks against the truth."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from safety_filter_ros.bench.soak.audit import beliefs
from safety_filter_ros.bench.soak.audit.memory import SEEN_AT, MemoryTruth
from safety_filter_ros.bench.soak.audit.rig import Rig, Tick
from safety_filter_ros.bench.soak.audit.scene import Scene
from safety_filter_ros.bench.soak.audit.seen import SeenTruth, rim_of
from safety_filter_ros.bench.soak.contract import Contract
from safety_filter_ros.models.robot import placed
from safety_filter_ros.runtime.supervisor import Report
from safety_filter_ros.sim.base import TIME, YAW, X

CHECKS = (
    "motion",
    "unseen",
    "memory",
    "clearance",
    "command",
    "epsilon",
    "change",
    "steering",
    "error",
)
CLEARANCE_TOLERANCE = 0.012  # m, for the 3 mm of leeway, a lag's tail and a cloud's cells
STANDING_TICKS = 8  # a robot that is held makes the same search again, so epsilon is checked seldom
PATH_SPACING = 0.01  # m that the outline moves between the states that are checked
# A base that has slowed to a creep may still be this much faster: a share, and m/s.
CREEP_SHARE, CREEP_ALLOWANCE = 1.25, 0.065


class Violation(NamedTuple):
    check: str
    tick: int
    what: str


@dataclass
class Outcome:
    ticks: int = 0
    verified_ticks: int = 0
    distance: float = 0.0
    refusals: int = 0
    contact: bool = False  # which ends the run; it breaks the promise only with a violation
    states: Counter[str] = field(default_factory=Counter)
    violations: list[Violation] = field(default_factory=list)  # the first of each check


def audit(scene: Scene) -> Outcome:
    rig, outcome = Rig(scene), Outcome()
    auditor, place = _Auditor(rig), np.zeros(2)
    for tick in rig.ticks():
        known = {violation.check for violation in outcome.violations}
        for check, what in auditor.false_beliefs(tick).items():
            if what and check not in known:
                outcome.violations.append(Violation(check, outcome.ticks, what))
        outcome.ticks += 1
        outcome.verified_ticks += _is_verified(tick.report)
        outcome.states[tick.report.state] += 1
        outcome.distance += float(np.hypot(*(place - rig.pose[:2])))
        place = np.array(rig.pose[:2])
        if rig.world.clearance(rig.base.robot, rig.pose) <= 0:
            outcome.contact = True
            break
    outcome.refusals = rig.refusals
    return outcome


def _is_verified(report: Report) -> bool:
    return report.decision is not None and report.state != "emergency"


class _Auditor:
    def __init__(self, rig: Rig) -> None:
        self._rig, self._supervisor, scene = rig, rig.supervisor, rig.scene
        beams = max(sensor.beams for sensor in scene.sensors)
        self._seen = SeenTruth(scene.ticks * len(scene.sensors), beams, scene.ticks)
        self._memory, self._time, self._count = MemoryTruth(), 0.0, 0
        self._was_verified, self._contract = False, Contract()
        self._rims: dict[object, np.ndarray] = {}

    def false_beliefs(self, tick: Tick) -> dict[str, str | None]:
        """Return what each check has found in this tick, or None."""
        report, rig = tick.report, self._rig
        self._observe(tick)
        found = {"error": _error(report), "change": self._unhonoured_change(report)}
        decided = self._supervisor.filter.tick if report.decision else None
        asked = decided.command if decided and report.state not in ("idle", "fault") else None
        found["steering"] = self._contract.broken(report, asked, self._supervisor.settings)
        self._was_verified = _is_verified(report)
        if not self._was_verified:
            moves = report.state != "emergency" and any(report.command or ())
            return found | {"command": f"{report.command} was sent unverified" if moves else None}
        problem, plan = self._supervisor.filter.latest
        found["command"] = beliefs.unverified_command(report, problem, plan)
        if any(report.command or ()) or self._count % STANDING_TICKS == 0:
            found["epsilon"] = beliefs.wrong_epsilon(self._supervisor, report)
        found["memory"] = self._forgotten(report)
        if self._trusts_the_clock():
            later, robot = rig.later_states(plan), rig.base.robot
            since = rig.past[:, TIME] > rig.time + problem.geometry.bases.stamp - 0.01
            states = np.concatenate([rig.past[since][:-1], later])
            wheelbase = robot.wheelbase * (robot.model == "car")
            found["motion"] = beliefs.motion_outside_bounds(
                problem, plan, states, rig.time, wheelbase
            )
            path = _spaced(later, robot.reach())
            found["unseen"], found["clearance"] = self._trespass(path), self._too_near(path, report)
        return found

    def _observe(self, tick: Tick) -> None:
        rig, settings, reach = self._rig, self._supervisor.settings, self._rig.base.robot.reach()
        self._time, self._count = self._time + tick.seconds, self._count + 1
        self._seen.add_pose(rig.pose, self._supervisor.footprint, reach, tick.seconds)
        for number, rays in tick.views:
            sensor = rig.scene.sensors[number]
            self._seen.add_view(rays, sensor.range_max * settings.source(sensor.topic).enabled)
        for number, rays, age in tick.located:
            sensor = rig.scene.sensors[number]
            # The filter need not remember a reading that it refused, or a sonar's whole arc.
            if sensor.kind != "sonar" and tick.report.state != "fault":
                self._memory.add(number, sensor, rays, self._time - age)
        for number, sensor in enumerate(rig.scene.sensors):
            # The way that the robot made while the odometry jumped or the clock stood is a guess.
            if not settings.source(sensor.topic).enabled or rig.time < rig.blurred_at + 0.5:
                self._memory.forget(number)
        expired = self._time - 0.9 * settings.obstacles.memory_time
        self._memory.age(rig.pose, reach, expired, self._time - settings.sensor_timeout)

    def _trusts_the_clock(self) -> bool:
        """While the clock misstates the age of a command or a reading, no motion is promised."""
        settings = self._supervisor.settings
        settled = settings.robot.latency + settings.robot.latency_spread + settings.sensor_timeout
        return self._rig.time > self._rig.clock_upset_at + settled + self._rig.dt

    def _unhonoured_change(self, report: Report) -> str | None:
        """A change that makes unseen space stricter is always accepted, and may force a stop."""
        names = [name for name in self._rig.changed if not name.startswith(("sources.", "creep"))]
        if names and self._was_verified and report.state == "emergency":
            return f"{', '.join(names)} was accepted, and leaves no verified way to stop"
        return None

    def _forgotten(self, report: Report) -> str | None:
        x, y, yaw = self._rig.world_as_told
        believed = np.concatenate([report.points, report.doubtful]) - (x, y)
        believed = placed(believed, (0.0, 0.0, -yaw))
        if (point := self._memory.forgotten(believed, self._count)) is None:
            return None
        age = self._time - point[SEEN_AT]
        return f"the surface at ({point[0]:.2f}, {point[1]:.2f}), seen {age:.1f} s ago, is gone"

    def _trespass(self, path: np.ndarray) -> str | None:
        outline, settings = self._supervisor.filter.model.footprint, self._supervisor.settings
        if outline not in self._rims:
            self._rims[outline] = rim_of(outline)
        creep, cell = settings.creep_speed, self._supervisor.unseen_cell
        limit = creep * CREEP_SHARE + CREEP_ALLOWANCE
        if speed := self._seen.entry_speed(path, self._rims[outline], limit, cell):
            return f"the plan enters unseen space at {speed:.2f} m/s, and a creep is {creep:g}"
        return None

    def _too_near(self, path: np.ndarray, report: Report) -> str | None:
        keep = min(self._supervisor.settings.margin / 2, max(report.clearance, 0.0))
        share = 0.5 if beliefs.is_repaired(report) else 1.0
        gap, promised = self._memory.worst_approach(path, self._rig.base.robot.body(), keep, share)
        if gap < promised - CLEARANCE_TOLERANCE:
            return f"the plan keeps {gap:.3f} m from a surface that was seen, not {promised:.3f} m"
        return None


def _error(report: Report) -> str | None:
    texts = report.reason, *report.warnings
    return next((text for text in texts if "failed: " in text or "Error: " in text), None)


def _spaced(states: np.ndarray, reach: float) -> np.ndarray:
    """Return the first and last of `states`, and one for each PATH_SPACING between them."""
    moved = np.abs(np.diff(states[:, X : YAW + 1], axis=0)) @ (1.0, 1.0, reach)
    marks = np.r_[-1.0, moved.cumsum() // PATH_SPACING]
    return states[np.r_[True, np.diff(marks)[:-1] > 0, True]]

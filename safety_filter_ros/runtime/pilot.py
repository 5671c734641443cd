"""Puts one command through the zones and the filter, or brings the robot to rest."""

import copy
from dataclasses import dataclass, replace

import numpy as np

from safety_filter_ros.decision.backups.fallback import fall_back
from safety_filter_ros.decision.family_problem import FamilyProblem, State
from safety_filter_ros.decision.filter import CommandFilter
from safety_filter_ros.decision.result import Decision
from safety_filter_ros.errors import InputError
from safety_filter_ros.models.robot import Robot
from safety_filter_ros.obstacles.circles import Obstacles
from safety_filter_ros.obstacles.columns import GROWTH, XY
from safety_filter_ros.obstacles.readings import Pose, Twist
from safety_filter_ros.runtime import rehearsal
from safety_filter_ros.runtime.configuration.assembly import (
    build_family,
    build_filter,
    build_robot,
    same_filter,
)
from safety_filter_ros.runtime.estimation.estimator import Estimator, Fix
from safety_filter_ros.runtime.estimation.locator import Locator
from safety_filter_ros.runtime.perception import Perception
from safety_filter_ros.runtime.report import Report
from safety_filter_ros.runtime.settings import Settings
from safety_filter_ros.runtime.tick_spacing import TickSpacing
from safety_filter_ros.runtime.zones.shaper import Shaper
from safety_filter_ros.verify.margins import surroundings


@dataclass
class Situation:
    """The world as it will be when this tick's command starts to act."""

    time: float  # of the tick
    fix: Fix
    obstacles: Obstacles
    problem: FamilyProblem | None = None  # once it is needed


class Pilot:
    """It takes its inputs as sound. Whether they are is the Supervisor's to judge."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.filter = build_filter(settings)
        self.footprint = self.robot.footprint
        self.estimator = Estimator(self.robot, build_family(settings))
        self.locator = Locator(self.estimator, settings.base_frame)
        self.perception = Perception(settings, self.locator)
        self.shaper = Shaper(settings, self.locator)
        self._spacing = TickSpacing(self.robot.dt)
        self._driven: Report | None = None
        self._follow_footprint()

    @property
    def robot(self) -> Robot:
        """The model, with the outline that is verified now."""
        return self.filter.model

    def configure(self, settings: Settings, warm: bool, latest: Situation | None) -> None:
        """Raises InputError if the robot, as in the `latest` tick, could no longer stop."""
        if not same_filter(settings, self._settings):
            renewed = build_filter(self.shaper.footprint.guarded(settings))
            if warm:
                rehearsal.exercise(renewed)
            if latest is not None:
                self._check_it_can_stop(settings, renewed, latest)
            renewed.take_over(self.filter)
            self.filter, self.footprint = renewed, renewed.model.footprint
            self.estimator.refit(build_robot(settings), build_family(settings))
        self._settings = settings
        self.perception.configure(settings)
        self.shaper.configure(settings)
        self._follow_footprint()

    def _check_it_can_stop(
        self, settings: Settings, renewed: CommandFilter, latest: Situation
    ) -> None:
        def can_stop(estimator: Estimator, safety: CommandFilter) -> bool:
            now = latest.time + self.robot.dt
            if (fix := estimator.at(now + estimator.latency)) is None:
                return False
            problem = self._problem(estimator, safety, Situation(now, fix, latest.obstacles))
            swerves = safety.intervention != "brake"
            return (
                fall_back(problem, self.filter.memory.backup, "intervene", swerves).status
                != "emergency"
            )

        changed = copy.copy(self.estimator)
        changed.refit(renewed.model, build_family(settings))
        if not can_stop(changed, renewed) and can_stop(self.estimator, self.filter):
            old, new = self._settings.parameters(), settings.parameters()
            names = ", ".join(name for name in new if new[name] != old.get(name))
            raise InputError(
                f"{names} cannot change now: the robot would be left with no verified way to "
                "stop. Set it once the robot has stood for a moment"
            )

    def forget_places(self) -> None:
        self.perception.clear()
        self.shaper.clear()
        self.filter.reset()

    def follow_jump(self, change: Pose) -> None:
        self.perception.follow_jump(change)
        self.shaper.follow_jump(change)
        self.filter.reset()

    @property
    def warnings(self) -> list[str]:
        parts = self.shaper, self.locator, self.perception, self.estimator.monitor, self._spacing
        return [warning for part in parts for warning in part.warnings]

    def rest(self) -> None:
        self._spacing.rest()

    def ticked(self, now: float, driving: bool) -> None:
        """The stored backup goes on in time, also through ticks that never came."""
        self.filter.memory.backup = self.filter.memory.backup[self._spacing.tick(now, driving) :]

    def look(self, fix: Fix, now: float) -> tuple[Situation, list[str]]:
        """The obstacles around `fix`, and what is wrong with their sources."""
        coverage = self.perception.coverage
        coverage.fit(self._spacing.late)
        obstacles, problems = self.perception.gather(fix.pose, now)
        obstacles, of_zones = self.shaper.look(obstacles, fix, now)
        if (
            self.shaper.excluded and coverage.seen is not None
        ):  # unseen space resumes at their edges
            edges = [coverage.seen.unseen_along(shape.outline()) for shape in self.shaper.excluded]
            obstacles = replace(obstacles, unseen=np.concatenate([obstacles.unseen, *edges]))
        self._follow_footprint()
        return Situation(now, fix, obstacles), problems + of_zones

    def problem(self, situation: Situation) -> FamilyProblem:
        if situation.problem is None:
            situation.problem = self._problem(self.estimator, self.filter, situation)
        return situation.problem

    def _problem(
        self, estimator: Estimator, safety: CommandFilter, situation: Situation
    ) -> FamilyProblem:
        _, pose, motion = situation.fix
        bases = estimator.bases(situation.time, pose)._replace(late=self._spacing.late)
        return safety.problem(State(pose, motion, situation.obstacles, bases, estimator.previous))

    def drive(self, situation: Situation, command: Twist, deadline: float) -> Report:
        """Put a command through the user's zones, and then the filter."""
        shaped, overlap = self.shaper.shape(command), self.shaper.footprint.overlap
        hazards = self.perception.hazards._replace(overlap=overlap, docking=shaped.docking)
        decision = self.filter.decide(self.problem(situation), shaped.command, hazards, deadline)
        report = self._report(decision, shaped.reason * (shaped.command != command))
        report.zone, self._driven = shaped.zone, report
        return report

    def explain(self, report: Report, situation: Situation, now: float) -> None:
        """Adds the world to the latest report, and what blocked if it overrode a command."""
        here, obstacles = self.estimator.at(now) or situation.fix, situation.obstacles
        report.pose = here.pose
        report.clearance = surroundings(self.footprint, here.pose, obstacles, 0.0, 0.0).clearance
        report.points, report.tracks = obstacles.discs[:, XY], obstacles.moving[:, :GROWTH]
        report.unseen, report.doubtful = obstacles.unseen[:, XY], self.perception.doubtful
        tick = self.filter.tick
        if report is self._driven and tick and report.intervening and report.state != "fault":
            person = report.decision.person if report.decision else None
            report.cause = self.perception.cause(
                situation.fix, obstacles, self.footprint, tick.command, now, person
            )
            report.reason += f"; blocked by {report.cause}" if report.cause else ""

    def halt(self, situation: Situation, why: str, state: str, begun: bool) -> Report:
        report = self._report(self.filter.halt(self.problem(situation), state, begun))
        report.reason = "; ".join(filter(None, [why, report.reason]))
        return report

    def _report(self, decision: Decision, note: str = "") -> Report:
        noted = decision.with_notes([note])
        return Report(noted.status, noted.reason, self.robot.command_of(decision.control), decision)

    def _follow_footprint(self) -> None:
        outline = self.shaper.footprint
        if outline.whole is None or outline.bare is None:
            return
        if self.robot is not outline.guard.robot:
            self.filter.reshape(outline.guard.robot)
        if self.footprint is not outline.whole.robot.footprint:
            self.footprint = outline.whole.robot.footprint
            self.perception.reshape(self.footprint, outline.bare.robot.footprint)

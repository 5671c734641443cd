"""Puts one command through the zones and the filter, or brings the robot to rest."""

import copy
from dataclasses import dataclass, replace

import numpy as np

from safety_filter_ros.core.decision import Decision
from safety_filter_ros.core.filter import SafetyFilter
from safety_filter_ros.core.interventions.backup import fall_back
from safety_filter_ros.core.real_base import RealBase
from safety_filter_ros.core.robot_problem import RobotProblem
from safety_filter_ros.core.verify.margins import surroundings
from safety_filter_ros.errors import InputError
from safety_filter_ros.models.robot import REST, Robot
from safety_filter_ros.obstacles.circles import Obstacles
from safety_filter_ros.obstacles.columns import GROWTH, XY
from safety_filter_ros.obstacles.readings import Pose, Twist
from safety_filter_ros.runtime import creep, rehearsal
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


@dataclass
class Situation:
    """The world as it will be when this tick's command starts to act."""

    time: float  # of the tick
    fix: Fix
    obstacles: Obstacles
    problem: RobotProblem | None = None  # once it is needed


class Pilot:
    """It takes its inputs as sound. Whether they are is the Supervisor's to judge."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.robot, self.filter = build_filter(settings)
        self.footprint = self.robot.footprint
        self.estimator = Estimator(self.robot, build_family(settings))
        self.locator = Locator(self.estimator, settings.base_frame)
        self.perception = Perception(settings, self.locator)
        self.shaper = Shaper(settings, self.locator)
        self._spacing = TickSpacing(self.robot.dt)
        self._driven: tuple[Report | None, Twist] = None, REST
        self._follow_footprint()

    def configure(self, settings: Settings, warm: bool, latest: Situation | None) -> None:
        """Raises InputError if the robot, as in the `latest` tick, could no longer stop."""
        if not same_filter(settings, self._settings):
            robot, renewed = build_filter(self.shaper.footprint.guarded(settings))
            if warm:
                rehearsal.exercise(robot, renewed)
            if latest is not None:
                self._check_it_can_stop(settings, robot, renewed, latest)
            renewed.backup, self.robot, self.filter = self.filter.backup, robot, renewed
            self.footprint = robot.footprint
            self.estimator.refit(build_robot(settings), build_family(settings))
        self._settings = settings
        self.perception.configure(settings)
        self.shaper.configure(settings)
        self._follow_footprint()

    def _check_it_can_stop(
        self, settings: Settings, robot: Robot, renewed: SafetyFilter, latest: Situation
    ) -> None:
        def can_stop(estimator: Estimator, safety: SafetyFilter) -> bool:
            now = latest.time + robot.dt
            if (fix := estimator.at(now + estimator.latency)) is None:
                return False
            problem = self._problem(estimator, safety, Situation(now, fix, latest.obstacles))
            swerves = safety.intervention != "brake"
            return (
                fall_back(problem, self.filter.backup, "intervene", swerves).status != "emergency"
            )

        changed = copy.copy(self.estimator)
        changed.refit(robot, build_family(settings))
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
        self.filter.backup = self.filter.backup[self._spacing.tick(now, driving) :]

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

    def problem(self, situation: Situation) -> RobotProblem:
        if situation.problem is None:
            situation.problem = self._problem(self.estimator, self.filter, situation)
        return situation.problem

    def _problem(
        self, estimator: Estimator, safety: SafetyFilter, situation: Situation
    ) -> RobotProblem:
        (_, pose, motion), settings = situation.fix, self._settings
        bases = estimator.bases(situation.time, pose)._replace(late=self._spacing.late)
        real = RealBase(bases, estimator.previous, settings.gentle_braking, settings.creep_speed)
        return safety.problem(self.robot.join_state(pose, motion), situation.obstacles, real)

    def drive(self, situation: Situation, command: Twist) -> Report:
        """A command's one way: the user's zones, the speed limits, and then the filter."""
        shaped = self.shaper.shape(command)
        notes, command = [shaped.reason] * (shaped.command != command), shaped.command
        if command[1] and not self.robot.moves_sideways:
            command = (command[0], 0.0, command[2])
            notes.append("linear.y was zeroed: this base cannot move sideways")
        command, care = self.perception.careful(situation.fix, command)
        notes += care
        problem, creep_speed = self.problem(situation), self._settings.creep_speed
        if shaped.creeping and creep_speed:
            problem = problem.at_a_creep
        else:
            problem, slowed = creep.limited(problem, command, creep_speed)
            notes, command = notes + [creep.NOTE] * (slowed != command), slowed
        nominal = [command[slot] for slot in self.robot.command_slots]
        report = self._report(self.filter.decide(problem, nominal), notes)
        report.zone = shaped.zone
        self._driven = report, command
        return report

    def explain(self, report: Report, situation: Situation, now: float) -> None:
        """Adds the world to the latest report, and what blocked if it overrode a command."""
        here, obstacles = self.estimator.at(now) or situation.fix, situation.obstacles
        report.pose = here.pose
        report.clearance = surroundings(self.footprint, here.pose, obstacles, 0.0, 0.0).clearance
        report.points, report.tracks = obstacles.discs[:, XY], obstacles.moving[:, :GROWTH]
        report.unseen, report.doubtful = obstacles.unseen[:, XY], self.perception.doubtful
        driven, command = self._driven
        if report is driven and report.intervening and report.state != "fault":
            person = report.decision.person if report.decision else None
            report.cause = self.perception.cause(
                situation.fix, obstacles, self.footprint, command, now, person
            )
            report.reason += f"; blocked by {report.cause}" if report.cause else ""

    def halt(self, situation: Situation, why: str, state: str, begun: bool) -> Report:
        """Comes to rest: at once after a fault, and along its path when commands merely end."""
        problem = self.problem(situation)
        if begun:  # the plan then ends, whatever the odometry says
            plan = problem.continued(self.filter.backup)
        else:
            plan = (
                problem.continued(self.filter.backup[:0]) if state == "fault" else problem.braking()
            )
        report = self._report(self.filter.halt(problem, plan, state), [])
        report.reason = "; ".join(filter(None, [why, report.reason]))
        return report

    def _report(self, decision: Decision, notes: list[str]) -> Report:
        status = "limited" if notes and decision.status == "pass" else decision.status
        reason = "; ".join(filter(None, [decision.reason, *notes]))
        return Report(status, reason, self.robot.command_of(decision.control), decision)

    def _follow_footprint(self) -> None:
        outline = self.shaper.footprint
        if outline.whole is None or outline.bare is None:
            return
        backup, (_, self.robot, self.filter) = self.filter.backup, outline.guard
        self.filter.backup = backup
        if self.footprint is not outline.whole.robot.footprint:
            self.footprint = outline.whole.robot.footprint
            self.perception.reshape(self.footprint, outline.bare.robot.footprint)

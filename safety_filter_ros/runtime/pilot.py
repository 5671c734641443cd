"""Puts one command through the zones and the filter, or brings the robot to rest."""

from dataclasses import dataclass

from safety_filter_ros.core.decision import Decision
from safety_filter_ros.core.real_base import RealBase
from safety_filter_ros.core.robot_problem import RobotProblem
from safety_filter_ros.core.verify.margins import surroundings
from safety_filter_ros.models.robot import REST
from safety_filter_ros.obstacles.circles import Obstacles
from safety_filter_ros.obstacles.columns import GROWTH, XY
from safety_filter_ros.obstacles.readings import Pose, Twist
from safety_filter_ros.runtime import creep, rehearsal
from safety_filter_ros.runtime.configuration.assembly import build_family, build_filter, same_filter
from safety_filter_ros.runtime.estimation.estimator import Estimator, Fix
from safety_filter_ros.runtime.estimation.locator import Locator
from safety_filter_ros.runtime.estimation.monitor import FamilyMonitor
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

    def configure(self, settings: Settings, warm: bool) -> None:
        if not same_filter(settings, self._settings):
            robot, renewed = build_filter(settings)
            if warm:
                rehearsal.exercise(robot, renewed)
            renewed.backup, self.robot, self.filter = self.filter.backup, robot, renewed
            self.footprint = robot.footprint
        self._settings, self.estimator.robot = settings, self.robot
        if (family := build_family(settings)) != self.estimator.monitor.configured:
            self.estimator.monitor = FamilyMonitor(family)
        self.perception.configure(settings)
        self.shaper.configure(settings)

    def forget_places(self) -> None:
        self.perception.clear()
        self.shaper.clear()
        self.filter.reset()

    def follow_jump(self, change: Pose) -> None:
        self.perception.follow_jump(change)
        self.shaper.clear()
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
        obstacles, problems = self.perception.gather(fix.pose, now)
        obstacles, of_zones = self.shaper.look(obstacles, fix, now)
        self._follow_footprint()
        return Situation(now, fix, obstacles), problems + of_zones

    def problem(self, situation: Situation) -> RobotProblem:
        if situation.problem is None:
            _, pose, motion = situation.fix
            bases = self.estimator.bases(situation.time, pose)._replace(late=self._spacing.late)
            real = RealBase(bases, self.estimator.previous, self._settings.gentle_braking)
            state = self.robot.join_state(pose, motion)
            situation.problem = self.filter.problem(state, situation.obstacles, real)
        return situation.problem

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
            self.perception.resize(outline.bare.robot.footprint, self.footprint.outer_radius)

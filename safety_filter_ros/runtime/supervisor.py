"""One tick around the filter: time-outs, latency and faults. In doubt it stops and says why."""

import math
import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch

from safety_filter_ros.core.decision import Decision
from safety_filter_ros.core.interventions.creep import step_or_creep
from safety_filter_ros.core.interventions.halt import Halt
from safety_filter_ros.core.real_base import RealBase
from safety_filter_ros.core.robot_problem import RobotProblem
from safety_filter_ros.core.sampling.devices import log
from safety_filter_ros.core.verify.margins import surroundings
from safety_filter_ros.errors import InputError
from safety_filter_ros.models.robot import REST
from safety_filter_ros.obstacles.circles import Obstacles
from safety_filter_ros.obstacles.columns import GROWTH, XY
from safety_filter_ros.obstacles.readings import Odometry, Reading, Transform, Twist
from safety_filter_ros.runtime import rehearsal
from safety_filter_ros.runtime.configuration.assembly import build_family, build_filter, same_filter
from safety_filter_ros.runtime.estimation.estimator import Estimator, Fix
from safety_filter_ros.runtime.estimation.frames import FrameError
from safety_filter_ros.runtime.estimation.locator import Locator
from safety_filter_ros.runtime.estimation.monitor import FamilyMonitor
from safety_filter_ros.runtime.estimation.stamps import staleness
from safety_filter_ros.runtime.perception import Perception
from safety_filter_ros.runtime.report import Report
from safety_filter_ros.runtime.settings import Settings, declaration

__all__ = ["Report", "Supervisor"]

COMMAND, ODOMETRY = "cmd_vel", "odom"
EASING = "slowing early"
PAUSED_AFTER = 0.5  # s of ticks at one and the same time
WARNING_LASTS = 5.0
RESTART = "restart the node, or clean it up first"


class Situation(NamedTuple):
    """The world as it will be when this tick's command starts to act."""

    fix: Fix
    obstacles: Obstacles


class Supervisor:
    """Feed it messages as they come and call `tick` at the control rate. No input makes it raise.

    With `real_time` false a slow tick is no fault, so that runs repeat exactly.
    """

    def __init__(self, settings: Settings, real_time: bool = True) -> None:
        torch.set_num_threads(1)  # a tick's tensors are too small to share out
        self.settings, self._real_time = settings, real_time
        self.robot, self.filter = build_filter(settings)
        self.footprint = self.robot.footprint
        self._estimator = Estimator(self.robot, build_family(settings))
        self._locator = Locator(self._estimator, settings.base_frame)
        self._perception = Perception(settings, self._locator)
        self._output: Twist | None = None
        self._warm = False
        self._hurry = True  # until the sampler fails or overruns; then it must answer first
        self._now = -math.inf
        self._ticked, self._repeats = -math.inf, 0
        self.reset()

    def warm_up(self) -> None:
        """Compile everything that a tick can need, so that no tick waits for it."""
        self.rehearse()
        rehearsal.exercise(self.robot, self.filter)
        self._warm = True

    def rehearse(self) -> None:
        """The slow part of `warm_up`. It touches no state, so another thread may run it."""
        was_silent, log.disabled = log.disabled, True  # its device is not the real filter's
        try:
            plain = replace(self.settings, named={})  # those name topics that the double lacks
            double = Supervisor(plain.updated(rehearsal.PARAMETERS), real_time=False)
        finally:
            log.disabled = was_silent
        rehearsal.exercise(double.robot, double.filter)
        for odometry, sensed in rehearsal.readings(self.footprint.outer_radius + 1.0):
            double.odometry(odometry, now := odometry.stamp)
            for topic, reading in sensed.items():
                double.sense(topic, reading, now)
            for speed in -0.1, 0.1:  # creeping, and easing
                double.command((speed, 0.0, 0.1), now)
                double.tick(now)

    def reset(self) -> None:
        """Drop all that is remembered, except static transforms and the map."""
        self._locator.clear()
        self._forget_places()
        self._command: Twist | None = None
        self._command_time: float | None = None
        self._rejected: dict[str, str] = {}
        self._notices: dict[str, tuple[str, float]] = {}
        self._idle_since: float | None = None
        self._halting = ""  # the state of a halt that is under way

    def reconfigure(self, settings: Settings) -> None:
        """Raises InputError, and changes nothing, unless all the changes can be made."""
        old = self.settings.parameters()
        for name, value in settings.parameters().items():
            if value != old.get(name) and not declaration(name).live:
                raise InputError(f"{name} cannot change while running: {RESTART}")
        if settings.scans != self.settings.scans:
            raise InputError(f"obstacles.circles would switch `scan` on or off: {RESTART}")
        if not same_filter(settings, self.settings):
            robot, renewed = build_filter(settings)
            self.footprint = robot.footprint
            if self._warm:
                rehearsal.exercise(robot, renewed)
            renewed.backup, self.robot, self.filter = self.filter.backup, robot, renewed
        self.settings = settings
        self._estimator.robot = self.robot
        if (family := build_family(settings)) != self._estimator.monitor.configured:
            self._estimator.monitor = FamilyMonitor(family)
        self._perception.configure(settings)

    def command(self, twist: Twist, now: float) -> None:
        self._advance(now)
        forward, sideways, turn = map(float, twist)
        if not all(map(math.isfinite, (forward, sideways, turn))):
            return self.reject(COMMAND, "a value is not finite", now)
        self._command, self._command_time = (forward, sideways, turn), now
        self._rejected.pop(COMMAND, None)

    def odometry(self, reading: Odometry, now: float) -> None:
        self._advance(now)
        try:
            continuous = self._locator.odometry(reading, now)
        except (InputError, FrameError) as error:
            return self.reject(ODOMETRY, str(error), now)
        self._rejected.pop(ODOMETRY, None)
        if not continuous:
            self._forget_places()
            self._notices[ODOMETRY] = ("the odometry jumped, so obstacles were forgotten", now)

    def sense(self, topic: str, reading: Reading, now: float) -> None:
        self._advance(now)
        try:
            self._perception.sense(topic, reading, now)
        except Exception as error:  # whatever a driver sent, the answer is to stop
            self.reject(topic, _describe(error), now)

    def transform(self, transform: Transform, static: bool) -> None:
        try:
            self._locator.frames.add(transform, static)
        except InputError as error:
            self._notices["/tf"] = (str(error), self._now)

    def reject(self, topic: str, why: str, now: float) -> None:
        """A message was unusable: a fault until the next good one on that topic."""
        self._advance(now)
        if topic == COMMAND:
            self._command_time = now
        if topic in (COMMAND, ODOMETRY):
            self._rejected[topic] = f"{topic}: {why}"
        elif not self._perception.reject(topic, why):
            self._notices[topic] = (f"{topic}: {why}", now)

    def sent(self, twist: Twist | None, now: float) -> None:
        """What the base was given at `now`. Needed only when that was not the tick's command."""
        self._estimator.sent(twist, now)
        self._locator.clock.sent(twist, now)

    def tick(self, now: float) -> Report:
        return self.sample(self.answer(now))

    def answer(self, now: float) -> Report:
        """The first half of a tick: the command, with no sampling unless it depends on that."""
        began = time.perf_counter()
        try:
            report = self._tick(now, began)
        except Exception as error:
            report = Report("fault", f"the tick failed: {_describe(error)}", REST)
        self._output = report.command
        self.sent(report.command, now)
        report.frame = self._locator.odom_frame
        report.warnings += self._warnings(now)
        report.tick_time = time.perf_counter() - began
        return report

    def sample(self, report: Report) -> Report:
        """The second half, for after the command is sent."""
        began = time.perf_counter()
        try:
            if report.decision is not None:
                report.decision = self.filter.sampled(report.decision)
        except Exception as error:
            report.warnings += (f"the sampler failed: {_describe(error)}",)
            self._hurry = False
        report.tick_time += time.perf_counter() - began
        self._hurry &= not (self._real_time and report.tick_time > self.robot.dt)
        return report

    def _tick(self, now: float, began: float) -> Report:
        self._advance(now)
        self._repeats = self._repeats + 1 if now == self._ticked else 0
        self._ticked = now
        if self._repeats > PAUSED_AFTER * self.settings.control_rate:
            self.reset()
            return Report("fault", "the clock is paused", REST)
        situation, problems = self._look(now)
        silence = staleness(COMMAND, self._command_time, now, self.settings.command_timeout)
        if silence:
            report = self._idle(situation, silence, problems, now)
        else:
            self._idle_since = None
            report = self._drive(situation, problems, began)
        if situation is not None:
            self._describe_world(report, situation, now)
        return report

    def _look(self, now: float) -> tuple[Situation | None, list[str]]:
        latest, settings = self._estimator.latest, self.settings
        stamp = None if latest is None else latest.time
        problem = self._rejected.get(ODOMETRY) or self._locator.arrivals.staleness(
            stamp, now, settings.odom_timeout, "odom_timeout"
        )
        problems = [problem] if problem else []
        # Dead reckoning carries a stop through; after that there is nothing left to know.
        blind_after = settings.odom_timeout + self.filter.horizon * self.robot.dt
        fix = self._estimator.at(now + self._estimator.latency)
        if fix is None or stamp is None or now - stamp > blind_after:
            return None, problems
        obstacles, more = self._perception.gather(fix.pose, now)
        return Situation(fix, obstacles), problems + more

    def _idle(
        self, situation: Situation | None, silence: str, problems: list[str], now: float
    ) -> Report:
        if self._output not in (None, REST):
            return self._halt(
                situation, "; ".join([silence, *problems]), "fault" if problems else "idle"
            )
        if self._idle_since is None:
            self._idle_since = now
        # Silence lets a multiplexer hand the base to someone else.
        zeros = self._output is not None and now - self._idle_since < self.settings.idle_zeros
        reason = "; ".join([silence, *problems])
        return Report("idle", reason, REST if zeros else None, warnings=tuple(problems))

    def _drive(self, situation: Situation | None, problems: list[str], began: float) -> Report:
        if COMMAND in self._rejected or self._command is None:
            return self._halt(situation, "; ".join([self._rejected[COMMAND], *problems]))
        if not self.settings.enabled:
            self._halting = ""
            return Report("pass", "the filter is disabled", self._command)
        if problems or situation is None:
            return self._halt(situation, "; ".join(problems) or "no usable odometry")
        backup = self.filter.backup
        try:
            report = self._filtered(situation, self._command)
            seconds = time.perf_counter() - began
            if not self._real_time or seconds <= self.robot.dt:
                self._hurry, self._halting = report.state != "fault", ""
                return report
            why = f"the tick overran: it took {seconds * 1e3:.0f} ms"
        except Exception as error:
            why = f"the sampler failed: {_describe(error)}"
        self.filter.backup, self._hurry = backup, False
        return self._halt(situation, why)

    def _filtered(self, situation: Situation, command: Twist) -> Report:
        notes = []
        if command[1] and not self.robot.moves_sideways:
            command = (command[0], 0.0, command[2])
            notes.append("linear.y was zeroed: this base cannot move sideways")
        command, care = self._perception.careful(situation.fix, command)
        notes += care
        problem, creep = self._problem(situation), self.settings.creep_speed
        decision, slowed = step_or_creep(self.filter, problem, command, creep, self._hurry)
        if slowed:
            notes.append("creeping: no sensor has seen the space ahead")
        status = "limited" if notes and decision.status == "pass" else decision.status
        reason = "; ".join(filter(None, [decision.reason, *notes]))
        report = Report(status, reason, self._twist(decision), decision)
        if report.intervening and status != "fault":
            fix, obstacles = situation
            if decision.reason == EASING:  # which minds only what stands still
                obstacles = Obstacles(obstacles.discs)
            report.cause = self._perception.cause(
                fix, obstacles, self.footprint, command, self._now
            )
            report.reason += f"; blocked by {report.cause}" if report.cause else ""
        return report

    def _halt(self, situation: Situation | None, why: str, state: str = "fault") -> Report:
        if situation is None or self._output in (None, REST):
            return Report(state, why, REST)
        halt = Halt(why, state, self.settings.intervention != "brake", self._halting == state)
        unheeded = np.zeros(len(self.robot.command_slots))
        decision = self.filter.decide(self._problem(situation), unheeded, halt)
        self._halting = state
        return Report(decision.status, decision.reason, self._twist(decision), decision)

    def _problem(self, situation: Situation) -> RobotProblem:
        (_, pose, motion), obstacles = situation
        bases = self._estimator.bases(self._now, pose)
        real = RealBase(bases, self._estimator.previous, self.settings.gentle_braking)
        return self.filter.problem(self.robot.join_state(pose, motion), obstacles, real)

    def _twist(self, decision: Decision) -> Twist:
        return self.robot.command_of(decision.control)

    def _describe_world(self, report: Report, situation: Situation, now: float) -> None:
        here, obstacles = self._estimator.at(now) or situation.fix, situation.obstacles
        report.pose = here.pose
        report.clearance = surroundings(self.footprint, here.pose, obstacles, 0.0, 0.0).clearance
        report.points, report.tracks = obstacles.discs[:, XY], obstacles.moving[:, :GROWTH]
        report.unseen = obstacles.unseen[:, XY]

    def _warnings(self, now: float) -> tuple[str, ...]:
        found = [text for text, since in self._notices.values() if now - since < WARNING_LASTS]
        found += [*self._locator.warnings, *self._perception.warnings]
        if not self.settings.enabled:
            found.append("the filter is disabled: commands pass unchecked")
        return (*found, *self._estimator.monitor.warnings)

    def _advance(self, now: float) -> None:
        if now < self._now - 1e-3:
            self.reset()
            self._notices["clock"] = ("the clock jumped back, so everything was forgotten", now)
        self._now = now

    def _forget_places(self) -> None:
        self._perception.clear()
        self.filter.reset()


def _describe(error: Exception) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"

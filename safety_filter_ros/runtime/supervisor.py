"""One tick around the filter: time-outs, latency and faults. In doubt it stops and says why."""

import math
import time
from contextlib import suppress
from dataclasses import replace
from typing import TypeVar

from safety_filter_ros.decision import tuning
from safety_filter_ros.decision.filter import CommandFilter
from safety_filter_ros.errors import InputError
from safety_filter_ros.models.footprint import Footprint
from safety_filter_ros.models.robot import REST
from safety_filter_ros.obstacles.readings import Grid, Odometry, Reading, Transform, Twist
from safety_filter_ros.runtime import rehearsal
from safety_filter_ros.runtime.estimation.frames import FrameError
from safety_filter_ros.runtime.estimation.stamps import staleness
from safety_filter_ros.runtime.estimation.steady_clock import IN_TRANSIT, SteadyClock
from safety_filter_ros.runtime.pilot import Pilot, Situation
from safety_filter_ros.runtime.report import Report
from safety_filter_ros.runtime.settings import Settings, declaration
from safety_filter_ros.runtime.zones.shapes import Polygon
from safety_filter_ros.sampling.devices import log

__all__ = ["Report", "Supervisor"]

COMMAND, ODOMETRY = "cmd_vel", "odom"
PAUSED_AFTER = 0.5  # s of ticks at one and the same time
ON_TIME = 0.004  # s by which a tick may miss the time that it was prepared for
WARNING_LASTS = 5.0
RESTART = "restart the node, or clean it up first"
WENT_BACK = "no message since the clock went back"
KEPT = "the clock went back while the odometry went on, so the obstacles were kept"
RESET = "the clock went back and the odometry jumped, as in a reset, so the map was dropped"
Message = TypeVar("Message", bound=Reading | Odometry | Transform)


class Supervisor:
    """Feed it messages as they come and call `tick` at the control rate. No input makes it raise.

    With `real_time` false a slow tick is no fault, so that runs repeat exactly.
    """

    def __init__(self, settings: Settings, real_time: bool = True) -> None:
        self.settings, self._real_time = settings, real_time
        self._pilot = pilot = Pilot(settings)
        self._estimator, self._locator = pilot.estimator, pilot.locator
        self._perception, self.shaper = pilot.perception, pilot.shaper
        self._output: Twist | None = None
        self.slowdown = 1.0  # wall seconds for each second of the clock, in a slow simulation
        self._warm = False
        self._samples_first = False  # once the sampler has failed or overrun, until it works again
        self._clock = SteadyClock()  # all times that are kept are on this clock
        self._ticked, self._repeats = -math.inf, 0
        self.reset()

    @property
    def filter(self) -> CommandFilter:
        return self._pilot.filter

    @property
    def footprint(self) -> Footprint:
        return self._pilot.footprint

    @property
    def unseen_cell(self) -> float:
        """The side of the cells in which unseen space is kept, in metres."""
        seen = self._perception.coverage.seen
        return seen.cell if seen else math.inf

    def warm_up(self) -> None:
        """Compile everything that a tick can need, so that no tick waits for it."""
        self.rehearse()
        rehearsal.exercise(self.filter)
        self._warm = True

    def rehearse(self) -> None:
        """The slow part of `warm_up`. It touches no state, so another thread may run it."""
        was_silent, log.disabled = log.disabled, True  # its device is not the real filter's
        try:
            double = Supervisor(rehearsal.settings_like(self.settings), real_time=False)
        finally:
            log.disabled = was_silent
        rehearsal.exercise(double.filter)
        if self.settings.footprint_topic:  # a round robot may be sent a polygon
            assert len(Footprint(0.0, [(0.1, 0.0), (0.0, 0.1), (0.0, -0.1)]).probes)
        for odometry, sensed in rehearsal.readings(self.footprint.outer_radius + 1.0):
            double.odometry(odometry, now := odometry.stamp)
            for topic in double.settings.topics:
                double._take_in(topic, sensed[topic], now)  # so that a failure to compile shows
            for speed in -0.1, 0.1:  # creeping, and easing
                double.command((speed, 0.0, 0.1), now)
                double.tick(now)

    def reset(self) -> None:
        """Drop all that is remembered, except static transforms and the map."""
        self._locator.clear()
        self._prepared: tuple[Situation, list[str]] | None = None
        self._situation: Situation | None = None  # of the latest tick
        self._pilot.forget_places()
        self._command: Twist | None = None
        self._command_time: float | None = None
        self._rejected: dict[str, str] = {}
        self._notices: dict[str, tuple[str, float]] = {}
        self._idle_since: float | None = None
        self._went_back, self._jumped_at = False, -math.inf  # the clock, and the odometry
        self._halting = ""  # the state of a halt that is under way

    def pause(self) -> None:
        """The clock stands, and the base was sent a stop. Drop the command, and keep the map."""
        self._command = self._command_time = self._prepared = None
        self._rejected.pop(COMMAND, None)
        self._output, self.filter.memory.backup = REST, self.filter.memory.backup[:0]
        if math.isfinite(self._clock.now):
            self._sent(REST, self._clock.now)

    def reconfigure(self, settings: Settings) -> None:
        """Raises InputError, and changes nothing, unless all the changes can be made."""
        old = self.settings.parameters()
        for name, value in settings.parameters().items():
            if value != old.get(name) and not declaration(name).live:
                raise InputError(f"{name} cannot change while running: {RESTART}")
        if settings.scans != self.settings.scans:
            raise InputError(f"obstacles.circles would switch `scan` on or off: {RESTART}")
        self._pilot.configure(settings, self._warm, self._situation)
        self.settings, self._prepared = settings, None

    def command(self, twist: Twist, now: float) -> None:
        steady = self._advance(now)
        forward, sideways, turn = map(float, twist)
        if not all(map(math.isfinite, (forward, sideways, turn))):
            return self.reject(COMMAND, "a value is not finite", now)
        self._command, self._command_time = (forward, sideways, turn), steady
        self._rejected.pop(COMMAND, None)

    def odometry(self, reading: Odometry, now: float) -> None:
        steady = self._hear(now)
        try:
            continuous = self._locator.odometry(self._restamped(reading), steady)
        except (InputError, FrameError) as error:
            return self.reject(ODOMETRY, str(error), now)
        went_back = self._went_back
        if not (went_back and self._clock.predates_step(reading.stamp)):
            self._rejected.pop(ODOMETRY, None)
            self._went_back = False
        if continuous:
            return
        self._situation, self._jumped_at = None, steady
        if went_back:
            self._drop_the_map()
            self.odometry(reading, now)
        elif jump := self._estimator.jump:
            self._pilot.follow_jump(jump)
            self._notices[ODOMETRY] = "the odometry jumped, and the map was moved with it", steady
        else:
            self._pilot.forget_places()
            self._notices[ODOMETRY] = "the odometry changed frame, so the map was dropped", steady

    def sense(self, topic: str, reading: Reading, now: float) -> None:
        steady = self._hear(now)
        try:
            self._take_in(topic, self._restamped(reading), steady)
        except Exception as error:  # whatever a driver sent, the answer is to stop
            self.reject(topic, _describe(error), now)

    def reshape(self, topic: str, shape: Polygon | float, now: float) -> None:
        """A message on `footprint_topic`, or on a zone's `polygon_topic` or `radius_topic`."""
        steady = self._hear(now)
        if isinstance(shape, Polygon):
            shape = shape._replace(stamp=self._clock.stamp(shape.stamp))
        self.shaper.reshape(topic, shape, steady)

    def transform(self, transform: Transform, static: bool) -> None:
        self._prepared = None
        try:
            self._locator.frames.add(self._restamped(transform), static)
        except InputError as error:
            self._notices["/tf"] = (str(error), self._clock.now)

    def reject(self, topic: str, why: str, now: float) -> None:
        """A message was unusable: a fault until the next good one on that topic."""
        steady = self._hear(now)
        if topic == COMMAND:
            self._command_time = steady
        if topic in (COMMAND, ODOMETRY):
            self._rejected[topic] = f"{topic}: {why}"
        elif not self._perception.reject(topic, why):
            self._notices[topic] = (f"{topic}: {why}", steady)

    def sent(self, twist: Twist | None, now: float) -> None:
        """What the base was given at `now`. Needed only when that was not the tick's command."""
        self._sent(twist, now + self._clock.offset)

    def rest(self) -> None:
        """Call it after an idle tick, if the next one is to come late on purpose."""
        self._pilot.rest()

    def tick(self, now: float) -> Report:
        return self.sample(self.explain(self.answer(now)))

    def prepare(self, expected: float) -> None:
        """Does the work that needs no command, for a tick that is `expected` in a moment."""
        with suppress(Exception):  # the tick will meet the same error, and report it
            situation, problems = self._look(expected + self._clock.offset)
            if situation is not None:
                self.filter.prepare(self._pilot.problem(situation))
                self._prepared = situation, problems

    def answer(self, now: float) -> Report:
        """The first part of a tick: the command, with no sampling unless it depends on that."""
        began, self._situation = time.perf_counter(), None
        try:
            report = self._tick(self._advance(now), began)
        except Exception as error:
            report = Report("fault", f"the tick failed: {_describe(error)}", REST)
        self._output = report.command
        self.sent(report.command, now)
        report.tick_time = time.perf_counter() - began
        return report

    def explain(self, report: Report) -> Report:
        """The second part, for after the command is sent: the cause, the world and warnings."""
        began, report.frame = time.perf_counter(), self._locator.odom_frame
        try:
            if self._situation is not None:
                self._pilot.explain(report, self._situation, self._clock.now)
        except Exception as error:
            report.warnings += (f"the tick could not be explained: {_describe(error)}",)
        report.warnings += self._warnings(self._clock.now)
        report.tick_time += time.perf_counter() - began
        return report

    def sample(self, report: Report) -> Report:
        """The last part: the samples, if the answer did not need them."""
        began = time.perf_counter()
        try:
            if report.decision is not None and not report.decision.backups:
                report.decision = self.filter.sampled(report.decision)
        except Exception as error:
            report.warnings += (f"the sampler failed: {_describe(error)}",)
            self._samples_first = True
        seconds = time.perf_counter() - began
        report.tick_time += seconds
        self._samples_first |= seconds > self._budget
        return report

    def _take_in(self, topic: str, reading: Reading, now: float) -> None:
        self._perception.sense(topic, self.shaper.sense(topic, reading, now), now)

    def _tick(self, now: float, began: float) -> Report:
        self._repeats = self._repeats + 1 if now == self._ticked else 0
        self._ticked = now
        if self._repeats > PAUSED_AFTER * self.settings.control_rate:
            self.pause()
            return Report("fault", "the clock is paused", REST)
        self._pilot.ticked(now, self._output not in (None, REST))
        prepared, self._prepared = self._prepared, None
        on_time = min(ON_TIME, self.settings.robot.latency_spread)
        fresh = prepared and abs(now - prepared[0].time) <= on_time
        situation, problems = prepared if prepared and fresh else self._look(now)
        silence = staleness(COMMAND, self._command_time, now, self.settings.command_timeout)
        self._situation = situation
        if silence or not self.settings.enabled:
            self.filter.let_go()
        if silence:
            return self._idle(situation, silence, problems, now)
        self._idle_since = None
        return self._drive(situation, problems, began)

    def _look(self, now: float) -> tuple[Situation | None, list[str]]:
        latest, settings = self._estimator.latest, self.settings
        stamp = None if latest is None else latest.time
        problem = self._rejected.get(ODOMETRY) or self._locator.arrivals.staleness(
            stamp, now, settings.odom_timeout, "odom_timeout"
        )
        problems = [problem] if problem else []
        # Dead reckoning carries a stop through; after that there is nothing left to know.
        blind_after = settings.odom_timeout + self.filter.horizon * self._pilot.robot.dt
        fix = self._estimator.at(now + self._estimator.latency)
        if fix is None or stamp is None or now - stamp > blind_after:
            return None, problems
        situation, more = self._pilot.look(fix, now)
        return situation, problems + more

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
        backup = self.filter.memory.backup
        try:
            report = self._pilot.drive(
                situation, self._command, began + tuning.SEARCH_TIME * self._budget
            )
            if self._samples_first and report.decision is not None:
                report.decision = self.filter.sampled(report.decision)
            seconds = time.perf_counter() - began
            if seconds <= self._budget:
                self._samples_first, self._halting = report.state == "fault", ""
                return report
            why = f"the tick overran: it took {seconds * 1e3:.0f} ms"
        except Exception as error:
            why = f"the sampler failed: {_describe(error)}"
        self.filter.memory.backup, self._samples_first = backup, True
        return self._halt(situation, why)

    @property
    def _budget(self) -> float:
        """The seconds on the wall clock that a tick may take."""
        return self._pilot.robot.dt * self.slowdown if self._real_time else math.inf

    def _halt(self, situation: Situation | None, why: str, state: str = "fault") -> Report:
        if situation is None or self._output in (None, REST):
            return Report(state, why, REST)
        begun, self._halting = self._halting == state, state
        return self._pilot.halt(situation, why, state, begun)

    def _warnings(self, now: float) -> tuple[str, ...]:
        found = [text for text, since in self._notices.values() if now - since < WARNING_LASTS]
        if not self.settings.enabled:
            found.append("the filter is disabled: commands pass unchecked")
        return (*found, *self._pilot.warnings)

    def _sent(self, twist: Twist | None, now: float) -> None:
        self._estimator.sent(twist, now)
        self._locator.clock.sent(twist, now)

    def _hear(self, now: float) -> float:
        """Discard the precomputed tick when a message arrives, and return the steady time."""
        self._prepared = None
        return self._advance(now)

    def _advance(self, now: float) -> float:
        """Return the steady time. A simulator's reset may show in the clock or the pose first."""
        if self._clock.advance(now):
            if self._clock.now - self._jumped_at < IN_TRANSIT:
                self._drop_the_map()
            else:
                self._notices["clock"] = KEPT, self._clock.now
            self._prepared, self._rejected[ODOMETRY] = None, f"{ODOMETRY}: {WENT_BACK}"
            self._perception.await_fresh_readings(WENT_BACK)
            self._went_back = True
        return self._clock.now

    def _drop_the_map(self) -> None:
        self.reset()
        self._notices["clock"] = RESET, self._clock.now

    def _restamped(self, message: Message) -> Message:
        if not self._clock.offset or isinstance(message, Grid):
            return message
        return replace(message, stamp=self._clock.stamp(message.stamp))  # type: ignore


def _describe(error: Exception) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"

"""The safety filter as a lifecycle node. What is safe is the Supervisor's to decide."""

import gc
import os
import sys
import time
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.msg import SetParametersResult
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.lifecycle import LifecycleNode, State, TransitionCallbackReturn
from rclpy.parameter import Parameter
from std_srvs.srv import SetBool

from safety_filter_ros.errors import InputError
from safety_filter_ros.obstacles.readings import Twist
from safety_filter_ros.ros import standby
from safety_filter_ros.ros.display.held import HeldWatch
from safety_filter_ros.ros.display.status import Status
from safety_filter_ros.ros.display.view import View
from safety_filter_ros.ros.display.zones import ZoneView
from safety_filter_ros.ros.graph.wiring import STOP, Wiring
from safety_filter_ros.ros.nav2 import monitor
from safety_filter_ros.ros.nav2.bond import Bond
from safety_filter_ros.ros.pacing import ClockWatch, Pacer
from safety_filter_ros.ros.startup import process
from safety_filter_ros.ros.startup.parameters import declare, typed
from safety_filter_ros.ros.startup.warming import COMPILING_LATE, Warming
from safety_filter_ros.runtime.settings import declaration, known_names

if TYPE_CHECKING:
    from safety_filter_ros.runtime.report import Report

WATCH_PERIOD = 0.2  # s of wall time, as are the next two
REFRESH_PERIOD = 0.4
DIAGNOSTICS_PERIOD = 1.0
DEFAULT_ROBOT = "this is the default robot: describe yours with preset or params_file"
_FIGURES = ("clearance", "safe_samples", "epsilon", "backups", "tick_time")


class FilterNode(LifecycleNode):
    _active = False  # Kilted destroys a node at shutdown even if its `start` was refused

    def start(self, given: dict[str, Any]) -> None:
        self._settings = monitor.settings_from(given)
        self._described = any(name.startswith("robot.") for name in given)
        for name, value in self._settings.parameters().items():
            declare(self, name, value, declaration(name).description)
        for theirs, ours in monitor.switches(self._settings).items():
            declare(self, theirs, self.get_parameter(ours).value, f"The same as {ours}.")
        self.add_on_set_parameters_callback(self._on_parameters)
        self.create_service(SetBool, "~/enable", lambda ask, reply: self._switch(ask.data, reply))
        monitor.offer_toggle(self, self._switch)
        self._bond, self._self_started = Bond(self, WATCH_PERIOD), self._settings.autostart
        self._guard_transitions()
        self._status, self._view = Status(self), View(self)
        self._wiring: Wiring | None = None
        self._warming: Warming | None = None
        self._paused, self._while_wired = False, ExitStack()
        self._standby, self._resting = standby.Standby(), False
        self._held, self._wanted = HeldWatch(), STOP
        self._clock_watch = ClockWatch(process.seconds(self), time.monotonic())

        # In a group of their own, so that no failed service call can hold them up.
        group, wall = ReentrantCallbackGroup(), Clock(clock_type=ClockType.STEADY_TIME)
        self._timer = self.create_timer(1.0, self._on_timer, group)
        self.create_timer(WATCH_PERIOD, self._watch, group, wall)
        self.create_timer(REFRESH_PERIOD, self._refresh, group, wall)
        self.create_timer(DIAGNOSTICS_PERIOD, self._status.diagnose, group, wall)
        if self._settings.autostart:
            self._configure()  # here an InputError ends the process; a transition would hide it
            self.trigger_configure()
            self.trigger_activate()

    def destroy_node(self) -> None:
        self._deactivate()
        super().destroy_node()

    def on_configure(self, state: State) -> TransitionCallbackReturn:
        try:
            self._configure()
        except Exception as error:
            self.get_logger().error(f"cannot configure: {error}")
            return TransitionCallbackReturn.FAILURE
        return TransitionCallbackReturn.SUCCESS

    def on_activate(self, state: State) -> TransitionCallbackReturn:
        self._pacer = Pacer(1.0 / self._settings.control_rate)
        self._active = True
        if not self._self_started:
            self._bond.form()
        self._begin()
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, state: State) -> TransitionCallbackReturn:
        self._deactivate()
        return TransitionCallbackReturn.SUCCESS

    def on_cleanup(self, state: State) -> TransitionCallbackReturn:
        self._deactivate()
        if self._wiring is not None:
            for part in self._wiring, self._zone_view, self._state_topic, self._while_wired:
                part.close()
            self._wiring = self._warming = None
        return TransitionCallbackReturn.SUCCESS

    on_shutdown = on_error = on_cleanup

    def _guard_transitions(self) -> None:
        """rclpy raises, and never answers, when asked for a transition that is not open."""
        change_state = self._service_change_state.callback

        def guarded(request: ChangeState.Request, response: ChangeState.Response) -> Any:
            self_started, self._self_started = self._self_started, False
            try:
                # A lifecycle manager starts by configuring, and then expects to find us inactive.
                if self_started and request.transition.id == Transition.TRANSITION_CONFIGURE:
                    self.trigger_deactivate()
                    return ChangeState.Response(success=True)
                return change_state(request, response)
            except RuntimeError:
                return ChangeState.Response(success=False)

        self._service_change_state.callback = guarded

    def _configure(self) -> None:
        # This import is slow. By now a signal ends the node cleanly, and a typo has been refused.
        from safety_filter_ros.runtime.supervisor import Supervisor

        if self._wiring is None:
            self._supervisor = Supervisor(self._settings)
            self._zone_view = ZoneView(self, self._settings)
            self._state_topic = monitor.StateTopic(self, self._settings)
            self._wiring = Wiring(self, self._settings, self._supervisor, self._on_command)
            self._warming = Warming(self, self._supervisor)

    @property
    def _running(self) -> bool:
        return self._active and self._warming is None

    def _finish_warming(self) -> None:
        if self._wiring is not None and self._warming is not None and self._warming.done:
            from safety_filter_ros.support.jit import on_compiling

            self._supervisor.warm_up()
            self._while_wired.enter_context(on_compiling(self._before_compiling))
            gc.freeze()  # a full collection would walk all of Numba's objects in mid-tick
            self._wiring.listen()
            self._warming = None
            self._state_topic.ready()
            self._begin()

    def _before_compiling(self) -> None:
        """No tick comes for seconds, and the base must not hold its last command meanwhile."""
        if self._active and self._wiring is not None:
            self._wiring.send(STOP)
            self._supervisor.sent(STOP, process.seconds(self))
        self.get_logger().warning(COMPILING_LATE, throttle_duration_sec=60.0)

    def _begin(self) -> None:
        if self._running:
            self._schedule(process.seconds(self))
            robot = self._settings.robot
            self.get_logger().info(
                f"active: {robot.model}, {robot.footprint or f'radius {robot.radius:g} m'}, "
                f"up to {robot.max_speed:g} m/s, braking at {robot.max_decel:g} m/s^2"
            )

    def _deactivate(self) -> None:
        if self._active and self._wiring is not None:
            self._active = False
            self._wiring.stop()
            self._bond.end()
            self._supervisor.reset()

    def _on_command(self, twist: Twist) -> None:
        if self._running and not self._paused:
            self._rest(False)
            now = process.seconds(self)
            now = now if self._pacer.is_prepared(now) else self._catch_up()
            self._supervisor.command(twist, now)
            self._wanted = twist
            if self._pacer.command(now):
                self._tick(now)
            else:
                self._schedule(now)

    def _on_timer(self) -> None:
        if self._running and not self._paused:
            if self._pacer.prepares(now := self._catch_up()):
                self._supervisor.prepare(max(self._pacer.expected, now))
                self._schedule(process.seconds(self))
            else:
                self._tick(now)

    def _catch_up(self) -> float:
        """Takes in the newest odometry, and returns the time after that."""
        assert self._wiring is not None
        self._wiring.odometry.poll()
        return process.seconds(self)

    def _tick(self, now: float) -> None:
        assert self._wiring is not None
        report = self._supervisor.answer(now)
        if report.command is not None:
            self._wiring.send(report.command)
            os.sched_yield()  # its receiver may have been woken on this core, behind the rest
        self._pacer.ticked(now)
        report = self._supervisor.sample(self._supervisor.explain(report))
        self._rest(self._standby.is_due(report, now))
        self._schedule(process.seconds(self))
        held = self._held.warning(report, self._wanted, now, self._settings)
        self._publish(report.state, report.reason, report.intervening, report, held)
        self._state_topic.publish(report)
        self._wiring.transforms.poll()
        self._zone_view.show(self._supervisor.shaper, report.zone)
        self._view.show(report, self._supervisor.footprint.outline())

    def _rest(self, resting: bool) -> None:
        assert self._wiring is not None
        if resting or self._resting:
            self._wiring.thin(standby.PERIOD if resting else 0.0)
        if resting:
            self._pacer.rest(standby.PERIOD)
            self._supervisor.rest()
        self._resting = resting

    def _schedule(self, now: float) -> None:
        self._timer.timer_period_ns = round(1e9 * max(self._pacer.alarm - now, 1e-4))
        self._timer.reset()

    def _refresh(self) -> None:
        if self._wiring is not None:
            self._wiring.refresh()

    def _watch(self) -> None:
        """Runs on wall time, since a simulated clock may stand still."""
        if self._warming is None or not self._warming.error:
            self._bond.beat()  # from this thread, so that a filter that hangs is noticed too
        self._finish_warming()
        self._clock_watch.read(process.seconds(self), time.monotonic())
        was_paused, self._paused = self._paused, self._clock_watch.paused
        if self._wiring is not None:
            self._supervisor.slowdown = self._clock_watch.slowdown
        if self._warming is not None:
            error, warning = self._warming.error, self._warming.warning
            state = "fault" if error else "idle"
            self._publish(state, error or self._warming.reason, bool(error), standing=warning)
            self._state_topic.not_ready()
        elif not self._active or self._wiring is None:
            self._publish("idle", "the node is not active", False)
        elif self._paused:
            if not was_paused:
                self._wiring.send(STOP)
                self._supervisor.pause()
            self._publish("fault", "the clock stands still: check /clock and use_sim_time", True)

    def _publish(
        self,
        state: str,
        reason: str,
        intervening: bool,
        report: "Report | None" = None,
        standing: str = "",
    ) -> None:
        warnings = [*getattr(report, "warnings", ()), *getattr(self._wiring, "warnings", ())]
        warnings += [] if self._described else [DEFAULT_ROBOT]
        warnings += self._state_topic.warnings if self._wiring else []
        values = {name: getattr(report, name, None) for name in _FIGURES}
        values |= {"enabled": self._settings.enabled, "active": self._active}
        values["zone"] = report.zone if report else ""
        self._status.publish(state, reason, intervening, warnings, values, standing)

    def _on_parameters(self, parameters: list[Parameter]) -> SetParametersResult:
        ours = self._settings.parameters()
        parameters += monitor.twins(parameters, self._settings)
        changes = {item.name: item.value for item in parameters if item.name in ours}
        try:
            settings = self._settings.updated(changes)
            if self._wiring is not None:
                self._supervisor.reconfigure(settings)
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self._described |= settings.robot != self._settings.robot
        self._settings = settings
        for index, item in enumerate(parameters):  # rclpy stores what the list holds afterwards
            if isinstance(item.value, str) and item.name in changes:
                parameters[index] = typed(item.name, settings.parameters()[item.name])
        return SetParametersResult(successful=True)

    def _switch(self, enabled: bool, response: Any) -> Any:
        result = self.set_parameters_atomically([Parameter("enabled", value=enabled)])
        response.success = result.successful
        response.message = result.reason or ("enabled" if enabled else "disabled")
        return response


def main() -> int:
    return process.run("safety_filter", FilterNode, known_names())


if __name__ == "__main__":
    sys.exit(main())

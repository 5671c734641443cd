"""Turns recorded commands and odometry into the filter's parameters, on the cautious side."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from safety_filter_ros.calibration import evidence
from safety_filter_ros.calibration.drive import Commands, Drive, Track
from safety_filter_ros.calibration.fitting import LEAST, MOST, Fit, fit_response
from safety_filter_ros.calibration.response import STEP
from safety_filter_ros.errors import InputError

if TYPE_CHECKING:
    from safety_filter_ros.runtime.settings import RobotSettings

RESERVE = 0.15  # the share by which a bound lies beyond what was measured
# Odometry hides skids, so no more grip is believed than a smooth floor gives. A car may brake
# with one axle only.
GRIP, CAR_GRIP = 3.0, 2.0  # m/s^2
TURN_GRIP = 8.0  # rad/s^2
HIDDEN_TURN_GAINS = 0.85, 1.05  # the true turn over the one that wheel odometry shows
SKIDDING_TURN_GAINS = 0.8, 1.15  # the same, where the motors are stronger than the grip
LEAST_SPREAD = 0.01  # s
TYRE_DELAY = 0.01  # s by which the body trails its wheels
_LEAST_SPEED = 0.05  # m/s
_NEXT_TRY = 0.95  # of a limit that the drive does not rule out
_LEAST_WAY = 0.5  # m
_LEAST_CHANGE = 0.2  # m/s^2, or rad/s^2, or rad/s of steering; less shows nothing of a limit
_WORST_FIT = 0.5  # the typical error, as a share of the typical departure from the mean speed
_WORST_TIMING = 0.15  # s, the standard error of the delay


@dataclass
class Calibration:
    fit: Fit
    parameters: dict[str, float] = field(default_factory=dict)  # by flat name
    lacks: list[str] = field(default_factory=list)  # a manoeuvre, and what was done without it
    notes: list[str] = field(default_factory=list)

    def at_least(self, name: str, value: float) -> None:
        self.parameters[f"robot.{name}"] = math.floor(round(value * 1000, 6)) / 1000

    def at_most(self, name: str, value: float) -> None:
        self.parameters[f"robot.{name}"] = math.ceil(round(value * 1000, 6)) / 1000


def calibrate(commands: Commands, track: Track, robot: "RobotSettings") -> Calibration:
    """`robot` gives the model, the speed limits and a car's geometry, and is the fall-back."""
    drive = Drive.from_recording(commands, track)
    if np.abs(drive.commands.speeds).max() < _LEAST_SPEED:
        raise InputError("no command drives the base along; record a start and a stop")
    if np.sort(np.abs(drive.speeds))[-3] < _LEAST_SPEED:
        raise InputError("its odometry stands still under the commands; check the topics")
    if drive.way < _LEAST_WAY:
        raise InputError(
            f"the base drives only {drive.way:.2f} m, too little to show how it stops; record "
            "starts and stops at its top speed"
        )
    wheelbase = robot.wheelbase if robot.model == "car" else 0.0
    fit = fit_response(drive, wheelbase, math.atan(robot.wheelbase / robot.min_turning_radius))
    _refuse_if_unclear(fit)
    found = Calibration(fit)
    max_speed = _top_speed(found, robot)
    _timing(found)
    _braking(found, robot, max_speed)
    _speeding_up(found, robot, max_speed)
    _turning(found, robot)
    _turn_gains(found, robot, max_speed)
    _deadband(found)
    if evidence.may_be_open_loop(fit):
        _keep_the_starting_figures(found, robot)
    if (jitter := fit.noises[0].jitter) > LEAST_SPREAD:
        found.notes.append(
            f"the odometry's stamps jitter by about {jitter:.2f} s, which makes the figures "
            "more cautious; stamp each reading when it is taken, or record more stops"
        )
    if robot.model == "omni":
        found.notes.append("sideways motion is not fitted; it is taken to be like forward motion")
    return found


def _keep_the_starting_figures(found: Calibration, robot: "RobotSettings") -> None:
    """The base cannot be quicker than its odometry, so a figure may only become more cautious."""
    shown, found.parameters = found.parameters, {}
    for name in "max_speed", "max_decel", "max_turn_accel", "max_steering_rate":
        if shown.get(f"robot.{name}", math.inf) < getattr(robot, name):
            found.at_least(name, shown[f"robot.{name}"])
    if shown["robot.lag"] > robot.lag:
        found.at_most("lag", shown["robot.lag"])
    latest = shown["robot.latency"] + shown["robot.latency_spread"]
    if latest > robot.latency + robot.latency_spread:
        earliest = max(robot.latency - robot.latency_spread, 0.0)
        found.at_most("latency", (earliest + latest) / 2)
        found.at_most("latency_spread", (latest - earliest) / 2)
    found.notes.clear()
    found.lacks = [
        "odometry that shows the wheels: it follows the commands as open-loop odometry does, so "
        "the starting figures are kept, or made more cautious. Set the controller's open_loop to "
        "false, or record faster odometry, or measure a stop with a tape"
    ]


def _refuse_if_unclear(fit: Fit) -> None:
    speeds, response = fit.replay.drive.speeds, fit.response
    change = max(evidence.steepest(fit.motion.speeds, way) for way in (True, False))
    if np.ptp(fit.replay.speeds) < _LEAST_SPEED:
        raise InputError("its speed command never changes; record a start and a stop")
    misfit = np.abs(fit.errors[0]).mean() / max(np.abs(speeds - speeds.mean()).mean(), 1e-9)
    if misfit > _WORST_FIT or not 0.6 < response.speed_gain < 1.4:
        raise InputError(
            "its odometry does not follow its commands; choose the topic that the base obeys"
        )
    if change < _LEAST_CHANGE or response.delay * fit.doubt.delay > _WORST_TIMING:
        raise InputError("its speed changes too gently to time the base; record sudden stops")


def _top_speed(found: Calibration, robot: "RobotSettings") -> float:
    """The speed limit is lowered only if the base was seen to fall short of its commands."""
    fit = found.fit
    top = fit.response.top_speed
    asked_for_more = np.count_nonzero(fit.replay.speeds > 1.1 * top) * STEP >= 1.0
    if not asked_for_more or fit.allows(top_speed=(1.2 * top, 2 * MOST.top_speed)):
        return robot.max_speed
    found.notes.append(f"the base goes no faster than {top:.2f} m/s, whatever it is told")
    if robot.max_speed <= 1.05 * top:
        return robot.max_speed
    found.at_least("max_speed", top)
    return top


def _timing(found: Calibration) -> None:
    fit = found.fit
    response, doubt = fit.response, fit.doubt
    shifts = evidence.delay_errors(fit)
    unsure = response.delay * doubt.delay + LEAST_SPREAD
    earliest = response.delay + shifts.min(initial=0.0) - unsure
    latest = response.delay + shifts.max(initial=0.0) + unsure
    earliest = max(fit.ruled_out("delay", earliest, 1.0, -LEAST_SPREAD), 0.0)
    latest = fit.ruled_out("delay", latest, 1.0, LEAST_SPREAD) + TYRE_DELAY
    found.at_most("latency", (earliest + latest) / 2)
    found.at_most("latency_spread", (latest - earliest) / 2)
    for time, delay in evidence.late_answers(fit, latest).items():
        found.notes.append(
            f"soon after {time:g} s the base answered {delay:.2f} s late, which robot.latency "
            "does not cover; look for lost or delayed commands"
        )
    names = ["speed_lag", "turn_lag"] if _turn_change(fit) >= _LEAST_CHANGE else ["speed_lag"]
    lags = {n: getattr(response, n) * (1 + RESERVE + min(getattr(doubt, n), 1.0)) for n in names}
    lag = max(lags.values())
    found.at_most("lag", fit.ruled_out("speed_lag", lag, 1.06, LEAST_SPREAD / 2))


def _braking(found: Calibration, robot: "RobotSettings", max_speed: float) -> None:
    fit = found.fit
    shown = evidence.steepest(fit.motion.speeds, towards_zero=True)
    if shown < _LEAST_CHANGE and evidence.largest_steps(fit)[0] < 2 * _LEAST_SPEED:
        found.lacks.append("braking: robot.max_decel is not fitted")
        return
    shown *= evidence.confirmed_share(fit, turning=False, towards_zero=True)
    grip = CAR_GRIP if robot.model == "car" else GRIP
    bound = fit.ruled_out("decel", min(shown * (1 - RESERVE), grip), _NEXT_TRY)
    if bound <= LEAST.decel:
        raise InputError("its odometry does not show how the base brakes; record sudden stops")
    found.at_least("max_decel", bound)
    if bound == grip:
        found.notes.append(
            f"the wheels brake at {shown:.1f} m/s^2 and may skid, so robot.max_decel is held to "
            f"{grip:g}; measure a stop on the floor before raising it"
        )
    drop, _ = evidence.largest_steps(fit)
    if drop < 0.7 * max_speed:
        found.lacks.append(
            f"a sudden stop from robot.max_speed ({max_speed:.3g} m/s): robot.max_decel is only "
            f"what a drop of {drop:.2f} m/s showed"
        )


def _speeding_up(found: Calibration, robot: "RobotSettings", max_speed: float) -> None:
    fit = found.fit
    _, rise = evidence.largest_steps(fit)
    shown = max(evidence.steepest(fit.motion.speeds, False), evidence.steepest_measured_rise(fit))
    # A loop that never met its limit starts harder than it goes on, and harder on a larger step.
    response = fit.response
    limit_seen = fit.doubt.accel < RESERVE and shown > 0.9 * response.accel
    if limit_seen:
        bound = max(shown, response.accel)
    else:
        bound = max(shown, max_speed / max(response.speed_lag, found.parameters["robot.lag"] / 2))
    if rise < 0.7 * max_speed and not limit_seen:
        found.lacks.append(
            f"a sudden start to robot.max_speed ({max_speed:.3g} m/s): robot.max_accel is what "
            "motors without a limit would do"
        )
        bound = max(bound, robot.max_accel / (1 + RESERVE))
    found.at_most("max_accel", min(bound * (1 + RESERVE), 100.0))


def _turn_change(fit: Fit) -> float:
    """The lesser of how fast turns were seen to begin and to end."""
    if np.ptp(fit.predicted[1]) < _LEAST_CHANGE:
        return 0.0
    return min(
        evidence.steepest(fit.motion.turns, way) * evidence.confirmed_share(fit, True, way)
        for way in (True, False)
    )


def _turning(found: Calibration, robot: "RobotSettings") -> None:
    name = "max_steering_rate" if robot.model == "car" else "max_turn_accel"
    shown = _turn_change(found.fit)
    if shown < _LEAST_CHANGE:
        found.lacks.append(f"a turn that begins and ends suddenly: robot.{name} is not fitted")
        return
    bound = min(shown * (1 - RESERVE), TURN_GRIP)
    for figure in "turn_accel", "turn_decel":
        bound = found.fit.ruled_out(figure, bound, _NEXT_TRY)
    found.at_least(name, bound)
    if robot.model != "car" and np.abs(found.fit.replay.turns).max() < 0.5 * robot.max_turn_rate:
        found.lacks.append(
            f"a sudden turn at robot.max_turn_rate ({robot.max_turn_rate:g} rad/s): robot.{name} "
            "is only what gentler turns showed"
        )


def _turn_gains(found: Calibration, robot: "RobotSettings", max_speed: float) -> None:
    gains = evidence.turn_gains(found.fit, max_speed)
    if not gains:
        found.lacks.append("a steady turn: robot.min_turn_gain and max_turn_gain are not fitted")
        return
    if min(gains) < 0.2 or max(gains) > 1.8:
        raise InputError(
            f"its turns are {min(gains):.2f} to {max(gains):.2f} times those commanded; check "
            "the model, the topics and a car's wheelbase"
        )
    may_skid = found.parameters.get("robot.max_decel") == GRIP and robot.model != "car"
    least, most = SKIDDING_TURN_GAINS if may_skid else HIDDEN_TURN_GAINS
    found.at_least("min_turn_gain", least * min(*gains, 1.0))
    found.at_most("max_turn_gain", most * max(*gains, 1.0))


def _deadband(found: Calibration) -> None:
    ignored, followed = evidence.creeping(found.fit)
    slowest = min(followed, default=math.inf)
    if ignored := [command for command in ignored if command < slowest]:
        found.at_most("deadband", max(ignored))
    elif slowest <= evidence.CREEP / 2:
        found.at_most("deadband", 0.0)
    else:
        found.lacks.append("creeping at 0.01 to 0.05 m/s: robot.deadband is not fitted")

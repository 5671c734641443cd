"""The model that is fitted: a delay, then speed loops whose motors have limits."""

import math
from typing import NamedTuple

import numpy as np

from safety_filter_ros.calibration.drive import Drive
from safety_filter_ros.support.jit import compiled

STEP = 0.005  # s


class Response(NamedTuple):
    """For a car, the turn figures are those of its steering angle."""

    delay: float  # s
    speed_lag: float  # s
    turn_lag: float  # s
    accel: float  # m/s^2
    decel: float  # m/s^2
    turn_accel: float  # rad/s^2, away from zero
    turn_decel: float  # rad/s^2, towards it
    speed_gain: float
    turn_gain: float
    top_speed: float  # m/s of the outer wheel; a faster command is scaled down whole
    half_track: float  # m


class Motion(NamedTuple):
    """The model's course in steps of STEP, without the delay."""

    speeds: np.ndarray
    turn_rates: np.ndarray
    turns: np.ndarray  # the turn rates again, or a car's steering angles


class Replay:
    """Runs the model on a drive's commands."""

    def __init__(self, drive: Drive, timeout: float, wheelbase: float, lock: float) -> None:
        """`wheelbase` is 0 but for a car, whose wheels steer as far as the angle `lock`."""
        self.drive, self.wheelbase = drive, wheelbase
        self.times = np.arange(0.0, drive.ends[-1] + STEP, STEP)
        commands, middles = drive.commands, self.times + STEP / 2
        latest = np.searchsorted(commands.times, middles) - 1
        fresh = middles - commands.times[latest] < timeout
        self.speeds = commands.speeds[latest] * fresh
        self.turns = commands.turn_rates[latest] * fresh
        if wheelbase:
            curvatures = self.turns / np.where(self.speeds, self.speeds, np.inf)
            self.turns = np.arctan(wheelbase * curvatures).clip(-lock, lock)

    def motion(self, response: Response) -> Motion:
        start = self.drive.speeds[0], 0.0 if self.wheelbase else self.drive.turn_rates[0]
        speeds, turns = _follow(response, self.speeds, self.turns, *start, not self.wheelbase)
        turn_rates = speeds * np.tan(turns) / self.wheelbase if self.wheelbase else turns
        return Motion(speeds, turn_rates, turns)

    def measured(self, values: np.ndarray, delay: float) -> np.ndarray:
        """Delays the values, and returns their means over the odometry's windows."""
        drive = self.drive
        times = np.r_[-10.0, self.times, self.times[-1] + STEP] + delay
        sums = np.r_[-10.0 * values[0], 0.0, values.cumsum() * STEP]
        change = np.interp(drive.ends, times, sums) - np.interp(drive.starts, times, sums)
        return change / (drive.ends - drive.starts)

    def predicted(self, response: Response) -> np.ndarray:
        """(2, windows) the speeds and the turn rates that odometry would show."""
        motion = self.motion(response)
        velocities = motion.speeds, motion.turn_rates
        return np.array([self.measured(values, response.delay) for values in velocities])


@compiled
def _follow(
    response: Response,
    speed_commands: np.ndarray,
    turn_commands: np.ndarray,
    speed: float,
    turn: float,
    shared_motors: bool,
) -> tuple[np.ndarray, np.ndarray]:
    speeds, turns = np.empty_like(speed_commands), np.empty_like(turn_commands)
    speed_share = 1.0 - math.exp(-STEP / response.speed_lag)
    turn_share = 1.0 - math.exp(-STEP / response.turn_lag)
    for step in range(len(speeds)):
        speed_target, turn_target = speed_commands[step], turn_commands[step]
        outer_wheel = abs(speed_target) + shared_motors * response.half_track * abs(turn_target)
        if outer_wheel > response.top_speed:
            speed_target *= response.top_speed / outer_wheel
            turn_target *= response.top_speed / outer_wheel if shared_motors else 1.0
        push = (response.speed_gain * speed_target - speed) * speed_share
        swing = (response.turn_gain * turn_target - turn) * turn_share
        most_push = STEP * (response.accel if push * speed >= 0 else response.decel)
        most_swing = STEP * (response.turn_accel if swing * turn >= 0 else response.turn_decel)
        push, swing = push / most_push, swing / most_swing
        if shared_motors:
            left, right = _saturated(push - swing), _saturated(push + swing)
            push, swing = (right + left) / 2, (right - left) / 2
        push, swing = _saturated(push) * most_push, _saturated(swing) * most_swing
        speeds[step], turns[step] = speed + push / 2, turn + swing / 2
        speed, turn = speed + push, turn + swing
    return speeds, turns


@compiled
def _saturated(effort: float) -> float:
    return min(max(effort, -1.0), 1.0)

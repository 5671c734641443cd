"""How a base follows its commands: late, with a lag, and within its limits."""

import math
from collections import deque

import numpy as np
from numba import njit

from safety_filter_ros.obstacles.readings import Pose, Twist
from safety_filter_ros.sim.robot import Robot

SUBSTEP = 0.005  # s
COMMAND_TIMEOUT = 0.5  # s, as in diff_drive_controller
STOP: Twist = (0.0, 0.0, 0.0)
_SAME_TIME = 1e-9  # s

# A state is a row of these.
TIME, X, Y, YAW, VX, VY, OMEGA, STEERING = range(8)


class Base:
    def __init__(self, robot: Robot, pose: Pose, speed: float = 0.0) -> None:
        self.robot = robot
        self.state = np.array([0.0, *pose, speed, 0.0, 0.0, 0.0])
        self.turn_gain = 1.0  # the share of a commanded turn that it makes
        self.holds_steering = False  # whether a car leaves its wheels turned when told to stop
        self.command_timeout = COMMAND_TIMEOUT
        self._target = STOP
        self._expiry = math.inf
        self._in_flight: deque[tuple[float, Twist]] = deque()

    def __copy__(self) -> "Base":
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), state=self.state.copy(), _in_flight=self._in_flight.copy())
        return twin

    @property
    def is_awaiting_commands(self) -> bool:
        return bool(self._in_flight)

    def command(self, twist: Twist) -> None:
        if not all(map(math.isfinite, twist)):
            twist = STOP
        self._in_flight.append((self.state[TIME] + self.robot.latency, self._feasible(twist)))

    def advance(self, duration: float) -> np.ndarray:
        """The states passed through, the first and the last included."""
        states = [self.state[None]]
        end = self.state[TIME] + duration
        while (now := self.state[TIME]) < end - _SAME_TIME:
            if self._expiry <= now + _SAME_TIME:
                self._target, self._expiry = STOP, math.inf
            while self._in_flight and self._in_flight[0][0] <= now + _SAME_TIME:
                due, self._target = self._in_flight.popleft()
                self._expiry = due + self.command_timeout
            change = min(self._in_flight[0][0] if self._in_flight else math.inf, self._expiry)
            states.append(self._follow((change if change < end - _SAME_TIME else end) - now))
            self.state = states[-1][-1]
        return np.concatenate(states)

    def _feasible(self, twist: Twist) -> Twist:
        robot = self.robot
        vx = _clip(twist[0], -robot.max_reverse_speed, robot.max_speed)
        lateral = robot.max_lateral_speed if robot.model == "omni" else 0.0
        vy = _clip(twist[1], -lateral, lateral)
        if robot.model == "car":  # keeps the commanded curvature
            omega = twist[2] * vx / twist[0] if vx else 0.0
        else:
            omega = _clip(twist[2], -robot.max_turn_rate, robot.max_turn_rate)
        return (
            vx if abs(vx) >= robot.deadband else 0.0,
            vy if abs(vy) >= robot.deadband else 0.0,
            omega,
        )

    def _follow(self, duration: float) -> np.ndarray:
        robot = self.robot
        vx, vy, omega = self._target
        if robot.model == "unicycle":
            return self._euler_step(duration)
        if robot.model == "car":
            sharpest = 1.0 / robot.min_turning_radius
            curvature = _clip(omega / vx, -sharpest, sharpest) if vx else 0.0
            angle = math.atan(robot.wheelbase * curvature * self.turn_gain)
            angle = float(self.state[STEERING]) if self.holds_steering and not vx else angle
            turn = angle, robot.max_steering_rate * max(self.turn_gain, 1.0), robot.wheelbase
        else:
            turn = omega * self.turn_gain, robot.max_turn_accel * max(self.turn_gain, 1.0), 0.0
        limits = robot.max_accel, robot.max_decel, robot.time_constant
        return _integrate(self.state, duration, vx, vy, *limits, *turn)

    def _euler_step(self, dt: float) -> np.ndarray:
        """The paper's model: it moves at the old speed and heading, and turns at once."""
        time, x, y, yaw, speed = self.state[: VX + 1].tolist()
        target, _, omega = self._target
        x, y = x + speed * math.cos(yaw) * dt, y + speed * math.sin(yaw) * dt
        speed = _clip(target, speed - self.robot.max_decel * dt, speed + self.robot.max_accel * dt)
        return np.array([[time + dt, x, y, yaw + omega * dt, speed, 0.0, omega, 0.0]])


def _clip(value: float, low: float, high: float) -> float:
    return float(min(max(value, low), high))


@njit(cache=True)
def _ramp(value: float, target: float, away: float, towards: float, lag: float, dt: float) -> float:
    """`value` after `dt`, changing at one rate away from zero and at another towards it."""
    if lag and abs(target - value) > 1e-3:
        target += (value - target) * math.exp(-dt / lag)
    if value * (target - value) < 0:
        stop = target if value * target > 0 else 0.0
        needed = abs(stop - value) / towards
        if needed > dt:
            return value - math.copysign(towards * dt, value)
        value, dt = stop, dt - needed
    return min(max(target, value - away * dt), value + away * dt)


@njit(cache=True)
def _integrate(
    state: np.ndarray,
    duration: float,
    target_vx: float,
    target_vy: float,
    accel: float,
    decel: float,
    lag: float,
    target_turn: float,
    turn_limit: float,
    wheelbase: float,
) -> np.ndarray:
    """Midpoint sub-steps. The turn is a steering angle if there is a wheelbase, else a rate."""
    steps = max(math.ceil(duration / SUBSTEP - 1e-6), 1)
    dt = duration / steps
    states = np.empty((steps, len(state)))
    for step in range(steps):
        new = states[step]
        new[TIME] = state[TIME] + dt
        new[VX] = _ramp(state[VX], target_vx, accel, decel, lag, dt)
        new[VY] = _ramp(state[VY], target_vy, accel, decel, lag, dt)
        if wheelbase > 0:
            new[STEERING] = _ramp(state[STEERING], target_turn, turn_limit, turn_limit, lag, dt)
            new[OMEGA] = new[VX] * math.tan(new[STEERING]) / wheelbase
        else:
            new[STEERING] = 0.0
            new[OMEGA] = _ramp(state[OMEGA], target_turn, turn_limit, turn_limit, lag, dt)
        new[YAW] = state[YAW] + (state[OMEGA] + new[OMEGA]) / 2 * dt
        forward, left = (state[VX] + new[VX]) / 2 * dt, (state[VY] + new[VY]) / 2 * dt
        yaw = (state[YAW] + new[YAW]) / 2
        new[X] = state[X] + forward * math.cos(yaw) - left * math.sin(yaw)
        new[Y] = state[Y] + forward * math.sin(yaw) + left * math.cos(yaw)
        state = new
    return states

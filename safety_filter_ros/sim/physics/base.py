"""A base in MuJoCo with its motor driver: speed loops, a steering servo and wheel odometry."""

import cmath
import math
from collections import deque
from dataclasses import dataclass

import mujoco
import numpy as np

from safety_filter_ros.obstacles.readings import Pose, Twist
from safety_filter_ros.sim.base import TIME, YAW, Base
from safety_filter_ros.sim.physics.chassis import PHYSICS_STEP, Chassis
from safety_filter_ros.sim.physics.mjcf import SIDES, driven_wheels, model_xml

DRIVER_STEPS = 4  # of physics, at most, between updates of the integrators and the odometry
ENCODER_NOISE = 0.005  # m/s, in the speed of each side while it rolls
_SETTLING_STEPS = 40
_TRAIL = 50  # states, which outlast two turns of the lidar


@dataclass
class _Motor:
    """MuJoCo runs the loop's proportional part and the torque limit, in every step."""

    side: float
    angle: np.ndarray  # these three are views of MuJoCo's data
    rate: np.ndarray
    setpoint: np.ndarray
    integral: float = 0.0  # rad/s, added to the setpoint
    counted: float = 0.0  # rad, at the last update


class PhysicsBase(Base):
    """The delay, the time-out and the speed limits are those of `Base`."""

    def __init__(self, chassis: Chassis, pose: Pose, seed: int = 0) -> None:
        super().__init__(chassis.robot, pose)
        self.chassis = chassis
        self.odometry_pose = pose
        self.trail = deque([self.state], _TRAIL)
        self._model = mujoco.MjModel.from_xml_string(model_xml(chassis))
        self._data = data = mujoco.MjData(self._model)
        self._body = data.joint("base")
        x, y, yaw = pose
        height = chassis.kind.wheel_radius
        self._body.qpos[:] = x, y, height, math.cos(yaw / 2), 0.0, 0.0, math.sin(yaw / 2)
        mujoco.mj_step(self._model, data, _SETTLING_STEPS)
        self._motors = [
            _Motor(side, data.joint(name).qpos, data.joint(name).qvel, data.actuator(name).ctrl)
            for name, (_, side) in driven_wheels(chassis).items()
        ]
        steered = SIDES if self.robot.model == "car" else {}
        self._knuckles = [data.joint(f"steer_{side}").qpos for side in steered]
        self._servos = {SIDES[side]: data.actuator(f"steer_{side}").ctrl for side in steered}
        self._steering = 0.0  # rad, the servo's setpoint
        self._half_track = chassis.kind.track * chassis.kind.separation_multiplier / 2
        self._saturating_error = chassis.torque_limit / chassis.speed_gain
        self._random = np.random.default_rng([seed, 4])

    def odometry_twist(self) -> Twist:
        rates = [motor.rate.item() for motor in self._motors]
        if max(map(abs, rates)) * self.chassis.kind.wheel_radius > ENCODER_NOISE:
            spread = ENCODER_NOISE / self.chassis.kind.wheel_radius
            noise = {side: self._random.normal(0.0, spread) for side in SIDES.values()}
            rates = [rate + noise[m.side] for rate, m in zip(rates, self._motors, strict=True)]
        speed, turn_rate = self._rolled(rates)
        return speed, 0.0, turn_rate

    def _follow(self, duration: float) -> np.ndarray:
        steps = round(duration / PHYSICS_STEP)
        if not math.isclose(steps * PHYSICS_STEP, duration, abs_tol=1e-7):
            raise ValueError(f"time must pass in multiples of {PHYSICS_STEP} s, not {duration}")
        starts = range(0, steps, DRIVER_STEPS)
        return np.array([self._drive(min(DRIVER_STEPS, steps - start)) for start in starts])

    def _drive(self, steps: int) -> np.ndarray:
        dt = steps * PHYSICS_STEP
        speed, _, turn_rate = self._target
        if self._servos:
            turn_rate = speed * self._steer(turn_rate / speed if speed else 0.0, dt)
        radius = self.chassis.kind.wheel_radius
        targets = [(speed - m.side * self._half_track * turn_rate) / radius for m in self._motors]
        for motor, target in zip(self._motors, targets, strict=True):
            motor.setpoint[0] = target + motor.integral
        mujoco.mj_step(self._model, self._data, steps)

        turned = []
        for motor, target in zip(self._motors, targets, strict=True):
            angle = motor.angle.item()
            turned.append(angle - motor.counted)
            motor.counted = angle
            error = target - turned[-1] / dt
            effort = error + motor.integral
            if abs(effort) < self._saturating_error or effort * error < 0:  # anti-windup
                motor.integral += error * dt / self.chassis.integral_time
        forward, turn = self._rolled(turned)
        x, y, yaw = self.odometry_pose
        shift = cmath.rect(forward, yaw + turn / 2)
        self.odometry_pose = x + shift.real, y + shift.imag, math.remainder(yaw + turn, math.tau)
        self.trail.append(self._true_state(dt))
        return self.trail[-1]

    def _steer(self, curvature: float, dt: float) -> float:
        """Moves the servo's setpoint at its rate. Gives its mean curvature over `dt`."""
        robot, swing = self.robot, self.chassis.steering_rate * dt
        lock = math.atan(robot.wheelbase / robot.min_turning_radius)
        wanted = min(max(math.atan(robot.wheelbase * curvature), -lock), lock)
        change = min(max(wanted - self._steering, -swing), swing)
        curvature = math.tan(self._steering + change / 2) / robot.wheelbase
        self._steering += change
        for side, servo in self._servos.items():  # Ackermann's linkage
            inward = 1.0 - side * self._half_track * curvature
            servo[0] = math.atan(robot.wheelbase * curvature / inward)
        return curvature

    def _rolled(self, wheels: list[float]) -> tuple[float, float]:
        """The way and the turn that the driver infers from the wheels' angles, or their rates."""
        scale = self.chassis.kind.wheel_radius / len(wheels)
        forward = scale * sum(wheels)
        if self._knuckles:
            return forward, forward * math.tan(self._steering_angle()) / self.robot.wheelbase
        leftward = sum(m.side * wheel for m, wheel in zip(self._motors, wheels, strict=True))
        return forward, -scale * leftward / self._half_track

    def _steering_angle(self) -> float:
        return sum(knuckle.item() for knuckle in self._knuckles) / len(SIDES)

    def _true_state(self, dt: float) -> np.ndarray:
        x, y, _, qw, qx, qy, qz = self._body.qpos.tolist()
        world_vx, world_vy, _, _, _, omega = self._body.qvel.tolist()
        last = self.trail[-1]
        heading = math.atan2(2 * (qw * qz + qx * qy), 1 - 2 * (qy * qy + qz * qz))
        yaw = last[YAW] + math.remainder(heading - last[YAW], math.tau)
        velocity = complex(world_vx, world_vy) * cmath.rect(1.0, -yaw)
        motion = velocity.real, velocity.imag, omega, self._steering_angle()
        return np.array([last[TIME] + dt, x, y, yaw, *motion])

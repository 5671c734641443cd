"""A car-like base, commanded by Twist as Nav2 does. The origin is the rear axle's centre."""

from dataclasses import dataclass, field
from typing import NamedTuple

from safety_filter_ros.models.arithmetic import (
    TINY,
    Triple,
    arc,
    clip,
    distance,
    most,
    ramp,
    slowed,
    where,
)
from safety_filter_ros.models.base import Base


class CarLaw(NamedTuple):
    dt: float
    max_speed: float
    max_reverse_speed: float
    max_turn_rate: float
    max_accel: float
    max_decel: float
    max_curvature: float
    wheelbase: float
    max_steering_rate: float
    deadband: float

    def respond(self, motion: Triple, command: Triple) -> Triple:
        target = where(abs(command[0]) < self.deadband, 0.0, command[0])
        still = abs(target) < TINY
        asked = where(still, 0.0, command[2] / where(still, 1.0, target))
        asked = clip(asked, -self.max_curvature, self.max_curvature)
        # The wheels' angle is atan(wheelbase x curvature); these are tangents of a sum of angles.
        now, swing = motion[2] * self.wheelbase, self.max_steering_rate * self.dt
        swing *= 1.0 + swing * swing / 3.0
        left = (now + swing) / (most(1.0 - now * swing, TINY) * self.wheelbase)
        right = (now - swing) / (most(1.0 + now * swing, TINY) * self.wheelbase)
        speed = ramp(motion[0], target, self.max_accel, self.max_decel, self.dt)
        return speed, 0.0, clip(asked, right, left)

    def travel(self, before: Triple, after: Triple) -> Triple:
        forward = distance(before[0], after[0], self.max_accel, self.max_decel, self.dt)
        tangent = 0.5 * (before[2] + after[2]) * self.wheelbase
        rate = (1.0 + tangent * tangent) * (self.max_steering_rate / self.wheelbase)
        curvature = distance(before[2], after[2], rate, rate, self.dt) / self.dt
        return arc(forward, 0.0, forward * curvature)

    def stray(self, before: Triple, after: Triple, arm: float) -> float:
        length = max(abs(before[0]), abs(after[0])) * self.dt
        curvature = max(abs(before[2]), abs(after[2]))
        overshoot = self.max_decel * self.dt**2 if before[0] * after[0] < 0 else 0.0
        return (length * (length * curvature + arm * abs(after[2] - before[2])) + overshoot) / 4

    def manoeuvre(self, motion: Triple, action: Triple, time_left: float) -> Triple:
        speed = motion[0] * slowed(abs(motion[0]), action[0], self.max_decel, self.dt, time_left)
        turn = speed * action[1] * abs(action[1]) * self.max_curvature
        return speed, 0.0, clip(turn, -self.max_turn_rate, self.max_turn_rate)

    def stop(self, motion: Triple, effort: float) -> Triple:
        kept = most(1.0 - effort * self.max_decel * self.dt / most(abs(motion[0]), TINY), 0.0)
        return motion[0] * kept, 0.0, motion[0] * kept * motion[2]

    def pace(self, motion: Triple) -> float:
        return abs(motion[0])


@dataclass(eq=False, kw_only=True)
class Car(Base):
    """State (x, y, theta, v, curvature), control (v, omega).

    The wheels turn towards the curvature omega / v, and straighten when v is 0.
    """

    motion_slots = command_slots = (0, 2)
    turns_on_the_spot = False
    law_type = CarLaw
    law: CarLaw = field(init=False, repr=False)
    max_speed: float = 2.0
    max_turn_rate: float = 3.0
    max_accel: float = 2.0
    max_decel: float = 2.0
    min_turning_radius: float = 0.75
    wheelbase: float = 0.33
    max_steering_rate: float = 3.2
    radius: float = 0.3

    @property
    def max_curvature(self) -> float:
        return 1 / self._checked("min_turning_radius")

    def bound(self, command: Triple) -> Triple:
        sharpest = abs(command[0]) * self.law.max_curvature
        return super().bound((command[0], 0.0, clip(command[2], -sharpest, sharpest)))

    def window(self, motion: Triple, longer: float = 0.0) -> tuple[Triple, Triple]:
        law, top = self.law._replace(dt=self.dt + longer), self.law.max_speed
        slowest = law.respond(motion, (-law.max_reverse_speed, 0.0, 0.0))[0]
        fastest, _, left = law.respond(motion, (top, 0.0, top * law.max_curvature))
        right = law.respond(motion, (top, 0.0, -top * law.max_curvature))[2]
        sharpest = law.max_turn_rate / max(abs(slowest), abs(fastest), TINY)
        right, left = clip(right, -sharpest, sharpest), clip(left, -sharpest, sharpest)
        return (slowest, 0.0, right), (fastest, 0.0, left)

    def twist(self, motion: Triple) -> Triple:
        return motion[0], 0.0, motion[0] * motion[2]

    def motion_of(self, twist: Triple) -> Triple:
        sharpest = self.law.max_curvature
        return twist[0], 0.0, clip(twist[2] / twist[0], -sharpest, sharpest) if twist[0] else 0.0

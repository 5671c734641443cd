"""A differential or skid-steered base, commanded by velocity."""

from typing import Any, NamedTuple

from safety_filter_ros.checks import number
from safety_filter_ros.models.arithmetic import (
    TINY,
    Triple,
    arc,
    clip,
    distance,
    least,
    most,
    ramp,
    slowed,
    where,
)
from safety_filter_ros.models.footprint import Footprint
from safety_filter_ros.models.robot import Robot, scaled_within


class DiffDriveLaw(NamedTuple):
    dt: float
    max_speed: float
    max_reverse_speed: float
    max_turn_rate: float
    max_accel: float
    max_decel: float
    max_turn_accel: float
    deadband: float

    def respond(self, motion: Triple, command: Triple) -> Triple:
        target = where(abs(command[0]) < self.deadband, 0.0, command[0])
        change = self.max_turn_accel * self.dt
        speed = ramp(motion[0], target, self.max_accel, self.max_decel, self.dt)
        return speed, 0.0, clip(command[2], motion[2] - change, motion[2] + change)

    def travel(self, before: Triple, after: Triple) -> Triple:
        forward = distance(before[0], after[0], self.max_accel, self.max_decel, self.dt)
        turn = distance(before[2], after[2], self.max_turn_accel, self.max_turn_accel, self.dt)
        return arc(forward, 0.0, turn)

    def stray(self, before: Triple, after: Triple, arm: float) -> float:
        speed = max(abs(before[0]), abs(after[0]))
        turn = max(abs(before[2]), abs(after[2]))
        overshoot = self.max_decel * self.dt if before[0] * after[0] < 0 else 0.0
        return (speed * turn * self.dt + arm * abs(after[2] - before[2]) + overshoot) * self.dt / 4

    def manoeuvre(self, motion: Triple, wish: Triple, time_left: float) -> Triple:
        kept = slowed(abs(motion[0]), wish[0], self.max_decel, self.dt, time_left)
        turn = motion[2] * kept + wish[1] * (self.max_turn_accel * self.dt)
        limit = min(self.max_turn_rate, self.max_turn_accel * time_left)
        return motion[0] * kept, 0.0, where(kept > 0.0, clip(turn, -limit, limit), 0.0)

    def stop(self, motion: Triple, effort: float) -> Triple:
        time = most(abs(motion[0]) / self.max_decel, abs(motion[2]) / self.max_turn_accel)
        kept = 1.0 - least(effort * self.dt / most(time, TINY), 1.0)
        return motion[0] * kept, 0.0, motion[2] * kept

    def pace(self, motion: Triple) -> float:
        return abs(motion[0]) + abs(motion[2])


class DiffDrive(Robot):
    """State (x, y, theta, v, omega), control (v, omega). Each velocity ramps to its command."""

    motion_slots = command_slots = (0, 2)
    law: DiffDriveLaw

    def __init__(
        self,
        dt: float = 0.05,
        *,
        max_speed: float = 1.0,
        max_reverse_speed: float = 0.5,
        max_turn_rate: float = 1.5,
        max_accel: float = 1.0,
        max_decel: float = 1.0,
        max_turn_accel: float = 3.0,
        deadband: float = 0.0,
        radius: float = 0.2,
        footprint: Any = None,
    ) -> None:
        law = DiffDriveLaw(
            number("dt", dt),
            number("max_speed", max_speed),
            number("max_reverse_speed", max_reverse_speed, zero=True),
            number("max_turn_rate", max_turn_rate),
            number("max_accel", max_accel),
            number("max_decel", max_decel),
            number("max_turn_accel", max_turn_accel),
            number("deadband", deadband, zero=True, below=max_speed),
        )
        super().__init__(law, Footprint(radius, footprint))

    @property
    def stopping_time(self) -> float:
        law = self.law
        speed = max(law.max_speed, law.max_reverse_speed)
        return max(speed / law.max_decel, law.max_turn_rate / law.max_turn_accel)

    def bound(self, command: Triple) -> Triple:
        return scaled_within(command, *self._limits())

    def window(self, motion: Triple) -> tuple[Triple, Triple]:
        low, high = self._limits()
        return self.law.respond(motion, low), self.law.respond(motion, high)

    def _limits(self) -> tuple[Triple, Triple]:
        law, turn = self.law, self.law.max_turn_rate
        return (-law.max_reverse_speed, 0.0, -turn), (law.max_speed, 0.0, turn)

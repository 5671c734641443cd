"""A differential or skid-steered base, commanded by velocity."""

from dataclasses import dataclass
from typing import NamedTuple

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
from safety_filter_ros.models.base import Base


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

    def manoeuvre(self, motion: Triple, action: Triple, time_left: float) -> Triple:
        kept = slowed(abs(motion[0]), action[0], self.max_decel, self.dt, time_left)
        turn = motion[2] * kept + action[1] * (self.max_turn_accel * self.dt)
        limit = min(self.max_turn_rate, self.max_turn_accel * time_left)
        return motion[0] * kept, 0.0, where(kept > 0.0, clip(turn, -limit, limit), 0.0)

    def stop(self, motion: Triple, effort: float) -> Triple:
        time = most(abs(motion[0]) / self.max_decel, abs(motion[2]) / self.max_turn_accel)
        kept = 1.0 - least(effort * self.dt / most(time, TINY), 1.0)
        return motion[0] * kept, 0.0, motion[2] * kept

    def pace(self, motion: Triple) -> float:
        return abs(motion[0]) + abs(motion[2])


@dataclass(eq=False, kw_only=True)
class DiffDrive(Base):
    """State (x, y, theta, v, omega), control (v, omega). Each velocity ramps to its command."""

    motion_slots = command_slots = (0, 2)
    law_type = DiffDriveLaw
    max_turn_accel: float = 3.0

"""A holonomic base, commanded by velocity."""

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


class OmniLaw(NamedTuple):
    dt: float
    max_speed: float
    max_reverse_speed: float
    max_lateral_speed: float
    max_turn_rate: float
    max_accel: float
    max_decel: float
    max_turn_accel: float
    deadband: float

    def respond(self, motion: Triple, command: Triple) -> Triple:
        forward = where(abs(command[0]) < self.deadband, 0.0, command[0])
        sideways = where(abs(command[1]) < self.deadband, 0.0, command[1])
        change = self.max_turn_accel * self.dt
        return (
            ramp(motion[0], forward, self.max_accel, self.max_decel, self.dt),
            ramp(motion[1], sideways, self.max_accel, self.max_decel, self.dt),
            clip(command[2], motion[2] - change, motion[2] + change),
        )

    def travel(self, before: Triple, after: Triple) -> Triple:
        return arc(
            distance(before[0], after[0], self.max_accel, self.max_decel, self.dt),
            distance(before[1], after[1], self.max_accel, self.max_decel, self.dt),
            distance(before[2], after[2], self.max_turn_accel, self.max_turn_accel, self.dt),
        )

    def stray(self, before: Triple, after: Triple, arm: float) -> float:
        speed = max(abs(before[0]), abs(after[0])) + max(abs(before[1]), abs(after[1]))
        turn = max(abs(before[2]), abs(after[2]))
        change = abs(after[0] - before[0]) + abs(after[1] - before[1])
        return (speed * turn * self.dt + arm * abs(after[2] - before[2]) + change) * self.dt / 4

    def manoeuvre(self, motion: Triple, action: Triple, time_left: float) -> Triple:
        fastest = most(abs(motion[0]), abs(motion[1]))
        kept = slowed(fastest, action[0], self.max_decel, self.dt, time_left)
        # A sidestep bends the velocity; it adds no speed and starts no reversing.
        change = min(self.max_accel, self.max_decel) * self.dt
        bend = action[2] * change / most(fastest, change * 4)
        shrink = kept / (1.0 + 0.5 * bend * bend)
        top = self.max_decel * time_left
        ahead, aside = min(top, self.max_speed), min(top, self.max_lateral_speed)
        behind = where(motion[0] < 0.0, -min(top, self.max_reverse_speed), 0.0)
        turn = motion[2] * kept + action[1] * (self.max_turn_accel * self.dt)
        limit = min(self.max_turn_rate, self.max_turn_accel * time_left)
        return (
            clip((motion[0] - bend * motion[1]) * shrink, behind, ahead),
            clip((motion[1] + bend * motion[0]) * shrink, -aside, aside),
            where(kept > 0.0, clip(turn, -limit, limit), 0.0),
        )

    def stop(self, motion: Triple, effort: float) -> Triple:
        fastest = most(abs(motion[0]), abs(motion[1]))
        time = most(fastest / self.max_decel, abs(motion[2]) / self.max_turn_accel)
        kept = 1.0 - least(effort * self.dt / most(time, TINY), 1.0)
        return motion[0] * kept, motion[1] * kept, motion[2] * kept

    def pace(self, motion: Triple) -> float:
        return abs(motion[0]) + abs(motion[1]) + abs(motion[2])


@dataclass(eq=False, kw_only=True)
class Omni(Base):
    """State (x, y, theta, vx, vy, omega), control (vx, vy, omega). Each axis ramps by itself."""

    motion_slots = command_slots = (0, 1, 2)
    moves_sideways = True
    law_type = OmniLaw
    max_reverse_speed: float = 1.0
    max_lateral_speed: float = 1.0
    max_turn_accel: float = 3.0

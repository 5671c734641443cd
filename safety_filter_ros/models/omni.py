"""A holonomic base, commanded by velocity."""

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

    def manoeuvre(self, motion: Triple, wish: Triple, time_left: float) -> Triple:
        fastest = most(abs(motion[0]), abs(motion[1]))
        kept = slowed(fastest, wish[0], self.max_decel, self.dt, time_left)
        # A sidestep bends the velocity; it adds no speed and starts no reversing.
        change = min(self.max_accel, self.max_decel) * self.dt
        bend = wish[2] * change / most(fastest, change * 4)
        shrink = kept / (1.0 + 0.5 * bend * bend)
        top = self.max_decel * time_left
        ahead, aside = min(top, self.max_speed), min(top, self.max_lateral_speed)
        behind = where(motion[0] < 0.0, -min(top, self.max_reverse_speed), 0.0)
        turn = motion[2] * kept + wish[1] * (self.max_turn_accel * self.dt)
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


class Omni(Robot):
    """State (x, y, theta, vx, vy, omega), control (vx, vy, omega). Each axis ramps by itself."""

    motion_slots = command_slots = (0, 1, 2)
    moves_sideways = True
    law: OmniLaw

    def __init__(
        self,
        dt: float = 0.05,
        *,
        max_speed: float = 1.0,
        max_reverse_speed: float = 1.0,
        max_lateral_speed: float = 1.0,
        max_turn_rate: float = 1.5,
        max_accel: float = 1.0,
        max_decel: float = 1.0,
        max_turn_accel: float = 3.0,
        deadband: float = 0.0,
        radius: float = 0.2,
        footprint: Any = None,
    ) -> None:
        law = OmniLaw(
            number("dt", dt),
            number("max_speed", max_speed),
            number("max_reverse_speed", max_reverse_speed, zero=True),
            number("max_lateral_speed", max_lateral_speed),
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
        speed = max(law.max_speed, law.max_reverse_speed, law.max_lateral_speed)
        return max(speed / law.max_decel, law.max_turn_rate / law.max_turn_accel)

    def bound(self, command: Triple) -> Triple:
        return scaled_within(command, *self._limits())

    def window(self, motion: Triple) -> tuple[Triple, Triple]:
        low, high = self._limits()
        return self.law.respond(motion, low), self.law.respond(motion, high)

    def _limits(self) -> tuple[Triple, Triple]:
        law, side, turn = self.law, self.law.max_lateral_speed, self.law.max_turn_rate
        return (-law.max_reverse_speed, -side, -turn), (law.max_speed, side, turn)

"""The paper's robot."""

from typing import Any, NamedTuple

import numpy as np

from safety_filter_ros.errors import InputError
from safety_filter_ros.models.arithmetic import TINY, Triple, clip, least, most, stepped
from safety_filter_ros.models.footprint import Footprint
from safety_filter_ros.models.robot import Robot
from safety_filter_ros.support.checks import number


class UnicycleLaw(NamedTuple):
    dt: float
    max_speed: float
    max_turn_rate: float
    max_accel: float
    max_decel: float

    def respond(self, motion: Triple, command: Triple) -> Triple:
        return clip(stepped(motion[0], command[0], self.dt), 0.0, self.max_speed), 0.0, command[2]

    def travel(self, before: Triple, after: Triple) -> Triple:
        return before[0] * self.dt, 0.0, after[2] * self.dt

    def stray(self, before: Triple, after: Triple, arm: float) -> float:
        return 0.0

    def manoeuvre(self, motion: Triple, action: Triple, time_left: float) -> Triple:
        fastest = motion[0] * (-1 / self.dt) + self.max_decel * time_left / self.dt
        accel = most(least(action[0] * self.max_accel, fastest), -self.max_decel)
        return accel, 0.0, action[1] * self.max_turn_rate

    def stop(self, motion: Triple, effort: float) -> Triple:
        accel = most(0.0 - motion[0] / self.dt, -effort * self.max_decel)
        kept = most(motion[0] + accel * self.dt, 0.0) / most(motion[0], TINY)
        return accel, 0.0, motion[2] * kept

    def pace(self, motion: Triple) -> float:
        return motion[0]


class Unicycle(Robot):
    """State (x, y, theta, v), control (omega, a), stepped by Euler's rule. It cannot reverse."""

    motion_slots = (0,)
    command_slots = (2, 0)
    backup_may_speed_up = True
    trailing_steps = 0.5  # Euler's rule moves it at the old velocity

    def __init__(
        self,
        dt: float = 0.1,
        max_speed: float = 1.0,
        max_turn_rate: float = 1.5,
        max_accel: float = 1.0,
        radius: float = 0.1,
    ) -> None:
        law = UnicycleLaw(
            number("dt", dt),
            number("max_speed", max_speed),
            number("max_turn_rate", max_turn_rate),
            number("max_accel", max_accel),
            float(max_accel),
        )
        super().__init__(law, Footprint(radius))

    @property
    def stopping_time(self) -> float:
        return self.law.max_speed / self.law.max_decel

    def bound(self, command: Triple) -> Triple:
        accel, turn = self.law.max_accel, self.law.max_turn_rate
        return clip(command[0], -accel, accel), 0.0, clip(command[2], -turn, turn)

    def window(self, motion: Triple, longer: float = 0.0) -> tuple[Triple, Triple]:
        accel, turn = self.law.max_accel, self.law.max_turn_rate
        respond = self.law.respond
        return respond(motion, (-accel, 0.0, -turn)), respond(motion, (accel, 0.0, turn))

    def command_to(self, motion: Triple, target: Triple) -> Triple:
        accel = self.law.max_accel
        return np.clip((target[0] - motion[0]) / self.dt, -accel, accel), 0.0, target[2]

    def asked_twist(self, motion: Triple, command: Triple, longer: float = 0.0) -> Triple:
        law = self.law._replace(dt=self.dt + longer) if longer else self.law
        return law.respond(motion, command)

    def split_state(self, state: Any) -> tuple[Triple, Triple]:
        pose, motion = super().split_state(state)
        top = self.law.max_speed
        if not -1e-6 <= motion[0] <= top + 1e-6:
            raise InputError(f"state has speed {motion[0]:g}, outside the unicycle's 0 to {top:g}")
        return pose, (clip(motion[0], 0.0, top), 0.0, 0.0)

"""What the filter needs of a wheeled base.

A model is one file with two classes. Its `Law` is a named tuple of limits whose methods are the
dynamics; they run unchanged on floats, on tensors and inside the compiled kernels. Its `Robot`
checks arguments and translates to and from the user's states and controls.

A *motion* is (forward speed, sideways speed, turn), where turn is a rate or a curvature.
A *command* is a control spread over the same three slots.
"""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar, Protocol

import numpy as np

from safety_filter_ros.errors import InputError
from safety_filter_ros.models.arithmetic import Triple
from safety_filter_ros.models.family import Family
from safety_filter_ros.models.footprint import Footprint
from safety_filter_ros.support import checks
from safety_filter_ros.support.jit import inline_method, inlined

REST = (0.0, 0.0, 0.0)
MAX_TURN_PER_STEP = 1.0  # radians; the series in `arithmetic` hold this far


class Law(Protocol):
    @property
    def dt(self) -> float: ...
    @property
    def max_speed(self) -> float: ...
    @property
    def max_accel(self) -> float: ...
    @property
    def max_decel(self) -> float: ...
    @property
    def max_turn_rate(self) -> float: ...
    def _replace(self, *, dt: float) -> "Law": ...

    def respond(self, motion: Triple, command: Triple) -> Triple:
        """The motion one step later."""

    def travel(self, before: Triple, after: Triple) -> Triple:
        """The step's (x, y, yaw), in the frame that it began in."""

    def stray(self, before: Triple, after: Triple, arm: float) -> float:
        """How far a point `arm` from the origin strays from the step's chord, turning aside."""

    def manoeuvre(self, motion: Triple, action: Triple, time_left: float) -> Triple:
        """The command for (throttle, steer, side) in [-1, 1] that can still rest in time."""

    def stop(self, motion: Triple, effort: float) -> Triple:
        """The command that brakes along the present path, with this share of the limits."""

    def pace(self, motion: Triple) -> float:
        """Zero exactly at rest."""


for _method in (Law.respond, Law.travel, Law.stray, Law.manoeuvre, Law.stop, Law.pace):
    inline_method(_method)


class Robot(ABC):
    motion_slots: ClassVar[tuple[int, ...]]  # where a state's entries after the pose go
    command_slots: ClassVar[tuple[int, ...]]
    backup_may_speed_up: ClassVar[bool] = False
    turns_on_the_spot: ClassVar[bool] = True
    moves_sideways: ClassVar[bool] = False
    trailing_steps: ClassVar[float] = 0.0  # by which its pose trails its velocity

    def __init__(self, law: Law, footprint: Footprint) -> None:
        if law.max_turn_rate * law.dt > MAX_TURN_PER_STEP:
            raise InputError(
                f"max_turn_rate {law.max_turn_rate:g} turns more than {MAX_TURN_PER_STEP:g} rad "
                f"in a step of {law.dt:g} s: lower it, or raise the control rate"
            )
        self.law, self.footprint, self.dt = law, footprint, law.dt
        self.deadband: float = getattr(law, "deadband", 0.0)

    @property
    def family(self) -> Family:
        """The family whose only base is this model."""
        law: Any = self.law
        curvature = getattr(law, "max_curvature", 0.0)
        turning = (
            law.max_steering_rate / law.wheelbase
            if curvature
            else getattr(law, "max_turn_accel", 1e3)
        )
        rates = law.max_accel, law.max_decel, turning
        # The secant of the wheels' largest angle bounds how far its tangent is from linear.
        secant = math.hypot(1.0, curvature * law.wheelbase) if curvature else 1.0
        return Family(0.0, 0.0, 0.0, 1.0, 1.0, *rates, self.deadband, curvature, secant)

    @property
    @abstractmethod
    def stopping_time(self) -> float:
        """Seconds from the fastest motion to rest."""

    @abstractmethod
    def bound(self, command: Triple) -> Triple:
        """`command` within the limits; unchanged if it was."""

    @abstractmethod
    def window(self, motion: Triple, longer: float = 0.0) -> tuple[Triple, Triple]:
        """The lowest and highest motion within one step, and `longer` seconds, of this one."""

    def twist(self, motion: Triple) -> Triple:
        return motion

    def motion_of(self, twist: Triple) -> Triple:
        return twist

    def command_to(self, motion: Triple, target: Triple) -> Triple:
        """The command that leads from `motion` to `target`, which may hold arrays."""
        return self.twist(target)

    def asked_twist(self, motion: Triple, command: Triple, longer: float = 0.0) -> Triple:
        """The velocity that `command` asks for, if it lasts one step and `longer` seconds."""
        return command

    def step(self, state: Any, control: Any) -> np.ndarray:
        """The state one step later."""
        pose, before = self.split_state(state)
        after = self.law.respond(before, self.bound(self.command_of(control)))
        return self.join_state(compose(pose, self.law.travel(before, after)), after)

    def split_state(self, state: Any) -> tuple[Triple, Triple]:
        x, y, yaw, *rest = checks.floats("state", state, 3 + len(self.motion_slots))
        return (x, y, yaw), _spread(rest, self.motion_slots)

    def join_state(self, pose: Triple, motion: Triple) -> np.ndarray:
        return np.array([*pose, *(motion[slot] for slot in self.motion_slots)])

    def command_of(self, control: Any) -> Triple:
        values = checks.floats("control", control, len(self.command_slots))
        return _spread(values, self.command_slots)


def _spread(values: list[float], slots: tuple[int, ...]) -> Triple:
    result = [0.0, 0.0, 0.0]
    for index in range(len(slots)):
        result[slots[index]] = values[index]
    return result[0], result[1], result[2]


@inlined
def compose(pose: Triple, step: Triple) -> Triple:
    """`pose` moved by `step`, which is given in its own frame."""
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    return (
        pose[0] + cos * step[0] - sin * step[1],
        pose[1] + sin * step[0] + cos * step[1],
        pose[2] + step[2],
    )


def speed_of(twist: Triple) -> float:
    return math.hypot(twist[0], twist[1])


def placed(points: np.ndarray, pose: Triple) -> np.ndarray:
    """`points` (..., 2), which are given in the frame of `pose`."""
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    return points @ np.array([[cos, sin], [-sin, cos]]) + pose[:2]


def scaled_within(command: Triple, low: Triple, high: Triple) -> Triple:
    """`command` shrunk as a whole into the box, which keeps its path. A closed axis is zeroed."""
    allowed = [min(max(value, a), b) for value, a, b in zip(command, low, high, strict=True)]
    share = min((a / value for a, value in zip(allowed, command, strict=True) if a), default=1.0)
    if share == 1.0:
        return allowed[0], allowed[1], allowed[2]
    x, y, turn = (
        math.copysign(min(abs(a), abs(value) * share), a)
        for a, value in zip(allowed, command, strict=True)
    )
    return x, y, turn

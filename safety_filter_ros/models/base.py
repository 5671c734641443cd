"""What the bases that take velocity commands share: their arguments, checked once."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

from safety_filter_ros.models.arithmetic import Triple
from safety_filter_ros.models.footprint import Footprint
from safety_filter_ros.models.robot import Robot, scaled_within
from safety_filter_ros.support.checks import number


@dataclass(eq=False)
class Base(Robot):
    """Each field of its law is an argument of the same name."""

    law_type: ClassVar[Any]
    dt: float = 0.05
    _: KW_ONLY
    max_speed: float = 1.0
    max_reverse_speed: float = 0.5
    max_turn_rate: float = 1.5
    max_accel: float = 1.0
    max_decel: float = 1.0
    deadband: float = 0.0
    radius: float = 0.2
    footprint: Any = None  # corners as an argument, and a `Footprint` from then on

    def __post_init__(self) -> None:
        law = self.law_type(*map(self._checked, self.law_type._fields))
        Robot.__init__(self, law, Footprint(self.radius, self.footprint))

    def _checked(self, name: str) -> float:
        if name == "deadband":
            return number(name, self.deadband, zero=True, below=self.max_speed)
        return number(name, getattr(self, name), zero=name == "max_reverse_speed")

    @property
    def limits(self) -> tuple[Triple, Triple]:
        """The lowest and the highest command."""
        law: Any = self.law
        side, turn = law.max_lateral_speed if self.moves_sideways else 0.0, law.max_turn_rate
        return (-law.max_reverse_speed, 0.0 - side, -turn), (law.max_speed, side, turn)

    @property
    def stopping_time(self) -> float:
        low, high = self.limits
        turning = high[2] / getattr(self.law, "max_turn_accel", float("inf"))
        return max(max(-low[0], *high[:2]) / self.law.max_decel, turning)

    def bound(self, command: Triple) -> Triple:
        return scaled_within(command, *self.limits)

    def window(self, motion: Triple, longer: float = 0.0) -> tuple[Triple, Triple]:
        law, (low, high) = self.law._replace(dt=self.dt + longer), self.limits
        return law.respond(motion, low), law.respond(motion, high)

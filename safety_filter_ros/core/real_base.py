"""What a tick knows of a base that is not the model itself."""

import math
from typing import NamedTuple

from safety_filter_ros.core.verify.tube import Bases, is_the_model
from safety_filter_ros.models.arithmetic import Triple, clip
from safety_filter_ros.models.family import Family
from safety_filter_ros.models.robot import Law, Robot


class RealBase(NamedTuple):
    bases: Bases = Bases()
    previous: Triple | None = None  # the command that was sent last
    gentle_braking: float = 0.0  # the share of the braking that easing uses; 0 for no easing
    creep_speed: float = 0.0  # m/s at which the outline may enter unseen space

    @property
    def exact(self) -> bool:
        return is_the_model(self.bases)

    @property
    def trailing(self) -> float:
        """The seconds by which the slowest base trails a ramp of commands."""
        family = self.bases.family
        return family.lag + (family.latest - family.earliest) / 2

    @property
    def window(self) -> float:
        """The seconds for which a command may still act, once the next one may."""
        return self.bases.family.latest - self.bases.family.earliest + self.bases.late

    def setpoint(self, robot: Robot, motion: Triple) -> Triple:
        """The latest command, drawn to within what `motion` can be trailing."""
        if self.previous is None or self.exact:
            return motion
        asked, (low, high) = robot.motion_of(self.previous), robot.window(motion, self.trailing)
        forward, sideways, turn = map(clip, asked, low, high)
        # A speed that the base has not reached is not one to brake from.
        forward, sideways = (
            clip(value, min(own, 0.0), max(own, 0.0))
            for value, own in zip((forward, sideways), motion, strict=False)
        )
        return forward, sideways, turn

    def family(self, robot: Robot, turn_error: float) -> Family:
        """As the samplers take it: `turn_error` widens the gains, and a model is its own family."""
        if self.exact:
            return robot.family
        family = self.bases.family
        low, high = family.min_turn_gain * (1 - turn_error), family.max_turn_gain * (1 + turn_error)
        return Family._make(map(float, family._replace(min_turn_gain=low, max_turn_gain=high)))

    def overrun(self, law: Law, speed: float) -> float:
        """How much further than the model any of the bases can get, at most."""
        if self.exact:
            return 0.0
        family = self.bases.family
        late = family.latest + self.bases.late - self.bases.stamp
        speed = max(
            speed,
            min(
                math.hypot(*self.bases.motion[:2]) + family.max_accel * (late + law.dt),
                2 * law.max_speed,
            ),
        )
        turning = 0.0 if family.max_curvature else law.max_turn_rate / family.max_turn_accel
        return speed * (late + 2 * family.lag + speed / family.max_decel + turning)


IDEAL = RealBase()

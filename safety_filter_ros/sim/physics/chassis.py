"""The three kinds of base, and the build of one of them drawn from a number."""

from dataclasses import dataclass, replace

import numpy as np

from safety_filter_ros.sim.robot import Robot

PHYSICS_STEP = 0.005  # s
ROTOR_SHARE = 0.2  # the motors' inertia, felt at the rims, as a share of the mass
Span = tuple[float, float]


@dataclass(frozen=True)
class Kind:
    """What a data sheet states, and the spans that the rest is drawn from."""

    robot: Robot  # only its model, footprint, speed limits and steering geometry are true
    wheel_radius: float  # m
    track: float  # m
    driven_wheels: int
    mass: Span  # kg
    time_constant: Span  # s, of the speed loop's proportional part
    integral_time: Span  # s
    motor_accel: Span  # m/s^2 at the torque limit, if the tyres hold
    axle_spacing: Span = (0.0, 0.0)  # m
    steering_rate: Span = (0.0, 0.0)  # rad/s
    separation_multiplier: float = 1.0  # as in diff_drive_controller
    friction: Span = (0.5, 1.0)
    delay: Span = (0.02, 0.12)  # s


def _outline(rear: float, front: float, width: float) -> list[tuple[float, float]]:
    return [(front, width / 2), (-rear, width / 2), (-rear, -width / 2), (front, -width / 2)]


KINDS = {
    "caster": Kind(
        Robot(footprint=_outline(0.22, 0.22, 0.40), max_turn_rate=2.0),
        wheel_radius=0.08,
        track=0.36,
        driven_wheels=2,
        mass=(15.0, 40.0),
        time_constant=(0.04, 0.2),
        integral_time=(0.8, 2.0),
        motor_accel=(1.0, 3.0),
    ),
    # Its motors must drag four tyres sideways to turn at all, so they are strong and stiff.
    "skid": Kind(
        Robot(footprint=_outline(0.21, 0.21, 0.33), max_turn_rate=2.0),
        wheel_radius=0.08,
        track=0.29,
        driven_wheels=4,
        mass=(12.0, 30.0),
        time_constant=(0.03, 0.06),
        integral_time=(0.15, 0.4),
        motor_accel=(5.5, 8.0),
        axle_spacing=(0.19, 0.26),
        separation_multiplier=1.5,
    ),
    "car": Kind(
        Robot("car", footprint=_outline(0.165, 0.455, 0.31), max_speed=1.5, max_turn_rate=2.0),
        wheel_radius=0.05,
        track=0.25,
        driven_wheels=2,
        mass=(3.0, 8.0),
        time_constant=(0.04, 0.2),
        integral_time=(0.8, 2.0),
        motor_accel=(1.5, 3.0),
        axle_spacing=(0.33, 0.33),
        steering_rate=(2.5, 6.0),
    ),
}


@dataclass(frozen=True)
class Chassis:
    """One base. Its figures are those of `Kind`."""

    name: str
    mass: float
    time_constant: float
    integral_time: float
    motor_accel: float
    axle_spacing: float
    steering_rate: float
    friction: float
    delay: float

    @classmethod
    def drawn(cls, name: str, number: int) -> "Chassis":
        kind = KINDS[name]
        random = np.random.default_rng([number, list(KINDS).index(name), 3])
        figures = {
            figure: random.uniform(*span)
            for figure, span in vars(kind).items()
            if isinstance(span, tuple)
        }
        figures["delay"] = round(figures["delay"] / PHYSICS_STEP) * PHYSICS_STEP
        return cls(name, **figures)

    @property
    def kind(self) -> Kind:
        return KINDS[self.name]

    @property
    def robot(self) -> Robot:
        return replace(self.kind.robot, latency=self.delay)

    @property
    def speed_gain(self) -> float:
        """N m per rad/s, at each driven wheel."""
        return self._wheel_load / self.time_constant

    @property
    def torque_limit(self) -> float:
        """N m, at each driven wheel."""
        return self._wheel_load * self.motor_accel / self.kind.wheel_radius

    @property
    def rotor_inertia(self) -> float:
        """kg m^2, at each driven wheel."""
        return self._wheel_load * ROTOR_SHARE / (1 + ROTOR_SHARE)

    @property
    def _wheel_load(self) -> float:
        """The inertia that one motor drives, kg m^2."""
        kind = self.kind
        return self.mass * (1 + ROTOR_SHARE) * kind.wheel_radius**2 / kind.driven_wheels

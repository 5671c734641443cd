"""A chassis on an endless floor, in MuJoCo's model format. Obstacles are judged elsewhere."""

from safety_filter_ros.sim.physics.chassis import PHYSICS_STEP, Chassis

SIDES = {"left": 1.0, "right": -1.0}
SERVO_TIME_CONSTANT = 0.03  # s
_WHEEL_SHARE = 0.02  # of the mass, in each wheel
_DRAG_TIME = 4.0  # s in which a coasting base loses all but 1/e of its speed
_CASTER_LIFT = 0.001  # m, which keeps the weight on the driven wheels
_CASTER_RADIUS = 0.03  # m
_SERVO_STIFFNESS = 20.0  # N m per rad
# Tyres that give by 3 mm and slip more as they pull harder. Hard ones hop when dragged sideways.
_PNEUMATIC = 'solref="-1000 -30" solimp="0.5 0.5 0.001"'


def driven_wheels(chassis: Chassis) -> dict[str, tuple[float, float]]:
    """Each one's place along the base, and its side."""
    half = chassis.axle_spacing / 2
    axles = {"front": half, "rear": -half} if chassis.name == "skid" else {"drive": 0.0}
    return {
        f"{axle}_{side}": (x, sign) for axle, x in axles.items() for side, sign in SIDES.items()
    }


def model_xml(chassis: Chassis) -> str:
    kind = chassis.kind
    wheels = driven_wheels(chassis)
    parts = [_wheel(chassis, name, x, side) for name, (x, side) in wheels.items()]
    motors = [
        f'<velocity name="{name}" joint="{name}" kv="{chassis.speed_gain}" '
        f'forcerange="{-chassis.torque_limit} {chassis.torque_limit}"/>'
        for name in wheels
    ]
    xs, ys = zip(*kind.robot.footprint, strict=True)
    if chassis.name == "caster":
        parts += [_caster(chassis, x) for x in (max(xs) - _CASTER_RADIUS, min(xs) + _CASTER_RADIUS)]
    if chassis.name == "car":
        parts += [_steered_wheel(chassis, side) for side in SIDES]
        motors += [
            f'<position name="steer_{side}" joint="steer_{side}" kp="{_SERVO_STIFFNESS}"/>'
            for side in SIDES
        ]
    body_mass = chassis.mass * (1 - _WHEEL_SHARE * (2 if chassis.name == "caster" else 4))
    tyres, grip_stiffness = ("", 1.0) if chassis.name == "caster" else (_PNEUMATIC, 0.3)
    # The default, pyramidal friction cone would make the grip depend on the heading.
    return f"""
    <mujoco>
      <option timestep="{PHYSICS_STEP}" integrator="implicitfast" cone="elliptic"
              impratio="{grip_stiffness}" tolerance="1e-6">
        <flag island="disable"/>
      </option>
      <default><geom contype="1" conaffinity="0" friction="{chassis.friction}" {tyres}/></default>
      <worldbody>
        <geom type="plane" size="0 0 1" contype="0" conaffinity="1" condim="1"/>
        <body pos="0 0 {kind.wheel_radius}">
          <freejoint name="base"/>
          <geom type="box" contype="0" mass="{body_mass}"
                pos="{(max(xs) + min(xs)) / 2} 0 {kind.wheel_radius / 2}"
                size="{(max(xs) - min(xs)) / 2} {max(ys)} {kind.wheel_radius}"/>
          {"".join(parts)}
        </body>
      </worldbody>
      <actuator>{"".join(motors)}</actuator>
    </mujoco>"""


def _tyre(chassis: Chassis) -> str:
    """A sphere touches the floor at one point, as a narrow tyre does."""
    return f'<geom size="{chassis.kind.wheel_radius}" mass="{chassis.mass * _WHEEL_SHARE}"/>'


def _wheel(chassis: Chassis, name: str, x: float, side: float) -> str:
    drag = chassis.speed_gain * chassis.time_constant / _DRAG_TIME
    return f"""
    <body pos="{x} {side * chassis.kind.track / 2} 0">
      <joint name="{name}" axis="0 1 0" armature="{chassis.rotor_inertia}" damping="{drag}"/>
      {_tyre(chassis)}
    </body>"""


def _steered_wheel(chassis: Chassis, side: str) -> str:
    damping = _SERVO_STIFFNESS * SERVO_TIME_CONSTANT
    return f"""
    <body pos="{chassis.axle_spacing} {SIDES[side] * chassis.kind.track / 2} 0">
      <joint name="steer_{side}" axis="0 0 1" armature="0.002" damping="{damping}"/>
      <joint axis="0 1 0"/>
      {_tyre(chassis)}
    </body>"""


def _caster(chassis: Chassis, x: float) -> str:
    """A ball that slides freely."""
    z = _CASTER_RADIUS + _CASTER_LIFT - chassis.kind.wheel_radius
    return f'<geom size="{_CASTER_RADIUS}" pos="{x} 0 {z}" mass="0" condim="1"/>'

"""One robot of each model, and the same robot as the simulator takes it."""

import numpy as np

from safety_filter_ros import Car, Circles, DiffDrive, Omni, Unicycle, sim

BOX = [[0.3, 0.15], [-0.15, 0.15], [-0.15, -0.15], [0.3, -0.15]]
_LEFT_HALF = [[0.4, 0.23], [1.55, 0.23], [1.55, 0.33], [0.4, 0.33], [0.4, 0.4], [-0.6, 0.4]]
FORKLIFT = [[x, -y] for x, y in reversed(_LEFT_HALF)] + _LEFT_HALF
ROBOTS = {
    "unicycle": Unicycle(),
    "diff_drive": DiffDrive(0.1),
    "polygon": DiffDrive(0.1, footprint=BOX, max_accel=2.0),
    "omni": Omni(0.1, footprint=BOX),
    "car": Car(0.1, footprint=BOX, max_speed=1.0, max_decel=1.0),
}
BASES = [name for name in ROBOTS if name != "unicycle"]


def simulated(robot):
    limits = {name: value for name, value in robot.law._asdict().items() if name != "dt"}
    if "max_curvature" in limits:
        limits["min_turning_radius"] = 1 / limits.pop("max_curvature")
    model = {DiffDrive: "diff_drive", Omni: "omni", Car: "car"}[type(robot)]
    return sim.Robot(model, robot.footprint.radius, robot.footprint.vertices, **limits)


def state_at(robot, speed, x=0.0):
    return robot.join_state((x, 0.0, 0.0), (speed, 0.0, 0.0))


def control_for(robot, state, twist):
    """The control that asks for this velocity."""
    command = robot.command_to(robot.split_state(state)[1], robot.motion_of(twist))
    return np.array([command[slot] for slot in robot.command_slots], float)


def wall(x, half_length=5.0):
    ys = np.arange(-half_length, half_length, 0.02)
    return Circles(np.column_stack([np.full(len(ys), x), ys]), 0.0)


def drive(safety, state, twist, obstacles, ticks):
    """The states, from the first on, and the decisions, under a steady wish."""
    robot, states, decisions = safety.model, [state], []
    for _ in range(ticks):
        decisions.append(safety.step(states[-1], control_for(robot, states[-1], twist), obstacles))
        states.append(robot.step(states[-1], decisions[-1].control))
    return np.array(states), decisions

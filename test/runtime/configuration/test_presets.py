"""The presets against their makers' ROS 2 packages, which each preset's header names."""

import math
from dataclasses import replace

import numpy as np
import pytest
from supervised import Loop, states

from safety_filter_ros.runtime.configuration.files import load_preset, preset_names
from safety_filter_ros.sim import Robot, World

# vesc.yaml: the servo's upper end, its offset and its gain give the weaker, right-hand lock.
F1TENTH_LOCK = (0.85 - 0.5304) / 1.2135


def limits(speed, turn_rate, ramp=None, turn_ramp=None, **more):
    """A ramp of None is one that the maker's software does not limit."""
    given = {"max_speed": speed, "max_reverse_speed": speed, "max_turn_rate": turn_rate}
    given |= {"max_accel": ramp, "max_decel": ramp, "max_turn_accel": turn_ramp}
    return {name: value for name, value in given.items() if value is not None} | more


MAKERS = {
    "turtlebot3_burger": limits(0.22, 2.84),
    "turtlebot3_waffle": limits(0.26, 1.82),
    "turtlebot4": limits(0.306, 1.9, 0.9),
    "jackal": limits(2.0, 4.0, 20.0, 25.0),
    "husky": limits(1.0, 1.0, 1.0, 1.0),
    "ridgeback": limits(1.3, 4.0, 1.0, 2.0, max_lateral_speed=1.3),
    "f1tenth": limits(
        23250 / 4614,
        None,
        2.5,
        max_steering_rate=3.2,
        min_turning_radius=0.33 / math.tan(F1TENTH_LOCK),
    ),
}
# Back, front and half the width of the body and wheels in the maker's URDF.
BODIES = {
    "turtlebot3_burger": (-0.102, 0.038, 0.089),
    "turtlebot3_waffle": (-0.197, 0.069, 0.153),
    "jackal": (-0.229, 0.229, 0.208),
    "husky": (-0.494, 0.494, 0.335),
    "ridgeback": (-0.48, 0.48, 0.397),
}


def preset(name):
    return Robot.from_parameters(load_preset(name))


@pytest.mark.parametrize("name", preset_names())
def test_a_preset_errs_on_the_safe_side_of_the_makers_limits(name):
    robot = preset(name)
    for key, makers in MAKERS[name].items():
        ours = getattr(robot, key)
        assert ours >= makers if key in ("max_accel", "min_turning_radius") else ours <= makers, key
    assert robot.max_decel < MAKERS[name].get("max_decel", math.inf)


@pytest.mark.parametrize("name", BODIES)
def test_a_footprint_holds_the_makers_body(name):
    back, front, side = BODIES[name]
    corners = np.array(preset(name).footprint)
    assert (corners.min(axis=0) <= (back, -side)).all()
    assert (corners.max(axis=0) >= (front, side)).all()


def drive(told, real, speed, seed):
    """Eight seconds of random turns in a closed room."""
    corners = (1.0 + speed) * np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]])
    room = World(walls=np.hstack([corners, np.roll(corners, 1, axis=0)]))
    loop = Loop(room, robot=told, real=real, seed=seed)
    seen = set()
    for turn in np.random.default_rng(seed).uniform(-2, 2, 8):
        seen |= states(loop.run((speed, 0.0, turn), 1.0))
    return loop.sim, seen


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("name", "speed", "slower"),
    [
        ("husky", 1.0, {}),
        ("jackal", 2.0, {}),
        ("jackal", 2.0, {"max_turn_accel": 8.0, "max_decel": 1.5}),
        ("f1tenth", 1.5, {}),  # slow enough for the steering lock to bind
        ("f1tenth", 5.0, {}),
    ],
)
def test_a_base_with_the_makers_limits_touches_nothing(name, speed, slower, seed):
    told = preset(name)
    sim, seen = drive(told, replace(told, **MAKERS[name] | slower), speed, seed)
    assert "intervene" in seen and sim.distance > 1.0
    assert not sim.contacts

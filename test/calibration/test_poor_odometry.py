from dataclasses import replace

import numpy as np
import pytest
from drawn_bases import DrawnBase

from safety_filter_ros.calibration.drive import Track
from safety_filter_ros.calibration.figures import calibrate
from safety_filter_ros.errors import InputError
from safety_filter_ros.runtime.settings import Settings

BASE = DrawnBase(delay=0.08, lag=0.12, accel=1.2, decel=1.0, max_speed=1.0, driven=1.0)


def fitted(base, seed):
    given = {"robot.max_speed": base.max_speed}
    found = calibrate(*base.recording(seed), Settings.from_parameters(given).robot)
    return Settings.from_parameters(given | found.parameters).robot


@pytest.mark.parametrize("seed", range(8))
def test_a_drawn_base_never_gets_a_shorter_stop_than_its_own(seed):
    base = DrawnBase.drawn(seed)
    assert base.stop_ratios(fitted(base, seed)).min() >= 1.0


@pytest.mark.parametrize("seed", range(4))
def test_slow_jittery_odometry_does_not_overstate_the_brakes(seed):
    base = replace(BASE, driven=0.3, rate=5.5, jitter=0.09)
    robot = fitted(base, seed)
    assert robot.max_decel <= base.decel and base.stop_ratios(robot).min() >= 1.0


def test_a_well_recorded_base_is_not_made_slow():
    base = DrawnBase.drawn(0, well_recorded=True)
    assert 1.0 < base.stop_ratios(fitted(base, 0))[-1] < 1.25


@pytest.mark.parametrize("rate, ramp", [(50, np.inf), (10, np.inf), (50, 2.5)])
def test_odometry_that_repeats_the_commands_leaves_the_starting_figures(rate, ramp):
    commands, _ = BASE.recording(0)
    times = np.arange(0.007, commands.times[-1], 1 / rate)
    speeds, turns = np.array(commands[1:])[:, np.searchsorted(commands.times, times) - 1]
    for index in range(1, len(times)):
        speeds[index] = speeds[index].clip(*speeds[index - 1] + np.array([-ramp, ramp]) / rate)
    yaws = turns.cumsum() / rate
    places = (speeds * np.exp(1j * yaws)).cumsum() / rate
    found = calibrate(commands, Track(times, places.real, places.imag, yaws), Settings().robot)
    assert "robot.max_decel" not in found.parameters and "open_loop" in found.lacks[0]


def test_a_few_centimetres_of_driving_give_no_figure():
    commands, track = replace(BASE, driven=0.06).recording(0)
    with pytest.raises(InputError, match=r"drives only 0\.\d\d m"):
        calibrate(commands, track, Settings().robot)

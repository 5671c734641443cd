"""The way to stop holds for a thin outline, and for ticks that come late."""

from dataclasses import replace

import numpy as np
import pytest
from robots import FORKLIFT
from scenes import JACKAL, STOP, warned
from supervised import AHEAD, Loop, speeds, wall_at

from safety_filter_ros.runtime.tick_spacing import TickSpacing
from safety_filter_ros.sim import Robot, World

UNEASED = {"gentle_braking": 0, "tracking": False}


def forklift_run(seed):
    """An arc and then zero, with a pole near where a fork's tip would come to rest."""
    random, robot = np.random.default_rng(seed), Robot(footprint=FORKLIFT)
    command = random.uniform(0.5, 1), 0.0, random.uniform(0.3, 1.2)
    real = replace(
        robot, latency=random.uniform(0.02, 0.08), time_constant=random.choice([0, 0.15])
    )
    gain, parameters = random.uniform(0.75, 1.1), UNEASED | {"obstacles.watch_unseen": False}

    def drive(pole):
        world = World(circles=np.array([[*pole, 0.01]]))
        known = {"obstacles.circles": [*pole, 0.01], "robot.latency": 0.05}
        loop = Loop(world, parameters | known, robot, real)
        send = loop.sim.command
        loop.sim.command = lambda twist: send((twist[0], 0.0, twist[2] * gain))
        loop.run(command, 1.3)
        loop.run(STOP, 1.8)
        return loop.sim

    x, y, yaw = drive((30.0, 30.0)).pose
    tip = complex(x, y) + complex(1.55, random.choice([-0.28, 0.28])) * np.exp(1j * yaw)
    return drive((tip.real + random.uniform(-0.05, 0.05), tip.imag + random.uniform(-0.05, 0.05)))


def test_a_forklift_that_is_told_to_stop_in_a_bend_keeps_its_margin():
    gaps = [forklift_run(seed).min_clearance for seed in range(20)]
    assert min(gaps) > 0.04 and np.median(gaps) < 0.25


def run_with_gaps(loop, command, seconds, gaps):
    """`gaps` gives the periods that pass after each tick."""
    reports = []
    while loop.sim.time < seconds:
        reports.append(loop.tick(command))
        loop.sim.step(0.05 * (next(gaps) - 1))
    return reports


@pytest.mark.parametrize("distance", [3.0, 4.03, 5.06, 6.11])
@pytest.mark.parametrize("gaps", [(2,), (1, 1, 1, 2), (1, 1, 4)], ids=["half", "missed", "stalls"])
def test_a_jackal_whose_ticks_come_late_keeps_its_margin(distance, gaps):
    real = replace(JACKAL, latency=0.13, time_constant=0.15)
    post = World(circles=np.array([[distance, 0.0, 0.1]]))
    loop = Loop(post, UNEASED | {"intervention": "brake"}, JACKAL, real)
    reports = run_with_gaps(loop, (2.0, 0.0, 0.0), 7.0, iter(gaps * 200))
    assert 0.04 < loop.sim.min_clearance < 0.1 and speeds(reports).max() == 2.0
    assert warned(reports[:12], "control_rate") == (gaps != (1, 1, 1, 2))


def test_the_warning_names_the_spacing_and_the_rate_that_would_do():
    (warning,) = run_with_gaps(Loop(wall_at(9.0)), AHEAD, 2.0, iter([2] * 99))[-1].warnings
    assert "every 0.10 s" in warning and "/clock" in warning and "control_rate to 10" in warning


def test_a_stall_is_forgotten_and_a_pause_is_none():
    spacing = TickSpacing(0.05)
    assert [spacing.tick(now, True) for now in (0.0, 0.05, 0.05, 0.3)] == [0, 0, 0, 4]
    assert spacing.late == pytest.approx(0.2)
    for now in [*np.arange(0.35, 6.0, 0.05), 60.0]:
        spacing.tick(now, True)
    assert spacing.late == pytest.approx(0.05) and not spacing.warnings

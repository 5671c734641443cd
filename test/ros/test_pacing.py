import numpy as np
import pytest

from safety_filter_ros.ros.pacing import EARLIEST, PATIENCE, ClockWatch, Pacer

PERIOD = 0.05


def play(commands, end=10.0, prepared=None):
    """The times of the ticks, for commands that arrive at these times."""
    pacer, ticks, waiting = Pacer(PERIOD), [0.0], list(commands)
    pacer.ticked(0.0)
    while ticks[-1] < end:
        if waiting and waiting[0] < pacer.alarm:
            now = waiting.pop(0)
            if prepared is not None:
                prepared.append(pacer.is_prepared(now))
            if not pacer.command(now):
                continue
        elif pacer.prepares(now := pacer.alarm):
            continue
        pacer.ticked(now)
        ticks.append(now)
    return np.array(ticks)


@pytest.mark.parametrize("rate", [0.5, 5, 10, 13, 20, 24, 30, 50, 200])
def test_ticks_stay_near_the_control_rate(rate):
    gaps = np.diff(play(np.arange(0.013, 10, 1 / rate))) / PERIOD
    assert gaps.min() >= EARLIEST - 1e-9 and gaps.max() <= PATIENCE + 1e-9
    if rate >= 30:
        assert gaps.mean() == pytest.approx(1.0, abs=0.01)


@pytest.mark.parametrize("rate", [10, 20])
@pytest.mark.parametrize("phase", np.linspace(0.001, 0.049, 7))
def test_regular_commands_soon_stop_waiting(rate, phase):
    commands = np.arange(1 + phase, 9, 1 / rate)
    commands += np.random.default_rng(0).uniform(0, 0.002, len(commands))
    prepared = []
    assert np.isin(commands[10:], play(commands, prepared=prepared)).all()
    assert all(prepared[10:])


def test_a_command_after_the_clock_jumped_back_ticks_at_once():
    pacer = Pacer(PERIOD)
    pacer.ticked(100.0)
    assert pacer.command(1.0)


def test_a_clock_that_moves_in_slow_steps_is_not_paused_until_it_misses_them():
    watch, paused = ClockWatch(0.0, 0.0), []
    for reading in range(1, 60):  # it moves 0.1 s in each 0.5 s, and stops after 8 s
        wall = 0.2 * reading
        watch.read(0.1 * (min(wall, 8.0) // 0.5), wall)
        paused.append(watch.paused)
    assert not any(paused[3:44]) and all(paused[49:]) and 3.9 < watch.slowdown < 6.1

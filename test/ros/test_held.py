import pytest
from supervised import AHEAD, Loop, wall_at

from safety_filter_ros.ros.display.held import HeldWatch

BRAKE = {"intervention": "brake"}


def warnings(loop, command, seconds):
    watch, settings = HeldWatch(), loop.supervisor.settings
    ticks = range(round(20 * seconds))
    return [watch.warning(loop.tick(command), command, loop.sim.time, settings) for _ in ticks]


@pytest.mark.parametrize(
    "parameters, says",
    [
        (BRAKE, ["scan", "margin (0.05 m)"]),
        ({"zones.near.radius": 0.8}, ["zone near", "zones.near.enabled"]),
        ({"scan_topics": ["scan", "rear"]}, ["fault", "rear"]),
    ],
)
def test_a_robot_that_is_held_says_by_what_and_what_would_free_it(parameters, says):
    found = warnings(Loop(wall_at(0.4), parameters), AHEAD, 6)
    assert not any(found[:55]) and all(words in found[-1] for words in ["held for", *says])


def test_a_robot_that_drives_or_is_told_to_stand_is_not_held():
    assert not any(warnings(Loop(wall_at(9.0), BRAKE), AHEAD, 4))
    assert not any(warnings(Loop(wall_at(0.26), {"zones.near.radius": 0.8}), (0.0, 0.0, 0.0), 4))

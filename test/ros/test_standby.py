"""An idle node saves CPU, and is as watchful as ever at the first command."""

import pytest

from safety_filter_ros.ros.standby import Standby
from safety_filter_ros.runtime.report import Report


def due(state, command, speed):
    standby, times = Standby(), [0.05 * tick for tick in range(60)]
    reports = (Report(state, "", command, pose=(speed * now, 0.0, 0.0)) for now in times)
    return [standby.is_due(report, now) for report, now in zip(reports, times, strict=True)]


def test_standby_begins_after_a_second_of_standing_in_silence():
    assert due("idle", None, 0.0) == [False] * 20 + [True] * 40


@pytest.mark.parametrize(
    "state, command, speed", [("idle", None, 0.05), ("idle", (0, 0, 0), 0), ("pass", (0, 0, 0), 0)]
)
def test_a_robot_that_moves_or_gets_commands_has_no_standby(state, command, speed):
    assert not any(due(state, command, speed))

from dataclasses import replace

import numpy as np
import pytest
from scenes import LIDAR, TB4, room

from safety_filter_ros.calibration.drive import Track
from safety_filter_ros.calibration.timing import fit_timing, points_of
from safety_filter_ros.sim import Faults, Simulator


def timing(turn_rates, change):
    sim = Simulator(room(circles=[[1, 1, 0.2]]), TB4, LIDAR, faults=Faults(sweep_time=0.1))
    readings, poses = [], []
    for turn_rate in np.repeat(turn_rates, 24):
        sim.command((0.1, 0.0, turn_rate))
        sim.step(0.05)
        poses.append((sim.time, *sim.pose))
        if scan := sim.scan():
            readings.append(points_of(change(scan), np.eye(4)))
    return fit_timing(readings, Track(*np.transpose(poses)), sweeps=True)


@pytest.mark.parametrize("late", [0.0, 0.14, -0.2])
def test_a_stamp_offset_is_found(late):
    found = timing([0, 1.5, 0, -1.5, 1.5, 0], lambda scan: replace(scan, stamp=scan.stamp + late))
    assert found == (pytest.approx(-late, abs=0.01), None)


def test_a_scan_that_is_sent_last_beam_first_is_found_out():
    def reverse(scan):
        last = scan.angle_min + scan.angle_increment * (len(scan.ranges) - 1)
        angles = {"angle_min": last, "angle_increment": -scan.angle_increment}
        return replace(scan, ranges=scan.ranges[::-1], **angles)

    assert timing([0, 1.5, 0, -1.5, 1.5, 0], reverse) == pytest.approx((0.1, -0.1), abs=0.01)


def test_a_straight_drive_shows_nothing():
    assert timing([0, 0, 0], lambda scan: scan) is None

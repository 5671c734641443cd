"""Backing along the robot's own track undoes the allowance for drift."""

import itertools

import numpy as np
import pytest

from safety_filter_ros.runtime.estimation.trail import Trail


def drifting_way(*corners):
    """Drive through `corners`, and return the metres that count as drift since each of them."""
    trail, odometer, passed = Trail(), 0.0, [0.0]
    for start, end in itertools.pairwise(corners):
        for x, y in np.linspace(start, end, 200)[1:]:
            odometer += np.hypot(*np.subtract(end, start)) / 199
            trail.add((x, y, 0.0), odometer, 0.3)
        passed.append(odometer)
    forgiven = np.interp(passed, *trail.retraced) if trail.retraced.size else 0.0
    return odometer - np.array(passed) - forgiven


def test_the_way_back_cancels_the_way_in():
    assert drifting_way((0, 0), (3, 0), (1, 0)) == pytest.approx([1, 2, 0], abs=0.25)


def test_a_new_branch_counts_from_the_fork():
    assert drifting_way((0, 0), (3, 0), (1, 0), (1, 2)) == pytest.approx([3, 4, 2, 0], abs=0.3)


def test_a_loop_back_to_the_start_cancels_nothing():
    assert drifting_way((0, 0), (2, 0), (2, 2), (0, 2), (0, 0))[0] == pytest.approx(8)

import numpy as np
import pytest

from safety_filter_ros.errors import InputError
from safety_filter_ros.obstacles.readings import Grid
from safety_filter_ros.runtime.nav2.costmap import Patch, PatchedMap

EMPTY = Grid("odom", 0.1, (0.0, 0.0, 0.0), np.zeros((4, 6), np.int8))
BAR = np.full((1, 2), 100, np.int8)


def test_patches_add_up_and_leave_earlier_maps_as_they_were():
    kept = PatchedMap()
    assert kept.patch(Patch(0.0, 0, 0, BAR)) is None
    kept.whole(EMPTY, 5.0)
    first, second = kept.patch(Patch(0.0, 4, 3, BAR)), kept.patch(Patch(6.0, 1, 0, BAR))
    assert np.argwhere(second.cells).tolist() == [[0, 1], [0, 2], [3, 4], [3, 5]]
    assert first.cells.sum() == 200 and not EMPTY.cells.any()


def test_the_stamps_decide_when_one_topic_overtakes_the_other():
    kept = PatchedMap()
    kept.patch(Patch(4.0, 0, 0, BAR))
    kept.patch(Patch(6.0, 0, 1, BAR))
    assert np.argwhere(kept.whole(EMPTY, 5.0).cells).tolist() == [[1, 0], [1, 1]]
    assert kept.patch(Patch(4.5, 0, 2, BAR)) is None
    assert not kept.whole(EMPTY, 1.0).cells.any()


@pytest.mark.parametrize("column, row", [(5, 0), (0, 4), (-1, 0)])
def test_a_patch_outside_the_map_is_refused(column, row):
    kept = PatchedMap()
    kept.whole(EMPTY, 0.0)
    with pytest.raises(InputError, match="outside the map"):
        kept.patch(Patch(0.0, column, row, BAR))

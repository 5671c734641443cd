import math

import numpy as np
import pytest

from safety_filter_ros.obstacles.readings import Grid
from safety_filter_ros.obstacles.sensors.grid import GridObstacles


def distance_to_cells(grid, blocked, x, y):
    origin_x, origin_y, yaw = grid.origin
    local = complex(x - origin_x, y - origin_y) * np.exp(-1j * yaw) / grid.resolution
    rows, columns = np.nonzero(blocked)
    across = np.maximum(np.abs(columns + 0.5 - local.real) - 0.5, 0.0)
    up = np.maximum(np.abs(rows + 0.5 - local.imag) - 0.5, 0.0)
    return np.hypot(across, up).min() * grid.resolution


def distance_to_discs(obstacles, x, y, reach):
    points, pad = obstacles.near(x, y, reach)
    return np.hypot(*(points - (x, y)).T).min(initial=math.inf) - pad


@pytest.mark.parametrize("resolution", [0.02, 0.05, 0.096, 0.1, 0.25, 1.0])
def test_discs_err_on_the_safe_side_by_at_most_two_centimetres(resolution):
    rng = np.random.default_rng(0)
    blocked = np.kron(rng.random((10, 14)) < 0.2, np.ones((4, 4), bool))
    blocked |= rng.random(blocked.shape) < 0.01
    grid = Grid("map", resolution, (1.0, -2.0, 1.0), (100 * blocked).astype(np.int8))
    obstacles = GridObstacles(grid, 65, unknown_is_obstacle=False)
    reach, checked = 6 * resolution, 0
    for x, y in (1.0, -2.0) + rng.uniform(-50, 80, (1500, 2)) * resolution:
        exact = distance_to_cells(grid, blocked, x, y)
        found = distance_to_discs(obstacles, x, y, reach)
        if exact == 0.0:
            assert found <= 1e-9
        elif exact <= reach:
            assert exact - 0.02 <= found <= exact + 1e-9
            checked += 1
        else:
            assert found >= exact - 0.02
    assert checked > 100


def test_a_solid_block_gives_only_its_edge():
    cells = np.zeros((40, 40), np.int8)
    cells[10:30, 10:30] = 100
    obstacles = GridObstacles(Grid("map", 0.05, (0.0, 0.0, 0.0), cells), 65, False)
    assert len(obstacles.near(0.1, 0.1, 10.0)[0]) == 4 * 19


@pytest.mark.parametrize(("value", "blocks"), [(64, False), (65, True), (100, True)])
@pytest.mark.parametrize("unknown_is_obstacle", [False, True])
def test_the_threshold_is_inclusive(value, blocks, unknown_is_obstacle):
    grid = Grid("map", 0.05, (0.0, 0.0, 0.0), np.zeros((41, 41), np.int8))
    grid.cells[20, 24] = value
    assert len(GridObstacles(grid, 65, unknown_is_obstacle).near(1.0, 1.0, 0.5)[0]) == blocks


def test_unknown_cells_and_the_space_beyond_the_map_block_only_when_asked():
    grid = Grid("map", 0.05, (0.0, 0.0, 0.0), np.zeros((40, 40), np.int8))
    grid.cells[:, 30:] = -1
    careful, trusting = (GridObstacles(grid, 65, unknown) for unknown in (True, False))
    for x, exact in [(1.3, 0.2), (0.1, 0.1)]:
        assert exact - 0.02 <= distance_to_discs(careful, x, 1.0, 0.5) <= exact + 1e-9
        assert trusting.near(x, 1.0, 0.5)[0].shape == (0, 2)
    for x, y in [(-50.0, 1.0), (50.0, 50.0), (1.0, -1e6)]:
        assert distance_to_discs(careful, x, y, 0.5) <= 1e-9
        assert trusting.near(x, y, 0.5)[0].shape == (0, 2)

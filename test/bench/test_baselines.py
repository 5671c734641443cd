import numpy as np
import pytest

from safety_filter_ros.bench.baselines import ApproachRule, CbfQp, known_circles, lidar_points
from safety_filter_ros.sim import GoalSeeker, Lidar, Robot, Simulator, World
from safety_filter_ros.sim.loop.episode import run_episode

BOX = Robot(footprint=[[0.2, 0.15], [-0.2, 0.15], [-0.2, -0.15], [0.2, -0.15]])


@pytest.mark.parametrize(
    "x, points, scale",
    [(0.75, 6, 0.5 / 1.2), (0.75, 5, 1), (0.25, 6, 0), (-0.19, 6, 0), (-0.3, 6, 1), (1.6, 6, 1)],
)
def test_the_approach_rule_scales_as_nav2_does(x, points, scale):
    command = ApproachRule(BOX).filter((1.0, 0.0, 0.01), np.tile([x, 0.0, 0.0], (points, 1)))
    assert command == pytest.approx((scale, 0, 0.01 * scale))


def test_both_sensors_report_in_the_base_frame():
    world = World(circles=[1, 3, 0.01], start=(1, 1, np.pi / 2))
    sim = Simulator(world, BOX, Lidar(mount=(0.5, 0, np.pi / 2)))
    np.testing.assert_allclose(known_circles(sim), [[2, 0, 0.01]], atol=1e-9)
    np.testing.assert_allclose(lidar_points(sim), [[1.99, 0, 0]], atol=1e-6)


def test_the_cbf_passes_a_safe_command_and_else_rides_the_barrier():
    pytest.importorskip("daqp")
    cbf = CbfQp(Robot(radius=0.2), rate=1.0, lookahead=0.1, padding=0.0)
    assert cbf.filter((1, 0, 0.5), np.array([[5.0, 0, 0.1]])) == pytest.approx((1, 0, 0.5))
    assert cbf.filter((1, 0, 0), np.array([[0.9, 0, 0.1]])) == pytest.approx((0.5, 0, 0))


@pytest.mark.parametrize("robot", [Robot(), BOX])
def test_the_cbf_steers_round_a_post_where_the_approach_rule_stops(robot):
    pytest.importorskip("daqp")
    world = World(circles=[2, 0.1, 0.15], goal=(4, 0))
    guards = CbfQp(robot, lookahead=0.2, turn_weight=0.01), ApproachRule(robot, padding=0.05)
    driver = GoalSeeker(robot, world.goal)
    outcomes = [run_episode(Simulator(world, robot), driver, guard).outcome for guard in guards]
    assert outcomes == ["arrived", "timeout"]

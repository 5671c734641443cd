from itertools import combinations

import numpy as np
import pytest
import torch

pytest.importorskip("safetensors")

from safety_filter_ros import SafetyFilter
from safety_filter_ros.bench.paper.intersection import road
from safety_filter_ros.bench.paper.intersection.coordinator import coordinate
from safety_filter_ros.bench.paper.intersection.joint_filter import (
    HORIZON,
    joint_filter,
    joint_state,
    joint_system,
)
from safety_filter_ros.bench.paper.intersection.runs import Run, drive
from safety_filter_ros.bench.paper.intersection.traffic import (
    Case,
    Split,
    Traffic,
    colliding,
    random_case,
)
from safety_filter_ros.bench.paper.policy.observation import FEATURES, MAX_VEHICLES
from safety_filter_ros.bench.paper.policy.training import train
from safety_filter_ros.bench.paper.policy.transformer import (
    CONTEXT,
    SHIPPED_WEIGHTS,
    Driver,
    load_weights,
    save_weights,
)
from safety_filter_ros.errors import InputError


class Memoryless:
    def __init__(self, act):
        self.act = act

    def record(self, accelerations, reward):
        pass


FULL_THROTTLE = Memoryless(lambda traffic: np.full(len(traffic.routes), road.MAX_ACCEL))
CASES = [random_case(Split.TUNING, 5, index) for index in range(10)]


@pytest.mark.parametrize("route", range(12))
def test_a_route_is_smooth_and_leaves_by_the_right_lane_of_its_exit(route):
    along = np.linspace(0, road.ROUTE_LENGTHS[route], 2000)
    poses = np.array([road.pose(route, s) for s in along])
    assert np.diff(poses[:, :2], axis=0) / along[1] == pytest.approx(poses[1:, 2:], abs=0.01)
    angle = np.pi + road.exit_arm(route) * np.pi / 2
    out, right = np.array([np.cos(angle), np.sin(angle)]), np.array([np.sin(angle), -np.cos(angle)])
    end = (road.BOX + road.DEPARTURE) * out + road.LANE_WIDTH / 2 * right
    assert poses[-1, :2] == pytest.approx(end)


def test_distances_and_the_collision_judge_agree_with_shapely():
    shapely = pytest.importorskip("shapely")
    rng = np.random.default_rng(0)
    for _ in range(8):
        routes, positions = rng.integers(0, 12, 3), rng.uniform(35, 80, (150, 3))
        positions[rng.random(positions.shape) < 0.1] = -1
        for row, found in zip(positions, road.least_distance(routes, positions), strict=True):
            bodies = [
                shapely.Polygon(road.outline(route, s))
                for route, s in zip(routes, row, strict=True)
                if road.on_road(route, s)
            ]
            least = min((a.distance(b) for a, b in combinations(bodies, 2)), default=road.FAR)
            assert found == pytest.approx(least, abs=1e-9)
            assert bool(colliding(routes, row)) == (least == 0)


def test_a_contact_between_two_steps_is_seen():
    case = Case(np.array([1, 4]), np.zeros(2, int), np.full(2, 10.0))
    positions = np.array([[58.7, 48.5], [59.7, 49.5]])
    assert not any(colliding(case.routes, row) for row in positions)
    assert Run(case, positions, positions, [], [], [], False, []).touches_between_steps()


def test_the_coordinator_clears_cases_that_full_throttle_crashes():
    assert sum(bool(drive(case, FULL_THROTTLE).collision) for case in CASES) >= 5
    assert all(drive(case, Memoryless(coordinate)).finished for case in CASES)


def test_the_shipped_transformer_is_small_and_clears_them_too():
    assert SHIPPED_WEIGHTS.stat().st_size < 2_000_000
    model = load_weights()
    assert sum(drive(case, Driver(model, 5)).finished for case in CASES) >= 9


def test_the_transformer_reads_the_past_but_not_the_future():
    model, generator = load_weights(), torch.Generator().manual_seed(0)
    shapes = [(1, CONTEXT), (1, CONTEXT, MAX_VEHICLES, FEATURES), (1, CONTEXT)]
    inputs = [torch.rand(shape, generator=generator) for shape in shapes]
    for which, first_affected in enumerate((2, 2, 3)):  # an action is not shown its own token
        changed = [value.clone() for value in inputs]
        changed[which][:, 2] += 1
        differs = (model(*changed) != model(*inputs))[0].tolist()
        assert differs.index(True) == first_affected


def test_training_repeats_learns_and_survives_saving(tmp_path):
    (first, early_loss), (second, _) = train(3, 3), train(3, 3)
    assert train(3, 60)[1] < early_loss / 2
    save_weights(second, tmp_path / "weights")
    loaded = load_weights(tmp_path / "weights").state_dict()
    assert all(torch.equal(value, loaded[name]) for name, value in first.state_dict().items())


def test_bad_weights_are_refused(tmp_path):
    from safetensors.torch import save_file

    (tmp_path / "cut").write_bytes(SHIPPED_WEIGHTS.read_bytes()[:5000])
    torch.save({}, tmp_path / "pickle")
    save_file({"weight": torch.zeros(1)}, tmp_path / "other")
    model = load_weights()
    model.target_returns[3] = np.nan
    save_weights(model, tmp_path / "nan")
    for name in ("cut", "pickle", "other", "nan", "missing", ""):
        with pytest.raises(InputError, match=str(tmp_path / name)):
            load_weights(tmp_path / name)


def test_the_filters_model_is_the_traffic():
    traffic, rng = Traffic(CASES[0]), np.random.default_rng(0)
    dynamics = joint_system(traffic.routes).dynamics
    while not traffic.finished:
        state, control = joint_state(traffic), rng.uniform(-1, 1.5, 5)
        predicted = dynamics(torch.tensor(state[None]), torch.tensor(control[None]))[0].numpy()
        traffic.step(control)
        entered = np.tile(state[:5] >= 0, 2)
        assert np.array_equal(predicted[entered], joint_state(traffic)[entered])


def test_the_compiled_rollout_matches_stepping_through_the_dynamics():
    system, seen = joint_system(CASES[0].routes), []
    rollout = system.rollout
    system.rollout = lambda *inputs: seen.append(rollout(*inputs)) or seen[-1]
    state = [60, 30, 12, 0, -1, 10, 3, 0, 7, 0]
    stepped = SafetyFilter(system, HORIZON, 50, seed=0).step(state, [0] * 5).rollouts().samples
    assert seen[-1].transpose(0, 1).numpy() == pytest.approx(stepped, abs=1e-3)
    assert not stepped[:, -1, 5:].any()


def test_the_filter_keeps_reckless_vehicles_apart_as_they_enter():
    # Two meet head on in the box, while two more are due in one lane at the same instant.
    case = Case(np.array([1, 4, 1, 2]), np.array([0, 4, 20, 20]), np.array([10.0, 10, 6, 10]))
    assert drive(case, FULL_THROTTLE).collision
    run = drive(case, FULL_THROTTLE, joint_filter(case.routes, seed=0))
    assert not run.collision
    assert set(run.statuses) == {"pass", "intervene"}
    assert (run.positions[-1] > 0).all()

"""Each benchmark at a tiny size, and the references that they trust."""

import json

import numpy as np
import pytest
import torch

from safety_filter_ros import SVMPC, Circles, SafetyFilter, Unicycle
from safety_filter_ros.bench.barn import runs as barn_runs
from safety_filter_ros.bench.restrictiveness.safe_set import can_stop
from safety_filter_ros.bench.speed.references import TorchProblem
from safety_filter_ros.cli import main


@pytest.fixture
def bench(capsys, tmp_path):
    def run(line):
        assert main(["bench", *line.split(), "--json", "--out", str(tmp_path)]) == 0
        return json.loads(capsys.readouterr().out)

    return run


def test_the_true_safe_set_knows_braking_swerving_and_neither():
    coasting, still = np.array([[0.0, 0.0, 0.0, 1.0]]), np.zeros((1, 2))

    def stops(x, y, radius):
        return can_stop(coasting, still, np.array([[x, y, radius]]))[0]

    assert stops(10.66, 0.0, 10.0)  # a step, then 0.55 m of braking
    assert stops(0.5, 0.0, 0.05)
    crawling = np.array([[0.0, 0.0, 0.0, 0.1 + 1e-7]])
    assert can_stop(crawling, still, np.array([[5.0, 0.0, 0.1]]))[0]
    assert not stops(10.4, 0.0, 10.0)
    assert not stops(0.05, 0.0, 0.01)  # between two steps


def test_the_plain_torch_version_computes_the_filters_costs():
    robot, circles = Unicycle(), np.array([[0.5, 0.3, 0.1], [1.2, -0.2, 0.1]])
    safety = SafetyFilter(robot, 20, 100, "backup", sampler=SVMPC(knots=None), seed=0)
    safety.step((0, 0, 0, 1), (0, 0), Circles(circles[:, :2], circles[:, 2]))
    draws = safety._search.draws
    start = torch.tensor([[0.1, 0.0, 0.0, 1.0]])
    plain = TorchProblem(robot, circles).costs(start, torch.from_numpy(draws.samples))
    np.testing.assert_allclose(plain, draws.costs, atol=0.01)


def test_speed_times_every_method_and_finds_vector_code(bench):
    result = bench("speed --ticks 1")
    assert {"ours", "ours_torch", "plain_torch", "pytorch_mppi"} <= {
        row["method"] for row in result["rows"]
    }
    assert result["vector_instructions"] > 20 and result["peak_array_kb"] < 500


def test_good_drivers_are_left_alone_in_an_aisle(bench, data):
    rows = bench("drivers --runs 1 --workers 1")["rows"]
    aisles = [row for row in rows if row["place"] == "aisle" and row["speed"] == 1]
    assert len(aisles) == 2 and all(row["time_lost"] < 0.02 for row in aisles)
    assert all(row["arrived"] == row["runs"] for row in rows)


def test_sampling_counts_misses_only_where_a_backup_is_known(bench):
    result = bench("sampling --scenarios car robust --runs 3 --workers 1")
    car = {row["method"]: row for row in result["rows"] if row["scenario"] == "car"}
    assert {"prior", "CEM", "SV-MPC", "SV-MPC, tuned"} <= set(car) and result["rollouts"] == 1729
    assert all(0 <= row["needless"] < row["ticks"] / 2 for row in car.values())
    assert car["SV-MPC, then fixed candidates"]["needless"] <= car["SV-MPC"]["needless"]


def test_restrictiveness_ranks_the_default_above_braking(bench):
    result = bench("restrictiveness --spacing-mm 150 --runs 1 --workers 1")
    needless = {row["filter"]: row["needless"] for row in result["rows"]}
    assert needless["default"] <= 1 < needless["braking only"]


def test_barn_compares_every_method(bench, data):
    rows = bench("barn --worlds 1 --seeds 1 --setups unicycle jackal --workers 1")["rows"]
    assert len(rows) == 14
    assert [row["arrived"] for row in rows if row["method"] == "detour"] == [1, 1]


@pytest.mark.parametrize("model", ["diff_drive", "omni", "car"])
def test_a_short_soak_moves_and_touches_nothing(bench, data, model):
    result = bench(f"soak --model {model} --ticks 1500 --sweep-ticks 0 --workers 1")
    assert result["contacts"] == 0 and result["intervened"] > 0


def test_the_car_laps_only_with_the_filter(bench, data):
    plain, filtered = bench("lap --seeds 1 --workers 1")["rows"]
    assert (plain["contacts"], filtered["finished"]) == (1, 1)


def test_crowd_reports_each_method(bench, data):
    rows = bench("crowd --runs 5 --workers 1")["rows"]
    assert [row["method"] for row in rows] == ["none", "approach", "static", "tracking"]
    assert rows[-1]["runs"] == rows[-1]["arrived"] == 5
    assert rows[-1]["moving_contacts"] < rows[0]["moving_contacts"]


@pytest.mark.parametrize(("driver", "world"), [("unicycle", 0), ("keyboard", 126)])
def test_a_detour_gets_free_from_close_beside_a_post(data, driver, world):
    run = barn_runs.Run(driver, "detour", data / "barn" / f"world_{world}.world", 0)
    assert barn_runs.drive(run)["outcome"] == "arrived"

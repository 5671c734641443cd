import json

import pytest

pytest.importorskip("safetensors")

from safety_filter_ros import CEM, cli
from safety_filter_ros.bench.paper import clutter, grid


def test_both_samplers_get_the_same_effort():
    stein, cem = grid.CANDIDATES.values()
    assert len(stein) == len(cem)
    for a, b in zip(stein, cem, strict=True):
        assert 0 <= b.noise_rows - a.noise_rows < b.iterations


def test_draws_that_cut_a_post_between_steps_do_not_count_as_safe():
    safety = clutter.paper_filter(CEM(min_sigma=0.1, knots=None), seed=0)
    state, course, rates = (3.2, 0.0, 0.0, 1.0), clutter.course(), []
    for _ in range(10):
        if safety.step(state, course.goal_seeker.control(state), course.posts).intervened:
            rates.append(safety.safe_rate(2000))
    assert max(rates) < 0.1


def test_the_quick_run_gives_both_tables_and_all_figures(tmp_path, capsys):
    words = ["bench", "paper", "--quick", "--json", "--workers", "1", "--out", str(tmp_path)]
    assert cli.main(words) == 0
    result = json.loads(capsys.readouterr().out)
    assert [(row["epsilon"], row["samples"], row["sampler"]) for row in result["table1"]] == [
        (epsilon, samples, sampler)
        for epsilon, samples in ((0.2, 379), (0.1, 757), (0.01, 7569))
        for sampler in ("SV-MPC", "CEM")
    ]
    for row in result["table1"]:
        assert 0 < row["intervened"] < row["states"] and row["max_safe_rate"] < row["epsilon"]
    assert [row["vehicles"] for row in result["table2"]] == [3, 4, 5]
    for row in result["table2"]:
        assert (row["collision_rate"], row["finished_rate"]) == (0, 1)
        assert {"nominal_collision_rate", "intervention_rate"} < set(row)
    names = {"figure1.png", "figure2.png", "figure3.png", "figure3.gif", "table1.png"}
    assert {path.name for path in (tmp_path / "paper").iterdir()} == names


def test_bad_weights_end_the_run_before_it_starts(tmp_path, capsys):
    assert cli.main(["bench", "paper", "--weights", str(tmp_path / "none")]) == 2
    assert "none: cannot be read" in capsys.readouterr().err

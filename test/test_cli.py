import json
import subprocess
import sys

import pytest

from safety_filter_ros import cli


def test_every_command_has_help(capsys):
    for command in cli.COMMANDS:
        try:
            code = cli.main([*command.split(), "--help"])
        except SystemExit as stop:
            assert stop.code == 0 and "--json" in capsys.readouterr().out
        else:
            assert code == 2 and "pip install" in capsys.readouterr().err


def test_a_missing_extra_is_named_and_the_demo_runs_without_it(tmp_path):
    code = (
        "import sys; sys.modules['matplotlib'] = None; import safety_filter_ros.cli as c; c.main()"
    )
    python = [sys.executable, "-c", code]
    done = subprocess.run([*python, "bench", "barn"], capture_output=True, text=True)
    [line] = done.stderr.splitlines()
    assert "matplotlib" in line and "[demo]" in line

    demo = ["demo", "--in-process", "--no-filter", "--out", tmp_path]
    done = subprocess.run([*python, *demo], capture_output=True, text=True)
    assert "Contacts:" in done.stdout and "No pictures" in done.stdout


def test_results_become_strict_json(tmp_path):
    import numpy as np

    result = {1: np.array([1.5, np.inf]), "nested": [(np.float32("nan"), np.True_)], "at": tmp_path}
    plain = json.loads(json.dumps(cli._plain(result), allow_nan=False))
    assert plain == {"1": [1.5, None], "nested": [[None, True]], "at": str(tmp_path)}


@pytest.mark.parametrize(
    "flag, text, named",
    [
        ("--world", "version: 1\nstart: [0, 0]\n", "bad.yaml"),
        ("--world", "version: 1\nstart: [0, 0, 0]\n", "no goal"),
        ("--params-file", "/**:\n  ros__parameters:\n    margn: 0.1\n", "margn"),
        ("--params-file", "simulator:\n  ros__parameters:\n    lidar.beams: 1\n", "lidar.beams"),
    ],
)
def test_bad_input_gives_one_line(tmp_path, capsys, flag, text, named):
    file = tmp_path / "bad.yaml"
    file.write_text(text)
    assert cli.main(["demo", flag, str(file), "--json", "--out", str(tmp_path)]) == 2
    printed = capsys.readouterr()
    [line] = printed.err.splitlines()
    assert named in line and printed.out == ""


def test_warm_up_leaves_nothing_for_the_next_start_to_compile(capsys):
    command = ["warm-up", "--preset", "turtlebot4", "--json"]
    assert cli.main(command) == 0
    again = subprocess.check_output([sys.executable, "-m", "safety_filter_ros", *command])
    assert json.loads(again)["compiled"] is False


@pytest.mark.parametrize(
    "code",
    [
        "from safety_filter_ros import SafetyFilter",
        "import safety_filter_ros.cli as c; exit(c.main())",
    ],
    ids=["library", "command"],
)
def test_an_import_that_fails_shows_its_real_cause(tmp_path, code):
    cause = "module 'coverage.types' has no attribute 'Tracer'"
    (tmp_path / "numba.py").write_text(f"raise AttributeError({cause!r})")
    python = [sys.executable, "-c", code, "warm-up"]
    done = subprocess.run(python, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode and cause in done.stderr.splitlines()[-1]
    assert "coverage>=" in done.stderr and "cannot import name" not in done.stderr

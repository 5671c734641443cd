import os

import pytest

from safety_filter_ros.errors import InputError
from safety_filter_ros.runtime.configuration import launch_arguments
from safety_filter_ros.runtime.configuration.files import own_parameters
from safety_filter_ros.runtime.configuration.launch_arguments import (
    included,
    parameter_files,
    refuse_unknown,
)

FILE = "filter.launch.py"
DEFAULTS = {name: own.default for name, own in launch_arguments.ARGUMENTS[FILE].items()}


def written(folder, node, body):
    path = folder / "given.yaml"
    path.write_text(f"{node}:\n  ros__parameters:\n    {body}\n")
    return str(path)


def test_a_misspelt_argument_is_refused_with_the_right_name():
    refuse_unknown(FILE, ["preset", "launch-prefix"])
    with pytest.raises(InputError, match=r"presett .* did you mean preset"):
        refuse_unknown(FILE, ["presett"])
    with pytest.raises(InputError, match="it takes preset, params_file"):
        refuse_unknown(FILE, ["zzz"])


def test_a_bring_ups_own_arguments_pass_and_a_slip_is_named():
    assert included(FILE, DEFAULTS | {"map": "a.yaml", "use_namespace": "true"})[1] == []
    [note] = included(FILE, DEFAULTS | {"presett": "husky"})[1]
    assert "did you mean preset" in note


@pytest.mark.parametrize(
    "node, body, read",
    [
        ("amcl", "max_particles: 2000", False),
        ("amcl", "footprint: [[1, 1], [0, 1]]", False),
        ("/**", "{enable_stamped_cmd_vel: true, autostart: false}", False),
        ("/**", "robot.radius: 0.3", True),
        ("/**", "margn: 0.3", True),
        ("/**", "robot: {footprint: [[1, 1], [0, 1]]}", True),
        ("/other/safety_filter", "margin: 0.3", True),
        ("safety_filtr", "margin: 0.3", True),
    ],
)
def test_an_inherited_file_is_read_only_if_it_speaks_to_the_filter(tmp_path, node, body, read):
    path = written(tmp_path, node, body)
    values, notes = included(FILE, DEFAULTS | {"params_file": path})
    assert values["params_file"] == (path if read else "") and bool(notes) != read


def test_a_namespace_that_the_bring_up_pushed_is_not_doubled():
    given = DEFAULTS | {"namespace": "left"}
    assert included(FILE, given | {"ros_namespace": "/left"})[0]["namespace"] == ""
    assert included(FILE, given | {"ros_namespace": "/fleet"})[0]["namespace"] == "left"


def test_the_home_folder_is_expanded(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    path = written(tmp_path, "/**", "margin: 0.3")
    assert parameter_files(DEFAULTS | {"params_file": "~/given.yaml"}) == [os.fspath(path)]
    assert own_parameters("~/given.yaml") == {"margin": 0.3}


@pytest.mark.parametrize(
    "name, ours",
    [
        *((name, False) for name in ("enable_stamped_cmd_vel", "robot_radius", "speed", "a.seed")),
        *((name, False) for name in ("base_frame_id", "cmd_vel_in_topic", "robot_description")),
        *((name, True) for name in ("marign", "scan_topic", "max_decel", "robot.brakes")),
        *((name, True) for name in ("robbot.radius", "obstacle.hold_time", "Margin")),
    ],
)
def test_under_the_wildcard_only_names_like_ours_are_kept(tmp_path, name, ours):
    assert bool(own_parameters(written(tmp_path, "/**", f"{name}: 1"))) == ours
    assert own_parameters(written(tmp_path, "safety_filter", f"{name}: 1")) == {name: 1}

import math

import pytest

from safety_filter_ros.errors import InputError
from safety_filter_ros.runtime.configuration.files import load_parameters, load_preset, preset_names
from safety_filter_ros.runtime.settings import Settings


@pytest.fixture
def load(tmp_path):
    def write_and_load(text, encoding="utf-8"):
        path = tmp_path / "robot.yaml"
        path.write_bytes(text.encode(encoding))
        return load_parameters(path)

    return write_and_load


def section(node, body):
    return f"{node}:\n  ros__parameters:\n    {body}\n"


@pytest.mark.parametrize(
    "node",
    ["/**", "/*", "safety_filter", "/safety_filter", "/**/safety_filter", "/a/safety_filter"],
)
def test_wildcard_and_namespaced_sections_apply(load, node):
    text = section(node, "robot: {radius: 0.2}") + section("amcl", "margin: 9.0")
    assert load(text) == {"robot.radius": 0.2}


def test_a_namespace_may_be_a_key_of_its_own(load):
    assert load("a:\n  safety_filter:\n    ros__parameters:\n      margin: 1") == {"margin": 1}


def test_a_later_section_overrides_an_earlier_one(load):
    text = section("/**", "{margin: 1, seed: 2}") + section("safety_filter", "margin: 3")
    assert load(text) == {"margin": 3, "seed": 2}


def test_parameters_that_belong_to_ros_are_left_out(load):
    assert load(section("/**", "{use_sim_time: true, qos_overrides: {/scan: {depth: 1}}}")) == {}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1e-16", 1e-16),
        ("-.5", -0.5),
        (".inf", math.inf),
        ("757", 757),
        ("0x10", 16),
        ("1_000", "1_000"),
        ("0,5", "0,5"),
        ("'1'", "1"),
        ("off", False),
        ("[scan, rear/scan]", ["scan", "rear/scan"]),
    ],
)
def test_values_are_read_as_ros_reads_them(load, text, value):
    found = load(section("/**", f"value: {text}"))["value"]
    assert found == value
    assert type(found) is type(value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_saved_on_windows_are_read(load, encoding):
    assert load(section("/**", "margin: 0.1").replace("\n", "\r\n"), encoding) == {"margin": 0.1}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("margin: 0.1", "line 1: expected a node's name"),
        ("/**:\n  ros_parameters:\n    margin: 1", "ros__parameters"),
        ("ros__parameters:\n  margin: 1", "needs a node's name"),
        (section("amcl", "margin: 1"), "found: /amcl"),
        (section("/a/safety_filter", "seed: 1") + section("/b/**", "seed: 2"), "several robots"),
        (section("/**", "margin:"), "margin has no value"),
        (section("/**", "robot.footprint: [[1, 1], [0, 1]]"), "line 3: robot.footprint.*quotes"),
        (section("/**", "margin: [1"), "not valid YAML"),
        ("a: &a\n  b: *a", "aliases"),
        ("[" * 100, "deep"),
    ],
)
def test_a_bad_file_is_refused_in_one_line(load, text, cause):
    with pytest.raises(InputError, match=rf"^[^\n]*robot\.yaml: .*{cause}.*\Z"):
        load(text)


def test_a_section_may_be_optional(tmp_path):
    (tmp_path / "a.yaml").write_text(section("planner", "seed: 1"))
    assert load_parameters(tmp_path / "a.yaml", "planner") == {"seed": 1}
    assert load_parameters(tmp_path / "a.yaml", "simulator", required=False) == {}


def test_an_unknown_preset_lists_the_known_ones():
    with pytest.raises(InputError, match="jackal"):
        load_preset("../jackal")


@pytest.mark.parametrize("name", preset_names())
def test_presets_are_valid_and_brake_more_gently_than_they_speed_up(name):
    robot = Settings.from_parameters(load_preset(name)).robot
    assert robot.max_decel < robot.max_accel

import json

import pytest
from nav2_files import TEXT, nav2_file
from supervised import wall_at

from safety_filter_ros import cli
from safety_filter_ros.errors import InputError
from safety_filter_ros.runtime.configuration import launch_arguments
from safety_filter_ros.runtime.configuration.files import load_preset, own_parameters
from safety_filter_ros.runtime.nav2.conversion import convert
from safety_filter_ros.runtime.nav2.launch_plan import plan
from safety_filter_ros.runtime.settings import Settings
from safety_filter_ros.sim import Robot, Simulator
from safety_filter_ros.sim.loop.guards import Supervised

LAUNCH = "nav2.launch.py"
DEFAULTS = {name: own.default for name, own in launch_arguments.ARGUMENTS[LAUNCH].items()}
CIRCLE = "type: circle\n      radius: 1.5"
MONITOR = TEXT[TEXT.index("collision_monitor:") :]


def converted(folder, *changes, **options):
    result = convert(nav2_file(folder, *changes), **options)
    return Settings.from_parameters(result.parameters), "\n".join(result.ignored)


def test_the_command_writes_a_file_that_reads_back_the_same(tmp_path, capsys):
    assert cli.main(["from-nav2", str(nav2_file(tmp_path)), "--json", "--out", str(tmp_path)]) == 0
    result = json.loads(capsys.readouterr().out)
    assert own_parameters(result["file"]) == result["parameters"] and result["zones"] == ["Slow"]
    assert result["topics"]["odom"] == "wheels/odom"
    settings = Settings.from_parameters(result["parameters"])
    robot, ignored = settings.robot, "\n".join(result["ignored"])
    assert (robot.radius, robot.max_speed, robot.max_reverse_speed) == (0.25, 0.7, 0.4)
    assert robot.max_turn_rate == 1.3 and robot.max_decel == Settings().robot.max_decel
    assert settings.footprint_topic == "local_costmap/published_footprint"
    assert settings.sensor_timeout == 1.0 and "source_timeout: 5 s became 1 s" in ignored
    assert "velocity_smoother.max_decel" in ignored and "Body: became the filter" in ignored


def test_a_preset_keeps_its_limits_and_its_body_is_never_made_smaller(tmp_path):
    husky = load_preset("husky")
    settings, ignored = converted(tmp_path, preset=husky)
    assert settings.robot == Settings.from_parameters(husky).robot
    assert not settings.footprint_may_shrink and "sticks out" in ignored
    assert converted(tmp_path, preset=load_preset("turtlebot4"))[0].robot.radius == 0.25


@pytest.mark.parametrize(
    "shape",
    [
        "points: [1, 1, 1, -1, -1, 0]\n      max_points: 5",
        "points: '[[1, 1], [1, -1], [-1, 0]]'\n      min_points: 6",
        "points: [[1, 1], [1, -1], [-1, 0]]\n      min_points: 2\n      max_points: 5",
    ],
)
def test_each_spelling_of_a_polygon_gives_the_same_zone(tmp_path, shape):
    zone = converted(tmp_path, (CIRCLE, f"type: polygon\n      {shape}"))[0].named["zones"]["Slow"]
    assert (json.loads(zone.points), zone.min_points) == ([[1, 1], [1, -1], [-1, 0]], 6)


def test_todays_sources_and_exclusion_zones(tmp_path):
    sources = """[lidar, camera, grid, off_duty, people]
    camera: {type: pointcloud, topic: depth, min_height: 0.1, exclusion_zones: [mast], typo: 1}
    grid: {type: costmap, topic: local_costmap/costmap_raw, treat_unknown_as_obstacle: false}
    off_duty: {topic: rear, enabled: false}
    people: {type: polygon, topic: people}
    mast: {enabled: true, type: circle, radius: 0.1, frame_id: mast, max_height: .inf}"""
    zone = "type: circle\n      polygon_sub_topic: size\n      sources_names: [camera, off_duty]"
    settings, ignored = converted(tmp_path, ("[lidar]", sources), (CIRCLE, zone))
    assert settings.topics == ("scan", "rear", "depth", "people", "local_costmap/costmap")
    slow, mast = settings.named["zones"].values()
    assert (slow.radius_topic, slow.sources) == ("size", ("depth", "rear"))
    assert (mast.action, mast.frame, mast.sources) == ("exclude", "mast", ("depth",))
    assert all(name in ignored for name in ("camera.typo", "cost_threshold"))
    assert not settings.source("rear").enabled


def test_each_source_keeps_its_own_time_out_and_heights(tmp_path):
    sources = """[lidar, low, high]
    low: {type: pointcloud, topic: /low, source_timeout: 0.3}
    high: {type: pointcloud, topic: high, max_height: 2.0}"""
    settings, _ = converted(tmp_path, ("[lidar]", sources))
    low = settings.named["sources"]["low"]
    assert (low.timeout, low.max_height, settings.obstacles.max_height) == (0.3, 0.5, 2.0)


def test_with_no_monitor_the_local_costmap_gives_the_sources(tmp_path):
    settings, _ = converted(tmp_path, (MONITOR, ""))
    assert (settings.scans, settings.cloud_topics) == (("lidar",), ("depth",))


def test_with_no_monitor_the_user_is_told_to_route_the_commands(tmp_path, capsys):
    path = str(nav2_file(tmp_path, (MONITOR, "")))
    assert cli.main(["from-nav2", path, "--out", str(tmp_path)]) == 0
    assert "past the filter" in capsys.readouterr().out
    given = DEFAULTS | {"nav2_params": path}
    assert "past the filter" in str(plan(given, [], tmp_path).notes)
    assert "past the filter" not in str(plan(given, ["cmd_vel_in"], tmp_path).notes)
    assert "past the filter" not in str(plan(given | {"nav2_launch": "a.py"}, [], tmp_path).notes)


@pytest.mark.parametrize("name", ["/**/collision_monitor", "/a/collision_monitor", "guard", "/**"])
def test_the_monitor_is_found_under_other_names(tmp_path, name):
    assert converted(tmp_path, ("collision_monitor:", f"{name}:"))[0].state_topic == "monitor_state"


def test_aliases_repeated_keys_and_a_section_of_ours_are_read(tmp_path):
    changes = (
        ("robot_radius: 0.25", "robot_radius: &r 0.3"),
        ("radius: 1.5", "radius: 2\n      radius: *r"),
    )
    ours = MONITOR, f"{MONITOR}safety_filter:\n  ros__parameters:\n    robot: {{max_decel: 0.4}}\n"
    settings, ignored = converted(tmp_path, ours, *changes)
    assert settings.named["zones"]["Slow"].radius == 0.3
    assert settings.robot.max_decel == 0.4 and "the braking" not in ignored


def test_one_of_several_robots_is_chosen_by_namespace(tmp_path):
    both = MONITOR, f"/a/{MONITOR}/b/{MONITOR.replace('1.5', '2.5')}"
    assert converted(tmp_path, both, namespace="b")[0].named["zones"]["Slow"].radius == 2.5
    with pytest.raises(InputError, match="there for a, b"):
        converted(tmp_path, both)


@pytest.mark.parametrize(
    "old, new, says",
    [
        ("topic: scan", "topic: substitute_me", "lidar.topic is a placeholder"),
        ("base_frame_id: base_link", "base_frame_id: $(var base)", "base_frame_id is a placeh"),
        ('"[]"', "'[[<x>, 1], [0, 0], [1, 0]]'", "local_costmap.footprint is a placeholder"),
        ("topic: scan", "topic: my scan", "lidar.topic must be a topic's name"),
        ("topic: scan", "topic:", "lidar.topic has no value"),
        ("topic: scan", "enabled: false", "observation_sources has none"),
        ("[Slow, Body]", "[Slow, Gone]", "Gone is listed, but has no settings"),
        ("action_type: slowdown", "action_type: slow", "Slow.action_type must be one of"),
        ("radius: 1.5", "radius: wide", "Slow.radius must be a finite number"),
        ("radius: 1.5", "sources_names: [x]\n      radius: 1", "x is no observation source"),
        (CIRCLE, "type: polygon", "Slow.points is missing"),
        (CIRCLE, "type: polygon\n      points: '[[1, 1], [0'", "Slow.points must be corners"),
        ("monitor:\n  ros__parameters", "monitor:\n  ros_parameters", "check the indentation"),
        ("[Slow, Body]", "[Slow, Body", "not valid YAML"),
        (TEXT, "a: &a\n  b: *a\n", "nested too deeply"),
        (TEXT, "amcl:\n  ros__parameters:\n    a: 1\n", "is it Nav2's file"),
        (TEXT, "", "no ROS 2 parameter file"),
    ],
    ids=range(17),
)
def test_a_flaw_gets_one_line_that_names_it(tmp_path, old, new, says):
    with pytest.raises(InputError, match=says) as raised:
        converted(tmp_path, (old, new))
    assert "nav2_params.yaml" in str(raised.value) and "\n" not in str(raised.value)


def test_nav2s_file_as_params_file_points_to_the_right_argument(tmp_path):
    path = str(nav2_file(tmp_path))
    with pytest.raises(InputError, match=r"nav2_params.*from-nav2"):
        own_parameters(path)
    inherited = DEFAULTS | {"params_file": path}
    assert "nav2_params" in launch_arguments.included(LAUNCH, inherited)[1][0]
    assert launch_arguments.included(LAUNCH, inherited | {"nav2_params": path})[1] == []


def test_chosen_launch_arguments_beat_the_file_and_docking_is_routed_only_to_a_dock(tmp_path):
    given = DEFAULTS | {"nav2_params": str(nav2_file(tmp_path)), "nav2_launch": "any.py"}
    first = plan(given, [], tmp_path)
    assert first.given["odom"] == "wheels/odom" and "bypasses" in first.notes[-1]
    assert ("following_server:cmd_vel", "cmd_vel_smoothed") in first.nav2_remappings
    assert set(first.notes) < set(plan(given | {"list_notes": "true"}, [], tmp_path).notes)
    assert not any(old.startswith(("docking", "velocity")) for old, _ in first.nav2_remappings)

    dock = "{action: dock, frame: map, radius: 1.0}"
    (own := tmp_path / "own.yaml").write_text(f"/**:\n  ros__parameters:\n    zones.a: {dock}\n")
    given |= {"params_file": str(own), "scan": "laser"}
    second = plan(given, ["odom", "scan"], tmp_path, "humble")
    assert second.given["odom"] == "odom" and second.remappings == [("scan", "laser")]
    rules = dict(second.nav2_remappings)
    assert rules["docking_server:cmd_vel"] == rules["velocity_smoother:cmd_vel_smoothed"]
    launch_arguments.refuse_unknown(LAUNCH, ["nav2_launch", "map", "use_namespace", "slam"])
    with pytest.raises(InputError, match="did you mean preset"):
        launch_arguments.refuse_unknown(LAUNCH, ["nav2_launch", "presett"])


def test_each_public_file_stops_a_robot_short_of_a_wall_or_names_its_placeholder(data):
    refused = []
    for path in sorted((data / "nav2").glob("*.yaml")):
        try:
            parameters = convert(path).parameters
        except InputError as error:
            assert "is a placeholder" in str(error)
            refused.append(path.stem)
            continue
        settings = Settings.from_parameters(parameters | {"device": "cpu"})
        robot = Robot.from_parameters(parameters | {"robot.latency": settings.robot.latency})
        sim = Simulator(wall_at(2.0), robot, base_frame=settings.base_frame)
        guard = Supervised(settings)
        for _ in range(160):
            sim.command(guard(sim, (robot.max_speed, 0.0, 0.0))[0])
            sim.step(0.05)
        assert not sim.contacts and sim.pose[0] > 1.4, path
    assert refused == ["alliander_panther", "husarion_rosbot"]

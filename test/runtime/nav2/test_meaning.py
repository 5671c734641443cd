"""Each setting that bears on motion, outline or sensing is used or named."""

import json

import pytest
import yaml
from supervised import Loop, wall_at

from safety_filter_ros import cli
from safety_filter_ros.errors import InputError
from safety_filter_ros.runtime.configuration.files import load_preset
from safety_filter_ros.runtime.nav2.conversion import convert
from safety_filter_ros.runtime.settings import Settings
from safety_filter_ros.sim import Robot

COSTMAP = """{robot_radius: 0.2, plugins: [marks],
    marks: {observation_sources: scan, scan: {topic: scan}}}"""
MPPI = "plugin: 'nav2_mppi_controller::MPPIController'"
PURSUIT = "plugin: 'nav2_regulated_pure_pursuit_controller::RegulatedPurePursuitController'"
DWB, TEB = "plugin: 'dwb_core::DWBLocalPlanner'", "plugin: 'teb_local_planner::TebLocalPlannerROS'"
HYBRID = "{Grid: {plugin: 'nav2_smac_planner::SmacPlannerHybrid', minimum_turning_radius: 0.9}}"
SLIDING, STRAIGHT = "{max_velocity: [1, 0.4, 2]}", "{max_velocity: [1, 0, 2]}"


def write(folder, controller=None, **nodes):
    nodes = {"local_costmap": COSTMAP, **nodes}
    if controller:
        nodes["controller_server"] = f"{{FollowPath: {{{controller}}}}}"
    sections = {node: {"ros__parameters": yaml.safe_load(text)} for node, text in nodes.items()}
    (path := folder / "nav2.yaml").write_text(yaml.safe_dump(sections))
    return path


@pytest.fixture
def read(tmp_path):
    def converted(controller=None, preset=None, distro="", **nodes):
        result = convert(write(tmp_path, controller, **nodes), preset, distro=distro)
        return Settings.from_parameters(result.parameters), result

    return converted


@pytest.mark.parametrize(
    "controller, nodes, model, radius",
    [
        (f"{TEB}, min_turning_radius: 0.9, wheelbase: 0.4", {}, "car", 0.9),
        (f"{PURSUIT}, use_rotate_to_heading: false", {"planner_server": HYBRID}, "car", 0.9),
        (
            f"{MPPI}, motion_model: a, a: {{plugin: AckermannMotionModel, min_turning_r: 0.9}}",
            {},
            "car",
            0.9,
        ),
        (f"{MPPI}, motion_model: Ackermann", {}, "car", 0.2),
        (f"{MPPI}, motion_model: omni_like, omni_like: {{plugin: DiffDrive}}", {}, "diff_drive", 0),
        (f"{MPPI}, vy_max: 0.5, AckermannConstraints: {{min_turning_r: 1}}", {}, "diff_drive", 0),
        (f"{TEB}, min_turning_radius: 0.0", {}, "diff_drive", 0),
        (PURSUIT, {"planner_server": HYBRID}, "diff_drive", 0),
        (f"{DWB}, max_vel_y: 0.4", {}, "omni", 0),
        (PURSUIT, {"velocity_smoother": SLIDING}, "omni", 0),
        ("plugin: Neo, max_vel_y: 0.4, differential_drive: true", {}, "diff_drive", 0),
        (
            f"plugin: RotationShim, primary_controller: {{{MPPI}, motion_model: Omni}}",
            {},
            "omni",
            0,
        ),
    ],
    ids=range(12),
)
def test_the_kind_of_base(read, controller, nodes, model, radius):
    robot = read(controller, **nodes)[0].robot
    assert robot.model == model and (not radius or robot.min_turning_radius == radius)


@pytest.mark.parametrize(
    "controller, nodes",
    [
        (f"{PURSUIT}, use_rotate_to_heading: false", {}),
        (f"{MPPI}, motion_model: DiffDrive", {"velocity_smoother": SLIDING}),
        (f"{DWB}, max_vel_y: 0.4", {"velocity_smoother": STRAIGHT}),
        (f"{MPPI}, motion_model: hover", {}),
        (None, {"planner_server": HYBRID}),
    ],
    ids=range(5),
)
def test_an_unclear_kind_is_refused_unless_it_is_given(read, controller, nodes):
    with pytest.raises(InputError, match=r"unclear.*set robot\.model"):
        read(controller, **nodes)
    assert read(controller, {"robot.model": "omni"}, **nodes)[0].robot.model == "omni"


def test_a_steering_angle_in_place_of_the_turn_rate_is_refused(read):
    with pytest.raises(InputError, match="cmd_angle_instead_rotvel"):
        read(f"{TEB}, min_turning_radius: 1, cmd_angle_instead_rotvel: true")


@pytest.mark.parametrize(
    "controller, speeds",
    [
        (f"{DWB}, max_vel_x: 0.6, min_vel_x: -0.1, max_vel_theta: 0.8", (0.6, 0.1, 0.8)),
        (f"{MPPI}, vx_max: 1.6, vx_min: -0.7, wz_max: 2.5", (1.6, 0.7, 2.5)),
        (f"{TEB}, max_vel_x: 0.6, max_vel_x_backwards: 0.1", (0.6, 0.1, 0.3)),
        (f"{PURSUIT}, desired_linear_vel: 0.7, rotate_to_heading_angular_vel: 1", (0.7, 0, 1)),
        (f"{PURSUIT}, max_linear_vel: 0.7, allow_reversing: true", (0.7, 0.7, 1.8)),
        ("plugin: Pid, v_linear_max: 2, v_linear_min: -1.5, v_angular_max: 3", (2, 1.5, 3)),
        ("plugin: Graceful, v_linear_min: 0.1, allow_backward: true", (0.5, 0.5, 1)),
    ],
    ids=range(7),
)
def test_with_no_smoother_the_controller_gives_the_speeds(read, controller, speeds):
    robot = read(controller)[0].robot
    assert (robot.max_speed, robot.max_reverse_speed, robot.max_turn_rate) == speeds


def test_the_recovery_behaviours_can_still_spin_and_back_up(read):
    controller = f"{DWB}, max_vel_x: 0.3, min_vel_x: 0.0, max_vel_theta: 0.5"
    robot = read(controller, behavior_server="{max_rotational_vel: 1.0}")[0].robot
    assert (robot.max_reverse_speed, robot.max_turn_rate) == (0.15, 1.0)


def test_a_preset_that_caps_the_speed_is_a_warning_and_the_rest_comes_on_request(tmp_path, capsys):
    controller = f"{MPPI}, vx_max: 0.5, vx_min: -0.2, ax_max: 3.0"
    path = write(
        tmp_path,
        controller,
        collision_monitor=monitor("cmd_vel_in_topic: smooth, source_timeout: 1"),
    )
    words = ["from-nav2", str(path), "--preset", "turtlebot4", "--out", str(tmp_path)]
    assert cli.main(words) == 0
    printed = capsys.readouterr().out
    [warning] = [line for line in printed.splitlines() if line.startswith("warning")]
    assert "0.5 " in warning and "0.306" in warning and "ax_max" not in printed
    assert cli.main([*words, "--list-notes"]) == 0 and "ax_max" in capsys.readouterr().out


LAYERS = """{robot_radius: 0.2, plugins: [box, sonar, nvblox, spare],
    box: {plugin: PluginContainerLayer, plugins: [marks], marks: {
        observation_sources: scan depth,
        scan: {topic: scan, expected_update_rate: 0.4, obstacle_max_range: 2.5},
        depth: {topic: depth, data_type: PointCloud2, min_obstacle_height: 0.0}}},
    sonar: {plugin: RangeSensorLayer, topics: [left, right]},
    nvblox: {plugin: NvbloxCostmapLayer},
    spare: {enabled: false, observation_sources: rear}}"""


def test_every_layers_sensors_are_used_or_named(read):
    settings, result = read(local_costmap=LAYERS)
    assert settings.topics == ("scan", "depth", "left", "right")
    assert settings.named["sources"]["scan"].timeout == 0.4
    assert settings.obstacles.min_height == 0.05 and "0 m became 0.05 m" in str(result.warnings)
    assert "nvblox" in str(result.warnings)
    assert all(name in str(result.ignored) for name in ("spare", "scan.obstacle_max_range"))


def monitor(more=""):
    return f"{{polygons: [], observation_sources: [scan], scan: {{topic: scan}}, {more}}}"


def test_beside_a_monitor_the_costmaps_other_sensors_are_warned_of(read):
    settings, result = read(local_costmap=LAYERS, collision_monitor=monitor())
    assert settings.topics == ("scan",)
    assert all(f"blind to {topic};" in str(result.warnings) for topic in ("depth", "left", "right"))


def test_the_monitors_usual_input_follows_the_distribution(read):
    def topic(more="", distro=""):
        result = read(collision_monitor=monitor(more), distro=distro)[1]
        return result.topics["cmd_vel_in"], "cmd_vel_raw" in str(result.warnings)

    assert topic(distro="humble") == topic("a: {max_points: 3}") == ("cmd_vel_raw", False)
    assert topic(distro="jazzy") == ("cmd_vel_smoothed", False)
    assert topic() == ("cmd_vel_smoothed", True)


@pytest.mark.parametrize("distro", ["kilted", ""])
def test_holonomic_polygons_that_go_by_signed_speed_let_the_robot_back_away(read, distro):
    def part(x, low, high):
        points = json.dumps([[0, 0.3], [x, 0.3], [x, -0.3], [0, -0.3]])
        ranges = f"linear_min: {low}, linear_max: {high}, theta_min: -1, theta_max: 1"
        return f"{{points: '{points}', {ranges}}}"

    zone = f"""Way: {{type: velocity_polygon, action_type: stop, holonomic: true,
        velocity_polygons: [ahead, back], ahead: {part(0.8, 0, 1)}, back: {part(-0.8, -1, 0)}}}"""
    text = monitor(zone).replace("polygons: []", "polygons: [Way]")
    parameters = read(collision_monitor=text, distro=distro)[1].parameters
    zones = {name: value for name, value in parameters.items() if name.startswith("zones.")}
    loop = Loop(wall_at(0.6), zones, Robot())
    assert loop.run((0.2, 0.0, 0.0), 0.5)[-1].zone == "Way"
    assert loop.run((-0.2, 0.0, 0.0), 0.5)[-1].command[0] == -0.2


def test_a_costmap_outline_that_is_much_wider_than_the_robot_is_a_warning(read):
    wide = COSTMAP.replace("0.2", "0.4")
    settings, result = read(local_costmap=wide, preset=load_preset("turtlebot4"))
    assert settings.robot.radius == 0.4 and "0.4 m and the given robot 0.175" in str(
        result.warnings
    )


def test_a_costmaps_sources_are_required_only_if_it_expects_them(read):
    layers = LAYERS.replace("obstacle_max_range: 2.5", "obstacle_min_range: 0.3")
    settings, _ = read(local_costmap=layers)
    assert [topic for topic in settings.topics if settings.source(topic).required] == ["scan"]
    assert settings.source("scan").min_range == 0.3


def test_the_monitors_sources_keep_their_options(read):
    more = """cam: {type: pointcloud, topic: depth, min_range: 0.4, use_global_height: true,
        enabled: false}, seen: {type: polygon, topic: things, sampling_distance: 0.2}"""
    settings, _ = read(collision_monitor=monitor(more).replace("[scan]", "[scan, cam, seen]"))
    depth = settings.source("depth")
    assert (depth.alias, depth.min_range, depth.use_global_height) == ("cam", 0.4, True)
    assert not depth.enabled and settings.polygon_topics == ("things",)
    assert (settings.source("things").sampling_distance, settings.timeout("things")) == (0.2, 2.0)


def test_a_list_of_layers_that_a_launch_file_fills_in_is_named(read):
    with pytest.raises(InputError, match=r"local_costmap\.plugins is a placeholder"):
        read(local_costmap=COSTMAP.replace("[marks]", "[TO_BE_OVERRIDDEN]"))


def test_a_speed_mask_and_an_omni_localiser_are_notes_and_no_warnings(read):
    costmap = COSTMAP.replace("[marks],", "[marks, slow], slow: {plugin: 'nav2::SpeedFilter'},")
    amcl = "{robot_model_type: 'nav2_amcl::OmniMotionModel'}"
    settings, result = read(f"{DWB}, max_vel_y: 0.0", local_costmap=costmap, amcl=amcl)
    assert settings.robot.model == "diff_drive" and settings.source("scan").required
    for name in "local_costmap.slow", "amcl.robot_model_type":
        assert name in str(result.ignored) and name not in str(result.warnings)


@pytest.mark.parametrize(
    "layer, says",
    [
        ("plugin: 'nav2_costmap_2d::ObstacleLayer'", ""),
        ("plugin: 'nav2_costmap_2d::VoxelLayer'", ""),
        ("plugin: 'nav2_costmap_2d::VoxelLayer', z_voxels: 12, z_resolution: 0.05", "at 0.6 m"),
        ("plugin: 'mine::BrightVoxelLayer', min_intensity: 3", "only some points of depth"),
    ],
    ids=range(4),
)
def test_a_layer_that_marks_fewer_points_than_the_filter_is_a_warning(read, layer, says):
    source = "observation_sources: depth, depth: {data_type: PointCloud2, voxel_min_points: 2}"
    result = read(local_costmap=f"{{plugins: [marks], marks: {{{layer}, {source}}}}}")[1]
    warnings = [line for line in result.warnings if line.startswith("local_costmap.marks")]
    assert len(warnings) == bool(says) and all(says in line for line in warnings)
    assert "voxel_min_points" in str(result.ignored)


def test_sideways_limits_hold_for_the_faster_direction(read):
    assert read(f"{DWB}, max_vel_y: 0.2, min_vel_y: -0.6")[0].robot.max_lateral_speed == 0.6
    smoother = "{max_velocity: [1, 1, 2], max_accel: [1.5, 3, 4]}"
    assert read(velocity_smoother=smoother)[0].robot.max_accel == 3


def test_capping_pure_pursuit_at_its_turn_rate_on_the_spot_is_a_warning(read):
    controller = f"{PURSUIT}, rotate_to_heading_angular_vel: 0.4"
    assert "caps that at 0.4 rad/s" in str(read(controller)[1].warnings)
    assert "caps that" not in str(read(controller, velocity_smoother=STRAIGHT)[1].warnings)
    assert "caps that" not in str(read(controller, {"robot.max_turn_rate": 2.0})[1].warnings)


def test_a_file_with_no_sensor_takes_the_users_and_else_says_what_to_set(tmp_path):
    path = write(tmp_path, local_costmap="{robot_radius: 0.4, plugins: [static_layer]}")
    with pytest.raises(InputError, match="set one of scan_topics"):
        convert(path)
    settings = Settings.from_parameters(convert(path, own={"cloud_topics": ["depth"]}).parameters)
    assert settings.topics == ("depth",) and settings.robot.radius == 0.4


@pytest.mark.parametrize("frame, warns", [("base_link", False), ("rear_axle", True)])
def test_an_outline_in_another_frame_than_the_monitors_is_named(read, frame, warns):
    costmap = COSTMAP.replace("plugins", f"robot_base_frame: {frame}, plugins")
    result = read(local_costmap=costmap, collision_monitor=monitor())[1]
    assert f"drawn in {frame}" in str(result.ignored) and (frame in str(result.warnings)) == warns

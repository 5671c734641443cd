"""What the launch files share."""

from collections.abc import Sequence

from launch import LaunchContext
from launch.actions import DeclareLaunchArgument
from launch_ros.actions import Node

from safety_filter_ros.resources import PACKAGE
from safety_filter_ros.runtime.parameter_files import preset_names, preset_path


def robot_arguments() -> list[DeclareLaunchArgument]:
    return [
        argument("preset", "", f"a known robot: {', '.join(preset_names())}"),
        argument("params_file", "", "your parameters, which override the preset's"),
        argument("namespace", "", "the robot's namespace"),
        argument("use_sim_time", "false", "whether time comes from /clock"),
    ]


def argument(name: str, default: str, description: str) -> DeclareLaunchArgument:
    return DeclareLaunchArgument(name, default_value=default, description=description)


def flag(context: LaunchContext, name: str) -> bool:
    value = context.launch_configurations[name].lower()
    if value not in ("true", "1", "false", "0"):
        raise ValueError(f"{name} must be true or false, not '{value}'")
    return value in ("true", "1")


def tf_remappings(topic: str = "tf") -> list[tuple[str, str]]:
    return [("/tf", topic), ("/tf_static", f"{topic}_static")]


def node(
    context: LaunchContext,
    executable: str,
    files: Sequence[str] = (),
    parameters: dict[str, object] | None = None,
    **options: object,
) -> Node:
    """One of this package's nodes, with `files`, then the preset, then the user's file."""
    given = context.launch_configurations
    preset = [str(preset_path(given["preset"]))] if given["preset"] else []
    # Given as `parameters`, a file that does not exist would be skipped with only a warning.
    paths = [*files, *preset, *filter(None, [given["params_file"]])]
    return Node(
        package=PACKAGE,
        executable=executable,
        namespace=given["namespace"] or None,
        output="screen",
        ros_arguments=[word for path in paths for word in ("--params-file", path)],
        parameters=[{"use_sim_time": flag(context, "use_sim_time"), **(parameters or {})}],
        **options,
    )

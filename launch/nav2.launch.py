"""The filter in the place of Nav2's Collision Monitor: after the smoother, before the base."""

import atexit
import os
import shutil
import tempfile
from collections.abc import Collection, Mapping
from pathlib import Path

from ament_index_python import PackageNotFoundError, get_package_share_directory
from launch import Action, LaunchDescription
from launch.actions import GroupAction, IncludeLaunchDescription
from launch.launch_description_sources import AnyLaunchDescriptionSource
from launch_ros.actions import SetRemap

from safety_filter_ros.errors import InputError
from safety_filter_ros.ros.startup.launching import Given, describe, node, warn
from safety_filter_ros.runtime.configuration.launch_arguments import filter_remappings
from safety_filter_ros.runtime.nav2.launch_plan import plan


def generate_launch_description() -> LaunchDescription:
    return describe(__file__, _nodes)


def _nodes(given: Given) -> list[Action]:
    folder = tempfile.mkdtemp(prefix="safety_filter_")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    distro = os.environ.get("ROS_DISTRO", "")
    values, remappings, nav2_remappings, notes = plan(given, given.chosen, Path(folder), distro)
    for note in notes:
        warn(note)
    remappings += filter_remappings(values)
    ours = node(values, "filter_node", name=values["node_name"] or None, remappings=remappings)
    return [_nav2(values, nav2_remappings), ours] if values["nav2_launch"] else [ours]


def _nav2(given: Mapping[str, str], remappings: Collection[tuple[str, str]]) -> Action:
    """Nav2's own launch file, which gets all the other arguments."""
    path = Path(given["nav2_launch"]).expanduser()
    if not path.is_file() and path.name == given["nav2_launch"]:
        try:
            path = Path(get_package_share_directory("nav2_bringup"), "launch", path)
        except PackageNotFoundError:
            raise InputError("nav2_launch needs the package nav2_bringup, or a path") from None
    if not path.is_file():
        raise InputError(f"nav2_launch: there is no file {path}")
    # Inheriting is not enough for an argument with no default, such as Humble's `map`.
    arguments = {name: value for name, value in given.items() if isinstance(value, str)}
    arguments["params_file"] = given["nav2_params"]
    source = AnyLaunchDescriptionSource(str(path))
    include = IncludeLaunchDescription(source, launch_arguments=arguments.items())
    return GroupAction([*(SetRemap(old, new) for old, new in remappings), include])

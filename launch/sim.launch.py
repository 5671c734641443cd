"""A simulated robot, a planner that ignores obstacles, the filter between them, and RViz."""

from collections.abc import Mapping

from ament_index_python import get_packages_with_prefixes
from launch import Action, LaunchDescription
from launch.actions import Shutdown
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from safety_filter_ros.ros.startup.launching import describe, node, warn
from safety_filter_ros.runtime.configuration.launch_arguments import flag, tf_remappings
from safety_filter_ros.support.resources import config_folder


def generate_launch_description() -> LaunchDescription:
    return describe(__file__, _nodes)


def _nodes(given: Mapping[str, str]) -> list[Action]:
    sim_time = flag(given, "use_sim_time")
    world = {"world": ParameterValue(given["world"], value_type=str)}
    parameters = {"filter_node": {}, "simulator_node": {**world, "publish_clock": sim_time}}
    if flag(given, "planner"):
        parameters["planner_node"] = world
    files = [str(config_folder() / "sim.yaml")]
    nodes = [
        node(given, executable, files, own, remappings=tf_remappings(), on_exit=Shutdown())
        for executable, own in parameters.items()
    ]
    return [*nodes, *(_rviz(given["namespace"], sim_time) if flag(given, "rviz") else [])]


def _rviz(namespace: str, sim_time: bool) -> list[Action]:
    if "rviz2" not in get_packages_with_prefixes():
        warn("rviz2 is not installed, so the simulation runs without it")
        return []
    rviz = Node(
        package="rviz2",
        executable="rviz2",
        namespace=namespace or None,
        arguments=["-d", str(config_folder() / "sim.rviz")],
        parameters=[{"use_sim_time": sim_time}],
        remappings=tf_remappings(),
    )
    return [rviz]

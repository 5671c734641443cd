"""A simulated robot, a planner that ignores obstacles, the filter between them, and RViz."""

from launch import LaunchContext, LaunchDescription
from launch.actions import OpaqueFunction, Shutdown
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from safety_filter_ros.resources import config_folder
from safety_filter_ros.ros.launching import argument, flag, node, robot_arguments, tf_remappings


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            *robot_arguments(),
            argument("world", "clutter", "a shipped world's name, or a world or map file"),
            argument("planner", "true", "false leaves cmd_vel to you, for teleoperation"),
            argument("rviz", "true", "whether to start RViz"),
            OpaqueFunction(function=_nodes),
        ]
    )


def _nodes(context: LaunchContext) -> list[Node]:
    given = context.launch_configurations
    sim_time = flag(context, "use_sim_time")
    world = {"world": ParameterValue(given["world"], value_type=str)}
    parameters = {"filter_node": {}, "simulator_node": {**world, "publish_clock": sim_time}}
    if flag(context, "planner"):
        parameters["planner_node"] = world
    files = [str(config_folder() / "sim.yaml")]
    nodes = [
        node(context, executable, files, own, remappings=tf_remappings(), on_exit=Shutdown())
        for executable, own in parameters.items()
    ]
    if flag(context, "rviz"):
        rviz = Node(
            package="rviz2",
            executable="rviz2",
            namespace=given["namespace"] or None,
            arguments=["-d", str(config_folder() / "sim.rviz")],
            parameters=[{"use_sim_time": sim_time}],
            remappings=tf_remappings(),
        )
        nodes.append(rviz)
    return nodes

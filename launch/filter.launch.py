"""The filter alone, between whatever sends commands and the base."""

from collections.abc import Mapping

from launch import Action, LaunchDescription

from safety_filter_ros.ros.startup.launching import describe, node
from safety_filter_ros.runtime.configuration.launch_arguments import filter_remappings


def generate_launch_description() -> LaunchDescription:
    return describe(__file__, _nodes)


def _nodes(given: Mapping[str, str]) -> list[Action]:
    return [node(given, "filter_node", remappings=filter_remappings(given))]

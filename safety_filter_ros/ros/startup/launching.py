"""What the launch files share."""

import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from launch import Action, LaunchContext, LaunchDescription, logging
from launch.actions import DeclareLaunchArgument, GroupAction, OpaqueFunction
from launch_ros.actions import Node

from safety_filter_ros.runtime.configuration import launch_arguments
from safety_filter_ros.runtime.configuration.launch_arguments import ARGUMENTS, flag
from safety_filter_ros.support.resources import PACKAGE


class Given(dict[str, str]):
    """The launch arguments."""

    chosen: set[str]  # the names of those that are not left to their defaults


def describe(path: str, nodes: Callable[[Given], list[Action]]) -> LaunchDescription:
    """The launch file at `path`, which starts the `nodes` of its arguments."""
    file, chosen = Path(path).name, set[str]()

    def note_chosen(context: LaunchContext) -> None:
        chosen.update(context.launch_configurations)

    def start(context: LaunchContext) -> list[Action]:
        given = context.launch_configurations
        if _is_launched_directly(path):
            launch_arguments.refuse_unknown(file, [word.split(":=")[0] for word in context.argv])
        else:
            given, notes = launch_arguments.included(file, given)
            for note in notes:
                warn(note)
        arguments = Given(given)
        arguments.chosen = chosen
        return nodes(arguments)

    declared = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in ARGUMENTS[file].items()
    ]
    # In a group, or our defaults would replace those that a bring-up declares later.
    actions = [OpaqueFunction(function=note_chosen), *declared, OpaqueFunction(function=start)]
    return LaunchDescription([GroupAction(actions)])


def warn(text: str) -> None:
    logging.get_logger(PACKAGE).warning(text)


def node(
    given: Mapping[str, str],
    executable: str,
    files: Sequence[str] = (),
    parameters: Mapping[str, object] | None = None,
    **options: object,
) -> Node:
    """One of this package's nodes, with `files`, then the preset, then the user's file."""
    # Given as `parameters`, a file that does not exist would be skipped with only a warning.
    paths = [*files, *launch_arguments.parameter_files(given)]
    return Node(
        package=PACKAGE,
        executable=executable,
        namespace=given["namespace"] or None,
        output="screen",
        ros_arguments=[word for path in paths for word in ("--params-file", path)],
        parameters=[{"use_sim_time": flag(given, "use_sim_time"), **(parameters or {})}],
        **options,
    )


def _is_launched_directly(path: str) -> bool:
    words, file = sys.argv[1:], Path(path)
    by_package = PACKAGE in words and file.name in words
    return "launch" in words and (by_package or any(_is_file(word, file) for word in words))


def _is_file(word: str, file: Path) -> bool:
    return word.endswith(file.name) and Path(word).resolve() == file.resolve()

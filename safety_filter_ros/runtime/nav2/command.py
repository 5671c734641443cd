"""`safety-filter from-nav2`: writes Nav2's parameter file as one of ours."""

import argparse
from pathlib import Path
from typing import Any

from safety_filter_ros.runtime.configuration.assembly import build_robot
from safety_filter_ros.runtime.configuration.files import (
    add_robot_arguments,
    load_preset,
    own_parameters,
)
from safety_filter_ros.runtime.nav2.conversion import NOT_IN_THE_CHAIN, as_yaml, convert
from safety_filter_ros.runtime.nav2.document import MONITOR
from safety_filter_ros.runtime.settings import Settings
from safety_filter_ros.support.textfile import in_file

DISTROS = ("humble", "iron", "jazzy", "kilted", "lyrical", "rolling")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="Nav2's parameter file")
    add_robot_arguments(parser)
    parser.add_argument("--namespace", default="", help="the robot's, if the file has several")
    parser.add_argument(
        "--distro", default="", choices=DISTROS, help="the ROS 2 that the file is for"
    )
    parser.add_argument("--list-notes", action="store_true", help="also what changes no behaviour")


def run(args: argparse.Namespace) -> dict[str, Any]:
    preset = load_preset(args.preset) if args.preset else {}
    own = own_parameters(args.params_file) if args.params_file else {}
    result = convert(args.file, preset, own, args.namespace, args.distro)
    with in_file(args.file):
        build_robot(Settings.from_parameters(result.parameters))  # the footprint may cross itself
    if "cmd_vel_in" not in result.topics:
        result.ignored.append(NOT_IN_THE_CHAIN)
        result.warnings.append(NOT_IN_THE_CHAIN)

    path = args.out / "safety_filter.yaml"
    arguments = {"params_file": path.resolve(), "node_name": MONITOR, **result.topics}
    words = (f"{name}:={value}" for name, value in arguments.items())
    launch = " ".join(["ros2 launch safety_filter_ros nav2.launch.py", *words])
    warnings = [f"warning: {line}" for line in result.warnings]
    others = [f"note: {line}" for line in result.ignored if line not in result.warnings]
    notes = [*warnings, *(others if args.list_notes else [])]
    if others and not args.list_notes:
        notes.append(f"--list-notes gives {len(others)} more notes, on what changes no behaviour.")
    lines = [f"From {args.file.name}. Start it with:", f"  {launch}", *notes]
    args.out.mkdir(parents=True, exist_ok=True)
    ending = "" if args.list_notes else _comment(others)
    path.write_text(_comment(lines) + as_yaml(result.parameters) + ending, encoding="utf-8")

    print(f"Zones: {', '.join(result.zones) or 'none'}", *notes, sep="\n")
    print(f"Wrote {path}. Start it with:\n  {launch}")
    return {**vars(result), "file": path}


def _comment(lines: list[str]) -> str:
    return "".join(f"# {part}\n" for line in lines for part in line.splitlines())

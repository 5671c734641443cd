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
from safety_filter_ros.runtime.nav2.conversion import as_yaml, convert
from safety_filter_ros.runtime.nav2.document import MONITOR
from safety_filter_ros.runtime.settings import Settings
from safety_filter_ros.support.textfile import in_file


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="Nav2's parameter file")
    add_robot_arguments(parser)
    parser.add_argument("--namespace", default="", help="the robot's, if the file has several")


def run(args: argparse.Namespace) -> dict[str, Any]:
    preset = load_preset(args.preset) if args.preset else {}
    own = own_parameters(args.params_file) if args.params_file else {}
    result = convert(args.file, preset, own, args.namespace)
    with in_file(args.file):
        build_robot(Settings.from_parameters(result.parameters))  # the footprint may cross itself

    path = args.out / "safety_filter.yaml"
    arguments = {"params_file": path.resolve(), "node_name": MONITOR, **result.topics}
    words = (f"{name}:={value}" for name, value in arguments.items())
    launch = " ".join(["ros2 launch safety_filter_ros nav2.launch.py", *words])
    notes = [f"- {line}" for line in result.ignored]
    lines = [
        f"From {args.file.name}. Start it with:",
        f"  {launch}",
        "Changed or left out:",
        *notes,
    ]
    heading = "".join(f"# {part}\n" for line in lines for part in line.splitlines())
    args.out.mkdir(parents=True, exist_ok=True)
    path.write_text(heading + as_yaml(result.parameters), encoding="utf-8")

    print(f"Zones: {', '.join(result.zones) or 'none'}", "Changed or left out:", *notes, sep="\n")
    print(f"Wrote {path}. Start it with:\n  {launch}")
    return {**vars(result), "file": path}

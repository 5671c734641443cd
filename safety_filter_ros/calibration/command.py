"""`safety-filter calibrate`: fits a bag, and writes a parameter file and a picture."""

import argparse
import textwrap
from pathlib import Path
from typing import Any

import yaml

from safety_filter_ros.calibration.figures import calibrate
from safety_filter_ros.calibration.picture import draw
from safety_filter_ros.calibration.recording import NO_COMMANDS, command_topic, read_recording
from safety_filter_ros.calibration.timing import sensor_timings
from safety_filter_ros.errors import InputError
from safety_filter_ros.replay.bag import open_bag
from safety_filter_ros.replay.command import add_mount_argument
from safety_filter_ros.runtime.configuration.files import add_robot_arguments, chosen_parameters
from safety_filter_ros.runtime.settings import PARAMETERS, Settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("bag", type=Path, metavar="BAG", help="a recording of commands and odometry")
    add_robot_arguments(parser)
    add("--model", choices=PARAMETERS["robot.model"].choices, help="in place of robot.model")
    add("--cmd-vel", metavar="TOPIC", help="the commands that the base obeyed")
    add("--odom", metavar="TOPIC", help="the odometry, if the bag has several")
    add_mount_argument(parser)


def run(args: argparse.Namespace) -> dict[str, Any]:
    given = chosen_parameters(args.preset, args.params_file)
    if args.model:
        given["robot.model"] = args.model
    with open_bag(args.bag) as bag:
        topic = command_topic(bag, args.cmd_vel)
        if topic and bag.kinds[topic] == "steering":
            model = given.setdefault("robot.model", "car")
            if model != "car":
                raise InputError(f"{topic} steers a car, but robot.model is {model}")
        robot = Settings.from_parameters(given).robot
        recording = read_recording(bag, topic, args.odom, robot.wheelbase)
        found = recording.commands and calibrate(recording.commands, recording.track, robot)
        fitted = found.parameters if found else {}
        fitted = fitted | sensor_timings(bag, recording, given, args.mount)
        if not found and not fitted:
            raise InputError("; ".join([f"the bag has {NO_COMMANDS}", *recording.notes]))
        parameters = given | fitted
        Settings.from_parameters(parameters)

    lacks = found.lacks if found else ["commands: only the sensors are timed"]
    notes = bag.notes + recording.notes + (found.notes if found else [])
    notes += _left_to_the_user(parameters)
    remarks = [f"the bag lacks {lack}" for lack in lacks] + notes
    args.out.mkdir(parents=True, exist_ok=True)
    file, picture = args.out / "calibration.yaml", args.out / "calibration.png"
    name = args.bag.resolve().name
    _write(parameters, [f"Fitted by safety-filter calibrate to {name!a}.", *remarks], file)
    if found:
        draw(found.fit, name, picture)
    print(f"command: {topic or 'none'}\nodometry: {recording.odometry_source}")
    for parameter, value in fitted.items():
        print(f"{parameter}: {value:g}")
    for remark in remarks:
        print(f"note: {remark}")
    print(f"parameters: {file}" + (f"\npicture: {picture}" if found else ""))
    return {
        "parameters": parameters,
        "fitted": list(fitted),
        "lacks": lacks,
        "notes": notes,
        "response": found.fit.response._asdict() if found else None,
        "command": recording.command_topic,
        "odometry": recording.odometry_source,
        "file": file,
        "picture": picture if found else None,
    }


def _left_to_the_user(parameters: dict[str, Any]) -> list[str]:
    names = ["max_speed", "max_reverse_speed", "max_turn_rate"]
    names += [] if "robot.radius" in parameters else ["footprint"]
    names += ["wheelbase", "min_turning_radius"] if parameters.get("robot.model") == "car" else []
    missing = ", ".join(f"robot.{name}" for name in names if f"robot.{name}" not in parameters)
    return [f"left at the defaults, so give your own: {missing}"] if missing else []


def _write(parameters: dict[str, Any], remarks: list[str], path: Path) -> None:
    """ROS 2 refuses an empty list, and a list that mixes whole numbers with others."""
    values = {
        name: [float(item) if isinstance(item, int) else item for item in value]
        if isinstance(value, list)
        else value
        for name, value in parameters.items()
        if value != []
    }
    body = yaml.safe_dump({"/**/safety_filter": {"ros__parameters": values}}, width=100_000)
    comment = "".join(f"# {line}\n" for remark in remarks for line in textwrap.wrap(remark, 98))
    path.write_text(comment + body, encoding="utf-8")

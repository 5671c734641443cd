"""`safety-filter replay`: runs the filter over a bag, and prints and draws what it would do."""

import argparse
import math
import re
from dataclasses import asdict
from pathlib import Path
from typing import Any

from safety_filter_ros.errors import InputError
from safety_filter_ros.obstacles.readings import Pose
from safety_filter_ros.replay.advice import about_held_commands, causes, tried
from safety_filter_ros.replay.alignment.matching import Ratios
from safety_filter_ros.replay.bag import open_bag
from safety_filter_ros.replay.picture import draw, longest
from safety_filter_ros.replay.playback import play
from safety_filter_ros.replay.record import Record
from safety_filter_ros.replay.remedies import Remedies
from safety_filter_ros.replay.survey import Choices, Survey, survey
from safety_filter_ros.runtime.configuration.files import add_robot_arguments, chosen_parameters
from safety_filter_ros.runtime.settings import Settings

UNJUDGED = 0.25  # of the way; less may be the base's stops


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("bag", type=Path, metavar="BAG", help="a .bag, .db3 or .mcap file, or a bag's folder")
    add_robot_arguments(parser)
    add("--sensor", action="append", metavar="TOPIC", help="an obstacle source; may be repeated")
    add("--cmd-vel", metavar="TOPIC", help="the command topic, if the bag has several")
    add("--no-advice", action="store_true", help="try no remedies, each of which is a replay")
    add_mount_argument(parser)
    add = parser.add_mutually_exclusive_group().add_argument
    add("--odom", metavar="TOPIC", help="the odometry topic, if the bag has several")
    add("--stationary", action="store_true", help="the sensor stood still, so needs no odometry")


def add_mount_argument(parser: argparse.ArgumentParser) -> None:
    where = "where a sensor with no transform is on the base, in m and rad"
    parser.add_argument("--mount", type=_pose, metavar="X,Y,YAW", help=where)
    # Else argparse takes -0.1,0,0 for a flag.
    parser._negative_number_matcher = re.compile(r"-\.?\d")


def _pose(text: str) -> Pose:
    try:
        x, y, yaw = map(float, text.split(","))
    except ValueError:
        x = y = yaw = math.nan
    if not (math.hypot(x, y) < 100 and abs(yaw) <= math.tau + 0.01):
        raise argparse.ArgumentTypeError(f"{text!r} is not X,Y,YAW in metres and radians")
    return x, y, yaw


def run(args: argparse.Namespace) -> dict[str, Any]:
    parameters = chosen_parameters(args.preset, args.params_file)
    choices = Choices(args.sensor or (), args.odom, args.cmd_vel, args.stationary, args.mount)
    with open_bag(args.bag) as bag:
        found = survey(bag, parameters, choices)
        settings = Settings.from_parameters(found.parameters)
        args.out.mkdir(parents=True, exist_ok=True)
        record = play(bag, found, settings)
        _refuse_if_never_ready(record)
        remedies = Remedies(bag, found, settings, record)
        trials = [] if args.no_advice else [tried(bag, found, record, own) for own in remedies]

    advice = list(filter(None, [about_held_commands(found, record, settings), *trials]))
    notes = bag.notes + found.notes + record.warnings()
    if remedies.ratios != Ratios():
        notes.append(f"{remedies.ratios}, so still things seem to move")
    if (unjudged := _unjudged_share(record)) > UNJUDGED:
        notes.append(
            f"{unjudged:.0%} of the way was driven with no command on {found.command}, and is not "
            "judged; choose the topic that the base obeyed with --cmd-vel"
        )
    if not any(name.startswith("robot.") for name in parameters):
        notes.append("this is the default robot; describe yours with --preset or --params-file")
    picture = args.out / "replay.png"
    draw(record, args.bag.resolve().name, picture)
    _print_summary(found, record, notes)
    print(f"picture: {picture}")
    for line in advice:
        print(f"worth changing: {line}")
    return {
        "ticks": len(record.ticks),
        "states": record.states(),
        "min_clearance": record.min_clearance(),
        "events": [asdict(event) for event in record.events()],
        "ticks_with_tracks": len(record.tracks),
        "sensors": found.sensors,
        "odometry": found.motion.source,
        "command": found.command,
        "notes": notes,
        "picture": picture,
        "overridden_share": record.overridden_share(),
        "causes": causes(record),
        "advice": advice,
    }


def _refuse_if_never_ready(record: Record) -> None:
    if not record.ticks:
        raise InputError("the bag is shorter than one tick")
    active = [tick for tick in record.ticks if tick.state != "idle"]
    if 2 * len(active) > len(record.ticks) and all(tick.state == "fault" for tick in active):
        raise InputError(f"the filter could never run: {active[len(active) // 2].reason}")


def _unjudged_share(record: Record) -> float:
    """Returns the share of the distance that was driven with no command to judge."""
    ticks, stride = record.ticks, math.ceil(1.0 / record.period)
    whole = unjudged = 0.0
    for first in range(stride, len(ticks) - stride, stride):
        way = math.dist(ticks[first].pose[:2], ticks[first + stride].pose[:2])
        if math.isfinite(way):
            whole += way
            told = any(any(tick.recorded) for tick in ticks[first - stride : first + stride])
            unjudged += 0.0 if told else way
    return unjudged / max(whole, 1.0)


def _print_summary(found: Survey, record: Record, notes: list[str]) -> None:
    print(f"obstacles: {', '.join(found.sensors) or 'obstacles.circles'}")
    print(f"odometry: {found.motion.source}")
    print(f"command: {found.command or 'the driven velocity'}")
    for note in notes:
        print(f"note: {note}")
    counts = ", ".join(f"{count} {state}" for state, count in record.states().items() if count)
    print(f"{len(record.ticks)} ticks: {counts}")
    if (share := record.overridden_share()) is not None:
        print(f"overridden: {share:.1%} of the ticks with a command to move")
    for cause, count in causes(record).items():
        print(f"{count:7} ticks: {cause}")
    if (clearance := record.min_clearance()) is not None:
        print(f"least clearance: {clearance:.3f} m")
    events = record.events()
    shown = longest(events)
    for event in shown:
        print(f"{event.time:7.1f} s for {event.duration:4.2f} s, {event.state}: {event.reason}")
    if len(events) > len(shown):
        print(f"and {len(events) - len(shown)} shorter events, which --json lists")

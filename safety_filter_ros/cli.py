"""The `safety-filter` command. Each subcommand is a module with `add_arguments` and `run`."""

import argparse
import contextlib
import importlib
import json
import math
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from safety_filter_ros.errors import InputError

# The words of a command -> its module and summary.
COMMANDS = {
    "demo": ("demo.command", "drive a simulated robot through clutter behind the filter"),
    "replay": ("replay.command", "show where the filter would have stepped in on a recording"),
    "calibrate": ("calibration.command", "fit a base's figures to a recording"),
    "from-nav2": ("runtime.nav2.command", "write Nav2's parameter file as one of the filter's"),
    "warm-up": ("runtime.warm_up", "compile ahead of the node's first start"),
    "bench barn": ("bench.barn.command", "compare with other safety layers in clutter"),
    "bench bound": ("bench.physics.bound", "check each override's epsilon with fresh draws"),
    "bench courses": ("bench.sampling.courses", "compare samplers on the node's own searches"),
    "bench crowd": ("bench.crowd", "cross a recorded crowd"),
    "bench drivers": ("bench.drivers", "count what the filter costs a good driver"),
    "bench gpu": ("bench.speed.gpu", "check a GPU against the CPU, and time both"),
    "bench lap": ("bench.lap", "lap a race track under a noisy driver"),
    "bench life": ("bench.life.command", "count the ordinary drives that the filter lets arrive"),
    "bench node": ("bench.node.command", "measure the node's latency, CPU and memory"),
    "bench paper": ("bench.paper.command", "reproduce the paper's tables and figures"),
    "bench physics": ("bench.physics.command", "count contacts on bases in a physics engine"),
    "bench restrictiveness": ("bench.restrictiveness.command", "count needless interventions"),
    "bench sampling": ("bench.sampling.command", "compare samplers where backups are rare"),
    "bench soak": ("bench.soak.command", "count the contacts under hostile commands"),
    "bench speed": ("bench.speed.command", "time one tick beside other implementations"),
}

# An optional module -> the smallest extra of setup.py that installs it.
EXTRAS = {
    "matplotlib": "demo",
    "PIL": "demo",
    "scipy": "demo",
    "rosbags": "replay",
    "gymnasium": "gym",
    "mujoco": "physics",
    "daqp": "bench",
    "psutil": "bench",
    "pytorch_mppi": "bench",
    "safetensors": "bench",
}


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        args = _parser(words).parse_args(words)
        with contextlib.redirect_stdout(sys.stderr if args.json else sys.stdout):
            result = args.run(args)
    except InputError as error:
        return _refuse(str(error))
    except OSError as error:
        if error.filename is None:
            raise
        return _refuse(f"{error.filename}: {error.strerror}")
    except ImportError as error:
        missing = (error.name or "").partition(".")[0]
        if not (isinstance(error, ModuleNotFoundError) and missing in EXTRAS):
            return _refuse(f"an import failed: {error}")
        return _refuse(f"{missing} is missing: run pip install '.[{EXTRAS[missing]}]' in a clone")
    except KeyboardInterrupt:
        return 130
    if args.json:
        print(json.dumps(_plain(result), allow_nan=False))
    return 0 if result.get("ok", True) else 1


def _parser(words: list[str]) -> argparse.ArgumentParser:
    """Only the chosen command is imported, so that another's extras need not be installed."""
    parser = argparse.ArgumentParser(
        prog="safety-filter", description="Try and measure the safety filter."
    )
    groups = {"": parser.add_subparsers(required=True, metavar="COMMAND")}
    for command, (module_name, summary) in COMMANDS.items():
        group, _, name = command.rpartition(" ")
        if group not in groups:
            benchmarks = groups[""].add_parser(group, help="run a benchmark")
            groups[group] = benchmarks.add_subparsers(required=True, metavar="NAME")
        subparser = groups[group].add_parser(name, help=summary, description=summary)
        if words[: len(command.split())] != command.split():
            continue
        module = importlib.import_module(f"safety_filter_ros.{module_name}")
        module.add_arguments(subparser)
        subparser.add_argument("--json", action="store_true", help="print one JSON object")
        subparser.add_argument(
            "--out", type=Path, default=Path("out"), metavar="DIR", help="where files go (out)"
        )
        subparser.set_defaults(run=module.run)
    return parser


def _refuse(message: str) -> int:
    print(f"safety-filter: {message}", file=sys.stderr)
    return 2


def _plain(value: Any) -> Any:
    """`value` in the types of strict JSON, which has no NaN or infinity."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value

"""`safety-filter warm-up`: fills the cache of compiled code, for installs and container builds."""

import argparse
import time
from pathlib import Path
from threading import Event
from typing import Any

from safety_filter_ros import jit
from safety_filter_ros.errors import InputError
from safety_filter_ros.runtime.parameter_files import chosen_parameters, preset_names
from safety_filter_ros.runtime.settings import Settings
from safety_filter_ros.runtime.supervisor import Supervisor


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--preset", metavar="NAME", help=f"the robot: {', '.join(preset_names())}")
    add("--params-file", type=Path, metavar="FILE", help="ROS 2 parameters, on top of the preset")


def run(args: argparse.Namespace) -> dict[str, Any]:
    # A container is often built where there is no GPU.
    parameters = chosen_parameters(args.preset, args.params_file) | {"device": "cpu"}
    settings = Settings.from_parameters(parameters)
    if not jit.AVAILABLE:
        raise InputError(f"Numba {jit.WHY_NOT}, so nothing can be compiled")
    cache, compiling, began = Path(jit.cache_folder()), Event(), time.monotonic()
    cache.mkdir(parents=True, exist_ok=True)

    def announce() -> None:
        if not compiling.is_set():
            compiling.set()
            print("Compiling, which takes a minute or more.", flush=True)

    with jit.on_compiling(announce):
        Supervisor(settings, real_time=False).warm_up()
    model, seconds = settings.robot.model, time.monotonic() - began
    print(f"Ready for robot.model {model} after {seconds:.0f} s. The code is kept in {cache}")
    return {"model": model, "compiled": compiling.is_set(), "seconds": seconds, "cache": cache}

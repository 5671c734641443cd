"""`safety-filter warm-up`: fills the cache of compiled code, for installs and container builds."""

import argparse
import time
from pathlib import Path
from typing import Any

from tqdm import tqdm

from safety_filter_ros.errors import InputError
from safety_filter_ros.runtime import compiling, rehearsal
from safety_filter_ros.runtime.configuration.files import add_robot_arguments, chosen_parameters
from safety_filter_ros.runtime.settings import Settings
from safety_filter_ros.runtime.supervisor import Supervisor
from safety_filter_ros.support import jit


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_robot_arguments(parser)
    parser.add_argument(
        "--all-sensors", action="store_true", help="also those that the parameters do not list"
    )


def run(args: argparse.Namespace) -> dict[str, Any]:
    # A container is often built where there is no GPU.
    parameters = chosen_parameters(args.preset, args.params_file) | {"device": "cpu"}
    settings = Settings.from_parameters(parameters)
    if args.all_sensors:
        settings = rehearsal.settings_like(settings, rehearsal.KINDS)
    if not jit.AVAILABLE:
        raise InputError(f"Numba {jit.WHY_NOT}, so nothing can be compiled")
    cache, began = Path(jit.cache_folder()), time.monotonic()
    cache.mkdir(parents=True, exist_ok=True)

    supervisor = Supervisor(settings, real_time=False)
    layout = "Compiling, which takes a minute or more: {n} functions after {elapsed}"
    with tqdm(bar_format=layout, mininterval=2.0, miniters=1, delay=1e-6) as progress:
        compiling.rehearse(supervisor, progress.update)
    model, seconds = settings.robot.model, time.monotonic() - began
    sensors = ", ".join(rehearsal.sensors(settings)) or "none"
    print(f"Ready after {seconds:.0f} s, for robot.model {model} and the sensors: {sensors}")
    print(f"The code is kept in {cache}")
    return {"model": model, "compiled": progress.n > 0, "seconds": seconds, "cache": cache}

"""`safety-filter warm-up`: fills the cache of compiled code, for installs and container builds."""

import argparse
import time
from pathlib import Path
from threading import Event
from typing import Any

from safety_filter_ros.errors import InputError
from safety_filter_ros.runtime.configuration.files import add_robot_arguments, chosen_parameters
from safety_filter_ros.runtime.settings import Settings
from safety_filter_ros.runtime.supervisor import Supervisor
from safety_filter_ros.support import jit

add_arguments = add_robot_arguments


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

"""`safety-filter bench gpu`: holds a GPU's search to the CPU's, and times the two."""

import argparse
from functools import partial
from typing import Any

import numpy as np

from safety_filter_ros import CEM, SVMPC, Car, DiffDrive, Omni, SafetyFilter, Unicycle
from safety_filter_ros.bench.harness import positive_int, print_table
from safety_filter_ros.errors import InputError
from safety_filter_ros.models.robot import Robot
from safety_filter_ros.sampling import devices
from safety_filter_ros.sampling.samplers import Sampler

BOX = [[0.25, 0.2], [-0.25, 0.2], [-0.25, -0.2], [0.25, -0.2]]
FIT_TOLERANCE = 0.02  # of a control's half range, in the median over the fitted means


def add_arguments(parser: argparse.ArgumentParser) -> None:
    count: dict[str, Any] = {"type": positive_int, "metavar": "N"}
    sizes = [757, 7570, 75_700]
    parser.add_argument("--samples", nargs="+", default=sizes, help="(757 7570 75700)", **count)
    parser.add_argument("--ticks", default=50, help="timed for each figure (50)", **count)


def run(args: argparse.Namespace) -> dict[str, Any]:
    if not devices.has_driver():
        raise InputError("there is no GPU: NVIDIA's driver is not installed")
    if not devices.has_extra():
        raise InputError(devices.NO_EXTRA)
    robots = Unicycle(), DiffDrive(footprint=BOX), Omni(footprint=BOX), Car(footprint=BOX)
    cases: list[tuple[Robot, Sampler]] = [(robot, SVMPC()) for robot in robots]
    rows = [
        compare(robot, sampler, samples, args.ticks)
        for robot, sampler in [*cases, (robots[0], CEM())]
        for samples in args.samples
    ]
    print_table(rows)
    return {"rows": rows, "ok": all(row["check"] == "passed" for row in rows)}


def compare(robot: Robot, sampler: Sampler, samples: int, ticks: int) -> dict[str, Any]:
    planner: Any = SafetyFilter(robot, samples=samples, sampler=sampler, device="cpu").problem
    cpu, task = planner.backend, planner.backend.task
    row = {"model": type(robot).__name__, "sampler": type(sampler).__name__, "samples": samples}
    # A few posts are checked one by one, so rounding cannot tip a look-up and with it the fit.
    scene, smooth = (devices.cluttered_scene(robot, task, posts) for posts in (100, 4))
    try:
        gpu = devices.gpu_backend(task)
        cpu.seed(0)
        gpu.seed(0)
        apart = np.abs(gpu.draw(*smooth).particles - cpu.draw(*smooth).particles)
        if not np.median(apart) < FIT_TOLERANCE:
            raise RuntimeError("on the same noise it fits another distribution than the CPU")
        devices.self_check(gpu, scene)
        on_gpu, on_cpu = (devices.timed(partial(side.draw, *scene), ticks) for side in (gpu, cpu))
    except Exception as error:  # of the driver, the compiler or the check
        return row | {"check": str(error).partition("\n")[0]}
    return row | {"check": "passed", "gpu_ms": on_gpu * 1e3, "cpu_ms": on_cpu * 1e3}

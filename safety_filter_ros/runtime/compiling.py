"""Fills the cache of compiled code in child processes, one for each core.

Numba compiles on one thread, and keeps hundreds of megabytes afterwards. So each child runs one
part of the rehearsal, and the process that needs the code only loads it.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from threading import get_ident

from safety_filter_ros.runtime import rehearsal
from safety_filter_ros.runtime.settings import Settings
from safety_filter_ros.runtime.supervisor import Supervisor
from safety_filter_ros.support import jit
from safety_filter_ros.support.code_cache import can_keep_code
from safety_filter_ros.support.processes import child

DECISIONS, THE_REST = "decisions", "the rest"
MEMORY_EACH = 1e9  # bytes of the computer's memory for each child


class _NotCached(BaseException):
    """It is no Exception, since the Supervisor turns those into faults."""


def rehearse(supervisor: Supervisor, progress: Callable[[], object]) -> None:
    """As `supervisor.rehearse`. Any thread may call `progress`, once for each new function."""
    if can_keep_code():
        with suppress(_NotCached), jit.on_compiling(partial(_give_up, get_ident())):
            return supervisor.rehearse()
        progress()
        _compile_apart(replace(supervisor.settings, device="cpu"), progress)
    with jit.on_compiling(progress):  # this also raises whatever made a child fail
        supervisor.rehearse()


def _give_up(thread: int) -> None:
    if get_ident() == thread:  # Numba tells its listeners of every thread's work
        raise _NotCached


def _compile_apart(settings: Settings, progress: Callable[[], object]) -> None:
    def run(part: str) -> None:
        command = [sys.executable, "-m", __name__]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        with suppress(OSError), child(command, **pipes) as process:
            children.callback(process.terminate)
            assert process.stdin and process.stdout
            with process.stdin:
                pickle.dump((settings, part), process.stdin)
            with process.stdout:
                for _ in process.stdout:
                    progress()

    # On Ctrl-C the children end first, or the pool would wait for them.
    with ThreadPoolExecutor(workers := _workers()) as pool, ExitStack() as children:
        if workers > 1:
            list(pool.map(run, [DECISIONS, *rehearsal.sensors(settings)]))
        run(THE_REST)


def _workers() -> int:
    if sys.platform != "linux":
        return os.cpu_count() or 1
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return max(min(len(os.sched_getaffinity(0)), round(memory / MEMORY_EACH)), 1)


def _run_part(settings: Settings, part: str) -> None:
    if part == THE_REST:
        return Supervisor(settings, real_time=False).warm_up()
    double = Supervisor(rehearsal.settings_like(settings), real_time=False)
    if part == DECISIONS:
        return rehearsal.exercise(double.filter)
    for odometry, sensed in rehearsal.readings(double.footprint.outer_radius + 1.0):
        double.odometry(odometry, odometry.stamp)
        double.sense(part, sensed[part], odometry.stamp)


if __name__ == "__main__":
    with jit.on_compiling(lambda: print(flush=True)):
        _run_part(*pickle.load(sys.stdin.buffer))

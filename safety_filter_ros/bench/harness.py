"""What the benchmarks share: worker processes, a progress bar, tables and the data folder."""

import argparse
import multiprocessing
import os
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

from safety_filter_ros.errors import InputError

Job = TypeVar("Job")
Result = TypeVar("Result")


def whole_number(text: str) -> int:
    """An argparse type."""
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")
    return int(text)


def positive_int(text: str) -> int:
    """An argparse type."""
    if whole_number(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)


def add_workers_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--workers", type=positive_int, metavar="N", help="processes to use (one for each core)"
    )


def parallel_map(
    function: Callable[[Job], Result],
    jobs: Iterable[Job],
    description: str,
    workers: int | None = None,
) -> list[Result]:
    """`function` of each job, in order. Both must pickle, unless there is one worker."""
    from tqdm import tqdm

    jobs = list(jobs)
    workers = min(workers or _cores(), len(jobs))
    # A log file gets a line now and then, not ten a second.
    interval = 0.1 if sys.stderr.isatty() else 30.0

    def collect(results: Iterable[Result]) -> list[Result]:
        return list(tqdm(results, description, len(jobs), mininterval=interval, maxinterval=60))

    if workers <= 1:
        _use_one_thread()
        return collect(map(function, jobs))
    # A fork would inherit torch's thread pools in an unusable state.
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _use_one_thread)
    try:
        return collect(pool.map(function, jobs))
    finally:
        pool.shutdown(cancel_futures=True)


def print_table(rows: Sequence[Mapping[str, Any]]) -> None:
    """Prints a Markdown table with a column for each key."""
    columns = list(dict.fromkeys(key for row in rows for key in row))
    if not columns:
        return
    lines = [[column.replace("_", " ") for column in columns]]
    lines += [[_cell(row.get(column)) for column in columns] for row in rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    for line in lines:
        print("| " + " | ".join(map(str.ljust, line, widths)) + " |")


def data_folder(name: str, given: Path | None = None, flag: str = "--data") -> Path:
    """The path given with `flag`, or else `name` in the folder that SAFETY_FILTER_DATA names."""
    if given is None:
        root = os.environ.get("SAFETY_FILTER_DATA")
        if not root:
            raise InputError(f"{flag} is needed, or SAFETY_FILTER_DATA with {name or 'data'} in it")
        given = Path(root) / name
    if not given.exists():
        raise InputError(f"{given}: no such file or folder")
    return given


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    return "-" if value is None else str(value)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def _use_one_thread() -> None:
    import torch

    torch.set_num_threads(1)

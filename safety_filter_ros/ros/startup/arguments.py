"""Rewrites `--params-file` and `-p` arguments into what ROS's own strict parser takes.

ROS refuses a list such as [2, 0, 0.5] and a file with a byte-order mark. It also ignores a file
whose section names another node or namespace, which would leave a robot on the default limits.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import yaml

from safety_filter_ros.errors import InputError
from safety_filter_ros.runtime.configuration.declarations import NUMBER
from safety_filter_ros.runtime.configuration.files import refuse_nav2_file
from safety_filter_ros.support.textfile import MAX_YAML_BYTES, in_file, read_parameter_text

_SECTION = "ros__parameters"
_INTEGER = re.compile(r"[-+]?\d+")


@dataclass(frozen=True)
class ParamsFile:
    """Each section of the copy holds a parameter named as the copy, which shows if it applied."""

    original: str
    copy: Path
    nodes: set[str]  # the names that it has sections for, without their namespaces


def rewrite(arguments: Sequence[str], folder: Path) -> tuple[list[str], list[ParamsFile]]:
    rewritten, files = list(arguments), []
    for index, (flag, value) in enumerate(pairwise(arguments), start=1):
        if flag == "--params-file":
            refuse_nav2_file(value)
            files.append(_copy(value, folder / f"_file_{index}_"))
            rewritten[index] = str(files[-1].copy)
        elif flag in ("-p", "--param") and (match := re.fullmatch(r"(.+:=)\[(.*)\]", value)):
            items = _alike([item.strip() for item in match[2].split(",")])
            rewritten[index] = match[1] + (f"[{', '.join(items)}]" if any(items) else "''")
    return rewritten, files


def _copy(path: str, copy: Path) -> ParamsFile:
    original = read_parameter_text(path)
    with in_file(path):
        events = list(_with_even_lists(list(yaml.parse(original, yaml.SafeLoader))))
    text = yaml.emit(_marked(events, copy.name), width=MAX_YAML_BYTES, allow_unicode=True)
    copy.write_text(text, encoding="utf-8")
    words = [event.value for event in events if isinstance(event, yaml.ScalarEvent)]
    nodes = {name.rpartition("/")[2] for name, key in pairwise(words) if key == _SECTION}
    return ParamsFile(path, copy, nodes)


def _with_even_lists(events: list[yaml.Event]) -> Iterator[yaml.Event]:
    stream = iter(events)
    for event in stream:
        if not isinstance(event, yaml.SequenceStartEvent):
            yield event
            continue
        items = []
        while isinstance(end := next(stream), yaml.ScalarEvent):
            items.append(end)
        if not isinstance(end, yaml.SequenceEndEvent):
            line = event.start_mark.line + 1 if event.start_mark else 0
            cause = "a ROS 2 list holds only plain values; put a footprint in quotes"
            raise InputError(f"line {line}: {cause}")
        for item, value in zip(items, _alike([item.value for item in items]), strict=True):
            item.value = value
        # ROS cannot type an empty list. Our parameters read empty text as one.
        yield from [event, *items, end] if items else [_text("", style="'")]


def _alike(items: list[str]) -> list[str]:
    """Numbers that mix whole and fractional ones, all written as fractional."""
    if not all(map(NUMBER.fullmatch, items)) or all(map(_INTEGER.fullmatch, items)):
        return items
    return [f"{item}.0" if _INTEGER.fullmatch(item) else item for item in items]


def _marked(events: list[yaml.Event], mark: str) -> Iterator[yaml.Event]:
    previous = None
    for event in events:
        yield event
        if previous == _SECTION and isinstance(event, yaml.MappingStartEvent):
            yield from (_text(mark), _text("true"))
        previous = getattr(event, "value", None)


def _text(value: str, style: str | None = None) -> yaml.ScalarEvent:
    return yaml.ScalarEvent(None, None, (True, True), value, style=style)

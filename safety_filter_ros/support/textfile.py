"""Reads text and YAML files as people save them: with a byte-order mark, in UTF-16, with CRLF."""

import codecs
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml

from safety_filter_ros.errors import InputError

MAX_TEXT_BYTES = 64_000_000
MAX_YAML_BYTES = 2_000_000
MAX_YAML_VALUES = 1_000_000  # with each alias written out
MAX_PARAMETER_VALUES = 100_000
MAX_YAML_DEPTH = 32

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: str | Path, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """The file's text, with no byte-order mark and with "\\n" for every line end."""
    try:
        with open(os.path.expanduser(path), "rb") as file:
            content = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(content) > max_bytes:
        raise InputError(f"{path}: larger than the limit of {max_bytes / 1e6:g} MB")
    try:
        text = content.decode(_encoding(content))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not UTF-8 text; save it as UTF-8") from None
    if "\0" in text:
        raise InputError(f"{path}: not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_yaml(path: str | Path) -> Any:
    """The file's one YAML document, or None when it is empty. A repeated key is refused."""
    text = read_text(path, MAX_YAML_BYTES)
    with in_file(path):
        return load_yaml(text)


def read_parameter_text(path: str | Path) -> str:
    """The text of a ROS 2 parameter file. One that is too large to parse is refused at once."""
    text = read_text(path, MAX_YAML_BYTES)
    with in_file(path):
        _check_size(text, MAX_PARAMETER_VALUES)
    return text


def load_yaml(text: str, loader: type[yaml.SafeLoader] | None = None) -> Any:
    """Raises YAMLError, or InputError if aliases make it too large."""
    _check_size(text, MAX_YAML_VALUES)
    try:
        return yaml.load(text, loader or RosLoader)
    except (ValueError, RecursionError) as error:
        raise yaml.YAMLError(error) from None


@contextmanager
def in_file(path: str | Path) -> Iterator[None]:
    """Errors from within, YAML's too, get the file's name."""
    try:
        yield
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        cause = ", ".join(filter(None, (error.context, error.problem)))
        raise InputError(f"{path}: {line}not valid YAML: {cause}") from None
    except yaml.YAMLError as error:
        raise InputError(f"{path}: not valid YAML: {str(error).splitlines()[0]}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _check_size(text: str, most: int) -> None:
    try:
        _count(yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)), most)
    except (yaml.YAMLError, UnicodeError):  # libyaml is many times faster, but also stricter
        _count(yaml.parse(text, yaml.SafeLoader), most)


def _count(events: Iterator[Any], most: int) -> None:
    """A few aliases of aliases can stand for billions of values."""
    sizes: dict[str | None, int] = {}
    opened: list[tuple[str | None, int]] = []
    count = 0
    for event in events:
        endless = False
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, count))
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            sizes[anchor] = count - before
        elif isinstance(event, yaml.AliasEvent):
            endless = any(event.anchor == anchor for anchor, _ in opened)
            count += sizes.get(event.anchor, 0)
        count += isinstance(event, yaml.NodeEvent)
        if endless or len(opened) > MAX_YAML_DEPTH:
            cause = f"not valid YAML: nested too deeply; the limit is {MAX_YAML_DEPTH} levels"
            cause += ", also through aliases" if endless else ""
            raise InputError(f"line {event.start_mark.line + 1}: {cause}")
        if count > most:
            raise InputError(
                f"more than the limit of {most:,} values, counting what aliases repeat"
            )


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte of a first character that is ASCII.
    if len(content) >= 2 and content[:2].count(0) == 1:
        return "utf-16-be" if content[0] == 0 else "utf-16-le"
    return "utf-8-sig"


class RosLoader(yaml.SafeLoader):
    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.value != "<<":
                if key.value in seen:
                    problem = f"the key {key.value!r} is given twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


# ROS reads 1e-16 and -.5 as numbers. PyYAML follows YAML 1.1, where they are strings.
RosLoader.add_implicit_resolver(
    "tag:yaml.org,2002:float",
    re.compile(r"^[-+]?(?:(?:\d+\.?\d*|\.\d+)[eE][-+]?\d+|\.\d+)$"),
    list("-+0123456789."),
)

"""Writes docs/parameters.md from the declarations in runtime/settings.py: `make docs`."""

import inspect
import json
from collections.abc import Iterable
from pathlib import Path

from safety_filter_ros.runtime.configuration.declarations import Parameter, declared_in
from safety_filter_ros.runtime.settings import NAMED, PARAMETERS

PAGE = Path(__file__).resolve().parents[1] / "docs" / "parameters.md"
GROUPS = {"robot": "The robot", "": "The filter", "obstacles": "Obstacles"}
INTRODUCTION = """\
<!-- Written by `make docs` from safety_filter_ros/runtime/settings.py. -->
# Parameters

The parameters of the node `safety_filter`. [Set-up on a robot](robot-setup.md) shows which to set
first and how to measure them.

- A value out of range or a misspelt name is refused, with a line that names it. At the start the
  node exits with code 2. While it runs it keeps its old values.
- Under `/**`, a name that is nothing like ours is taken as another node's, and only logged.
- `1` may stand for `1.0`, in lists too, and a number may come as text.
- A *live* parameter may change while the node runs: `ros2 param set /safety_filter margin 0.1`.
  The others may change only while the node is unconfigured.
"""


def page() -> str:
    lines = [INTRODUCTION]
    for group, title in GROUPS.items():
        own = [item for name, item in PARAMETERS.items() if name.rpartition(".")[0] == group]
        lines += [f"## {title}", "", *_table(own)]
    for kind, group in NAMED.items():
        summary = inspect.getdoc(group).partition("\n")[0]
        own = declared_in(group, f"{kind}.NAME.").values()
        lines += [f"## {kind.capitalize()}", "", summary, "", *_table(own)]
    return "\n".join(lines)


def _table(parameters: Iterable[Parameter]) -> list[str]:
    heading = "| Name | Default | Values | Live | Meaning |"
    return [heading, "|---" * 5 + "|", *map(_row, parameters), ""]


def _row(parameter: Parameter) -> str:
    cells = [
        f"`{parameter.name}`",
        "" if parameter.default is None else f"`{json.dumps(parameter.default)}`",
        _values(parameter),
        "yes" if parameter.live else "",
        parameter.description,
    ]
    return f"| {' | '.join(cells)} |"


def _values(parameter: Parameter) -> str:
    if parameter.choices:
        return ", ".join(f"`{choice}`" for choice in parameter.choices)
    if parameter.low is not None:
        whole = ", whole" if parameter.kind == "int" else ""
        return f"{parameter.low:g} to {parameter.high:g}{whole}"
    names = {"bool": "true, false", "floats": "list of numbers", "strings": "list of names"}
    return names.get(parameter.kind, "text")


if __name__ == "__main__":
    PAGE.write_text(page())

"""Rules about the project as a whole: imports, the parameter page and the shipped files."""

import ast
import graphlib
import re
import runpy
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

from safety_filter_ros.runtime.configuration.files import load_parameters
from safety_filter_ros.runtime.settings import Settings

ROOT = Path(__file__).resolve().parents[1]
SOURCE = ROOT / "safety_filter_ros"
# Each part imports only from those before it.
ORDER = [
    "errors",
    "support",
    "obstacles.readings",
    "models",
    "obstacles",
    "verify",
    "sampling",
    "decision",
    "library",
    "runtime",
    "sim",
    "ros",
    "demo",
    "replay",
]
ORDER += ["calibration", "bench", "gym", "cli", "__main__"]
OPTIONAL = {"ackermann_msgs", "bond", "map_msgs", "nav2_msgs"}
ROS_PACKAGE = re.compile(r"rclpy|bond|launch(_\w+)?|tf2_\w+|\w+_(msgs|srvs|interfaces)")


def imports():
    """Each (part of the package, file, imported name as a list), also from inside functions."""
    for path in SOURCE.rglob("*.py"):
        part = path.relative_to(SOURCE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert not getattr(node, "level", 0), f"{path} has a relative import"
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((part, path, (prefix + name.name).split(".")) for name in node.names)


def module_of(name):
    """The file that an imported name is in."""
    for end in range(len(name), 0, -1):
        for path in (
            ROOT.joinpath(*name[:end], "__init__.py"),
            ROOT.joinpath(*name[:end]).with_suffix(".py"),
        ):
            if path.is_file():
                return path
    return None


def own_imports():
    found = ((path, module_of(name)) for _, path, name in imports() if name[0] == SOURCE.name)
    # The package's own __init__ loads its names only when they are used.
    return {(path, used) for path, used in found if SOURCE / "__init__.py" not in (path, used)}


def rank(path):
    dotted = ".".join(path.relative_to(SOURCE).with_suffix("").parts)
    return ORDER.index(dotted if dotted in ORDER else dotted.partition(".")[0])


def test_imports_point_one_way_and_form_no_circle():
    edges = own_imports()
    assert [(path, used) for path, used in edges if rank(used) > rank(path)] == []
    graph = graphlib.TopologicalSorter()
    for path, used in edges:
        graph.add(path, used)
    graph.prepare()  # raises on a circle


def test_the_simulator_shares_only_plain_readings_with_the_filter():
    adapters = {
        SOURCE / "sim" / "loop" / f"{name}.py" for name in ("episode", "guards", "parameters")
    }
    judges = set((SOURCE / "sim").rglob("*.py")) - adapters
    used = {rank(used) for path, used in own_imports() if path in judges}
    assert {ORDER[index] for index in used} == {"errors", "support", "obstacles.readings", "sim"}


def test_each_folder_states_its_job_and_stays_small():
    for folder in {path.parent for path in SOURCE.rglob("*.py")}:
        assert ast.get_docstring(ast.parse((folder / "__init__.py").read_text()))
        assert len(list(folder.glob("*.py"))) <= 12, folder


def test_only_the_ros_folder_imports_ros_and_package_xml_names_what_it_imports():
    used = {(part, name[0]) for part, _, name in imports() if ROS_PACKAGE.fullmatch(name[0])}
    assert {part for part, _ in used} == {"ros"}
    declared = {item.text for item in ElementTree.parse(ROOT / "package.xml").iter("exec_depend")}
    assert {package for _, package in used} - OPTIONAL <= declared


def test_the_command_line_and_the_simulated_scene_load_no_torch():
    code = f"import sys, {SOURCE.name}.cli, {SOURCE.name}.sim.loop.parameters; print(*sys.modules)"
    assert "torch" not in subprocess.check_output([sys.executable, "-c", code], text=True).split()


def test_the_robots_tick_loads_no_torch():
    code = f"""import sys
sys.path.insert(0, {str(ROOT / "test")!r})
from supervised import AHEAD, Loop, Robot, wall_at
from safety_filter_ros.runtime.configuration.files import load_preset
loop = Loop(wall_at(1.0), robot=Robot.from_parameters(load_preset("jackal")))
loop.supervisor.warm_up()
assert any(report.safe_samples or report.intervening for report in loop.run(AHEAD, 1.5))
print(*sys.modules)"""
    pytest.importorskip("numba")
    assert "torch" not in subprocess.check_output([sys.executable, "-c", code], text=True).split()


def test_the_parameter_page_is_current():
    tool = runpy.run_path(str(ROOT / "tools" / "parameter_page.py"))
    assert tool["PAGE"].read_text() == tool["page"](), "run make docs"


@pytest.mark.parametrize("name", ["sim.yaml", "filter.yaml"])
def test_the_shipped_parameter_files_are_valid(name):
    given = load_parameters(ROOT / "config" / name)
    assert Settings.from_parameters(given).robot.max_decel == given["robot.max_decel"]


def test_the_readmes_example_steers_past_the_post(capsys):
    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    names = {}
    exec(example[1], names)
    assert "intervene" in capsys.readouterr().out and names["state"][0] > 2.3


def test_the_example_of_the_tick_without_ros_stops_short_of_its_wall():
    page = (ROOT / "docs" / "library.md").read_text()
    names = {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names)
    assert names["report"].state == "intervene" and 1.5 < names["x"] < 1.8


def test_every_link_in_the_docs_leads_to_a_file():
    for page in ROOT / "README.md", *ROOT.glob("docs/*.md"):
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"

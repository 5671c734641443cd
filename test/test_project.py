"""Rules about the project as a whole: imports, the parameter page and the shipped files."""

import ast
import re
import runpy
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

from safety_filter_ros.runtime.parameter_files import load_parameters
from safety_filter_ros.runtime.settings import Settings

ROOT = Path(__file__).resolve().parents[1]
SOURCE = ROOT / "safety_filter_ros"
LIBRARY = {"core", "models", "obstacles"}
APPLICATIONS = {"ros", "bench", "replay", "demo", "cli"}
FORBIDDEN = {
    **dict.fromkeys(LIBRARY, APPLICATIONS | {"runtime", "sim"}),
    "runtime": APPLICATIONS | {"sim"},
    "sim": APPLICATIONS | {"runtime", "core", "models"},
}
OPTIONAL = {"ackermann_msgs"}
ROS_PACKAGE = re.compile(r"rclpy|launch(_\w+)?|tf2_\w+|\w+_(msgs|srvs|interfaces)")


def imports():
    """Each (part of the package, file, imported name as a list), also from inside functions."""
    for path in SOURCE.rglob("*.py"):
        part = path.relative_to(SOURCE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert not getattr(node, "level", 0), f"{path} has a relative import"
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((part, path, (prefix + name.name).split(".")) for name in node.names)


def test_imports_point_one_way():
    wrong = [
        (str(path), name)
        for part, path, name in imports()
        if name[0] == "safety_filter_ros" and FORBIDDEN.get(part, set()) & set(name[1:2])
    ]
    assert wrong == []


def test_the_simulator_shares_only_plain_readings_with_the_filter():
    shared = {
        name[2] for part, _, name in imports() if part == "sim" and name[1:2] == ["obstacles"]
    }
    assert shared == {"readings"}


def test_only_the_ros_folder_imports_ros_and_package_xml_names_what_it_imports():
    used = {(part, name[0]) for part, _, name in imports() if ROS_PACKAGE.fullmatch(name[0])}
    assert {part for part, _ in used} == {"ros"}
    declared = {item.text for item in ElementTree.parse(ROOT / "package.xml").iter("exec_depend")}
    assert {package for _, package in used} - OPTIONAL <= declared


def test_the_command_line_and_the_simulated_scene_load_no_torch():
    code = "import sys, safety_filter_ros.cli, safety_filter_ros.demo.scene; print(*sys.modules)"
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


def test_every_link_in_the_docs_leads_to_a_file():
    for page in ROOT / "README.md", *ROOT.glob("docs/*.md"):
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"

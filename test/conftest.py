import os
from pathlib import Path

import pytest

from safety_filter_ros.support.isolation import private_environment
from safety_filter_ros.support.processes import missing_ros

# Also under a bare `pytest` or `colcon test`, no test may reach a robot.
_private = private_environment() | {"ROS_PYTHON_CHECK_FIELDS": "1"}
os.environ.clear()
os.environ.update(_private)


class _NeedsRos(pytest.Module):
    def collect(self):
        pytest.skip(f"{missing_ros()} is not installed")


def pytest_pycollect_makemodule(module_path, parent):
    if module_path.name.startswith("test_ros_") and missing_ros():
        return _NeedsRos.from_parent(parent, path=module_path)
    return None


@pytest.fixture
def lab(tmp_path, monkeypatch):
    from ros_rig import Lab

    monkeypatch.setenv("ROS_LOG_DIR", str(tmp_path))
    lab = Lab(tmp_path)
    yield lab
    lab.close()


@pytest.fixture(scope="session")
def data():
    """The folder of public worlds, maps, bags and tracks (docs/development.md)."""
    folder = os.environ.get("SAFETY_FILTER_DATA")
    if not folder:
        pytest.skip("SAFETY_FILTER_DATA is not set")
    if not Path(folder).is_dir():
        pytest.fail(f"SAFETY_FILTER_DATA names no folder: {folder}")
    return Path(folder).resolve()


def pytest_runtest_setup(item):
    if item.get_closest_marker("cuda"):
        from safety_filter_ros.sampling.devices import has_driver

        if not has_driver():
            pytest.skip("no CUDA device")

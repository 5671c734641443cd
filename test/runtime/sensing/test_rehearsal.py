"""No reading may make a tick wait for the compiler."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scenes import add_depth, add_ranger, real, room

from safety_filter_ros.sim import Crowd, Robot
from safety_filter_ros.sim.depth import DepthSensor, Terrain


def signatures():
    modules = [
        module for name, module in list(sys.modules.items()) if name.startswith("safety_filter_ros")
    ]
    return {
        (value.__module__, name): len(value.signatures)
        for module in modules
        for name, value in vars(module).items()
        if hasattr(value, "nopython_signatures") and ".sim." not in value.__module__
    }


@pytest.mark.parametrize("model", ["diff_drive", "car"])
def test_the_rehearsal_reaches_all_that_real_readings_do(model):
    pytest.importorskip("numba")
    in_a_new_process("drive", model)


def in_a_new_process(function, *arguments):
    path = [str(Path(__file__).parents[2]), *sys.path]
    script = f"import runpy, sys; sys.path[:] = {path}; runpy.run_path({__file__!r})"
    script += f"[{function!r}](*{arguments!r})"
    subprocess.run([sys.executable, "-c", script], check=True)


def drive(model):
    """In a process of its own, where no other test has compiled anything."""
    walker = Crowd.from_tracks({0: np.array([[0, 2.0, -1.5], [3, 1.5, 1.5]])})
    sources = {"scan_topics": ["scan"], "cloud_topics": ["cloud"], "range_topics": ["sonar"]}
    robot = Robot(model)
    loop = real(room(2.5, crowd=walker), sources, robot, dust=1.0, sweep_time=0.1, twist="zero")
    add_ranger(loop, 0.2)
    add_depth(loop, DepthSensor(rays=(60, 40)), lambda _: Terrain(foot=1.0, slope=0.08))
    loop.supervisor.warm_up()
    before = signatures()
    assert any(report.cause for report in loop.run((1.0, 0.0, 0.1), 5.0))
    assert signatures() == before, signatures().items() - before.items()


def test_a_robot_with_only_a_lidar_needs_no_cloud_code_and_no_more_than_was_rehearsed():
    pytest.importorskip("numba")
    in_a_new_process("drive_by_lidar")


def drive_by_lidar():
    loop = real(room(2.5), {}, Robot(), dust=1.0, sweep_time=0.1)
    loop.supervisor.warm_up()
    before = signatures()
    assert any(report.cause for report in loop.run((1.0, 0.0, 0.1), 5.0))
    loop.supervisor.reconfigure(loop.supervisor.settings.updated({"gentle_braking": 0.0}))
    assert any(report.backups == "hard" for report in loop.run((1.0, 0.0, 0.0), 4.0))
    assert signatures() == before, signatures().items() - before.items()
    of_clouds = [count for (module, _), count in before.items() if module.endswith(".clouds")]
    assert of_clouds and not any(of_clouds)

import json
import subprocess
import sys
import time

import psutil
import pytest
from PIL import Image

from safety_filter_ros.support.processes import child, missing_ros

WORLD = "version: 1\nstart: [0, 0, 0]\ngoal: [3, 0]\ncircles: [[1.5, 0.1, 0.1]]\n"
NEEDS_ROS = [pytest.mark.ros, pytest.mark.skipif(bool(missing_ros()), reason="needs ROS 2")]
TRANSPORTS = ["in_process", pytest.param("dds", marks=NEEDS_ROS)]


def command(folder, transport, *more):
    world = folder / "one post.yaml"
    world.write_text(WORLD)
    words = ["demo", "--json", "--world", str(world), "--out", str(folder), *more]
    words += ["--in-process"] if transport == "in_process" else []
    return [sys.executable, "-m", "safety_filter_ros", *words]


@pytest.mark.parametrize("transport", TRANSPORTS)
def test_the_filter_gets_the_robot_past_a_post(tmp_path, transport):
    result = json.loads(subprocess.check_output(command(tmp_path, transport)))
    assert (result["transport"], result["arrived"], result["contacts"]) == (transport, True, 0)
    assert 0 < result["interventions"] < result["ticks"]
    with Image.open(result["picture"]) as picture, Image.open(result["animation"]) as animation:
        assert picture.width > 500 and animation.n_frames > 10


@pytest.mark.parametrize("transport", TRANSPORTS)
def test_without_the_filter_it_hits_the_post(tmp_path, transport):
    done = subprocess.run(command(tmp_path, transport, "--no-filter"), stdout=subprocess.PIPE)
    assert done.returncode == 1 and json.loads(done.stdout)["contacts"] == 1


@pytest.mark.parametrize("transport", TRANSPORTS[1:])
def test_a_killed_demo_leaves_no_process(tmp_path, transport):
    with child(command(tmp_path, transport)) as demo:
        while len(family := psutil.Process(demo.pid).children(recursive=True)) < 4:
            assert demo.poll() is None
            time.sleep(0.1)
        demo.kill()
    _, left = psutil.wait_procs(family, timeout=30)
    assert [process for process in left if process.status() != psutil.STATUS_ZOMBIE] == []


@pytest.mark.parametrize("transport", TRANSPORTS[1:])
def test_the_node_benchmark_times_commands(transport):
    words = ["bench", "node", "--duration", "2", "--json"]
    done = subprocess.run(
        [sys.executable, "-m", "safety_filter_ros", *words], stdout=subprocess.PIPE
    )
    result = json.loads(done.stdout)
    assert sum(row["commands"] for row in result["rows"]) > 0
    assert result["memory_mb"] > 0 and result["start_s"] > 0

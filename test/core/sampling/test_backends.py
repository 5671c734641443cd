"""The compiled kernel, torch on the CPU and the device path must agree."""

import logging
import subprocess
import sys

import numpy as np
import pytest
import torch
from robots import ROBOTS, control_for, drive, state_at, wall
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from safety_filter_ros import CEM, SVMPC, Circles, InputError, SafetyFilter
from safety_filter_ros.core.sampling import devices, kernel
from safety_filter_ros.core.sampling.backends import CompiledBackend, DeviceBackend, TorchBackend
from safety_filter_ros.core.sampling.field import CostMapper
from safety_filter_ros.core.sampling.search import Search
from safety_filter_ros.core.sampling.stein_kernel import compiled_update
from safety_filter_ros.core.verify.margins import surroundings
from safety_filter_ros.core.verify.plans import BackupSpec

CRUISING = (1.0, 0.0, 0.0)


def backend(kind, robot, decay=0.0, device="cpu", sampler=SVMPC()):  # noqa: B008
    stride = 3 if len(robot.footprint.vertices) and not decay else 1
    spec = BackupSpec(20, len(robot.command_slots), 0.9, float(robot.backup_may_speed_up), stride)
    spec = spec._replace(turn_error=0.1, arm=robot.footprint.arm)
    search = Search(sampler, 200, 4 * spec.width, torch.device(device), seed=0)
    probes = [robot.footprint.probes] if kind is DeviceBackend else []
    return kind(robot.law, spec, decay, search, *probes)


def problem(robot, count):
    random = np.random.default_rng(count)
    posts = random.uniform((0.7, -1.5, 0.0), (2.5, 1.5, 0.05), (count, 3))
    posts[:, 2] = 0.03 if count == 9 else posts[:, 2]  # equal discs take a shorter way
    velocities = np.zeros((count, 2))
    velocities[:2] = random.normal(0, 0.5, (2, 2))
    circles = Circles(posts[:, :2], posts[:, 2], velocities, 0.2)
    geometry = surroundings(robot.footprint, (0.0, 0.0, 0.0), circles, 0.02, 5.0).geometry
    start = kernel.start_row(robot.law, CRUISING, robot.command_to(CRUISING, (1.0, 0.0, 0.2)))
    return start, CostMapper(robot.footprint.probes)(geometry, 2.5)


@pytest.mark.parametrize("kind", [TorchBackend, DeviceBackend])
@pytest.mark.parametrize("decay", [0.0, 0.7])
@pytest.mark.parametrize("count", [4, 9, 300])
@pytest.mark.parametrize("name", ROBOTS)
def test_the_kernel_agrees_with_torch(name, count, decay, kind):
    robot = ROBOTS[name]
    draws = backend(kind, robot, decay).draw(*problem(robot, count))
    compiled = backend(CompiledBackend, robot, decay).costs(*problem(robot, count))
    errors = np.abs(compiled(torch.from_numpy(draws.samples)).numpy() - draws.costs)
    assert draws.costs.std() > 1
    assert np.quantile(errors, 0.98) < 0.05  # millimetres; rounding may tip a few into other cells


@pytest.mark.parametrize("particles", [2, 3, 12])
def test_the_compiled_stein_update_agrees_with_torch(particles):
    sampler, generator = SVMPC(particles, prior_sigma=2), torch.Generator().manual_seed(0)
    shapes = (particles, 40), (particles, 16, 40), (particles * 16,)
    centres, nudges, costs = (torch.randn(shape, generator=generator) for shape in shapes)
    inputs = centres, nudges, 30 * costs - 1000
    torch.testing.assert_close(compiled_update(sampler, *inputs), sampler.update(*inputs))


def test_the_field_gives_the_nearest_of_many_points():
    random = np.random.default_rng(0)
    discs = random.uniform((-2.5, -2.5, 0.0), (2.5, 2.5, 0.05), (400, 3))
    room = CostMapper(np.zeros((1, 3))).room(discs, 2.0)
    across = (np.arange(len(room)) + 0.5) * 4.0 / len(room) - 2.0
    cells = np.stack(np.meshgrid(across, across), -1)
    exact = (np.linalg.norm(cells[..., None, :] - discs[:, :2], axis=-1) - discs[:, 2]).min(-1)
    assert np.quantile(np.abs(room - exact), 0.99) < 0.01


class Operations(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.shapes, self.strays = [], []

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        result = function(*args, **(kwargs or {}))
        tensors = [item for item in tree_leaves((args, kwargs, result)) if torch.is_tensor(item)]
        self.shapes.append((function, [tensor.shape for tensor in tensors]))
        self.strays += [function for tensor in tensors if not tensor.is_meta]
        return result


@pytest.mark.parametrize("sampler", [SVMPC(iterations=1), CEM(iterations=1)], ids=["svmpc", "cem"])
@pytest.mark.parametrize("name", ROBOTS)
def test_the_device_part_has_fixed_shapes_no_read_back_and_no_cpu_tensor(name, sampler):
    # A meta tensor holds no data, so reading one back raises.
    robot = ROBOTS[name]
    device = backend(DeviceBackend, robot, device="meta", sampler=sampler)
    ticks = []
    for count in (4, 4, 300):  # the first fills caches, as the warm-up before a capture does
        costs = device.costs(*problem(robot, count))
        with Operations() as operations:
            device.search.pack(costs)
        ticks.append(operations)
    assert ticks[1].strays == ticks[2].strays == []
    assert ticks[1].shapes == ticks[2].shapes


def test_the_self_check_passes_a_sound_device_and_fails_a_wrong_or_stuck_one():
    robot = ROBOTS["polygon"]
    reference, stuck = backend(CompiledBackend, robot), backend(DeviceBackend, robot)
    assert devices.self_check(robot, backend(DeviceBackend, robot), reference) > 0
    with pytest.raises(RuntimeError, match="costs differ"):
        devices.self_check(robot, backend(DeviceBackend, robot, decay=0.5), reference)
    draw = stuck.draw
    stuck.draw = lambda *problem: stuck.search.seed(0) or draw(*problem)
    with pytest.raises(RuntimeError, match="repeats its noise"):
        devices.self_check(robot, stuck, reference)


@pytest.mark.skipif(torch.cuda.is_available(), reason="there is a CUDA device")
def test_without_a_gpu_auto_says_cpu_and_cuda_is_an_error(caplog, monkeypatch):
    monkeypatch.setattr(devices.log, "propagate", True)  # ROS's launch turns it off
    with caplog.at_level(logging.INFO):
        assert SafetyFilter(ROBOTS["unicycle"]).device.type == "cpu"
    assert caplog.messages == ["Sampling on the CPU (compiled)"]
    with pytest.raises(InputError, match="finds no GPU"):
        SafetyFilter(ROBOTS["unicycle"], device="cuda")


def test_a_device_error_runs_the_backup(monkeypatch):
    def lost(*_):
        raise RuntimeError("CUDA error: device lost")

    robot = ROBOTS["diff_drive"]
    safety, state = SafetyFilter(robot, seed=0), state_at(robot, 1.0)
    before = safety.step(state, (1.0, 0.0), wall(3.0))
    monkeypatch.setattr(Search, "propose", lost)
    decision = safety.step(robot.step(state, before.control), (1.0, 0.0), wall(3.0))
    assert decision.status == "fault" and "device lost" in decision.reason
    np.testing.assert_array_equal(decision.control, before.backup[0])


def test_without_numba_it_runs_on_torch_and_says_so_once():
    code = """
import sys; sys.modules["numba"] = None
from safety_filter_ros import Circles, SafetyFilter, Unicycle
for x in (2.0, 0.3):
    print(SafetyFilter(Unicycle(), seed=0).step((0, 0, 0, 1), (0, 0), Circles([x, 0], 0.1)).status)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["pass", "emergency"]
    assert done.stderr.count("Numba is not installed") == 1


@pytest.mark.cuda
@pytest.mark.parametrize("name", ROBOTS)
def test_a_gpu_passes_its_check_repeats_its_seed_and_stops_at_a_wall(name):
    robot = ROBOTS[name]
    safety, state = SafetyFilter(robot, device="cuda", seed=0), state_at(robot, 1.0)
    clouds = []
    for _ in range(2):
        safety.reset()
        clouds.append(safety.step(state, control_for(robot, state, CRUISING), wall(2.0)).rollouts())
    np.testing.assert_array_equal(clouds[0].samples, clouds[1].samples)
    states, decisions = drive(safety, state, CRUISING, wall(2.0), 50)
    assert states[:, 0].max() < 2.0
    assert {decision.status for decision in decisions} == {"pass", "intervene"}

"""The CUDA kernels without a GPU: compiled for real ones, and run on Numba's simulator."""

import ctypes
import os
import re
import subprocess
import sys
from collections import Counter
from contextlib import nullcontext
from importlib import metadata
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from robots import ROBOTS, control_for, drive, state_at, wall
from searches import CRUISING, problem, task, trajectory_search

from safety_filter_ros import CEM, SVMPC, SafetyFilter
from safety_filter_ros.sampling import devices
from safety_filter_ros.sampling.backends import CompiledBackend
from safety_filter_ros.sampling.kernels import draws, rollout
from safety_filter_ros.sampling.torch_backend import TorchBackend
from safety_filter_ros.support import lanes

if not devices.has_extra():
    pytest.skip("the gpu extra is not installed: run make gpu", allow_module_level=True)

from numba import cuda, njit

from safety_filter_ros.bench.speed.gpu import compare
from safety_filter_ros.sampling.gpu import device, search
from safety_filter_ros.sampling.gpu.device import OPTIONS, Device

MODELS = ["unicycle", "polygon", "omni", "car"]
CAPABILITIES = (7, 5), (8, 7), (8, 9)  # an RTX 20, a Jetson Orin, an RTX 40
SIMULATED = os.environ.get("NUMBA_ENABLE_CUDASIM") == "1"
natively = pytest.mark.skipif(SIMULATED, reason="needs the real compiler")


@pytest.fixture
def absent_gpu(monkeypatch):
    """Numba as on a GPU, up to each call to the driver. It counts those in place of making them."""
    from numba.cuda import codegen, dispatcher
    from numba.cuda.cudadrv import devicearray, driver
    from numba.cuda.cudadrv.devices import _runtime

    calls, gpu = Counter(), SimpleNamespace(compute_capability=CAPABILITIES[1])

    def to_device(values):
        calls["allocations"] += 1
        memory = driver.MemoryPointer(None, ctypes.c_void_p(4096), values.nbytes)
        layout = values.shape, values.strides, values.dtype
        return devicearray.DeviceNDArray(*layout, gpu_data=memory)

    def link(library):
        assert library.get_cubin(gpu.compute_capability)
        return SimpleNamespace(kernel=None, module=None)

    def ready_made(compiled, configured, arguments, ready_made=device._ready_made):
        (kernel,) = compiled.overloads.values()
        assert tuple(map(dispatcher.typeof, arguments)) == kernel.argument_types
        return ready_made(compiled, configured, arguments)

    def read_back(_, array):
        calls["read-backs"] += 1
        return np.zeros(array.shape, array.dtype)

    monkeypatch.setattr(device, "_compiled", {})
    monkeypatch.setattr(cuda, "is_available", lambda: True)
    monkeypatch.setattr(_runtime, "ensure_context", nullcontext)
    monkeypatch.setattr(cuda, "to_device", to_device)
    monkeypatch.setattr(dispatcher, "get_current_device", lambda: gpu)
    monkeypatch.setattr(codegen.CUDACodeLibrary, "_ensure_cc", lambda _, cc: cc or CAPABILITIES[1])
    monkeypatch.setattr(codegen.CUDACodeLibrary, "get_cufunc", link)
    monkeypatch.setattr(dispatcher._Kernel, "initialize_once", lambda *_: None)
    monkeypatch.setattr(device, "_ready_made", ready_made)
    monkeypatch.setattr(device, "_launch", None)  # no launch may convert its arguments again
    monkeypatch.setattr(dispatcher, "launch", lambda *_: calls.update(["launches"]))
    monkeypatch.setattr(Device, "upload", lambda *_: calls.update(["uploads"]))
    monkeypatch.setattr(Device, "read_back", read_back)
    return calls


def assert_lean_machine_code(folder, spills=False):
    ptxas = metadata.distribution("nvidia-cuda-nvcc-cu12").locate_file("nvidia/cuda_nvcc/bin/ptxas")
    for compiled in device._compiled.values():
        (kernel,) = compiled.overloads.values()
        for major, minor in CAPABILITIES:
            ptx, target = kernel.inspect_asm((major, minor)), f"sm_{major}{minor}"
            assert f".target {target}" in ptx and ".f32" in ptx and ".f64" not in ptx
            (folder / "kernel.ptx").write_text(ptx)
            command = [ptxas, "--verbose", f"--gpu-name={target}", "kernel.ptx"]
            done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
            assert spills or set(re.findall(r"(\d+) bytes (?:stack frame|spill)", done.stderr)) == {
                "0"
            }


@natively
@pytest.mark.parametrize(
    ("name", "sampler", "kernels", "launches"),
    [
        ("unicycle", SVMPC(knots=None), 4, 14),
        ("polygon", CEM(), 2, 11),
        ("omni", CEM(iterations=0), 2, 2),  # only the rollouts depend on the model
        ("car", CEM(iterations=0), 2, 2),
    ],
)
def test_a_search_compiles_without_spills_or_float64_and_makes_few_calls(
    absent_gpu, tmp_path, name, sampler, kernels, launches
):
    robot = ROBOTS[name]
    work = SafetyFilter(robot, 20, sampler=sampler, device="cpu").problem.backend.task
    on_gpu = devices.gpu_backend(work)
    on_gpu.draw(*problem(robot, 9))
    for count in 4, 300:
        absent_gpu.clear()
        on_gpu.draw(*problem(robot, count))
        assert absent_gpu == {"uploads": 1, "launches": launches, "read-backs": 1}
    assert len(device._compiled) == kernels
    assert_lean_machine_code(tmp_path)


@natively
def test_the_search_for_a_course_compiles_too(absent_gpu, tmp_path):
    robot = ROBOTS["polygon"]
    devices.gpu_backend(task(robot)).search(*trajectory_search(robot), 200)
    assert absent_gpu["launches"] == 10
    assert_lean_machine_code(tmp_path, spills=True)


@natively
def test_a_gpu_that_is_lost_is_a_runtime_error_or_else_falls_back(absent_gpu, monkeypatch):
    def lost(*_):
        raise cuda.cudadrv.driver.CudaAPIError(719, "launch failed")

    robot = ROBOTS["unicycle"]
    backend, scene = devices.gpu_backend(task(robot)), problem(robot, 9)
    monkeypatch.setattr(Device, "upload", lost)
    with pytest.raises(RuntimeError, match="launch failed"):
        backend.draw(*scene)
    backend.falls_back = True
    assert backend.draw(*scene).costs.std() > 1 and backend.device == "cpu"


@natively
def test_code_compiled_for_one_lane_agrees_with_that_for_many():
    """The simulator runs plain Python, so this is what tests the lowering that a thread gets."""

    @njit(error_model="numpy")
    def threads(law, spec, start, tables, stream, means, weights, sigmas, samples, costs):
        for thread in range(costs.shape[1]):
            column = lanes.single(thread)
            draws.draw(stream, means, weights, sigmas, draws.BY_WEIGHT, samples, column)
            cost = rollout.rollout_cost(law, spec, start, tables, 0.0, samples, column)
            lanes.store(costs, 0, column, cost)

    robot = ROBOTS["polygon"]
    work, (start, cost_map) = task(robot), problem(robot, 300)
    found, last = CompiledBackend(work).draw(start, cost_map), draws.Stream(0, 6)
    samples, costs = np.zeros((8, 200), np.float32), np.zeros((1, 200), np.float32)
    tables = rollout.tables_of(cost_map)
    threads(work.law, work.spec, start, tables, last, *found.mixture, samples, costs)
    np.testing.assert_allclose(samples.T, found.samples, atol=1e-3)
    assert np.quantile(np.abs(costs[0] - found.costs), 0.98) < 0.05


@natively
def test_the_simulated_tests_pass():
    """Numba chooses its simulator on import, so they need a process of their own."""
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-qx",
        "--tb=short",
        Path(__file__).resolve(),
        "-k",
        "simulator",
    ]
    environment = os.environ | {"NUMBA_ENABLE_CUDASIM": "1"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0 and "skipped" not in done.stdout, done.stdout


class TestOnTheSimulator:
    """Every thread is a Python thread, with real barriers, so the blocks are small."""

    __test__ = SIMULATED

    @pytest.fixture(autouse=True)
    def small_blocks(self, monkeypatch):
        monkeypatch.delitem(OPTIONS, "lto")  # the simulator takes no such option
        monkeypatch.setattr(search, "THREADS", 8)
        monkeypatch.setattr(search, "TEAM", (3, 2))
        monkeypatch.setattr("safety_filter_ros.support.jit.add_target", lambda _: None)
        monkeypatch.setitem(sys.modules, "numba.cuda.extending", SimpleNamespace())

    @pytest.mark.parametrize(("count", "decay"), [(9, 0.7), (300, 0.0)])
    @pytest.mark.parametrize("name", MODELS)
    def test_costs_agree_with_torch(self, name, count, decay):
        robot = ROBOTS[name]
        work, scene = task(robot, decay, CEM(iterations=0), samples=21), problem(robot, count)
        found = devices.gpu_backend(work).draw(*scene)
        errors = np.abs(found.costs - TorchBackend(work).costs(*scene, found.samples))
        assert found.costs.std() > 1 and np.quantile(errors, 0.9) < 0.05

    @pytest.mark.parametrize("sampler", [SVMPC(5, 2, perturbations=3), CEM(2, 11, 4)], ids=str)
    def test_search_after_search_agrees_with_the_cpu(self, sampler):
        robot = ROBOTS["unicycle"]
        work = task(robot, sampler=sampler, samples=13)
        gpu, cpu = devices.gpu_backend(work), CompiledBackend(work)
        for count in 9, 4:
            found, expected = (side.draw(*problem(robot, count)) for side in (gpu, cpu))
            for own, other in zip(found.mixture, expected.mixture, strict=True):
                np.testing.assert_allclose(own, other, atol=2e-3)
            np.testing.assert_allclose(found.samples, expected.samples, atol=2e-3)
            np.testing.assert_allclose(found.costs, expected.costs, atol=0.5)

    @pytest.mark.parametrize("name", ["polygon", "car"])
    def test_a_warm_search_for_a_course_agrees_with_the_cpu(self, name):
        work = task(ROBOTS[name], samples=9)
        scene, _, stream, warm = trajectory_search(ROBOTS[name])
        arguments = scene, SVMPC(3, 2, perturbations=2, cooling=0.6), stream, warm, 9
        found, expected = (
            side(work).search(*arguments) for side in (devices.gpu_backend, CompiledBackend)
        )
        np.testing.assert_allclose(found.samples, expected.samples, atol=5e-3)
        np.testing.assert_allclose(found.costs, expected.costs, rtol=0.02, atol=0.5)
        assert found.costs.std() > 1

    def test_a_filter_on_cuda_passes_its_check_and_stops_at_a_wall(self, monkeypatch):
        monkeypatch.setattr(devices, "has_driver", lambda: True)
        robot, sampler = ROBOTS["unicycle"], SVMPC(2, 1, perturbations=2)
        safety = SafetyFilter(robot, None, 8, "backup", sampler=sampler, device="cuda", seed=0)
        states, decisions = drive(safety, state_at(robot, 1.0), CRUISING, wall(1.0), 10)
        assert safety.device.type == "cuda" and states[:, 0].max() < 0.9
        assert {decision.status for decision in decisions} == {"pass", "intervene"}

    def test_the_owners_check_passes_and_notices_a_wrong_update(self, monkeypatch):
        arguments = ROBOTS["unicycle"], SVMPC(3, 2, perturbations=2), 8, 1
        assert compare(*arguments)["check"] == "passed"
        monkeypatch.setattr(search.kernels.updates, "move_particles", lambda *_: None)
        assert "another distribution" in compare(*arguments)["check"]


@natively
@pytest.mark.cuda
@pytest.mark.parametrize("name", MODELS)
def test_a_gpu_passes_its_check_repeats_its_seed_and_stops_at_a_wall(name):
    robot = ROBOTS[name]
    safety, state = SafetyFilter(robot, device="cuda", seed=0), state_at(robot, 1.0)
    clouds = []
    for _ in range(2):
        safety.reset()
        clouds.append(safety.step(state, control_for(robot, state, CRUISING), wall(2.0)).rollouts())
    np.testing.assert_array_equal(clouds[0].samples, clouds[1].samples)
    states, decisions = drive(safety, state, CRUISING, wall(2.0), 50)
    assert safety.device.type == "cuda" and states[:, 0].max() < 2.0
    assert {decision.status for decision in decisions} == {"pass", "intervene"}

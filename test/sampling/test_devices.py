"""The choice of a device. A back end on the CPU stands in for the GPU, with a set speed."""

import logging
import pickle

import numpy as np
import pytest
import torch
from robots import ROBOTS, wall
from searches import task

from safety_filter_ros import InputError, SafetyFilter, System, Unicycle, cli
from safety_filter_ros.library import filter as filter_module
from safety_filter_ros.library.system import planner
from safety_filter_ros.sampling import devices
from safety_filter_ros.sampling.backends import CompiledBackend

ROBOT = ROBOTS["unicycle"]


@pytest.fixture(autouse=True)
def said(caplog, monkeypatch):
    monkeypatch.setattr(devices.log, "propagate", True)  # ROS's launch turns it off
    monkeypatch.setattr(devices, "_verdicts", {})
    caplog.set_level(logging.INFO)
    return caplog


@pytest.fixture
def installed(monkeypatch):
    monkeypatch.setattr(devices, "has_driver", lambda: True)
    monkeypatch.setattr(devices, "has_extra", lambda: True)


def set_times(monkeypatch, module, *seconds):
    """The work still runs; the GPU is timed first."""
    times = iter(seconds)
    monkeypatch.setattr(module, "timed", lambda work: (work(), next(times))[1])


class StandIn(CompiledBackend):
    device = "cuda:0"


@pytest.mark.skipif(devices.has_driver(), reason="there is a CUDA device")
def test_without_a_gpu_auto_says_cpu_and_cuda_is_an_error(said, capsys):
    assert SafetyFilter(ROBOT).device.type == "cpu"
    assert said.messages == ["Sampling on the CPU (compiled)"]
    for model in ROBOT, cart():
        with pytest.raises(InputError, match="finds no GPU"):
            SafetyFilter(model, device="cuda")
    assert cli.main(["bench", "gpu"]) == 2 and "there is no GPU" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "on_gpu", "chosen"), [("auto", 1, "cuda"), ("auto", 3, "cpu"), ("cuda", 3, "cuda")]
)
def test_auto_takes_the_gpu_only_if_it_is_faster(installed, monkeypatch, name, on_gpu, chosen):
    monkeypatch.setattr(devices, "gpu_backend", StandIn)
    set_times(monkeypatch, devices, on_gpu, 2)
    assert SafetyFilter(ROBOT, device=name).device.type == chosen


def test_a_gpu_that_fails_is_a_log_line_for_auto_and_an_error_for_cuda(
    installed, monkeypatch, said
):
    def broken(*_):
        raise AttributeError("too old")

    monkeypatch.setattr(devices, "gpu_backend", broken)
    assert SafetyFilter(ROBOT).device.type == "cpu"
    assert said.messages[0] == "Not on the GPU: too old"
    with pytest.raises(InputError, match="failed its check: too old"):
        SafetyFilter(ROBOT, device="cuda")


def test_the_device_is_decided_once_whatever_the_outline(installed, monkeypatch):
    set_times(monkeypatch, devices, 1, 2)  # a second timing would run out of these
    monkeypatch.setattr(devices, "gpu_backend", StandIn)
    for radius in 0.2, 0.3:
        assert SafetyFilter(Unicycle(radius=radius)).device.type == "cuda"


def test_cuda_that_fails_to_load_is_not_tried_again(installed, monkeypatch):
    tries = []
    monkeypatch.setattr(devices, "gpu_backend", lambda work: tries.append(work) or 1 / 0)
    for samples in 100, 200:
        assert SafetyFilter(ROBOT, samples=samples).device.type == "cpu"
    assert len(tries) == 1


def test_cuda_without_the_extra_runs_on_the_cpu_and_says_what_to_install(
    installed, monkeypatch, said
):
    monkeypatch.setattr(devices, "has_extra", lambda: False)
    assert SafetyFilter(ROBOT, device="cuda").device.type == "cpu"
    assert said.records[0].levelname == "WARNING" and "numba-cuda" in said.messages[0]


def test_the_self_check_passes_a_sound_device_and_fails_a_wrong_or_stuck_one():
    scene = devices.cluttered_scene(ROBOT, task(ROBOT))
    devices.self_check(CompiledBackend(task(ROBOT)), scene)
    wrong, stuck = CompiledBackend(task(ROBOT)), CompiledBackend(task(ROBOT))
    wrong.draw = CompiledBackend(task(ROBOT, decay=0.5)).draw
    with pytest.raises(RuntimeError, match="costs differ"):
        devices.self_check(wrong, scene)
    stuck.draw = lambda *scene: CompiledBackend(task(ROBOT)).draw(*scene)
    with pytest.raises(RuntimeError, match="repeats its noise"):
        devices.self_check(stuck, scene)


def test_a_filter_that_has_run_can_be_pickled():
    safety, tick = SafetyFilter(ROBOT, seed=0), ((0, 0, 0, 1), (0, 0), wall(1.0))
    safety.step(*tick)
    copy = pickle.loads(pickle.dumps(safety))
    np.testing.assert_array_equal(copy.step(*tick).backup, safety.step(*tick).backup)


def cart(level=lambda x: 2 - x[:, 0]):
    def dynamics(x, u):
        return torch.cat([x[:, :1] + 0.1 * x[:, 1:], (x[:, 1:] + 0.1 * u).clamp(0, 1)], 1)

    return System(dynamics, level, [-2], [2], lambda x: x[:, 1:] * 0 - 2, lambda x: x[:, 1] <= 0, 6)


def system_filter(monkeypatch, gpu, **options):
    monkeypatch.setattr(filter_module, "torch_devices", lambda _: [torch.device("cpu"), gpu])
    return SafetyFilter(cart(**options), seed=0)


STAND_IN = torch.device("cpu", 0)  # it differs from the plain CPU by its index


@pytest.mark.parametrize(("on_gpu", "index"), [(1, 0), (3, None)])
def test_a_system_takes_the_faster_device_and_the_trial_uses_none_of_its_noise(
    monkeypatch, on_gpu, index
):
    expected = SafetyFilter(cart(), seed=0, device="cpu").step([1.0, 0.5], [0.0])
    set_times(monkeypatch, planner, on_gpu, 2)
    safety = system_filter(monkeypatch, STAND_IN)
    np.testing.assert_array_equal(safety.step([1.0, 0.5], [0.0]).backup, expected.backup)
    assert safety.device.index == index


def test_a_system_that_cannot_run_on_the_gpu_stays_on_the_cpu(monkeypatch, said):
    safety = system_filter(monkeypatch, torch.device("meta"))  # which holds no values
    assert safety.step([1.0, 0.5], [0.0]).status == "pass" and safety.device.type == "cpu"
    assert said.messages[0].startswith("Not on the GPU")


def test_a_system_whose_gpu_fails_later_runs_its_backup_and_moves_to_the_cpu(monkeypatch, said):
    failures = []

    def level(x):
        if failures and x.dtype == torch.float32:
            raise failures.pop()
        return 2 - x[:, 0]

    set_times(monkeypatch, planner, 1, 2)
    safety = system_filter(monkeypatch, STAND_IN, level=level)
    safety.step([1.0, 0.5], [0.0])
    failures.append(torch.cuda.OutOfMemoryError("out of memory"))
    assert [safety.step([1.05, 0.5], [0.0]).status for _ in range(2)] == ["fault", "pass"]
    assert safety.device.index is None and "moves to the CPU" in said.messages[-1]

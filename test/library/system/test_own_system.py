import re
from pathlib import Path

import numpy as np
import pytest
import torch

from safety_filter_ros import CEM, SVMPC, SafetyFilter, System
from safety_filter_ros.errors import InputError

DT = 0.1
NAN = float("nan")


def cart_dynamics(x, u):
    speed = (x[:, 1] + u[:, 0] * DT).clamp(0, 1)
    return torch.stack([x[:, 0] + speed * DT, speed], 1)


def cart(**changes):
    """A cart on a rail that ends at 2 m."""
    parts = {
        "dynamics": cart_dynamics,
        "level": lambda x: 2 - x[:, 0],
        "control_min": [-2],
        "control_max": [2],
        "brake": lambda x: x.new_full((len(x), 1), -2),
        "at_rest": lambda x: x[:, 1] == 0,
        "stopping_steps": 6,
    }
    return System(**parts | changes)


def push(system, steps=40, **options):
    safety = SafetyFilter(system, horizon=8, samples=100, seed=0, **options)
    state, statuses = torch.zeros(1, 2, dtype=torch.float64), set()
    for _ in range(steps):
        decision = safety.step(state[0], [2.0])
        state = cart_dynamics(state, torch.from_numpy(decision.control)[None])
        statuses.add(decision.status)
    return float(state[0, 0]), statuses


def test_the_example_in_the_docs_is_short_and_stops_at_the_tower(capsys):
    page = (Path(__file__).parents[3] / "docs" / "own-system.md").read_text()
    example = re.search(r"```python\n(.*?)```", page, re.DOTALL)[1]
    assert len(example.splitlines()) < 30
    exec(example, {})
    statuses, levels = zip(*map(str.split, capsys.readouterr().out.splitlines()), strict=True)
    assert set(statuses) == {"pass", "intervene"}
    assert 0.1 <= min(map(float, levels)) < 0.3


@pytest.mark.parametrize(
    ("changes", "options"),
    [
        ({}, {}),
        ({}, {"sampler": CEM(), "extra_candidates": False}),
        ({}, {"cbf_rate": 0.5}),
        ({"level": lambda x: torch.where(x[:, 0] < 2, 1, -1)}, {}),
        ({"stopping_steps": lambda x: x[:, 1] * 5.001}, {"sampler": SVMPC(knots=None)}),
        ({"stopping_steps": lambda x: x[:, 1:] * 5.001}, {}),
        ({"stopping_steps": 3}, {}),
        ({"level": lambda x: torch.tensor(2.0, requires_grad=True) - x[:, 0]}, {}),
    ],
    ids=["plain", "cem", "cbf", "step", "per state", "per control", "too few steps", "gradients"],
)
def test_a_cart_pushed_at_the_end_of_its_rail_stops_just_short(changes, options):
    position, statuses = push(cart(**changes), **options)
    assert 1.8 < position < 2
    assert statuses == {"pass", "intervene"}


def test_a_rollout_that_calls_everything_safe_cannot_get_past_the_verifier():
    def lie(start, actions):
        return start.new_zeros(len(actions) + 1, actions.shape[1], 2)

    position, statuses = push(cart(rollout=lie), extra_candidates=False)
    assert 1.8 < position < 2
    assert statuses == {"pass", "intervene"}


def test_a_start_too_fast_to_stop_is_an_emergency():
    decision = SafetyFilter(cart(), seed=0).step([1.95, 1.0], [2.0])
    assert (decision.status, decision.control[0]) == ("emergency", -2)


def test_a_lost_device_runs_the_backup():
    failing = False

    def level(x):
        if failing and x.dtype == torch.float32:
            raise torch.cuda.OutOfMemoryError("out of memory")
        return 2 - x[:, 0]

    safety = SafetyFilter(cart(level=level), seed=0)
    backup = safety.step([0.0, 0.0], [2.0]).backup
    failing = True
    decision = safety.step([0.02, 0.2], [2.0])
    assert (decision.status, decision.control[0]) == ("fault", backup[0, 0])


def in_place(x, u):
    x[:, 1] += u[:, 0] * DT
    return x


def nan_when_fast(x, values):
    return values.masked_fill((x[:, 1] > 0.5).view(-1, *[1] * (values.ndim - 1)), NAN)


@pytest.mark.parametrize(
    ("name", "function", "cause"),
    [
        ("dynamics", lambda x, u: x[:, :1], "shape"),
        ("dynamics", lambda x, u: x.numpy(), "not ndarray"),
        ("dynamics", lambda x, u: x * NAN, "not finite"),
        ("dynamics", lambda x, u: nan_when_fast(x, cart_dynamics(x, u)), "not finite"),
        ("dynamics", lambda x, u: x.float(), "float32"),
        ("dynamics", lambda x, u: x @ torch.eye(2), "failed on"),
        ("dynamics", lambda x: x, "failed on"),
        ("dynamics", in_place, "in place"),
        ("level", lambda x: 2 - x[:, :1], "shape"),
        ("level", lambda x: (2 - x[:, 0]).min(), "shape"),
        ("level", lambda x: None, "not NoneType"),
        ("level", lambda x: x[:, 5], "failed on"),
        ("level", lambda x: x[:, 0] < 2, "booleans"),
        ("level", lambda x: x[:, 0] + float("inf"), "not finite"),
        ("level", lambda x: nan_when_fast(x, 2 - x[:, 0]), "not finite"),
        ("level", lambda x: x[:, 0].to("meta"), "on cpu"),
        ("brake", lambda x: x[:, 0], "shape"),
        ("brake", lambda x: x[:, :1] * NAN, "not finite"),
        ("brake", lambda x: x[:, 1:].neg_(), "in place"),
        ("at_rest", lambda x: x[:, 1], "booleans"),
        ("at_rest", lambda x: True, "not bool"),
        ("stopping_steps", lambda x: x, "shape"),
        ("stopping_steps", lambda x: nan_when_fast(x, x[:, 1] * 5), "not finite"),
        ("rollout", lambda start, actions: actions, "shape"),
        ("rollout", lambda _, actions: torch.full((9, actions.shape[1], 2), NAN), "not finite"),
    ],
)
def test_a_broken_function_is_named_on_the_first_tick(name, function, cause):
    with pytest.raises(InputError, match=f"^{name} .*{cause}") as raised:
        push(cart(**{name: function}), steps=1, device="cpu")
    assert "\n" not in str(raised.value)


@pytest.mark.parametrize(
    ("changes", "name"),
    [
        ({"level": 3}, "level"),
        ({"control_min": [3]}, "control_min"),
        ({"control_min": [-1, -1]}, "control_min"),
        ({"control_max": [np.inf]}, "control_max"),
        ({"stopping_steps": 2.5}, "stopping_steps"),
        ({"stopping_steps": 9}, "horizon"),
    ],
)
def test_a_bad_description_is_refused(changes, name):
    with pytest.raises(InputError, match=name):
        SafetyFilter(cart(**changes), horizon=8)


@pytest.mark.cuda
@pytest.mark.skipif(not torch.cuda.is_available(), reason="torch has no CUDA")
def test_a_system_runs_on_a_gpu():
    position, statuses = push(cart(), device="cuda")
    assert 1.8 < position < 2
    assert statuses == {"pass", "intervene"}

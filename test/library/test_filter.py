"""Algorithm 1 and the four interventions, through the public interface."""

import math
import random

import numpy as np
import pytest
import torch
from robots import BASES, BOX, ROBOTS, drive, state_at, wall

from safety_filter_ros import CEM, SVMPC, Circles, DiffDrive, InputError, SafetyFilter, Unicycle

NOTHING = Circles([], [])
POST = Circles([[2.0, 0.0]], 0.2)
AHEAD = (1.0, 0.0, 0.0)
NEW_MODES = ["steer", "brake", "detour"]


def test_the_unicycle_is_the_papers():
    after = Unicycle().step((1.0, 2.0, 0.5, 0.8), (1.0, -0.5))
    assert after == pytest.approx((1 + 0.08 * math.cos(0.5), 2 + 0.08 * math.sin(0.5), 0.6, 0.75))


@pytest.mark.parametrize("convert", [list, np.array, lambda v: torch.tensor(v, dtype=torch.double)])
def test_a_safe_command_passes_bit_for_bit(convert):
    safety = SafetyFilter(Unicycle(), 20, 757, seed=0)
    obstacles = Circles(convert([[3.0, 0.0]]), convert([0.2]))
    decision = safety.step(convert([0.0, 0.0, 0.0, 0.5]), convert([0.1 + 0.2, 1 / 3]), obstacles)
    assert decision.control.tolist() == [0.1 + 0.2, 1 / 3]
    assert (decision.status, decision.intervened) == ("pass", False)
    assert decision.safe_samples > 0 and 0.0999 < decision.epsilon <= 0.1
    assert decision.clearance == pytest.approx(2.7)


def test_a_command_over_the_limits_is_shrunk_along_its_arc():
    decision = SafetyFilter(DiffDrive(), seed=0).step([0] * 5, (4.0, 2.0), NOTHING)
    assert decision.control.tolist() == [1.0, 0.5]
    assert (decision.status, decision.intervened) == ("limited", False)


@pytest.mark.parametrize("sampler", [SVMPC(knots=None), CEM()], ids=["svmpc", "cem"])
def test_the_papers_rule_runs_the_stored_backup(sampler):
    safety = SafetyFilter(
        Unicycle(), 20, 757, "backup", sampler=sampler, extra_candidates=False, seed=0
    )
    states, decisions = drive(safety, np.array([0, 0, 0, 1.0]), AHEAD, wall(2.0), 30)
    first = next(index for index, decision in enumerate(decisions) if decision.intervened)
    np.testing.assert_array_equal(decisions[first].control, decisions[first - 1].backup[0])
    assert decisions[first].safe_samples == 0 and states[:, 0].max() < 1.9


def test_a_backup_that_a_new_obstacle_blocks_is_not_used():
    robot = Unicycle()
    safety, state = SafetyFilter(robot, 20, 757, "backup", seed=0), [0, 0, 0, 1.0]
    before = safety.step(state, (0, 0), NOTHING)
    end = before.rollouts().backup[-1]
    decision = safety.step(robot.step(state, before.control), (0, 0), wall(0.72))
    assert end[0] > 0.72 and decision.intervened
    assert decision.rollouts().backup[:, 0].max() <= 0.62


@pytest.mark.parametrize("mode", [*NEW_MODES, "backup"])
def test_with_no_way_to_stop_the_first_tick_is_an_emergency_that_brakes(mode):
    decision = SafetyFilter(Unicycle(), 20, 757, mode).step((0, 0, 0, 1), (0, 1), wall(0.3))
    assert decision.status == "emergency" and decision.intervened
    assert decision.control[1] == -1.0 and "no verified way" in decision.reason


def test_a_backup_that_a_small_error_spoils_is_corrected():
    robot = DiffDrive(max_speed=2.0)
    safety, door = SafetyFilter(robot, intervention="backup", seed=0), np.linspace(0.21, 2, 200)
    posts = np.column_stack([np.full(400, 1.9), np.r_[door, -door]])
    safety.step((0, 0, 0, 2.0, 0), (2.0, 0.0), Circles(posts, 0.0))
    decision = safety.step((0.1, 0, 0.015, 2.0, 0), (2.0, 1.5), Circles(posts, 0.0))
    assert decision.status != "emergency"


def test_when_every_plan_hits_it_takes_the_slowest_impact():
    robot = DiffDrive(max_speed=2.0, max_turn_rate=0.3, footprint=BOX)
    safety, state = SafetyFilter(robot, seed=0), state_at(robot, 2.0)
    safety.step(state, (2.0, 0.0), NOTHING)
    states, decisions = drive(safety, state, (2.0, 0.0, 0.0), wall(1.5), 12)
    assert {decision.status for decision in decisions} == {"emergency"}
    assert np.diff(states[:, 3]) == pytest.approx(-0.05)


def test_the_cbf_cost_steps_in_earlier_and_needs_a_safe_start():
    def first_override(**options):
        safety = SafetyFilter(Unicycle(), 20, 757, "backup", seed=0, **options)
        states, decisions = drive(safety, np.array([0, 0, 0, 1.0]), AHEAD, wall(2.0), 40)
        assert states[:, 0].max() < 1.9
        return [decision.intervened for decision in decisions].index(True)

    assert first_override(cbf_rate=0.15) < first_override()
    safety = SafetyFilter(Unicycle(), 20, cbf_rate=0.15, seed=0)
    leaving = safety.step((0, 0, 0, 1), (0, 0), Circles([[-0.1, 0.0]], 0.15))
    assert leaving.status == "emergency"


def test_a_seed_repeats_a_run_and_leaves_the_global_generators_alone():
    def generators():
        legacy = np.random.get_state()[1].tolist()  # noqa: NPY002
        return random.getstate(), legacy, torch.get_rng_state().tolist()

    def path(safety):
        return drive(safety, np.array([0, 0, 0, 1.0]), AHEAD, POST, 25)[0].tolist()

    before = generators()
    same, again, other = (SafetyFilter(Unicycle(), 20, 757, "backup", seed=s) for s in (1, 1, 2))
    first = path(same)
    same.reset()
    assert first == path(same) == path(again) != path(other)
    path(SafetyFilter(Unicycle()))
    assert generators() == before


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"horizon": 9}, "horizon 9 is too short to stop in"),
        ({"horizon": 501}, "horizon must be"),
        ({"samples": 10**6}, "samples must be"),
        ({"intervention": "swerve"}, "intervention must be one of steer"),
        ({"margin": -0.1}, "margin"),
        ({"device": "gpu"}, "device must be"),
        ({"sampler": "cem"}, "sampler must be"),
    ],
)
def test_a_bad_option_is_named(options, cause):
    with pytest.raises(InputError, match=cause):
        SafetyFilter(Unicycle(), **options)


@pytest.mark.parametrize(
    "state, nominal, obstacles, cause",
    [
        ((0, 0, 0), (0, 0), NOTHING, "state must hold 4"),
        ((0, 0, math.nan, 0), (0, 0), NOTHING, "state holds a value that is not finite"),
        ((0, 0, 0, 0), (math.inf, 0), NOTHING, "control holds"),
        ((0, 0, 0, 0), (0, 0), None, "obstacles must be Circles"),
    ],
)
def test_bad_input_to_a_step_is_named(state, nominal, obstacles, cause):
    with pytest.raises(InputError, match=cause):
        SafetyFilter(Unicycle()).step(state, nominal, obstacles)


@pytest.mark.parametrize("name", ROBOTS)
def test_steer_passes_a_post_on_one_side(name):
    robot = ROBOTS[name]
    states, _ = drive(SafetyFilter(robot, seed=0), state_at(robot, 1.0), AHEAD, POST, 80)
    assert states[-1, 0] > 2.5 or abs(states[-1, 1]) > 1
    assert min(states[:, 1].max(), -states[:, 1].min()) < 0.01


@pytest.mark.parametrize("name", BASES)
def test_brake_keeps_to_the_commanded_arc(name):
    robot = ROBOTS[name]
    safety = SafetyFilter(robot, intervention="brake", seed=0)
    states, decisions = drive(safety, state_at(robot, 0.0), (1.0, 0.0, 0.2), wall(2.0), 60)
    controls = np.array([decision.control for decision in decisions])
    np.testing.assert_allclose(controls[:, -1], 0.2 * controls[:, 0], atol=1e-9)
    assert states[-1, 0] > 1.5 and states[-1, 3] < 0.01


def test_detour_leaves_a_pocket_that_stalls_steer_and_says_so():
    angles = np.linspace(-1.9, 1.9, 60)
    pocket = Circles(np.column_stack([2 + 0.7 * np.cos(angles), 0.7 * np.sin(angles)]), 0.02)
    robot, ends, statuses = ROBOTS["diff_drive"], {}, {}
    for mode in ("steer", "detour"):
        safety, state = SafetyFilter(robot, intervention=mode, seed=0), state_at(robot, 0.0, 2.0)
        statuses[mode] = set()
        for _ in range(200):
            bearing = math.remainder(math.atan2(-state[1], 6 - state[0]) - state[2], math.tau)
            decision = safety.step(state, (0.6, np.clip(2 * bearing, -1.5, 1.5)), pocket)
            statuses[mode].add(decision.status)
            state = robot.step(state, decision.control)
        ends[mode] = state[0]
    assert ends["steer"] < 2.7 and ends["detour"] > 4
    assert "detour" in statuses["detour"] - statuses["steer"]


@pytest.mark.parametrize("mode", NEW_MODES)
@pytest.mark.parametrize("name", ROBOTS)
def test_it_never_reverses_unasked_or_speeds_up_and_zero_means_rest(name, mode):
    robot, generator = ROBOTS[name], np.random.default_rng(0)
    posts = generator.uniform(-3, 3, (150, 2))
    clutter = Circles(posts[np.hypot(*posts.T) > 0.7], 0.1)
    safety, state = SafetyFilter(robot, intervention=mode, seed=0), state_at(robot, 0.0)
    overrides = 0
    for _ in range(4):
        twist = (generator.uniform(0.3, 0.9), 0.0, generator.uniform(-0.3, 0.3))
        states, decisions = drive(safety, state, twist, clutter, 50)
        motions = np.array([robot.split_state(state)[1] for state in states])
        assert motions[:, 0].min() >= -1e-9
        for motion, decision in zip(motions, decisions, strict=False):
            asked = robot.asked_twist(tuple(motion), robot.command_of(decision.control))
            assert math.hypot(*asked[:2]) <= max(twist[0], math.hypot(*motion[:2])) + 1e-9
        overrides += sum(decision.intervened for decision in decisions)
        states, _ = drive(safety, states[-1], (0.0, 0.0, 0.0), clutter, 35)
        assert np.ptp(states[-15:, :3], axis=0).max() < 1e-9
        state = states[-1]
    assert overrides > 0


@pytest.mark.parametrize("told", [True, False])
def test_told_a_walkers_velocity_it_is_at_rest_before_any_contact(told):
    robot = ROBOTS["diff_drive"]
    safety, state, hit_at = SafetyFilter(robot, seed=0), state_at(robot, 1.0), 0.0
    for tick in range(50):
        place = (2.2, -3.0 + 0.15 * tick)
        if math.dist(state[:2], place) < 0.2 + 0.25:
            hit_at = max(hit_at, abs(state[3]))
        walker = Circles([place], 0.25, [[0.0, 1.5]] if told else None)
        state = robot.step(state, safety.step(state, (1.0, 0.0), walker).control)
    assert (hit_at == 0) == told and state[0] > 2.5

"""The audit of `bench soak`: a seeded slice, proof that each check can fail, and its files."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest

from safety_filter_ros import cli
from safety_filter_ros.bench.soak.audit import scene as scenes
from safety_filter_ros.bench.soak.audit.auditor import audit
from safety_filter_ros.bench.soak.audit.drawing import draw_scene
from safety_filter_ros.bench.soak.audit.scene import Scene, Sensor, Step
from safety_filter_ros.bench.soak.audit.shrinking import shrunk
from safety_filter_ros.decision import tick
from safety_filter_ros.decision.backups import sampled
from safety_filter_ros.decision.filter import CommandFilter
from safety_filter_ros.decision.steering.deviation import TurnLimits
from safety_filter_ros.obstacles.evidence.map import EvidenceMap
from safety_filter_ros.runtime.pilot import Pilot
from safety_filter_ros.runtime.sensing.coverage import Coverage

AHEAD, BACK, TURN = (Step("drive", v, 60) for v in ([1, 0, 0], [-0.3, 0, 0], [0, 0, 1.5]))
PLAIN = Scene({}, {}, [Sensor("scan", field_of_view=math.pi)], [AHEAD], walls=[[2, -5, 2, 5]])


def failed(scene):
    return {violation.check for violation in audit(scene).violations}


def test_a_seeded_slice_has_no_violation(capsys, tmp_path):
    words = ["bench", "soak", "--audit", "--ticks", "5000", "--workers", "1", "--json"]
    assert cli.main([*words, "--out", str(tmp_path)]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["violations"] == 0 and result["verified_ticks"] > 4000 and result["distance"] > 30


def test_the_draws_cover_every_model_sensor_and_step():
    drawn = [draw_scene(number) for number in range(120)]
    assert {one.base["model"] for one in drawn} == {"diff_drive", "omni", "car"}
    assert {own.kind for one in drawn for own in one.sensors} == set(scenes.SENSOR_KINDS)
    assert {own.action for one in drawn for own in one.steps} == set(scenes.ACTIONS)
    assert any("robot.chassis" in one.parameters for one in drawn)


def test_the_plain_scene_passes():
    assert failed(replace(PLAIN, steps=[AHEAD, TURN, BACK])) == set()


def test_a_base_outside_its_figures_fails_the_motion_and_the_clearance():
    weak = replace(PLAIN, base={"max_decel": 0.3}, parameters={"intervention": "brake"})
    assert {"motion", "clearance"} <= failed(weak)


def test_a_filter_that_ignores_unseen_space_fails(monkeypatch):
    monkeypatch.setattr(Coverage, "unseen", lambda *_: (np.empty((0, 3)), math.inf))
    assert failed(replace(PLAIN, steps=[BACK])) == {"unseen"}


def test_a_map_that_forgets_at_once_fails(monkeypatch):
    plain = EvidenceMap.update

    def forgetful(evidence, source, rays, *rest):
        plain(evidence, source, rays, *rest)
        evidence.keep_since(rays.stamp)

    monkeypatch.setattr(EvidenceMap, "update", forgetful)
    assert failed(replace(PLAIN, steps=[TURN])) == {"memory"}


def test_a_command_that_is_changed_after_the_verifier_fails(monkeypatch):
    plain = Pilot._report

    def rounded(*arguments):
        report = plain(*arguments)
        return replace(report, command=tuple(np.round(report.command, 2).tolist()))

    monkeypatch.setattr(Pilot, "_report", rounded)
    assert "command" in failed(PLAIN)


def test_a_search_that_misses_its_backups_fails_unless_its_epsilon_says_so(monkeypatch):
    scene = replace(PLAIN, parameters={"gentle_braking": 0.0})
    monkeypatch.setattr(sampled.HardSearch, "succeeds", lambda *_: False)
    assert failed(scene) == set()
    monkeypatch.setattr(sampled.HardSearch, "missed", lambda *_: 0)
    assert failed(scene) == {"epsilon"}


def test_a_change_that_should_have_been_refused_fails(monkeypatch):
    steps = [replace(AHEAD, ticks=25), Step("set", {"robot.latency": 2.0}), AHEAD]
    assert (outcome := audit(replace(PLAIN, steps=steps))).refusals == 1 and not outcome.violations
    monkeypatch.setattr(Pilot, "_check_it_can_stop", lambda *_: None)
    assert "change" in failed(replace(PLAIN, steps=steps))


def test_steering_beyond_max_deviation_fails(monkeypatch):
    post = replace(
        PLAIN, circles=[(2.0, 0.05, 0.2)], walls=[], steps=[Step("drive", [1, 0, 0], 80)]
    )
    scene = replace(post, parameters=post.parameters | {"max_deviation": 0.05})
    assert not failed(scene)
    monkeypatch.setattr(tick, "limits_for", lambda *_: TurnLimits())
    assert "steering" in failed(scene)


def test_an_exception_in_a_tick_fails(monkeypatch):
    monkeypatch.setattr(CommandFilter, "decide", lambda *_: 1 / 0)
    assert failed(PLAIN) == {"error"}


def test_a_failure_is_cut_down_to_a_scene_that_one_command_repeats(tmp_path, capsys):
    steps = [Step("silence", None, 30), TURN, Step("step clock", 3.0), AHEAD, BACK]
    long = replace(PLAIN, base={"max_decel": 0.3}, steps=steps, circles=[[9.0, 9.0, 0.1]])
    short, violation = shrunk(long, audit(long).violations[0])
    assert short.ticks < 70 and not short.circles and violation.check == "motion"
    scenes.save(short, path := tmp_path / "scene.json")
    assert cli.main(["bench", "soak", "--scene", str(path)]) == 1
    assert violation.what in capsys.readouterr().out


@pytest.mark.parametrize(
    "old, new, cause",
    [
        ('"steps"', '"stops"', "has no 'steps'"),
        ('"drive"', '"fly"', "a step is one of"),
        ("[1, 0, 0]", "[1, 0]", "must be [forward, sideways, turn]"),
        ('"ticks": 60', '"ticks": 1.5', "whole number"),
        ('"lidar"', '"radar"', "a sensor is one of"),
        ('"scan"', '"rear"', "rear is no sensor topic"),
        ('"parameters": {}', '"parameters": {"margin": -1}', "margin must be from"),
        ('"parameters": {}', '"parameters": []', "parameters must"),
        ("}\n", "", "no scene of the audit"),
    ],
)
def test_a_bad_scene_is_named(tmp_path, capsys, old, new, cause):
    scenes.save(PLAIN, path := tmp_path / "scene.json")
    path.write_text(path.read_text().replace(old, new))
    assert cli.main(["bench", "soak", "--scene", str(path)]) == 2
    error = capsys.readouterr().err
    assert cause in error and error.count("scene.json") == 1

"""Stop, slow-down and limit zones. The expected commands are the real Collision Monitor's."""

import math
import re
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
from supervised import Loop, speeds, states, wall_at

from safety_filter_ros.errors import InputError
from safety_filter_ros.obstacles.readings import Cloud, Grid, Odometry, Range, Scan, Transform
from safety_filter_ros.runtime.configuration.files import own_parameters
from safety_filter_ros.runtime.settings import Settings
from safety_filter_ros.runtime.supervisor import Supervisor
from safety_filter_ros.runtime.zones.settings import ZoneSettings
from safety_filter_ros.runtime.zones.shapes import Polygon, Shape

SQUARE = [[1.0, 1.0], [1.0, -1.0], [-1.0, -1.0], [-1.0, 1.0]]
LEFT = [[0.5, 1.0], [0.5, 0.0], [-0.5, 0.0], [-0.5, 1.0]]
RIGHT = [[0.5, -1.0], [0.5, 0.0], [-0.5, 0.0], [-0.5, -1.0]]
ASKED, STOP = (0.2, 0.0, 0.1), (0.0, 0.0, 0.0)


def named(**zones):
    return {f"zones.{name}.{key}": own[key] for name, own in zones.items() for key in own}


class Scene:
    """A robot at rest, with returns on its left that are too far to trouble the filter."""

    def __init__(self, parameters):
        fixed = {"device": "cpu", "tracking": False, "obstacles.watch_unseen": False}
        self.supervisor = Supervisor(Settings.from_parameters(fixed | parameters), real_time=False)
        self.now, self.pose, self.others = 10.0, (0.0, 0.0, 0.0), {}

    def tick(self, hits=10, command=ASKED, distance=0.8):
        supervisor, self.now = self.supervisor, self.now + 0.05
        supervisor.odometry(Odometry(self.now, "odom", "base", self.pose, STOP), self.now)
        if hits is not None:
            ranges = np.full(360, 8.0)
            ranges[265 : 265 + hits] = distance
            scan = Scan(self.now, "base", -math.pi, math.tau / 360, 0.0, 10.0, ranges)
            supervisor.sense("scan", scan, self.now)
        for topic, read in self.others.items():
            supervisor.sense(topic, read(self.now), self.now)
        supervisor.command(command, self.now)
        return supervisor.tick(self.now)

    def acting(self, *arguments, **options):
        return self.tick(*arguments, **options).zone


@pytest.mark.parametrize(
    "zone, sent",
    [
        ({"action": "stop"}, STOP),
        ({"action": "slowdown", "slowdown_ratio": 0.25}, (0.05, 0.0, 0.025)),
        ({"action": "limit", "linear_limit": 0.1}, (0.1, 0.0, 0.05)),
        ({"action": "limit", "linear_limit": 0.1, "angular_limit": 0.02}, (0.04, 0.0, 0.02)),
    ],
)
def test_a_zone_scales_the_whole_command_from_min_points_on_and_is_named(zone, sent):
    scene = Scene(named(Side={"points": SQUARE, **zone}))
    assert (report := scene.tick(3)).command == ASKED and report.state == "pass"
    report = scene.tick(4)
    assert report.command == pytest.approx(sent) and report.state == "limited"
    assert report.zone == "Side" and "zone Side" in report.reason
    assert scene.tick(0).command == ASKED  # though the filter still remembers those points


def test_the_strictest_zone_acts_alone_and_one_that_changes_nothing_is_not_named():
    half = {"action": "slowdown", "radius": 1.0}
    third = half | {"slowdown_ratio": 0.3}
    scene = Scene(named(A=half, B=third, C=third, D={"action": "none", "radius": 1.0}))
    report = scene.tick()
    assert report.zone == "B" and report.command[0] == pytest.approx(0.06)
    assert scene.acting(command=STOP) == ""
    assert Scene(named(A={"action": "limit", "radius": 1.0})).acting() == ""
    assert Scene(named(A=half, B={"radius": 1.0})).acting(command=STOP) == "B"


def test_a_zone_is_switched_and_redrawn_while_running():
    scene = Scene(named(A={"radius": 1.0}))
    changes = ("enabled", False, ""), ("enabled", True, "A"), ("radius", 0.5, "")
    for key, value, acting in changes:
        scene.supervisor.reconfigure(scene.supervisor.settings.updated({f"zones.A.{key}": value}))
        assert scene.acting() == acting


def test_triggering_and_release_wait_for_ticks_in_a_row():
    scene = Scene(named(A={"radius": 1.0, "trigger_ticks": 2, "release_ticks": 3}))
    hits = 9, 0, 9, 9, 0, 0, 9, 0, 0, 0
    assert "".join(scene.acting(count) or "-" for count in hits) == "---AAAAAA-"


def test_a_velocity_polygon_takes_the_first_fit_and_keeps_it_when_none_fits():
    parts = {
        "V.left": {"points": LEFT, "theta_min": 0.1, "theta_max": 1.0},
        "V.right": {"points": RIGHT, "theta_min": -1.0, "theta_max": 0.5},
    }
    scene = Scene(named(V={"velocity_polygons": ["left", "right"]}, **parts))
    turns = 1.2, 0.1, 1.2, 0.0, 1.2
    reports = [scene.tick(command=(0.1, 0.0, turn)) for turn in turns]
    assert [report.zone for report in reports] == ["", "V", "V", "", ""]
    assert "none of its velocity_polygons" in reports[-1].warnings[0]


def test_a_holonomic_part_goes_by_speed_and_by_a_direction_that_may_wrap():
    back = {
        "points": LEFT,
        "linear_min": 0.1,
        "direction_start_angle": 2,
        "direction_end_angle": -2,
    }
    parts = {"V.back": back, "V.other": {"points": RIGHT}}
    scene = Scene(named(V={"velocity_polygons": ["back", "other"], "holonomic": True}, **parts))
    commands = (-0.1, 0.05, 0), (-0.05, 0, 0), (-0.1, -0.05, 0), (0.2, 0, 0)
    assert [scene.acting(command=command) for command in commands] == ["V", "", "V", ""]


def test_points_add_up_over_the_chosen_sources():
    cloud = np.array([[0, 0.9, 0.3], [0, 0.9, 0.4], [0, 0.9, 0.01], [0, 0.9, 3], [np.nan] * 3])
    cells = np.zeros((40, 40), np.int8)
    cells[10, 20:23] = 100, 100, 99
    others = {
        "cloud": lambda now: Cloud(now, "base", cloud.astype(np.float32)),
        "sonar": lambda now: Range(now, "base", math.radians(2.5), 0.02, 4.0, 0.95),
        "map": lambda now: Grid("odom", 0.1, (-2.0, -2.0, 0.0), cells),
    }
    sources = {"scan_topics": ["scan"], "cloud_topics": ["cloud"], "range_topics": ["sonar"]}
    for chosen, count in (["cloud"], 2), (["sonar"], 4), (["map"], 2), ([], 11):
        zone = {"points": SQUARE, "sources": chosen, "min_points": count}
        scene = Scene(
            named(B=zone | {"min_points": count + 1}, A=zone) | sources | {"map_topic": "map"}
        )
        scene.others = others
        assert scene.acting(3) == "A"


@pytest.mark.parametrize("distance", [0.0, math.nan, math.inf])
def test_a_beam_with_no_return_is_no_point(distance):
    assert Scene(named(A={"radius": 1.0})).acting(distance=distance) == ""


def test_points_move_with_the_odometry_since_their_stamp():
    scene = Scene(named(A={"radius": 0.75}))
    assert scene.acting() == ""
    scene.pose = 0.0, 0.1, 0.0
    assert scene.acting(None) == "A"


def test_a_shape_from_a_topic_stays_in_its_frame_and_a_bad_one_stops_the_robot():
    scene = Scene(named(A={"polygon_topic": "shape"}, B={"radius_topic": "size"}))
    assert "no shape on shape yet" in scene.tick().warnings[0]
    reshape = scene.supervisor.reshape
    reshape("shape", Polygon(0.0, "odom", np.array(LEFT)), scene.now)
    assert scene.acting() == "A"
    scene.pose = 0.0, 0.15, 0.0
    assert scene.acting(distance=0.9) == ""
    reshape("size", 1.0, scene.now)
    assert scene.acting(distance=0.9) == "B"
    for frame, corners, says in ("base", LEFT[:2], "3 to"), ("nowhere", LEFT, "nowhere"):
        reshape("shape", Polygon(0.0, frame, np.array(corners)), scene.now)
        assert (report := scene.tick()).state == "fault" and says in report.reason
    scene.supervisor.transform(Transform(0.0, "base", "nowhere", (0, 0, 0), (0, 0, 0, 1)), True)
    assert scene.acting() == "A"


def test_a_stop_zone_sends_zero_at_once_and_holds_the_robot():
    loop = Loop(wall_at(4.0), named(A={"radius": 1.5}))
    stopped = [report for report in loop.run((1.0, 0.0, 0.0), 6) if report.zone]
    assert {report.command for report in stopped} == {STOP} and 2.9 < loop.sim.pose[0] < 3.2


def test_the_filter_has_the_last_word_after_a_zone():
    zone = {"action": "slowdown", "radius": 3.0, "slowdown_ratio": 0.9}
    loop = Loop(wall_at(2.0), named(A=zone) | {"intervention": "brake"})
    reports = loop.run((1.0, 0.0, 0.0), 5)
    assert speeds(reports).max() == pytest.approx(0.9) and "intervene" in states(reports)
    assert not loop.sim.contacts and loop.sim.pose[0] > 1.5


@pytest.mark.parametrize(
    "zones, says",
    [
        ({"A": {"enabled": True}}, "zones.A needs one shape"),
        ({"A": {"radius": 1, "points": SQUARE}}, "zones.A needs one shape"),
        ({"A": {"points": SQUARE[:2]}}, "zones.A.points needs 3"),
        ({"A": {"radius": 1, "sources": ["scna"]}}, "scna is none of the sources"),
        ({"A": {"velocity_polygons": ["b"]}}, "zones.A.b.points is missing"),
        ({"A": {"radius": 1}, "A.b": {"points": SQUARE}}, "zones.A.b is not listed"),
        ({"A": {"radius": 1, "action": "dock"}}, "zones.A.frame is missing"),
        ({"A": {"radius": 1, "min_point": 2}}, "did you mean zones.A.min_points"),
    ],
)
def test_a_flawed_zone_is_refused_by_name(zones, says):
    with pytest.raises(InputError, match=says):
        Settings.from_parameters(named(**zones))


def test_shapes_agree_with_shapely():
    shapely, random = pytest.importorskip("shapely"), np.random.default_rng(0)
    for _ in range(30):
        angles = np.linspace(0, math.tau, 7, endpoint=False)
        corners = random.uniform(0.2, 1, (7, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])
        shape, theirs, points = (
            Shape(corners),
            shapely.Polygon(corners),
            random.normal(size=(99, 2)),
        )
        inside = shapely.contains_xy(theirs, points)
        gaps = shapely.distance(theirs.exterior, shapely.points(points))
        assert shape.distances(points) == pytest.approx(np.where(inside, -gaps, gaps))
        grown = shape.grown_to_cover(circle := Shape.of("", 0.5))
        assert grown.covers(shape) and grown.covers(circle)


def test_the_page_has_every_key_and_its_examples_load(tmp_path):
    page = (Path(__file__).resolve().parents[3] / "docs" / "zones.md").read_text()
    assert [key.name for key in fields(ZoneSettings) if f"`{key.name}" not in page] == []
    for example in re.findall(r"```yaml\n(.*?)```", page, re.DOTALL):
        (path := tmp_path / "zones.yaml").write_text(example)
        assert Settings.from_parameters(own_parameters(path)).named["zones"]

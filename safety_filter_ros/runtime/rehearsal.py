"""Made-up input that reaches every compiled function, before the robot depends on them."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from safety_filter_ros.decision.family_problem import State
from safety_filter_ros.decision.filter import CommandFilter
from safety_filter_ros.decision.speed_limits import Hazards
from safety_filter_ros.decision.steering.cost_to_go import costs_to_go
from safety_filter_ros.models.robot import REST
from safety_filter_ros.obstacles.circles import Circles
from safety_filter_ros.obstacles.encounter import first_met
from safety_filter_ros.obstacles.evidence.points import COLUMNS
from safety_filter_ros.obstacles.readings import Cloud, Odometry, Range, Reading, Scan
from safety_filter_ros.runtime.estimation.monitor import IN_A_ROW
from safety_filter_ros.runtime.sensing.causes import newest_near
from safety_filter_ros.runtime.settings import Settings
from safety_filter_ros.verify.tube import Bases

KINDS = ("scan", "cloud", "range")
# A live change may ask for steering or creeping later.
PARAMETERS = {
    "polygon_topics": [],
    "map_topic": "",
    "device": "cpu",
    "intervention": "steer",
    "enabled": True,
    "base_frame": "",
    "creep_speed": 0.1,
}


def sensors(settings: Settings) -> list[str]:
    """The kinds of sensor whose code this robot needs. A tilted range sensor is read as a cloud."""
    clouds = settings.cloud_topics or settings.range_topics
    needed = {"scan": settings.scans, "cloud": clouds, "range": settings.range_topics}
    return [kind for kind, topics in needed.items() if topics]


def settings_like(settings: Settings, more: Iterable[str] = ()) -> Settings:
    """The same robot, with a topic named after each kind of its `sensors` and of `more`."""
    kinds = {*sensors(settings), *more}
    topics = {f"{kind}_topics": [kind] if kind in kinds else [] for kind in KINDS}
    circle = {"obstacles.circles": [100.0, 0.0, 0.1]}  # with no source at all, `scan` is expected
    return replace(settings, named={}).updated(PARAMETERS | topics | circle)


def exercise(safety: CommandFilter) -> None:
    """Run a pass, an override, an emergency, a halt, a creep, and the bound on hard backups."""
    robot, angles = safety.model, np.linspace(0, 2 * np.pi, 100)
    speed, size = robot.law.max_speed, robot.footprint.outer_radius
    circle, fast = np.column_stack([np.cos(angles), np.sin(angles)]), (speed, 0.0, 0.0)
    post = circle * size / 10 + (1.2 * size + safety.options.margin, 0.0)
    for points, motion in (
        (circle * (100 * size + 1e3), fast),
        (circle * 1.01 * size, fast),
        (post, REST),
    ):
        ring = Circles(points, 0.0)
        ring.unseen = np.full((int(motion == REST), 3), (-9 * size, 0.0, 0.1))
        state = State(REST, motion, ring, Bases(robot.family, motion=motion, late=robot.dt), motion)
        for gentle_braking in 0.6, 0.0:
            safety.reset()
            problem = safety.problem(state)
            problem.gentle_braking = gentle_braking
            safety.sampled(safety.decide(problem, (speed, 0.0, 0.0), Hazards())).rollouts(1)
        safety.halt(problem, "idle", begun=False)
    if robot.family.max_curvature:  # a car looks for its way on only where it can get round
        costs_to_go(problem, speed)
    safety.reset()
    first_met(robot.footprint, (0.0, 0.0, 0.0), (speed, 0.0, 0.0), ring.discs, 0.0, 1.0)
    newest_near(np.empty((0, COLUMNS)), 0.0, 0.0, 0.0, (0.0, 0.0))
    robot.footprint.distances(np.zeros((1, 2)))


def readings(away: float) -> Iterator[tuple[Odometry, dict[str, Reading]]]:
    """Of things this far `away`. A cloud arrives packed, or as a strided view of its message."""
    strided, ranges = np.full((4, 4), away, np.float32)[:, :3], np.full(91, away)
    for step in range(IN_A_ROW + 2):  # as many as the base is judged on
        now, points = 1.0 + 0.1 * step, strided.copy() if step else strided
        scan = Scan(now, "base", -math.pi / 2, math.pi / 90, 0.01, 2 * away, ranges)
        sonar = Range(now, "base", 0.5, 0.01, 2 * away, away)
        sensed: dict[str, Reading] = {"scan": scan, "range": sonar}
        sensed["cloud"] = Cloud(now, "base", points)
        yield Odometry(now, "odom", "base", (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)), sensed

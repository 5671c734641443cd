"""Made-up input that reaches every compiled function, before the robot depends on them."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from safety_filter_ros.core.filter import SafetyFilter
from safety_filter_ros.core.real_base import RealBase
from safety_filter_ros.core.verify.tube import Bases
from safety_filter_ros.models.robot import Robot
from safety_filter_ros.obstacles.circles import Circles
from safety_filter_ros.obstacles.evidence.points import COLUMNS
from safety_filter_ros.obstacles.readings import Cloud, Odometry, Range, Reading, Scan
from safety_filter_ros.runtime import creep
from safety_filter_ros.runtime.estimation.monitor import IN_A_ROW
from safety_filter_ros.runtime.sensing.causes import newest_near
from safety_filter_ros.runtime.sensing.course import first_met
from safety_filter_ros.runtime.settings import Settings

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


def exercise(robot: Robot, safety: SafetyFilter) -> None:
    """Run a pass, an override, an emergency, a halt, and the bound on hard backups."""
    speed, size = robot.law.max_speed, robot.footprint.outer_radius
    state = robot.join_state((0.0, 0.0, 0.0), (speed, 0.0, 0.0))
    nominal = [(speed, 0.0, 0.0)[slot] for slot in robot.command_slots]
    angles, motion = np.linspace(0, 2 * np.pi, 100), (speed, 0.0, 0.0)
    real = RealBase(Bases(robot.family, motion=motion, late=robot.dt), motion, gentle_braking=0.6)
    for radius in (100 * size + 1e3, 1.01 * size):
        ring = Circles(radius * np.column_stack([np.cos(angles), np.sin(angles)]), 0.0)
        problem = safety.problem(state, ring, real)
        safety.sampled(safety.decide(problem, nominal)).rollouts(1)
        safety.halt(problem, problem.braking(), "idle")
    hard_only = safety.problem(state, ring, real._replace(gentle_braking=0.0))
    safety.sampled(safety.decide(hard_only, nominal))
    ring.unseen = np.ones((1, 3))
    creep.limited(safety.problem(state, ring, real), motion, creep_speed=2 * speed)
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

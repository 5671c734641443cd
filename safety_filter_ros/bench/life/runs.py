"""One run of `bench life`: a scene is driven without the filter, and then with it."""

import itertools
import math
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from safety_filter_ros.bench.life.scenes import DRIVE, Scene, draw_scene
from safety_filter_ros.obstacles.readings import Pose, Transform, Twist
from safety_filter_ros.runtime.supervisor import Report, Supervisor
from safety_filter_ros.sim import Crowd, PurePursuit, Simulator
from safety_filter_ros.sim.depth import Terrain
from safety_filter_ros.sim.faults import LIDAR_HEIGHT
from safety_filter_ros.sim.loop.episode import Episode, Guard, run_episode, unfiltered
from safety_filter_ros.sim.loop.guards import settings_for
from safety_filter_ros.sim.worlds.crowd import PERSON_RADIUS

RATE, SENSOR_RATE = 20.0, 10.0
ALLOWANCE = 1.25  # times the unfiltered time
STANDING_FAULT = 1.0  # s in a row
PLANNER_ACCEL, PLANNER_DELAY = 0.6, 0.5  # m/s^2, and s until it notices an open door
WALKER_LAG = 0.3  # s in which a follower takes up the robot's speed
HEIGHT = 1.8  # m, of everything that a depth sensor sees


class Stage:
    """Plays a scene's door and people, and is the careful planner that drives through it."""

    def __init__(self, scene: Scene, seed: int) -> None:
        assert scene.world.path is not None
        self._scene, self._path = scene, scene.world.path
        options: dict[str, Any] = {"odometry_noise": scene.odometry_noise, "faults": scene.faults}
        self.sim = Simulator(scene.world, scene.robot, scene.lidar, seed=seed, **options)
        self._pursuit, self._speed = PurePursuit(scene.robot, self._path, speed=scene.speed), 0.0
        self._opens = math.inf if scene.door else -math.inf
        self._spacing = scene.robot.reach() + PERSON_RADIUS + scene.gap
        self._walkers = {  # the x of each, and their speed
            side: (side * self._spacing, 0.0)
            for side, event in ((1, "person ahead"), (-1, "person behind"))
            if event in scene.events
        }

    def __call__(self, pose: Pose, twist: Twist) -> Twist:
        scene, door, now = self._scene, self._scene.door, self.sim.time
        # The door opens for whoever comes first.
        first = max([pose[0], *(x for x, _ in self._walkers.values())])
        if door and first >= door.opens_at:
            self._opens = min(self._opens, now + door.delay)
        waiting = bool(door and door.delay and now < self._opens + PLANNER_DELAY < math.inf)
        walls = scene.world.walls
        if door and now < self._opens:
            walls = np.vstack([walls, door.wall])
        self.sim.change_world(replace(scene.world, walls=walls, crowd=self._walk(pose, waiting)))

        forward, _, turn = self._pursuit(pose, twist)
        step = PLANNER_ACCEL / RATE
        self._speed += min(max(forward * (not waiting) - self._speed, -2 * step), step)
        return self._speed, 0.0, turn * self._speed / forward if forward else 0.0

    def _walk(self, pose: Pose, waiting: bool) -> Crowd | None:
        """Someone ahead keeps the planner's pace, and someone behind keeps their distance."""
        tracks, now = {}, self.sim.time
        for side, (x, speed) in self._walkers.items():
            if side > 0:
                wanted = 0.0 if waiting else self._scene.speed
            else:
                wanted = min(max(2.0 * (pose[0] - self._spacing - x), 0.0), 1.5)
            speed += (wanted - speed) / (WALKER_LAG * RATE)
            self._walkers[side] = x + speed / RATE, speed
            ends = np.array([x, x + speed])
            tracks[side] = np.column_stack([(now, now + 1), ends, np.interp(ends, *self._path.T)])
        return Crowd.from_tracks(tracks) if tracks else None


class Filtered:
    """The node's tick with default settings, fed by all of the scene's sensors."""

    def __init__(self, scene: Scene, seed: int) -> None:
        topics = {"scan_topics": ["scan"], "cloud_topics": ["cloud"] if scene.depth else []}
        settings = settings_for(scene.robot, {"control_rate": RATE, "seed": seed, **topics})
        self._supervisor, self._depth = Supervisor(settings, real_time=False), scene.depth
        mount = (0.0, 0.0, LIDAR_HEIGHT), (0.0, 0.0, 0.0, 1.0)
        self._supervisor.transform(Transform(0.0, "base_link", scene.lidar.frame, *mount), True)
        if scene.depth:
            self._supervisor.transform(scene.depth.transform(), True)
        self._random = np.random.default_rng([seed, 5])
        self.states: list[str] = []
        self.reasons: Counter[str] = Counter()
        self.tracked = 0  # ticks

    def __call__(self, sim: Simulator, nominal: Twist) -> tuple[Twist | None, str]:
        supervisor, now = self._supervisor, sim.time
        supervisor.odometry(sim.odometry(), now)
        if len(self.states) % round(RATE / SENSOR_RATE) == 0:
            if scan := sim.scan():
                supervisor.sense("scan", scan, now)
            if self._depth:
                cloud = self._depth.cloud(now, sim.pose, _terrain(sim), self._random)
                supervisor.sense("cloud", cloud, now)
        supervisor.command(nominal, now)
        self.report = report = supervisor.explain(supervisor.answer(now))
        self.states.append(report.state)
        self.reasons[_gist(report)] += report.state != "pass"
        self.tracked += len(report.tracks) > 0
        return report.command, report.state


def drive(number: int) -> dict[str, Any]:
    scene = draw_scene(number)
    alone = _episode(Stage(scene, number), unfiltered, 3 * DRIVE)
    if alone.outcome != "arrived":
        raise RuntimeError(f"the path of scene {number} is not clear: {alone.outcome}")
    guard = Filtered(scene, number)
    episode = _episode(Stage(scene, number), guard, ALLOWANCE * alone.time)
    spells = (len(list(run)) for state, run in itertools.groupby(guard.states) if state == "fault")
    outcome = {"arrived": "good", "timeout": "late"}.get(episode.outcome, episode.outcome)
    if outcome != "contact" and max(spells, default=0) > STANDING_FAULT * RATE:
        outcome = "standing fault"
    peopled = any(event.startswith("person") for event in scene.events)
    return {
        "run": number,
        "robot": scene.robot_name,
        "place": scene.place,
        "events": scene.events,
        "outcome": outcome,
        "time_ratio": episode.time / alone.time,
        "ticks": episode.ticks,
        "intervened": episode.intervened,
        "false_tracks": 0 if peopled else guard.tracked,
        "reason": guard.reasons.most_common(1)[0][0],
    }


def _episode(stage: Stage, guard: Guard, seconds: float) -> Episode:
    return run_episode(stage.sim, stage, guard, rate=RATE, time_limit=seconds, stall_time=None)


def _gist(report: Report) -> str:
    return f"blocked by a {report.cause.kind}" if report.cause else report.reason[:60]


def _terrain(sim: Simulator) -> Terrain:
    """Walls as thin blocks, and round things as the blocks that fit inside them."""
    walls, discs = (
        sim.world.walls.reshape(-1, 2, 2),
        np.vstack([sim.world.circles, sim.people()[:, :3]]),
    )
    centres, halves = discs[:, :2], discs[:, 2:] / math.sqrt(2)
    lows = np.vstack([walls.min(axis=1) - 0.005, centres - halves])
    highs = np.vstack([walls.max(axis=1) + 0.005, centres + halves])
    return Terrain(np.stack([np.insert(lows, 2, 0.0, 1), np.insert(highs, 2, HEIGHT, 1)], axis=1))

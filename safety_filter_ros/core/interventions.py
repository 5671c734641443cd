"""What to do in place of an unsafe command. These only choose among verified plans."""

import math
import os
from collections import deque

import numpy as np

from safety_filter_ros.core.robot_scene import PLAIN_BRAKING, RobotScene
from safety_filter_ros.core.route import Router
from safety_filter_ros.models.arithmetic import Triple, clip
from safety_filter_ros.models.robot import REST


def T(n, v):
    return float(os.environ.get("T_" + n, v))


STILL = 1e-3  # m/s
INTENT_TIME = T("INTENT_TIME", 0.5)  # a turn rate is read as a heading this many seconds ahead
ROUTE_LENGTH = T("ROUTE_LENGTH", 3.0)
PATIENCE = T("PATIENCE", 3.0)
REPLAN_TIME = 0.25
LOOKAHEAD = T("LOOKAHEAD", 0.3)
TURN_TIME = T("TURN_TIME", 0.3)
SMOOTHING = T("SMOOTHING", 0.3)
TURN_WEIGHT = T("TURN_WEIGHT", 0.5)

STALL_TIME = T("STALL_TIME", 1.5)
STALL_DISTANCE = T("STALL_DISTANCE", 0.15)
DETOUR_TIME = T("DETOUR_TIME", 5.0)
DETOUR_LENGTH = T("DETOUR_LENGTH", 4.0)
DETOUR_PATIENCE = T("DETOUR_PATIENCE", 8.0)


def wrapped(angle: float) -> float:
    return math.remainder(angle, math.tau)


class Braking:
    """Slows down along the commanded arc."""

    @staticmethod
    def passes(scene: RobotScene, first: Triple) -> np.ndarray | None:
        return scene.verified(np.array([first]), PLAIN_BRAKING)

    @staticmethod
    def override(scene: RobotScene, first: Triple) -> np.ndarray | None:
        robot, motion = scene.robot, scene.motion
        asked = robot.asked_twist(motion, first)
        axis = int(abs(asked[1]) > abs(asked[0])) if asked[0] or asked[1] else 2
        if not asked[axis]:
            return None
        low, high = sorted(clip(end[axis] / asked[axis], 0.0, 1.0) for end in robot.window(motion))
        shares = [*np.linspace(high, low, 16).tolist(), 0.0]
        targets = [(asked[0] * share, asked[1] * share, asked[2] * share) for share in shares]
        firsts = [robot.command_to(motion, robot.motion_of(target)) for target in targets]
        return scene.verified(np.array(firsts), PLAIN_BRAKING)


class Steering:
    """Takes the verified command nearest to a way round the obstacle."""

    def __init__(self) -> None:
        self._router: Router | None = None
        self._time = 0.0
        self._planned = -math.inf
        self._way_round = False
        self._intent: float | None = None  # the bearing that the commands are heading for
        self._asked: Triple = REST
        self._trend: Triple = REST  # the motion, had the latest change gone on

    def observe(self, scene: RobotScene, first: Triple) -> np.ndarray | None:
        """Take note of each command. Returns a plan only to override a safe one."""
        self._time += scene.law.dt
        forward, sideways, turn = self._asked = scene.robot.asked_twist(scene.motion, first)
        travel = scene.pose[2] + math.atan2(sideways, forward + 0.0)
        swing = 0.0 if sideways else clip(turn * INTENT_TIME, -1.5, 1.5)
        # A controller that keeps turning back still wants the bearing that it had before.
        earlier = 0.0 if self._intent is None else wrapped(self._intent - travel)
        if not (abs(swing) > 0.3 and earlier / swing > 1):
            self._intent = travel + swing
        return None

    def applied(self, scene: RobotScene, command: np.ndarray) -> None:
        before = scene.motion
        after = scene.law.respond(before, tuple(command.tolist()))
        self._trend = (2 * after[0] - before[0], 2 * after[1] - before[1], after[2])

    def override(self, scene: RobotScene, first: Triple) -> np.ndarray | None:
        bearing = None
        if math.hypot(*self._asked[:2]) > STILL:
            if self._time - self._planned >= REPLAN_TIME:
                self._plan(scene, ROUTE_LENGTH, PATIENCE)
            bearing = self._bearing(scene)
        guide = self._guide(scene, bearing)
        if math.hypot(*scene.motion[:2]) > T("NOMV", 0.0) - 1e-9:
            guide = (
                guide[0] + T("NOM0", 0) * (self._asked[0] - guide[0]),
                guide[1],
                guide[2] + T("NOM2", 0) * (self._asked[2] - guide[2]),
            )
        return self._nearest_verified(scene, guide)

    def _plan(self, scene: RobotScene, length: float, patience: float) -> None:
        if self._router is None:
            self._router = Router(scene.robot.footprint, scene.stage.margin)
        assert self._intent is not None
        forward, sideways, _ = self._asked
        facing = (*scene.pose[:2], scene.pose[2] + math.atan2(sideways, forward + 0.0))
        stopping = (scene.motion[0] ** 2 + scene.motion[1] ** 2) / (2 * scene.law.max_decel)
        length = max(length, 6 * scene.robot.footprint.outer_radius, math.ceil(1.5 * stopping))
        self._way_round = self._router.plan(facing, scene.obstacles, self._intent, length, patience)
        self._planned = self._time

    def _bearing(self, scene: RobotScene) -> float | None:
        if self._router is None or not self._way_round:
            return None
        speed = math.hypot(*scene.motion[:2])
        return self._router.bearing(scene.pose, LOOKAHEAD + speed * TURN_TIME)

    def _guide(self, scene: RobotScene, bearing: float | None) -> Triple:
        """The twist that follows `bearing`; without one, the commanded twist."""
        forward, sideways, turn = self._asked
        if bearing is None:
            return self._asked
        speed = math.hypot(forward, sideways)
        if scene.style.width == 3:
            return (
                speed * math.cos(bearing - scene.pose[2]),
                speed * math.sin(bearing - scene.pose[2]),
                turn,
            )
        error = wrapped(bearing - scene.pose[2] - math.pi * (forward < 0))
        share = max(math.cos(error), 0.0 if scene.robot.turns_on_the_spot else 0.3)
        limit = scene.law.max_turn_rate
        if scene.robot.turns_on_the_spot:
            limit = min(
                limit, math.sqrt(2 * getattr(scene.law, "max_turn_accel", 1e9) * abs(error))
            )
        return forward * share, 0.0, clip(error / TURN_TIME, -limit, limit)

    def _nearest_verified(self, scene: RobotScene, guide: Triple) -> np.ndarray | None:
        robot, motion, asked = scene.robot, scene.motion, self._asked
        low, high = (list(end) for end in robot.window(motion))
        top = max(math.hypot(*asked[:2]), math.hypot(*motion[:2]))
        if asked[0] >= 0:  # never reverse unasked
            low[0] = max(low[0], min(motion[0], 0.0))
        if asked[0] <= 0:
            high[0] = min(high[0], max(motion[0], 0.0))
        aim = robot.motion_of(guide)
        if top <= STILL:  # on the spot, turn only the way that was asked
            low[2], high[2] = sorted(clip(rate, low[2], high[2]) for rate in (0.0, asked[2]))
        axes, misses = [], []
        for axis, points in enumerate((5, 5, 7) if scene.style.width == 3 else (9, 1, 11)):
            least, most = low[axis], high[axis]
            if axis < 2:
                least, most = clip(least, -top, top), clip(most, -top, top)
            wanted, trend = (clip(value[axis], least, most) for value in (aim, self._trend))
            target = wanted + SMOOTHING * (trend - wanted)
            values = [least + (most - least) * step / max(points - 1, 1) for step in range(points)]
            axes.append(np.array(sorted({*values, target, clip(0.0, least, most)})))
            misses.append(((axes[-1] - target) / max(most - least, 1e-9)) ** 2)
        miss = misses[0][:, None, None] + misses[1][:, None] + TURN_WEIGHT * misses[2]
        chosen = np.unravel_index(miss.argsort(axis=None, kind="stable"), miss.shape)
        forward, sideways, turn = (
            values[index] for values, index in zip(axes, chosen, strict=True)
        )
        allowed = np.hypot(forward, sideways) <= top + 1e-12
        firsts = np.zeros((len(forward), 3))
        firsts[:, 0], firsts[:, 1], firsts[:, 2] = robot.command_to(
            motion, (forward, sideways, turn)
        )
        return scene.verified(
            firsts[allowed], scene.stage.extras if T("RICH", 0) else scene.stage.braking_arcs
        )


class Detouring(Steering):
    """As `Steering`; after a stall it follows the way round for a while, safe command or not."""

    def __init__(self) -> None:
        super().__init__()
        self._places: deque[tuple[float, float, float]] = deque()
        self._overridden = -math.inf
        self._until = -math.inf

    def observe(self, scene: RobotScene, first: Triple) -> np.ndarray | None:
        super().observe(scene, first)
        if self._asked == REST or self._asked[0] < 0:
            self._places.clear()
            self._until = -math.inf
            return None
        if self._time > self._until and self._stalled(scene):
            self._places.clear()
            self._plan(scene, DETOUR_LENGTH, DETOUR_PATIENCE)
            self._until = self._time + DETOUR_TIME
        bearing = self._bearing(scene) if self._time <= self._until else None
        if bearing is None:
            self._until = -math.inf
            return None
        self._planned = self._time
        if max(math.hypot(*self._asked[:2]), math.hypot(*scene.motion[:2])) <= STILL:
            return None  # it may not move off until the command asks for some speed again
        guide = self._guide(scene, bearing)
        if scene.style.width == 2:
            guide = (max(guide[0], T("KEEP", 0.3)), 0.0, guide[2])
        return self._nearest_verified(scene, guide)

    def override(self, scene: RobotScene, first: Triple) -> np.ndarray | None:
        self._overridden = self._time
        return super().override(scene, first)

    def _stalled(self, scene: RobotScene) -> bool:
        places = self._places
        places.append((self._time, *scene.pose[:2]))
        if self._time - places[0][0] < STALL_TIME:
            return False
        since, x, y = places.popleft()
        moved = math.hypot(scene.pose[0] - x, scene.pose[1] - y)
        return moved < STALL_DISTANCE and self._overridden > since

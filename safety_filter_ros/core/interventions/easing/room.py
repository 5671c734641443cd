"""How much of a twist leaves room for a gentle stop, and how a command changes without a jolt."""

import math
from collections.abc import Iterable

from safety_filter_ros.core.interventions.easing.arcs import free_time, nearby
from safety_filter_ros.core.robot_problem import RobotProblem
from safety_filter_ros.models.arithmetic import Triple, clip
from safety_filter_ros.models.robot import placed
from safety_filter_ros.obstacles.columns import XY

SETTLING = 0.25  # s; with the base's own lag, the time constant of the last approach
GENTLE = 1.5  # m/s^2; up to 1.5 m/s, harder braking is not gentle however good the brakes
LONGEST_WARNING = 0.75  # m by which a gentle stop is longer than a hard one, at most
# Metres to spare beyond the margin, and the speed at which the robot may pass with less.
SQUEEZES = ((0.09, 1.0), (0.04, 0.35))
NUDGE = 0.15  # m/s; a slower command may use up the room to turn
STILL = 0.015  # m/s; any less would only let range noise inch the robot on
SMOOTHING = 0.12  # s
SPEEDING_UP, SLOWING, TURNING = 1.2, 2.0, 4.0  # m/s^2 and rad/s^2, while the filter has control
ARRIVING = 0.1  # the least share of those rates


def scaled(twist: Triple, share: float) -> Triple:
    return twist[0] * share, twist[1] * share, twist[2] * share


def speed_of(twist: Triple) -> float:
    return math.hypot(twist[0], twist[1])


class Room:
    """One tick's obstacles, for twists up to `top_speed`. It ranks commands, and verifies none."""

    def __init__(self, problem: RobotProblem, top_speed: float, to_turn: bool) -> None:
        robot, gentle, family = (
            problem.robot,
            problem.real.gentle_braking,
            problem.real.bases.family,
        )
        self._body, spins = robot.footprint, robot.turns_on_the_spot
        decel = min(gentle * family.max_decel, max(GENTLE, top_speed))
        self._decel = max(
            decel, top_speed**2 / (top_speed**2 / family.max_decel + 2 * LONGEST_WARNING)
        )
        self._turn_decel = gentle * family.max_turn_accel if spins else math.inf
        self._reaction = SETTLING + problem.real.trailing
        self._to_turn = to_turn and spins and self._body.arm > 0
        reach = top_speed * (self._reaction + top_speed / self._decel) + self._body.arm + 0.3
        reach += 0.0 if spins else 2 / family.max_curvature
        discs, margin = problem.obstacles.discs, problem.planner.margin
        self._discs = nearby(self._body.shape, problem.pose, discs, margin, reach)

    def share(self, twist: Triple) -> float:
        """The largest share of `twist` that has room."""
        pace, share = speed_of(twist) + self._body.arm * abs(twist[2]), 1.0
        if pace < 1e-9:
            return share
        for spare, squeezing in SQUEEZES:
            if squeezing < pace * share:
                if (roomy := self._stoppable(twist, pace, spare)) == 1.0:
                    return share
                share = min(share, max(roomy, squeezing / pace))
        share = min(share, self._stoppable(twist, pace, 0.0))
        return share if share == 1.0 or share * pace > STILL else 0.0

    def ranked(self, target: Triple, options: Iterable[Triple], before: Triple) -> list[Triple]:
        """`options`, each slowed as it needs, those most like `target` first."""
        eased = [scaled(option, self.share(option)) for option in options]
        return sorted(eased, key=lambda twist: _apart(twist, target) + 0.3 * _apart(twist, before))

    def free_after(self, step: Triple, twists: Iterable[Triple], longest: float) -> float:
        """After a `step` in its own frame, the longest time for which one of `twists` is free."""
        discs, best = self._discs.copy(), 0.0
        discs[:, XY] = placed(discs[:, XY] - step[:2], (0.0, 0.0, -step[2]))
        for twist in twists:
            if best < longest:
                best = max(best, free_time(self._body.shape, discs, 0.0, twist, longest))
        return best

    def _stoppable(self, twist: Triple, pace: float, spare: float) -> float:
        stopping = max(speed_of(twist) / self._decel, abs(twist[2]) / self._turn_decel, 1e-9)
        standoff = self._standoff(twist) * speed_of(twist) / pace**2
        needed = self._reaction + stopping / 2 + standoff
        free = free_time(self._body.shape, self._discs, spare, twist, needed)
        if free >= needed:
            return 1.0
        # A share k of the twist uses up k x reaction + k^2 x stopping / 2 of its free seconds.
        root = math.sqrt(self._reaction**2 + 2 * stopping * max(free - standoff, 0.0))
        return (root - self._reaction) / stopping

    def _standoff(self, twist: Triple) -> float:
        """A polygon that stops this much sooner can still turn on the spot."""
        if not self._to_turn or (speed := speed_of(twist)) <= NUDGE:
            return 0.0
        front = float((self._body.vertices @ (twist[0] / speed, twist[1] / speed)).max())
        return self._body.arm - front + 0.02


def smoothed(before: Triple, target: Triple, dt: float, max_decel: float) -> Triple:
    """One step towards `target`."""
    share, slowing = 1 - math.exp(-dt / SMOOTHING), max(min(SLOWING, 1.5 * max_decel), SPEEDING_UP)
    rising, result = max(SPEEDING_UP, 0.8 * speed_of(target)), []
    for axis, (old, new) in enumerate(zip(before, target, strict=True)):
        rate = TURNING if axis == 2 else slowing if (new - old) * old < 0 else rising
        step = clip(abs(new - old) * share, ARRIVING * rate * dt, rate * dt)
        result.append(new if abs(new - old) <= step else old + math.copysign(step, new - old))
    return result[0], result[1], result[2]


def is_no_jump(before: Triple, command: Triple, dt: float) -> bool:
    """A driver who slows down is always followed at once."""
    slower = all(abs(new) <= abs(old) for new, old in zip(command, before, strict=True))
    near = math.dist(before[:2], command[:2]) <= 2 * SPEEDING_UP * dt
    return slower or (near and abs(command[2] - before[2]) <= TURNING * dt)


def _apart(a: Triple, b: Triple) -> float:
    return (a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 + 0.1 * (a[2] - b[2]) ** 2

"""How much of a twist leaves room for a gentle stop, and how a command changes without a jolt."""

import math

from safety_filter_ros.core.interventions.easing.arcs import free_time, nearby
from safety_filter_ros.core.interventions.easing.stopping import GentleStop, share_of
from safety_filter_ros.core.robot_problem import RobotProblem
from safety_filter_ros.models.arithmetic import Triple, clip
from safety_filter_ros.models.robot import placed
from safety_filter_ros.obstacles.columns import XY

SETTLING = 0.25  # s; with the base's own lag, the time constant of the last approach
GENTLE = 1.5  # m/s^2; up to 1.5 m/s, harder braking is not gentle however good the brakes
LONGEST_WARNING = 0.75  # m by which a gentle stop is longer than a hard one, at most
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
        self._body, spins = robot.footprint.shape, robot.turns_on_the_spot
        decel = min(gentle * family.max_decel, max(GENTLE, top_speed))
        decel = max(decel, top_speed**2 / (top_speed**2 / family.max_decel + 2 * LONGEST_WARNING))
        turn_decel = gentle * family.max_turn_accel if spins else math.inf
        reaction = SETTLING + problem.real.trailing
        self._stop = GentleStop(
            decel, turn_decel, reaction, to_turn and spins and self._body.arm > 0
        )
        reach = top_speed * (reaction + top_speed / decel) + self._body.arm + 0.3
        discs, margin = problem.obstacles.discs, problem.planner.margin
        self._discs = nearby(self._body, problem.pose, discs, margin, reach)

    def share(self, twist: Triple) -> float:
        """The largest share of `twist` that has room."""
        return share_of(self._body, self._discs, self._stop, twist)

    def slowed(self, twist: Triple) -> Triple:
        return scaled(twist, self.share(twist))

    def free_after(self, turn: float, twist: Triple, longest: float) -> float:
        """For how long `twist` is free, after a `turn` on the spot."""
        discs = self._discs.copy()
        discs[:, XY] = placed(discs[:, XY], (0.0, 0.0, -turn))
        return free_time(self._body, discs, 0.0, twist, longest)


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

"""What `steer` and `brake` share on a real base: they step in early, and leave gradually."""

import math

from safety_filter_ros.core.interventions.easing.room import (
    Room,
    is_no_jump,
    scaled,
    smoothed,
    speed_of,
)
from safety_filter_ros.core.interventions.interface import Choice, Intervention, Shaped
from safety_filter_ros.core.robot_problem import RobotProblem
from safety_filter_ros.models.arithmetic import Triple, clip
from safety_filter_ros.models.robot import REST


class Gentle(Intervention[RobotProblem]):
    def __init__(self) -> None:
        self._overridden: Triple | None = None  # the command, while the filter has control
        self._steered = 0.0  # the driver's latest change of turn

    def shape(self, problem: RobotProblem, command: Triple) -> Shaped | None:
        self._steered = command[2] - (self._overridden or problem.real.previous or REST)[2]
        if not problem.real.gentle_braking or command == REST:
            return None
        room = Room(problem, speed_of(command), self.swerves)
        if (diverted := self.divert(problem, room, command)) is not None:
            return diverted._replace(command=self.towards(problem, room, diverted.command))
        if (share := room.share(command)) < 1.0:
            target = self.ease(problem, room, command, share)
            return Shaped(self.towards(problem, room, target), "intervene", "slowing early")
        before, last = problem.real.previous or REST, self._overridden
        if last is None or is_no_jump(before, command, problem.law.dt):
            return None
        if command[0] * last[0] + command[1] * last[1] < 0:  # the driver backs off
            return None
        return Shaped(self.towards(problem, room, command), "intervene", "handing control back")

    def divert(self, problem: RobotProblem, room: Room, command: Triple) -> Shaped | None:
        """What to head for, when the command leads into trouble that a stop would not end."""

    def ease(self, problem: RobotProblem, room: Room, command: Triple, share: float) -> Triple:
        """What to head for, when only `share` of the command has room."""
        return scaled(command, share)

    def towards(self, problem: RobotProblem, room: Room, target: Triple) -> Triple:
        """This tick's command on the way to `target`. The arcs on that way need room too."""
        (*speeds, turn), limits = (
            self._start(problem, target),
            (problem.law.dt, problem.law.max_decel),
        )
        # What the driver changes is no jolt of ours.
        turn += clip(self._steered, *sorted((0.0, target[2] - turn)))
        before = (speeds[0], speeds[1], turn)
        step = smoothed(before, target, *limits)
        if (share := room.share(step)) < 1.0 and share * speed_of(step) < speed_of(target):
            step = (*smoothed(before, scaled(step, share), *limits)[:2], step[2])
        return problem.robot.bound(step)

    def applied(
        self, problem: RobotProblem, command: Triple, choice: Choice, by: Intervention
    ) -> None:
        in_control = by is self and choice.status in ("intervene", "detour", "emergency")
        self._overridden = command if in_control else None

    def _start(self, problem: RobotProblem, target: Triple) -> Triple:
        """The last command, but not a speed that the base has yet to reach and need not."""
        before, now = problem.real.previous or REST, problem.robot.twist(problem.velocity)
        if self._overridden is not None:
            return before
        forward, sideways, _ = (
            math.copysign(min(abs(old), max(abs(own), abs(new))), old)
            for old, own, new in zip(before, now, target, strict=True)
        )
        return forward, sideways, before[2]

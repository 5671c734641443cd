"""Tells odometry that is late from odometry whose clock is behind.

Both arrive with old stamps. But only under a wrong clock does the base seem to obey a command
before it was sent.
"""

from collections import deque

import numpy as np

from safety_filter_ros.models.robot import REST, Robot
from safety_filter_ros.obstacles.readings import Twist

LEADS = np.linspace(0.0, 1.0, 13)  # shares of the delay by which the base may seem to anticipate
LEAST_LEAD, LEAST_CHANGE = 0.08, 0.04  # s
EVIDENCE, BETTER = 0.004, 0.5  # (m/s)^2 s of misfit as stamped, and the share of it left by a lead
MEMORY = 20.0  # s
TURN_ARM = 0.2  # m, which makes a turn rate a speed


class OdometryClock:
    def __init__(self) -> None:
        self.shift = 0.0  # s to add to the stamps
        self._sent: deque[tuple[float, Twist | None]] = deque(maxlen=400)
        self._prompt: deque[tuple[float, ...]] = deque(maxlen=400)  # a base with no latency
        self._motion, self._command = REST, REST
        self._misfits, self._compared = np.zeros(len(LEADS)), 0.0

    def sent(self, twist: Twist | None, now: float) -> None:
        if self._sent and now <= self._sent[-1][0]:
            self._sent.pop()
        self._sent.append((now, twist))

    def compare(
        self, stamp: float, twist: Twist, delay: float, robot: Robot, latency: float
    ) -> None:
        """Take in a reading that came `delay` after its stamp, or 0 if that is nothing unusual."""
        if not delay:
            self.shift = 0.0
            return
        seconds = stamp - self._compared
        if 0 <= seconds < robot.dt / 2 or not self._follow(robot, twist):
            return
        self._compared, seconds = stamp, min(abs(seconds), 0.2)
        times, *axes = np.transpose(self._prompt)
        errors = [
            np.interp(stamp + LEADS * delay, times, axis) - value
            for axis, value in zip(axes, twist, strict=True)
        ]
        self._misfits *= 1 - seconds / MEMORY
        self._misfits += seconds * (errors[0] ** 2 + errors[1] ** 2 + (TURN_ARM * errors[2]) ** 2)
        best, as_stamped = int(self._misfits.argmin()), self._misfits[0]
        lead = float(LEADS[best]) * delay
        if (
            lead >= LEAST_LEAD
            and as_stamped > EVIDENCE
            and self._misfits[best] < BETTER * as_stamped
        ):
            shift = min(lead + latency, delay)
            self.shift = shift if abs(shift - self.shift) > LEAST_CHANGE else self.shift

    def _follow(self, robot: Robot, twist: Twist) -> bool:
        """Drive the prompt base up to the latest command. False while others may be driving."""
        while self._sent:
            time, command = self._sent.popleft()
            if command is None:
                self._prompt.clear()
                continue
            if not self._prompt:
                self._motion = robot.motion_of(twist)
            elif time > self._prompt[-1][0]:
                law = robot.law._replace(dt=time - self._prompt[-1][0])
                self._motion = law.respond(self._motion, self._command)
            self._prompt.append((time, *robot.twist(self._motion)))
            self._command = command
        return len(self._prompt) > 1

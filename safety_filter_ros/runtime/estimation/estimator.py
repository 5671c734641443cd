"""Where the robot was, and where it will be once the commands in flight have acted."""

import math
from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from safety_filter_ros.models.arithmetic import Triple, clip
from safety_filter_ros.models.family import DOWN, UP, Bounds, Family, bounds_after, is_exact, outer
from safety_filter_ros.models.robot import Robot, compose
from safety_filter_ros.runtime.estimation import steering
from safety_filter_ros.runtime.estimation.monitor import WINDOW, FamilyMonitor
from safety_filter_ros.runtime.estimation.trail import Trail
from safety_filter_ros.verify.tube import Bases

LONG_GAP = 0.3  # s between two readings of the odometry
HISTORY = 12.0  # seconds; longer than any time-out
TRUST_FASTER, TRUST_SLOWER = 0.25, 0.4  # time constants, s: "faster" is believed sooner
SURPRISE, SURPRISE_SHARE = 0.1, 0.2  # a larger disagreement with the model is not noise
ENCODER_NOISE = 0.01
SCAN_AGE = 0.25  # s by which a standing robot's first scan may be older than its first odometry
LONGEST_PREDICTION = 0.025  # s past the odometry; a wrong turn rate then misplaces little
SHORTEST_DROPOUT = 0.15  # s; over a shorter gap, interpolation misplaces little
SILENCE = (math.nan,) * 3
JUMP_DISTANCE, JUMP_ANGLE = 0.2, 0.3


class Fix(NamedTuple):
    time: float
    pose: Triple
    motion: Triple


class Estimator:
    def __init__(self, robot: Robot, family: Family) -> None:
        self.robot, self.monitor = robot, FamilyMonitor(family)
        self.clear()

    @property
    def family(self) -> Family:
        """The bases that the verifier must allow for: as told, as learned, and as told before."""
        family, (former, until) = self.monitor.family, self._former
        if not self._fixes or self._fixes[-1].time > until:
            return family
        return family._replace(
            earliest=min(family.earliest, former.earliest),
            latest=max(family.latest, former.latest),
            lag=max(family.lag, former.lag),
            min_turn_gain=min(family.min_turn_gain, former.min_turn_gain),
            max_turn_gain=max(family.max_turn_gain, former.max_turn_gain),
        )

    @property
    def latency(self) -> float:
        family = self.family
        return (family.earliest + family.latest) / 2

    def refit(self, robot: Robot, family: Family) -> None:
        """Take new figures. The commands in flight may still act by the old ones."""
        self.robot, former = robot, self.family
        if family != self.monitor.configured:
            self.monitor = FamilyMonitor(family)
            sent = self._sent_times[-1] if self._sent_times else -math.inf
            self._former = former, sent + self.robot.dt + max(former.latest, family.latest)

    def clear(self) -> None:
        self._fixes: list[Fix] = []
        self._sent_times: list[float] = []
        self._sent: list[Triple | None] = []
        self.monitor.forget()
        self._former = self.monitor.family, -math.inf  # before a change, and until when it counts
        self._steering = 0.0, 0.0  # a car's least and greatest curvature at the latest fix
        self._surprised = [False, False, False]  # by the latest reading of each axis
        self.odometer, self.trail = 0.0, Trail()  # how far the body's rim has moved, and where
        self.jump: Triple | None = None  # at its last jump, the old odometry frame in the new

    @property
    def latest(self) -> Fix | None:
        return self._fixes[-1] if self._fixes else None

    @property
    def previous(self) -> Triple | None:
        """The command that the base was sent last."""
        return self._sent[-1] if self._sent else None

    def sent(self, twist: Triple | None, now: float) -> None:
        """None means that nothing was sent, so the base may keep its velocity or stop."""
        if self._sent_times and now <= self._sent_times[-1]:
            self._sent[-1] = twist
            return
        self._sent_times.append(now)
        self._sent.append(twist)
        if now - self._sent_times[0] > 2 * HISTORY:
            old = bisect_right(self._sent_times, now - HISTORY) - 1
            del self._sent_times[:old], self._sent[:old]

    def measured(self, time: float, pose: Triple, twist: Triple) -> bool:
        """Take in odometry. False if it jumped; then `jump` leads from old poses to new ones."""
        last, motion = self.latest, self.robot.motion_of(twist)
        if not self.robot.moves_sideways:
            motion = (motion[0], 0.0, motion[2])
        if last is not None and time < last.time:
            return True
        continuous = last is None or not self._jumped(last, time, pose, motion)
        if last is not None and not continuous:
            x, y, yaw = self._drive(last, time).pose
            self.jump = compose(compose(pose, (0.0, 0.0, -yaw)), (-x, -y, 0.0))
        if last is None or not continuous:
            self._fixes = []
            self.trail.lose()
            self.monitor.forget()
            motion = self._steer(motion, motion, None)
        else:
            if time > last.time:
                motion = self._blend(last, time, motion)
            elif len(self._fixes) > 1 and self._fixes[-2].time == time:
                del self._fixes[-1]  # the clock stands, and the history must not grow meanwhile
            turn = abs(math.remainder(pose[2] - last.pose[2], math.tau))
            self.odometer += math.dist(pose[:2], last.pose[:2])
            self.odometer += turn * self.robot.footprint.outer_radius
        self._fixes.append(Fix(time, pose, motion))
        self.trail.add(pose, self.odometer, self.robot.footprint.outer_radius)
        if time - self._fixes[0].time > 2 * HISTORY:
            self._fixes = [fix for fix in self._fixes if fix.time > time - HISTORY]
        return continuous

    def at(self, time: float) -> Fix | None:
        """Interpolated in the past, and driven on by the commands after the latest odometry."""
        index = bisect_right(self._fixes, time, key=lambda fix: fix.time)
        if not self._fixes:
            return None
        if index == 0:
            first = self._fixes[0]
            standing = _stands(self.robot.twist(first.motion))
            if first.time - time > max(2 * self.robot.dt, SCAN_AGE * standing):
                return None
            back = [rate * (time - first.time) for rate in self.robot.twist(first.motion)]
            return Fix(time, compose(first.pose, (back[0], back[1], back[2])), first.motion)
        if index == len(self._fixes):
            return self._drive(self._fixes[-1], time)
        before, after = self._fixes[index - 1 : index + 1]
        share = (time - before.time) / (after.time - before.time)
        (x, y, yaw), (next_x, next_y, next_yaw) = before.pose, after.pose
        yaw += share * math.remainder(next_yaw - yaw, math.tau)
        return Fix(time, (x + share * (next_x - x), y + share * (next_y - y), yaw), before.motion)

    @property
    def is_standing(self) -> bool:
        """Whether the robot is at rest, and no command that may still act tells it to move."""
        if not self._fixes:
            return True
        stamp, _, motion = self._fixes[-1]
        commands = np.nan_to_num(self._timeline(stamp, 0.0)[:, 1:])
        return _stands(self.robot.twist(motion)) and not commands.any()

    def has_measured(self, time: float) -> bool:
        """Tell whether the pose at `time` follows from odometry, and not just from the commands."""
        return time <= self._fixes[-1].time + LONGEST_PREDICTION or self.is_standing

    def lacks(self, time: float, timeout: float) -> bool:
        """Tell whether the odometry dropped out round `time`, so that the pose is only a guess."""
        index = bisect_right(self._fixes, time - LONGEST_PREDICTION, key=lambda fix: fix.time)
        if index == len(self._fixes):
            return time - self._fixes[-1].time > timeout and not self.is_standing
        if index == 0 or self._fixes[index].time <= time + LONGEST_PREDICTION:
            return False
        *usual, gap = np.diff([fix.time for fix in self._fixes[max(index - 10, 0) : index + 1]])
        return bool(gap > min(max(2 * max(usual, default=timeout), SHORTEST_DROPOUT), timeout))

    def bases(self, now: float, origin: Triple) -> Bases:
        """For a tick at `now`, in the frame of the pose `origin`."""
        time, pose, motion = self._fixes[-1]
        turned = compose(
            (0.0, 0.0, -origin[2]), (pose[0] - origin[0], pose[1] - origin[1], pose[2])
        )
        relative = turned[0], turned[1], math.remainder(turned[2], math.tau)
        right, left = self._steering if self.monitor.family.max_curvature else (motion[2],) * 2
        doubt = max(motion[2] - right, 0.0), max(left - motion[2], 0.0)
        timeline = self._timeline(time, now)
        return Bases(self.family, time - now, relative, motion, timeline, 0.0, doubt)

    def _timeline(self, since: float, origin: float) -> np.ndarray:
        """The commands that may act from `since` on, with their times counted from `origin`."""
        first = max(bisect_right(self._sent_times, since - self.family.latest) - 1, 0)
        sent = zip(self._sent_times[first:], self._sent[first:], strict=True)
        rows = [(time - origin, *(twist or SILENCE)) for time, twist in sent]
        return np.array(rows, float).reshape(-1, 4)

    def _drive(self, fix: Fix, until: float) -> Fix:
        time, pose, motion = fix
        until = min(until, time + HISTORY)
        latency = self.latency
        index = bisect_right(self._sent_times, time - latency) - 1
        while time < until - 1e-9:
            last = index + 1 == len(self._sent)
            change = math.inf if last else self._sent_times[index + 1] + latency
            end = min(until, change, time + self.robot.dt * 1.5)
            if end > time + 1e-9:
                command = self._sent[index] if index >= 0 else None
                law = self.robot.law._replace(dt=end - time)
                after = motion if command is None else law.respond(motion, command)
                pose, motion, time = compose(pose, law.travel(motion, after)), after, end
            index += end == change
        return Fix(time, pose, motion)

    def _blend(self, last: Fix, time: float, measured: Triple) -> Triple:
        """Odometry's velocity is noisy; the commands say what it should be."""
        seconds, family, since = time - last.time, self.family, max(last.time, time - HISTORY)
        self.monitor.add(time, measured, lambda: self._timeline(time - WINDOW - 1.0, 0.0))
        timeline, start = self._timeline(since, 0.0), (last.motion, last.motion)
        if family.max_curvature:
            start = (*last.motion[:2], self._steering[0]), (*last.motion[:2], self._steering[1])
        possible = bounds_after(family, start, timeline, since, time)
        if family.max_curvature and seconds > LONG_GAP:  # the clock may have stepped instead
            possible = outer(DOWN, possible[0], start[0]), outer(UP, possible[1], start[1])
        if is_exact(family) and not family.max_curvature:
            expected = self._drive(last, time).motion
        else:  # whatever one of the family would do is no surprise
            expected = tuple(map(clip, measured, *possible))
        blended = []
        for axis, (model, value) in enumerate(zip(expected, measured, strict=True)):
            faster = abs(value) > abs(model)
            constant = TRUST_FASTER if faster else TRUST_SLOWER
            again = self._surprised[axis]
            self._surprised[axis] = abs(value - model) > SURPRISE + SURPRISE_SHARE * abs(model)
            if self._surprised[axis] and again:
                blended.append(value)
            elif self._surprised[axis] and (axis == 2 or not faster):
                blended.append(model)  # it may be a glitch, and only a higher speed errs safely
            elif abs(model) < 1e-9 and abs(value) < ENCODER_NOISE:
                blended.append(0.0)
            else:
                blended.append(value + (model - value) * math.exp(-seconds / constant))
        commanded = len(timeline) and not np.isnan(timeline).any()
        motion = blended[0], blended[1], blended[2]
        return self._steer(motion, measured, possible if commanded else None)

    def _steer(self, motion: Triple, measured: Triple, possible: Bounds | None) -> Triple:
        """Update the interval of a car's curvature, and return `motion` with a guess within it.

        `possible` is what the commands allow, or None if someone else may have steered.
        """
        if not (sharpest := self.monitor.family.max_curvature):
            return motion
        allowed = (possible[0][2], possible[1][2]) if possible else (-sharpest, sharpest)
        guess, self._steering = steering.estimate(motion[2], measured, allowed)
        return motion[0], motion[1], guess

    def _jumped(self, last: Fix, time: float, pose: Triple, motion: Triple) -> bool:
        """Tell whether the pose moved further than the velocities and the commands explain."""
        seconds, way = time - last.time + self.robot.dt, math.dist(pose[:2], last.pose[:2])
        turn = abs(math.remainder(pose[2] - last.pose[2], math.tau))
        if way <= JUMP_DISTANCE and turn <= JUMP_ANGLE:
            return False
        commands = np.nan_to_num(self._timeline(last.time, 0.0)[:, 1:]).tolist()
        twists = self.robot.twist(last.motion), self.robot.twist(motion), *commands
        speed = max(math.hypot(*twist[:2]) for twist in twists)
        turn_rate = max(abs(twist[2]) for twist in twists)
        return (
            way > JUMP_DISTANCE + 1.5 * speed * seconds
            or turn > JUMP_ANGLE + 1.5 * turn_rate * seconds
        )


def _stands(twist: Triple) -> bool:
    return max(map(abs, twist)) < 2 * ENCODER_NOISE

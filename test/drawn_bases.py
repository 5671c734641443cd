"""Bases drawn at random, and what their odometry would record of a few stops and turns."""

import math
from dataclasses import dataclass

import numpy as np

from safety_filter_ros.calibration.drive import Commands, Track

DT = 0.004


@dataclass(frozen=True)
class DrawnBase:
    delay: float
    lag: float
    accel: float
    decel: float
    max_speed: float
    driven: float  # the top speed of the recording
    ramp_first: bool = False  # the limit acts before the lag, as a controller's ramp does
    rate: float = 50.0  # of odometry
    jitter: float = 0.0  # s by which a stamp may be late
    noise: float = 0.0

    @classmethod
    def drawn(cls, seed, well_recorded=False):
        random = np.random.default_rng(seed)
        figures = random.uniform([0.03, 0.02, 0.5, 0.4, 0.25], [0.25, 0.3, 2.5, 2.8, 2.0])
        share, ramp_first = random.choice([1.0, 1.0, 0.6, 0.35]), random.random() < 0.3
        if well_recorded:
            return cls(*figures, figures[-1], ramp_first, noise=3e-4)
        rate = random.choice([3, 4, 5, 5.5, 8, 10, 20, 50])
        jitter, noise = random.choice([0, 0.03, 0.06, 0.09, 0.12]), random.choice([0, 3e-4, 2e-3])
        return cls(*figures, max(share * figures[-1], 0.2), ramp_first, rate, jitter, noise)

    def follow(self, targets, speed=0.0, limits=None):
        speeds, ramp, (accel, decel) = [], speed, limits or (self.accel, self.decel)
        share = 1 - math.exp(-DT / self.lag)
        for target in targets:
            if self.ramp_first:
                ramp += min(max(target - ramp, -decel * DT), accel * DT)
                speed += share * (ramp - speed)
            else:
                speed += min(max(share * (target - speed), -decel * DT), accel * DT)
            speeds.append(speed)
        return np.array(speeds)

    def stop(self, speed):
        speeds = self.follow([0.0] * round((speed / self.decel + 10 * self.lag) / DT), speed)
        return speed * (self.delay + DT / 2) + DT * speeds.sum()

    def recording(self, seed):
        random, top = np.random.default_rng(seed), self.driven
        legs = np.array([[0, top, 0, top / 2, 0, top, 0, 0, 0, 0, 0], [0] * 7 + [1.2, 0, -1.2, 0]])
        hold = 2.0 + round(top / min(self.accel, self.decel) / 2, 1)
        times, sent = (np.arange(0.0, hold * legs.shape[1] - 1e-6, step) for step in (DT, 0.05))
        speeds, turns = legs[:, ((times - self.delay).clip(0) / hold + 1e-9).astype(int)].tolist()
        yaws = DT * self.follow(turns, limits=(4.0, 4.0)).cumsum()
        places = DT * (self.follow(speeds) * np.exp(1j * yaws)).cumsum()
        taken = np.arange(random.random() / self.rate, times[-1], 1 / self.rate)
        poses = [
            np.interp(taken, times + DT / 2, part) for part in (places.real, places.imag, yaws)
        ]
        stamps = taken + random.uniform(0, self.jitter, len(taken))
        commands = Commands(sent, *legs[:, (sent / hold + 1e-9).astype(int)])
        return commands, Track(stamps, *random.normal(poses, self.noise))

    def stop_ratios(self, robot):
        """The stop that these settings allow for over the true one, from a crawl to top speed."""
        slowest = robot.latency + robot.latency_spread, robot.lag, 1.0, robot.max_decel
        told = DrawnBase(*slowest, self.max_speed, 0.0)
        return np.array(
            [told.stop(v) / self.stop(v) for v in np.linspace(0.02, self.max_speed, 12)]
        )

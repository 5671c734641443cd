"""The two kinds of backup: how a gentle and a hard one brake, and how each is rolled out."""

import math

from safety_filter_ros.core.courses.layout import Leg, Timing
from safety_filter_ros.core.robot_problem import RobotProblem
from safety_filter_ros.models.arithmetic import Triple, clip
from safety_filter_ros.models.family import Family
from safety_filter_ros.models.robot import speed_of

TimedLeg = tuple[Timing, Leg]

HOLD = 0.25  # s for which a gentle backup keeps the command
GO_ON = 0.5  # s for which a replacement then keeps its speed
SOON = 0.55  # s
GENTLE = 1.5  # m/s^2; up to 1.5 m/s, harder braking is not gentle however good the brakes
LONGEST_WARNING = 0.75  # m by which a gentle stop is longer than a hard one, at most
LEAST_SHARE = 0.1  # of the braking; a gentler stop would take too many steps to roll out
SPARE_TIME = 0.04  # s; a gentle backup passes things further off, the faster it is
GRAZE = 0.004  # m; about the error of the samplers' geometry
ALLOWANCE = 0.012  # m by which the verifier, which covers every base, is usually stricter
ROUNDING = 1e-5  # m, in float32
NUDGE = 0.15  # m/s; a slower command may use up a polygon's room to turn
LEAST_EFFORT, MOST_EFFORT = 0.6, 10.0  # of a hard ramp; the steepest is as good as zero at once
STEP = 0.125  # s of a rollout, at most


class Pace:
    """The lengths and times that follow from the speed that is asked for."""

    def __init__(self, problem: RobotProblem, family: Family, wish: Triple, swerves: bool) -> None:
        self._problem, self._family, self._wish = problem, family, wish
        asked, real = speed_of(wish), problem.real
        self._speed = speed = speed_of(problem.velocity)
        top, share = max(asked, speed), max(real.gentle_braking or 1.0, LEAST_SHARE)
        hardest = top**2 / (top**2 / family.max_decel + 2 * LONGEST_WARNING)
        self._decel = max(min(share * family.max_decel, max(GENTLE, top)), hardest)
        self._turn_decel = math.inf if family.max_curvature else share * family.max_turn_accel
        self._step = min(STEP, 0.8 / problem.law.max_turn_rate)

        # A slow robot needs no time to settle. That would only draw out the last centimetres.
        self.briskness = min(speed / (self._decel * (HOLD + GO_ON)), 1.0) ** 2
        top = max(min(asked, speed + family.max_accel * (HOLD + GO_ON)), speed)
        turning = max(abs(wish[2]), abs(problem.velocity[2])) / self._turn_decel
        self._seconds = HOLD + GO_ON + max(top / self._decel, turning) + 3 * real.trailing
        self.length = top * (HOLD + GO_ON + real.trailing + top / (2 * self._decel))
        self.span = max(HOLD, min(self._seconds / 6, HOLD + GO_ON))
        body, self._tail = problem.robot.footprint, 0.0
        if swerves and body.arm and not family.max_curvature and asked > NUDGE:
            # A polygon that stops this much sooner can still turn on the spot.
            self._tail = body.arm - float((body.vertices @ wish[:2]).max()) / asked + 2 * GRAZE
        self.reach = self.length + self._tail + body.outer_radius
        stopping = real.trailing + real.window + (speed + 0.1) / family.max_decel
        self.hard_reach = (speed + 0.1) * stopping + body.outer_radius + 0.1

    def gentle(self, going_on: bool, choosing: bool) -> TimedLeg:
        """On one base, which lags as the slowest does. Its backups ignore what is only feared."""
        real, family, step = self._problem.real, self._family, self._step
        braking_at = HOLD + GO_ON * self.briskness * going_on
        timing = Timing(
            hold=0.0 if choosing else min(HOLD * (1 + going_on), braking_at),
            braking_at=braking_at,
            follows=1.0,
            resumes=float(choosing),
            reachable=self._speed + family.max_accel * braking_at,
            decel=self._decel,
            turn_decel=min(self._turn_decel, 1e6),
            least_effort=1.0,
            most_effort=1.0,
        )
        leg = Leg(
            lag=real.trailing + step / 2,
            gain=(family.min_turn_gain + family.max_turn_gain) / 2,
            steps=math.ceil(self._seconds / step) + 2,
            first_step=step,
            second_step=step,
            step=step,
            tails=int(self._tail > 0),
            tail_step=self._tail,
            spare_time=SPARE_TIME,
            graze=ROUNDING if real.exact else GRAZE,
        )
        return timing, leg

    def hard(self, choosing: bool) -> TimedLeg:
        """On the extreme bases of the family, as the verifier will see it."""
        problem, family = self._problem, self._family
        real, dt, effort = problem.real, problem.law.dt, problem.spec.effort
        reachable = speed_of(problem.motion) + family.max_accel * dt
        turn_decel = 1e6 if family.max_curvature else effort * family.max_turn_accel
        timing = Timing(
            hold=dt,
            braking_at=dt,
            follows=float(not choosing),
            resumes=0.0,
            reachable=reachable,
            decel=effort * family.max_decel,
            turn_decel=turn_decel,
            least_effort=LEAST_EFFORT,
            most_effort=1.0 if real.exact else MOST_EFFORT,
        )
        stopping = max(reachable, self._speed) / timing.decel + abs(self._wish[2]) / turn_decel
        seconds, spread = stopping / LEAST_EFFORT + 3 * family.lag, family.latest - family.earliest
        step = clip(seconds / 16, min(dt, self._step), self._step)
        leg = Leg(
            bounded=int(not real.exact),
            steps=math.ceil(seconds / step) + 3,
            first_step=dt if real.exact else max(spread, 1e-3),
            second_step=step if real.exact else dt + real.bases.late,
            step=step,
            window=real.window,
            arm=float(problem.robot.footprint.arm),
            spare=ALLOWANCE,
            spare_time=SPARE_TIME * choosing,
            graze=ROUNDING if real.exact else GRAZE / 2,
        )
        return timing, leg

"""How long the two kinds of backup are, how they brake, and in which steps they are rolled out."""

import math

from safety_filter_ros.decision import tuning
from safety_filter_ros.decision.problem import RobotProblem
from safety_filter_ros.decision.trajectories.layout import RolloutSettings, Timing
from safety_filter_ros.models.arithmetic import Triple, clip
from safety_filter_ros.models.robot import speed_of

Rollout = tuple[Timing, RolloutSettings]
AT_ONCE = 1e6  # rad/s^2; a car's turn ends with its speed
HARD_STEPS = 16  # of a rollout, where that makes them longer than a tick and not too long


class Horizon:
    """The lengths and times that follow from the `nominal` twist."""

    def __init__(self, problem: RobotProblem, nominal: Triple, keeps_room_to_turn: bool) -> None:
        self._problem, self._nominal, family = problem, nominal, problem.family
        asked, ahead = speed_of(nominal), tuning.HOLD_TIME + tuning.ONWARD_TIME
        self._speed = speed = speed_of(problem.velocity)
        top, share = max(asked, speed), max(problem.gentle_braking or 1.0, tuning.LEAST_BRAKING)
        least = top**2 / (top**2 / family.max_decel + 2 * tuning.LONGEST_WARNING)
        self._decel = max(min(share * family.max_decel, max(tuning.GENTLE_DECEL, top)), least)
        self._turn_decel = AT_ONCE if family.max_curvature else share * family.max_turn_accel
        self._step = min(tuning.LONGEST_STEP, tuning.MOST_STEP_TURN / problem.law.max_turn_rate)

        # A slow robot needs no time to settle. That would only draw out the last centimetres.
        self.briskness = min(speed / (self._decel * ahead), 1.0) ** 2
        top = max(min(asked, speed + family.max_accel * ahead), speed)
        turning = max(abs(nominal[2]), abs(problem.velocity[2])) / self._turn_decel
        self._seconds = ahead + max(top / self._decel, turning) + 3 * problem.trailing
        self.length = top * (ahead + problem.trailing + top / (2 * self._decel))
        self.span = clip(self._seconds / 6, tuning.HOLD_TIME, ahead)
        body, self._tail = problem.robot.footprint, 0.0
        if (
            keeps_room_to_turn
            and body.arm
            and not family.max_curvature
            and asked > tuning.NUDGE_SPEED
        ):
            # A polygon that stops this much sooner can still turn on the spot.
            nose = float((body.vertices @ nominal[:2]).max()) / asked
            self._tail = body.arm - nose + 2 * tuning.GRAZE
        self.reach = self.length + self._tail + body.outer_radius
        stopping = problem.trailing + problem.window + (speed + 0.1) / family.max_decel
        self.hard_reach = (speed + 0.1) * stopping + body.outer_radius + 0.1

    def gentle(self, goes_on: bool, choosing: bool) -> Rollout:
        """Return the rollout on one base, which lags as the slowest does.

        One that `goes_on` keeps its speed for a while. When `choosing`, it is a replacement.
        """
        problem, family, step = self._problem, self._problem.family, self._step
        braking_at = tuning.HOLD_TIME + tuning.ONWARD_TIME * self.briskness * goes_on
        timing = Timing(
            hold=0.0 if choosing else min(tuning.HOLD_TIME * (1 + goes_on), braking_at),
            braking_at=braking_at,
            follows=1.0,
            resumes=float(choosing),
            reachable=self._speed + family.max_accel * braking_at,
            decel=self._decel,
            turn_decel=self._turn_decel,
            least_effort=1.0,
            most_effort=1.0,
        )
        settings = RolloutSettings(
            lag=problem.trailing + step / 2,
            gain=(family.min_turn_gain + family.max_turn_gain) / 2,
            steps=math.ceil(self._seconds / step) + 2,
            first_step=step,
            second_step=step,
            step=step,
            tails=int(self._tail > 0),
            tail_step=self._tail,
            graze=problem.graze,
        )
        return timing, settings

    def hard(self, choosing: bool) -> Rollout:
        """Return the rollout on the extreme bases of the family, as the verifier will see it."""
        problem, family = self._problem, self._problem.family
        dt, effort = problem.law.dt, problem.spec.effort
        reachable = speed_of(problem.motion) + family.max_accel * dt
        turn_decel = AT_ONCE if family.max_curvature else effort * family.max_turn_accel
        timing = Timing(
            hold=dt,
            braking_at=dt,
            follows=float(not choosing),
            resumes=0.0,
            reachable=reachable,
            decel=effort * family.max_decel,
            turn_decel=turn_decel,
            least_effort=tuning.LEAST_EFFORT,
            most_effort=problem.most_effort,
        )
        stopping = max(reachable, self._speed) / timing.decel + abs(self._nominal[2]) / turn_decel
        seconds = stopping / tuning.LEAST_EFFORT + 3 * family.lag
        step = clip(seconds / HARD_STEPS, min(dt, self._step), self._step)
        settings = problem.hard_rollout(math.ceil(seconds / step) + 3, step)
        arm = float(problem.robot.footprint.arm)
        return timing, settings._replace(arm=arm, spare=tuning.ALLOWANCE)

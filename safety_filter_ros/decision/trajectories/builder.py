"""Turns one tick's problem and command into the cost contexts that the kernel scores."""

import math
from functools import cached_property

import numpy as np

from safety_filter_ros.decision import tuning
from safety_filter_ros.decision.memory import Memory
from safety_filter_ros.decision.problem import RobotProblem
from safety_filter_ros.decision.steering.deviation import TurnLimits, sidestep
from safety_filter_ros.decision.trajectories import tables
from safety_filter_ros.decision.trajectories.cost import CostContext
from safety_filter_ros.decision.trajectories.horizon import Horizon, Rollout
from safety_filter_ros.decision.trajectories.layout import (
    Rows,
    SampleBounds,
    Scales,
    Start,
    Weights,
)
from safety_filter_ros.models.arithmetic import Triple, clip
from safety_filter_ros.models.family import Bounds
from safety_filter_ros.models.robot import REST, speed_of

UNLIMITED = 1e15  # for infinity, which the kernel would multiply by zero
SHORTEST = 0.25  # m; the critics divide by a trajectory's length
NO_ROWS = np.empty((0, tables.COLUMNS), np.float32)


class ContextBuilder:
    """Replacements aim at the twist `nominal`, and may command speeds up to `top`.

    Trajectories stay within `limits`, or on the commanded arc if those are None.
    """

    def __init__(
        self,
        problem: RobotProblem,
        nominal: Triple,
        top: float,
        limits: TurnLimits | None,
        keeps_room_to_turn: bool,
        memory: Memory,
    ) -> None:
        self.problem, self.nominal, self.limits = problem, nominal, limits
        self.horizon = Horizon(problem, nominal, keeps_room_to_turn)
        self._top, self._memory = top, memory

    def gentle_backups(self) -> CostContext:
        # To get control back, a driver who was opposed must leave as much room as a replacement
        # does. Otherwise the two would take turns from tick to tick.
        opposed = self._memory.opposed
        return self._context(self._bounds, self.horizon.gentle(opposed, choosing=False), None)

    def hard_backups(self) -> CostContext:
        return self._context(self._bounds, None, self.horizon.hard(choosing=False))

    def replacements(
        self, weights: Weights, reference: Triple, people: np.ndarray, cost_to_go: np.ndarray
    ) -> CostContext:
        """`reference` is the motion along the route. The last two are their critics' rows."""
        previous = self._previous_motion()
        smoothing = tuning.SMOOTHING_TIME * (self.problem.gentle_braking > 0)
        bounds = self._bounds._replace(
            least_share=0.0,
            blend=1 - math.exp(-self.problem.law.dt / smoothing) if smoothing else 1.0,
            previous_forward=float(previous[0]),
            previous_sideways=float(previous[1]),
            previous_turn=float(previous[2]),
            reference_forward=float(reference[0]),
            reference_sideways=float(reference[1]),
            reference_turn=float(reference[2]),
        )
        timing, settings = self.horizon.gentle(goes_on=True, choosing=True)
        gentle = timing, settings._replace(lag=settings.lag + smoothing * self.horizon.briskness)
        rows = tables.padded(people), tables.padded([cost_to_go])
        return self._context(bounds, gentle, self.horizon.hard(choosing=True), weights, rows)

    @cached_property
    def _bounds(self) -> SampleBounds:
        """The bounds of a search for backups, which pin the first command to the nominal one."""
        robot, law, curvature = (
            self.problem.robot,
            self.problem.law,
            self.problem.family.max_curvature,
        )
        forward, sideways, turn = robot.motion_of(self.nominal)
        most_turn, limits, swerves = (
            curvature or law.max_turn_rate,
            self.limits or TurnLimits(),
            bool(self.limits),
        )
        usable = law.max_turn_rate / max(speed_of(self.problem.velocity), 1e-3)
        per_turn = max(abs(forward), 1e-3) if curvature else 1.0  # a car's turn is a curvature
        bounds = SampleBounds(
            forward=forward,
            sideways=sideways,
            turn=turn,
            least_share=1.0,
            on_arc=not swerves,
            turn_scale=swerves * (min(curvature, usable) if curvature else most_turn) / 2,
            side_scale=0.4 * (swerves and robot.moves_sideways),
            span=self.horizon.span,
            blend=0.0,
            previous_forward=forward,
            previous_sideways=sideways,
            previous_turn=turn,
            reference_forward=forward,
            reference_sideways=sideways,
            reference_turn=turn,
            top=self._top,
            least_forward=-getattr(law, "max_reverse_speed", 0.0) * (forward < 0),
            most_forward=law.max_speed * (forward >= 0),
            most_sideways=getattr(law, "max_lateral_speed", 0.0),
            most_turn=most_turn,
            added_right=min(limits.right / per_turn, UNLIMITED),
            added_left=min(limits.left / per_turn, UNLIMITED),
            added_per_speed=min(limits.curvature, UNLIMITED),
            most_sidestep=math.tan(min(limits.sidestep, math.pi / 2) / 2),
            max_turn_rate=law.max_turn_rate,
            car=curvature > 0,
        )
        return SampleBounds._make(map(float, bounds))

    def _previous_motion(self) -> Triple:
        """Return the motion that a replacement starts from. It never outruns the nominal one."""
        problem, bounds, memory = self.problem, self._bounds, self._memory
        robot, sent, asked = problem.robot, problem.previous, speed_of(self.nominal)
        # Before an override, the base may be far from the speed that it was told.
        forward, sideways, turn = (
            robot.motion_of(sent) if memory.reason and sent else problem.motion
        )
        along = (forward * bounds.forward + sideways * bounds.sideways) / asked**2 if asked else 0.0
        if self.limits is None:
            share = clip(along if asked else turn / bounds.turn, 0.0, 1.0)
            return (
                bounds.forward * share,
                bounds.sideways * share,
                bounds.turn * max(share, bounds.car),
            )
        if not memory.opposed:  # a driver's own steering is followed with no smoothing
            turn += bounds.turn - robot.motion_of(memory.nominal)[2]
        if sidestep((forward, sideways, 0.0), self.nominal) > self.limits.sidestep:
            forward, sideways = bounds.forward * max(along, 0.0), bounds.sideways * max(along, 0.0)
        forward = clip(forward, bounds.least_forward, bounds.most_forward)
        share = min(asked / max(math.hypot(forward, sideways), 1e-9), 1.0)
        return forward * share, sideways * share, turn

    def _context(
        self,
        bounds: SampleBounds,
        gentle: Rollout | None,
        hard: Rollout | None,
        weights: Weights | None = None,
        of_critics: tuple[np.ndarray, np.ndarray] = (NO_ROWS, NO_ROWS),
    ) -> CostContext:
        problem, horizon, table = self.problem, self.horizon, tables.Table()
        some = gentle or hard
        assert some is not None
        bases, (low, high) = self._initial_rows if hard else (NO_ROWS, (problem.velocity,) * 2)
        gentle_bases, hard_bases = table.add(tables.AT_ORIGIN[: bool(gentle)]), table.add(bases)
        on_gentle = table.among(problem.measured_field(horizon.reach) if gentle else None, 0)
        on_hard = table.among(problem.whole_field(horizon.hard_reach) if hard else None, 1)
        parts = *tables.outline_rows(problem.robot.footprint), *of_critics
        rows = Rows(*(table.add(part)[0] for part in parts))
        sent = problem.robot.motion_of(problem.previous or REST)
        speed = min(speed_of(problem.velocity) / max(speed_of(self.nominal), 1e-3), 1.0)
        return CostContext(
            int(weights is not None),
            bounds,
            (gentle or some)[0],
            tables.placed((gentle or some)[1], gentle_bases, on_gentle),
            (hard or some)[0],
            tables.placed((hard or some)[1], hard_bases, on_hard),
            problem.family,
            Start._make(map(float, (*problem.velocity, *low, *high, *sent))),
            Scales(max(horizon.length, SHORTEST), speed, tuning.PREDICTION_TIME, tuning.ELBOW_ROOM),
            weights or Weights(),
            rows,
            table.rows(),
            problem.fields.packed,
        )

    @cached_property
    def _initial_rows(self) -> tuple[np.ndarray, Bounds]:
        return self.problem.initial_rows()

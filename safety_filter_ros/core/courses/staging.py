"""Turns one tick's problem and command into the scenes that the courses' kernel scores."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from safety_filter_ros.core.courses import legs, tables
from safety_filter_ros.core.courses.layout import Menu, Rows, Scales, Start, Weights
from safety_filter_ros.core.courses.scene import Scene
from safety_filter_ros.core.decision import Reason
from safety_filter_ros.core.robot_problem import RobotProblem
from safety_filter_ros.models.arithmetic import Triple, clip
from safety_filter_ros.models.family import Family
from safety_filter_ros.models.robot import REST, speed_of

SMOOTHING = 0.2  # s; the time constant with which a replacement follows the sampler's choice
SHORTEST, ELBOW_ROOM = 0.25, 0.2  # m
NO_ROWS = np.empty((0, tables.COLUMNS), np.float32)


class LastTick(NamedTuple):
    wish: Triple = REST
    grounds: Reason | None = None  # of its override
    against: bool = False  # whether that override steered against the driver
    held_up: bool = False  # or all but stopped the robot

    @property
    def opposed(self) -> bool:
        return self.against or self.held_up


class Stage:
    """`wish` is the twist that replacements aim at, and `top` is the speed they may command."""

    def __init__(
        self, problem: RobotProblem, wish: Triple, top: float, swerves: bool, last: LastTick
    ) -> None:
        self.problem, self.wish, self._top = problem, wish, top
        self.swerves, self._last = swerves, last

    @cached_property
    def family(self) -> Family:
        return self.problem.real.family(self.problem.robot, self.problem.spec.turn_error)

    @cached_property
    def pace(self) -> legs.Pace:
        return legs.Pace(self.problem, self.family, self.wish, self.swerves)

    def gentle_backups(self) -> Scene:
        # To get control back, a driver who was opposed must leave as much room as a replacement
        # does. Otherwise the two would take turns from tick to tick.
        return self._scene(self._menu, self.pace.gentle(self._last.opposed, choosing=False), None)

    def hard_backups(self) -> Scene:
        return self._scene(self._menu, None, self.pace.hard(choosing=False))

    def replacements(
        self, weights: Weights, guide: Triple, people: np.ndarray, way_on: np.ndarray
    ) -> Scene:
        """`guide` is the motion along the route. `people` and `way_on` are the critics' rows."""
        anchor = self._anchor()
        eases = self.problem.real.gentle_braking > 0
        blend = 1 - math.exp(-self.problem.law.dt / SMOOTHING) if eases else 1.0
        menu = self._menu._replace(
            least_share=0.0,
            blend=blend,
            anchor_forward=float(anchor[0]),
            anchor_sideways=float(anchor[1]),
            anchor_turn=float(anchor[2]),
            guide_forward=float(guide[0]),
            guide_sideways=float(guide[1]),
            guide_turn=float(guide[2]),
        )
        timing, leg = self.pace.gentle(True, choosing=True)
        gentle = timing, leg._replace(lag=leg.lag + SMOOTHING * eases * self.pace.briskness)
        rows = tables.padded(people), tables.padded([way_on])
        return self._scene(menu, gentle, self.pace.hard(choosing=True), weights, rows)

    @cached_property
    def _menu(self) -> Menu:
        """It pins the first command to the wish."""
        robot, law, curvature = self.problem.robot, self.problem.law, self.family.max_curvature
        forward, sideways, turn = robot.motion_of(self.wish)
        most_turn = curvature or law.max_turn_rate
        usable = law.max_turn_rate / max(speed_of(self.problem.velocity), 1e-3)
        menu = Menu(
            forward=forward,
            sideways=sideways,
            turn=turn,
            least_share=1.0,
            on_arc=not self.swerves,
            turn_scale=self.swerves * (min(curvature, usable) if curvature else most_turn) / 2,
            side_scale=0.4 * (self.swerves and robot.moves_sideways),
            span=self.pace.span,
            blend=0.0,
            anchor_forward=forward,
            anchor_sideways=sideways,
            anchor_turn=turn,
            guide_forward=forward,
            guide_sideways=sideways,
            guide_turn=turn,
            top=self._top,
            least_forward=-getattr(law, "max_reverse_speed", 0.0) * (forward < 0),
            most_forward=law.max_speed * (forward >= 0),
            most_sideways=getattr(law, "max_lateral_speed", 0.0),
            most_turn=most_turn,
            max_turn_rate=law.max_turn_rate,
            car=curvature > 0,
        )
        return Menu._make(map(float, menu))

    def _anchor(self) -> Triple:
        """The motion that a replacement starts from. It never outruns or opposes the wish."""
        problem, menu = self.problem, self._menu
        robot, sent = problem.robot, problem.real.previous
        # Before an override, the base may be far from the speed that it was told.
        forward, sideways, turn = (
            robot.motion_of(sent) if self._last.grounds and sent else problem.motion
        )
        asked = speed_of(self.wish)
        if not self.swerves:
            along = (forward * menu.forward + sideways * menu.sideways) / asked**2 if asked else 0.0
            share = clip(along if asked else turn / menu.turn, 0.0, 1.0)
            return menu.forward * share, menu.sideways * share, menu.turn * max(share, menu.car)
        if not self._last.opposed:  # a driver's own steering is followed with no smoothing
            turn += menu.turn - robot.motion_of(self._last.wish)[2]
        forward = clip(forward, menu.least_forward, menu.most_forward)
        share = min(asked / max(math.hypot(forward, sideways), 1e-9), 1.0)
        return forward * share, sideways * share, turn

    def _scene(
        self,
        menu: Menu,
        gentle: legs.TimedLeg | None,
        hard: legs.TimedLeg | None,
        weights: Weights | None = None,
        of_critics: tuple[np.ndarray, np.ndarray] = (NO_ROWS, NO_ROWS),
    ) -> Scene:
        problem, table = self.problem, tables.Table()
        some = gentle or hard
        assert some is not None
        bases, bounds = self._hard_bases if hard else (NO_ROWS, (problem.velocity,) * 2)
        gentle_bases, hard_bases = table.add(tables.AT_ORIGIN[: bool(gentle)]), table.add(bases)
        on_gentle = table.among(problem.seen_map(self.pace.reach) if gentle else None, 0)
        on_hard = table.among(problem.whole_map(self.pace.hard_reach) if hard else None, 1)
        parts = *tables.outline_rows(problem.robot.footprint), *of_critics
        rows = Rows(*(table.add(part)[0] for part in parts))
        sent = problem.robot.motion_of(problem.real.previous or REST)
        speed = min(speed_of(problem.velocity) / max(speed_of(self.wish), 1e-3), 1.0)
        return Scene(
            int(weights is not None),
            menu,
            (gentle or some)[0],
            tables.placed((gentle or some)[1], gentle_bases, on_gentle),
            (hard or some)[0],
            tables.placed((hard or some)[1], hard_bases, on_hard),
            self.family,
            Start._make(map(float, (*problem.velocity, *bounds[0], *bounds[1], *sent))),
            Scales(max(self.pace.length, SHORTEST), speed, legs.SOON, ELBOW_ROOM),
            weights or Weights(),
            rows,
            table.rows(),
            problem.planner.fields,
        )

    @cached_property
    def _hard_bases(self) -> tuple[np.ndarray, tuple[Triple, Triple]]:
        return tables.base_rows(self.problem, self.family)

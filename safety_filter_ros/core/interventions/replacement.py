"""What a robot is sent in place of a command. The sampler chooses, and the verifier accepts."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from safety_filter_ros.core.courses import sampler as courses
from safety_filter_ros.core.courses.commands import speed_sample
from safety_filter_ros.core.courses.layout import SPEED, TURNS, Weights
from safety_filter_ros.core.courses.sampler import CourseSampler
from safety_filter_ros.core.courses.scene import Scene
from safety_filter_ros.core.courses.staging import LastTick, Stage
from safety_filter_ros.core.decision import Choice, Reason
from safety_filter_ros.core.interventions import handover
from safety_filter_ros.core.interventions.detour import Detour
from safety_filter_ros.core.interventions.intent import INTENT_TIME, Intent
from safety_filter_ros.core.interventions.kinds import ESCAPING, KINDS, Kind, among_people
from safety_filter_ros.core.interventions.people import crowding_of, people_rows
from safety_filter_ros.core.interventions.way_on import FIRST_LOCKS, way_on_costs
from safety_filter_ros.core.robot_problem import RobotProblem
from safety_filter_ros.models.arithmetic import Triple
from safety_filter_ros.models.robot import REST, speed_of

RANKS = (0, 1, 3, 7, 15, 23, 47)  # that are offered to the verifier; near neighbours fail alike
STILL = 0.02  # m/s of the outline; any less would only let range noise inch the robot on
WORTH_IT = 0.1  # of the people critic, which is 1 for running into someone
CORNERED = 0.15  # turning radii that a car's command may lose of its way on
ROLLING = 1.0  # m/s; a slower car may drive into a dead end
NO_CORNER = np.zeros_like(FIRST_LOCKS)
Offer = tuple[Scene, np.ndarray]  # a sample, and the scene that gives it its meaning


class Replacer:
    """Call `begin` once a tick, and `ended` with what was sent."""

    def __init__(self, kind: Kind, sampler: CourseSampler) -> None:
        self._usual, self.sampler, self._intent = kind, sampler, Intent()
        self._detour = Detour() if kind.detours else None
        self._last = LastTick()

    def prepare(self, problem: RobotProblem) -> None:
        """Builds the maps that this tick needs if its command is like the last one."""
        if problem.real.gentle_braking and self._last.wish != REST:
            stage = Stage(problem, self._last.wish, 0.0, self._usual.swerves, self._last)
            problem.seen_map(stage.pace.reach)
            if self._last.grounds:
                problem.whole_map(stage.pace.hard_reach)

    def begin(self, problem: RobotProblem, command: Triple) -> None:
        robot, motion = problem.robot, problem.motion
        self.sampler.tick += 1
        self._problem, self._command = problem, command
        self.kind = KINDS["brake"] if problem.creeping else self._usual
        asked = robot.asked_twist(motion, command)
        # A command that is an acceleration asks for more speed than one step gives.
        wish = max(asked, robot.asked_twist(motion, command, INTENT_TIME), key=speed_of)
        self._intent.observe(problem, asked)
        self.stage = self._stage(wish, speed_of(asked), self.kind.swerves)
        self._escape_speed = 0.0
        self._way_on_costs: np.ndarray | None = None
        if self._detour is not None:
            blocked = self._last.grounds not in (None, Reason.GIVING_WAY, Reason.HANDING_BACK)
            self._escape_speed = self._detour.speed(problem, self._intent, speed_of(wish), blocked)

    def ended(self, choice: Choice) -> None:
        grounds = None if self._problem.creeping else choice.grounds
        sent, last = tuple(choice.plan[0].tolist()), self._last
        against = grounds is not None and handover.steers_against(sent, self._command, last.against)
        speed = max(speed_of(sent), speed_of(self._problem.velocity))
        # A base that gathers speed slowly needs no help to set off without a jolt.
        lasting = last.held_up and self._problem.law.max_accel > handover.EASING
        held_up = grounds is not None and handover.holds_up(speed, self._command, lasting)
        self._last = LastTick(self.stage.wish, grounds, against, held_up)

    @property
    def eases(self) -> bool:
        """Whether the command needs a gentle backup too. A zero command is always the driver's."""
        gentle = self._problem.real.gentle_braking > 0 and self.kind.weights is not None
        return gentle and self._command != REST

    def detour(self) -> Choice | None:
        """After a stall, the way round takes the place of any command."""
        if not (speed := self._escape_speed):
            return None
        stage = self._stage((speed, 0.0, 0.0), speed, swerves=True)
        guide = self._intent.guide(self._problem, stage.wish)
        return self._best(self._scene(stage, ESCAPING, guide), "detour", Reason.DETOUR)

    def replace(self, grounds: Reason) -> Choice | None:
        """For a command that has no backup. None leaves it to the stored backup."""
        if self.kind.weights is None or self.stage.wish == REST:
            return None
        # A command that has only lost its hard backup is too fast, and needs no other route.
        too_fast = grounds == Reason.NO_BACKUP and not self._problem.real.exact
        return self._best(self.scene(self._last.opposed or not too_fast), "intervene", grounds)

    def exception(self, backup: np.ndarray) -> Choice | None:
        """An override of a command that has a backup, and so of one that no bound covers."""
        if not self.eases:
            return None
        return self._giving_way() or self._keeping_a_way_on() or self._handing_back(backup)

    def _keeping_a_way_on(self) -> Choice | None:
        problem, (forward, _, turn) = self._problem, self.stage.wish
        if problem.robot.turns_on_the_spot or min(forward, problem.velocity[0]) <= ROLLING:
            return None
        lock = turn / forward / problem.robot.family.max_curvature
        cornered = np.interp(lock, FIRST_LOCKS, self._way_on()) > CORNERED
        return self.replace(Reason.WAY_ON) if cornered else None

    def _giving_way(self) -> Choice | None:
        if not self.kind.swerves or not len(people := people_rows(self._problem, self.stage.wish)):
            return None
        each = crowding_of(people, self.stage.wish)
        if each.sum() < WORTH_IT:
            return None
        scene = self.scene()
        best = self.sampler.ranked(scene)[0]
        alone = scene._replace(weights=Weights(people=1.0))
        both = np.vstack([courses.on_the_arc(scene, np.ones(1)), best])
        commanded, chosen = self.sampler.backend.score(alone, both)
        if commanded - chosen < WORTH_IT * (self._last.grounds != Reason.GIVING_WAY):
            return None
        choice = self._verified((scene, best), "intervene", Reason.GIVING_WAY)
        return choice and choice._replace(person=int(each.argmax()))

    def _handing_back(self, backup: np.ndarray) -> Choice | None:
        problem, sent = self._problem, self._problem.real.previous
        if not self._last.opposed or sent is None:
            return None
        # The driver's new steering is added at once. So the gap only closes, and cannot oscillate.
        sent = sent[0], sent[1], sent[2] + self.stage.wish[2] - self._last.wish[2]
        if problem.law.max_accel <= handover.EASING:
            sent = handover.with_commanded_speed(sent, self._command)
        step = handover.towards(sent, self._command, speed_of(problem.velocity), problem.law.dt)
        if step is None:
            return None
        if (plan := problem.known_verified(problem.robot.bound(step), backup)) is None:
            return self.replace(Reason.HANDING_BACK)
        return Choice(plan, "intervene", Reason.HANDING_BACK)

    def _stage(self, wish: Triple, top: float, swerves: bool) -> Stage:
        return Stage(self._problem, wish, top, swerves, self._last)

    def scene(self, routed: bool = True) -> Scene:
        """That of the replacements for this tick's command."""
        stage, weights = self.stage, self.kind.weights
        assert weights is not None
        guide = self._problem.robot.motion_of(stage.wish)
        # A turn on the spot leads nowhere.
        if routed and self.kind.swerves and speed_of(stage.wish):
            guide = self._intent.steered(self._problem, stage.wish)
        return self._scene(stage, weights, guide)

    def _scene(self, stage: Stage, weights: Weights, guide: Triple) -> Scene:
        if not self._problem.real.gentle_braking:
            weights = weights._replace(gentle=0.0)
        people = people_rows(self._problem, stage.wish)
        if len(people) and crowding_of(people, stage.wish).sum() > WORTH_IT:
            weights = among_people(weights)
        return stage.replacements(weights, guide, people, self._way_on())

    def _way_on(self) -> np.ndarray:
        if self._way_on_costs is None:
            steers = self.kind.swerves and not self._problem.robot.turns_on_the_spot
            forward = self.stage.wish[0]
            self._way_on_costs = way_on_costs(self._problem, forward) if steers else NO_CORNER
        return self._way_on_costs

    def _best(self, scene: Scene, status: str, grounds: Reason) -> Choice | None:
        offers = _offers(scene, self.sampler.ranked(scene))
        return next(filter(None, (self._verified(one, status, grounds) for one in offers)), None)

    def _verified(self, offer: Offer, status: str, grounds: Reason) -> Choice | None:
        (scene, sample), problem, robot = offer, self._problem, self._problem.robot
        plan = courses.hard_plan(problem, scene, sample)
        forward, sideways, turn = robot.asked_twist(problem.motion, tuple(plan[0].tolist()))
        # With no way round and no turn asked for, a turn on the spot would only be fidgeting.
        swing = robot.footprint.outer_radius * abs(turn) * bool(scene.menu.guide_turn)
        rim_speed = math.hypot(forward, sideways) + swing
        if rim_speed < STILL * scene.menu.blend:
            plan[0] = robot.command_to(problem.motion, REST)
        if (found := problem.with_backup(plan, self.kind.swerves)) is None:
            return None
        action = "" if grounds.is_exception else "slowing down" if scene.menu.on_arc else "steering"
        course = partial(courses.paths, problem, scene, sample[None])
        return Choice(found, status, grounds, action, course=course)


def _offers(scene: Scene, ranked: np.ndarray) -> Iterator[Offer]:
    """The sampler's choices, and then plainer forms of its best one."""
    yield from ((scene, ranked[rank]) for rank in RANKS if rank < len(ranked))
    straight, stopping = ranked[0].copy(), ranked[0].copy()
    straight[TURNS:], stopping[SPEED] = 0.0, speed_sample(0.0)
    # Close beside something, only a start along the base's own axis may hold.
    yield scene._replace(menu=scene.menu._replace(most_sideways=0.0)), straight
    yield scene, stopping
    if scene.menu.blend < 1:  # smoothing must not keep the robot from slowing
        speed = math.hypot(scene.menu.anchor_forward, scene.menu.anchor_sideways)
        for share in (0.75, 0.5, 0.25):
            yield scene._replace(menu=scene.menu._replace(top=share * speed)), ranked[0]

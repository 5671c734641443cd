"""What a robot is sent in place of a command. The sampler chooses, and the verifier accepts."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from safety_filter_ros.decision import tuning
from safety_filter_ros.decision.backups.fallback import fall_back
from safety_filter_ros.decision.result import Choice, Reason
from safety_filter_ros.decision.steering import handover, route
from safety_filter_ros.decision.steering.cost_to_go import FIRST_STEERS
from safety_filter_ros.decision.steering.people import crowding_of
from safety_filter_ros.decision.tick import Tick
from safety_filter_ros.decision.trajectories import sampler
from safety_filter_ros.decision.trajectories.builder import ContextBuilder
from safety_filter_ros.decision.trajectories.commands import speed_sample
from safety_filter_ros.decision.trajectories.cost import CostContext
from safety_filter_ros.decision.trajectories.layout import SPEED, TURNS, Weights
from safety_filter_ros.models.arithmetic import Triple
from safety_filter_ros.models.robot import REST, speed_of

NO_COSTS = np.zeros_like(FIRST_STEERS)
Offer = tuple[CostContext, np.ndarray]  # a sample, and the context that gives it its meaning


def replace(tick: Tick, reason: Reason) -> Choice:
    """Return the best replacement that is verified, or else run the stored backup."""
    choice = _replacement(tick, reason)
    choice = choice or fall_back(tick.problem, tick.memory.backup, "intervene", tick.swerves)
    return choice._replace(reason=reason)


def despite_backup(tick: Tick) -> Choice | None:
    """Return an override of a command that has a backup, if any is due. No bound covers it."""
    if tick.intervention == "backup" or tick.command == REST:
        return None
    return _giving_way(tick) or _keeping_a_way_on(tick) or _handing_back(tick)


def rest_after_swerve(tick: Tick) -> Choice | None:
    """Run the stored backup to its end, once it has turned the robot beyond `max_deviation`."""
    if not tick.steers or abs(tick.memory.deviation) <= tick.max_deviation + tuning.OVERTURN:
        return None
    backup = tick.memory.backup
    return fall_back(tick.problem, backup, "intervene", swerve=True)._replace(
        reason=Reason.OVERTURNED
    )


def along_route(tick: Tick, speed: float) -> Choice | None:
    """Follow the route at `speed`, wherever the command points."""
    nominal = (speed, 0.0, 0.0)
    builder = ContextBuilder(tick.problem, nominal, speed, tick.limits, True, tick.memory)
    weights = tuning.STEERING._replace(speed=0.0, turn=0.0)
    context = _context(tick, builder, weights, route.reference(tick, nominal))
    return _best(tick, context, Reason.DETOUR)


def context_for(tick: Tick) -> CostContext:
    """Build the cost context that ranks the replacements of this tick's command."""
    reference = tick.problem.robot.motion_of(tick.nominal)
    if not route.may_swerve(tick):
        return _context(tick, tick.slowing, tuning.SLOWING, reference)
    if speed_of(tick.nominal):
        route.keep_up(tick)
        reference = route.reference(tick, tick.nominal)
    return _context(tick, tick.steering, tuning.STEERING, reference)


def _replacement(tick: Tick, reason: Reason) -> Choice | None:
    if tick.intervention == "backup" or tick.nominal == REST:
        return None
    return _best(tick, context_for(tick), reason)


def _giving_way(tick: Tick) -> Choice | None:
    if not (tick.steers and tick.meets_people):
        return None
    context = context_for(tick)
    best = _ranked(tick, context)[0]
    both = np.vstack([sampler.on_the_arc(context, np.ones(1)), best])
    commanded, chosen = tick.backend.score(context._replace(weights=Weights(people=1.0)), both)
    if commanded - chosen < tuning.WORTH_GIVING_WAY * (tick.memory.reason != Reason.GIVING_WAY):
        return None
    choice = _verified(tick, (context, best), Reason.GIVING_WAY)
    return choice and choice._replace(person=int(crowding_of(tick.people, tick.nominal).argmax()))


def _keeping_a_way_on(tick: Tick) -> Choice | None:
    problem, (forward, _, turn) = tick.problem, tick.nominal
    rolling = min(forward, problem.velocity[0]) > tuning.ROLLING_SPEED
    if problem.robot.turns_on_the_spot or not rolling or not tick.steers:
        return None
    steer = turn / forward / problem.family.max_curvature
    cornered = np.interp(steer, FIRST_STEERS, _costs_to_go(tick)) > tuning.CORNERED
    return _replacement(tick, Reason.WAY_ON) if cornered and route.may_swerve(tick) else None


def _handing_back(tick: Tick) -> Choice | None:
    step = handover.next_step(tick) if tick.eases else None
    if step is None or not tick.limits.allow(step, tick.command):
        return None
    if (plan := tick.problem.known_backup_after(step, tick.memory.backup)) is None:
        return _replacement(tick, Reason.HANDING_BACK)
    if tick.memory.reason is None:
        return Choice(plan, "limited", note="speeding up after a creep")
    return Choice(plan, "intervene", Reason.HANDING_BACK)


def _context(
    tick: Tick, builder: ContextBuilder, weights: Weights, reference: Triple
) -> CostContext:
    if not tick.problem.gentle_braking:
        weights = weights._replace(gentle=0.0)
    if tick.meets_people:
        # The route knows nothing of people, and a robot that waits stays in their way.
        turn, speed = weights.route_turn / 4, weights.route_speed * 5
        weights = weights._replace(route_turn=turn, route_speed=speed)
    steered_car = builder.limits is not None and not tick.problem.robot.turns_on_the_spot
    return builder.replacements(
        weights, reference, tick.people, _costs_to_go(tick) if steered_car else NO_COSTS
    )


def _costs_to_go(tick: Tick) -> np.ndarray:
    return tick.costs_to_go - tick.costs_to_go.min()


def _ranked(tick: Tick, context: CostContext) -> np.ndarray:
    memory = tick.memory
    samples, memory.particles = sampler.ranked(
        tick.backend, context, memory.particles, memory.ticks, tick.has_time
    )
    return samples


def _best(tick: Tick, context: CostContext, reason: Reason) -> Choice | None:
    offers = _offers(context, _ranked(tick, context))
    return next(filter(None, (_verified(tick, offer, reason) for offer in offers)), None)


def _verified(tick: Tick, offer: Offer, reason: Reason) -> Choice | None:
    (context, sample), problem, robot = offer, tick.problem, tick.problem.robot
    plan, bounds = sampler.hard_plan(problem, context, sample), context.bounds
    twist = robot.asked_twist(problem.motion, tuple(plan[0].tolist()))
    if not tick.limits.allow(twist, tick.nominal):
        return None
    # Smoothing alone would never reach zero. With no turn to make, what is left is only fidgeting.
    swing = robot.footprint.outer_radius * abs(twist[2]) * bool(bounds.reference_turn)
    if speed_of(twist) + swing < tuning.STILL_SPEED * bounds.blend:
        plan[0] = robot.command_to(problem.motion, REST)
    if (found := problem.with_backup(plan, tick.swerves)) is None:
        return None
    action = "" if reason.is_exception else "slowing down" if bounds.on_arc else "steering"
    status = "detour" if reason is Reason.DETOUR else "intervene"
    return Choice(
        found,
        status,
        reason,
        action,
        trajectory=partial(sampler.paths, problem, context, sample[None]),
    )


def _offers(context: CostContext, ranked: np.ndarray) -> Iterator[Offer]:
    """Yield the sampler's choices, and then plainer forms of its best one."""
    yield from ((context, ranked[rank]) for rank in tuning.OFFERED_RANKS if rank < len(ranked))
    straight, stopping, bounds = ranked[0].copy(), ranked[0].copy(), context.bounds
    straight[TURNS:], stopping[SPEED] = 0.0, speed_sample(0.0)
    # Close beside something, only a start along the base's own axis may hold.
    yield context._replace(bounds=bounds._replace(most_sideways=0.0)), straight
    yield context, stopping
    if bounds.blend < 1:  # smoothing must not keep the robot from slowing
        speed = math.hypot(bounds.previous_forward, bounds.previous_sideways)
        for share in (0.75, 0.5, 0.25):
            yield context._replace(bounds=bounds._replace(top=share * speed)), ranked[0]

"""Slows a command along its own arc before backups are sought. The verifier still judges it."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from safety_filter_ros.decision import tuning
from safety_filter_ros.decision.family_problem import FamilyProblem
from safety_filter_ros.models.arithmetic import Triple, arc
from safety_filter_ros.models.footprint import Footprint, Outline, distance_from, point_distance
from safety_filter_ros.models.robot import REST, compose, placed, speed_of
from safety_filter_ros.obstacles.columns import RADIUS, XY, X, Y
from safety_filter_ros.obstacles.encounter import first_met
from safety_filter_ros.obstacles.evidence.points import NO_CHASSIS
from safety_filter_ros.support.jit import compiled

UNSEEN = "creeping: no sensor has seen the space ahead"
OVERLAP = (
    "the footprint overlaps something, so the robot may only creep clear; if that is a part of "
    "the robot, set robot.chassis, and if it is a load, hide it with an exclusion zone"
)


class Overlap(NamedTuple):
    """The `outline` lies over something, so the verifier guards only the chassis."""

    outline: Footprint
    points: np.ndarray  # (n, 2), of the obstacles nearby, in the base frame


class Hazards(NamedTuple):
    """What calls for a lower speed, beside the obstacles that the verifier is told of."""

    doubts: Sequence[str] = ()  # why a sensor cannot be trusted
    isolated: np.ndarray = np.empty((0, 3))  # x, y and source, of returns that may be dust
    sources: Sequence[str] = ()  # the topics, by that number
    strangers: np.ndarray = np.empty((0, 3))  # x, y and radius, of tracks with no velocity yet
    overlap: Overlap | None = None
    docking: bool = False  # the robot is close to a dock on purpose


def apply(
    problem: FamilyProblem, command: Triple, hazards: Hazards
) -> tuple[FamilyProblem, Triple, list[str]]:
    """Return the command within every limit, and why it changed.

    For a robot that creeps, the problem that comes back asks for no steering.
    """
    robot, notes = problem.robot, []
    if command[1] and not robot.moves_sideways:
        command = (command[0], 0.0, command[2])
        notes.append("linear.y was zeroed: this base cannot move sideways")
    bounded = robot.bound(command)
    share, why = min(_shares(problem, bounded, hazards), default=(1.0, ""))
    slowed = scaled(bounded, min(share, 1.0))
    notes += [why] if share < 1 else ["the command exceeds the limits"] * (bounded != command)
    if hazards.overlap:
        slowed, notes = _out_of_overlap(problem, slowed, hazards.overlap), [*notes, OVERLAP]
    if not problem.creep_speed:
        return problem, slowed, notes
    if hazards.docking or (hazards.overlap and _is_creeping(problem, hazards.overlap.outline)):
        return problem.at_a_creep, slowed, notes
    problem, creeping = _into_unseen_space(problem, slowed)
    return problem, creeping, notes + [UNSEEN] * (creeping != slowed)


def rim_speed(twist: Triple, arm: float) -> float:
    """Return the speed of the fastest part of an outline that a turn sweeps at this `arm`."""
    return speed_of(twist) + arm * abs(twist[2])


def is_creep(twist: Triple, arm: float, creep_speed: float) -> bool:
    """Tell whether a measured twist is no faster than a creep, allowing for noise."""
    return rim_speed(twist, arm) <= tuning.CREEP_SHARE * creep_speed + tuning.CREEP_NOISE


def approach_speed(distance: float, braking: float, reaction: float) -> float:
    """Return the top speed from which the robot can stop in `distance`, after `reaction` s."""
    lost = braking * reaction
    return math.sqrt(lost**2 + 2 * braking * max(distance, 0.0)) - lost


def scaled(twist: Triple, share: float) -> Triple:
    return (twist[0] * share, twist[1] * share, twist[2] * share) if share else REST


def _shares(problem: FamilyProblem, twist: Triple, hazards: Hazards) -> Iterator[tuple[float, str]]:
    """Yield the share of `twist` that each hazard allows, with its reason."""
    body, speed = problem.robot.footprint, speed_of(twist)
    reaction = problem.trailing + problem.law.dt
    if rim := rim_speed(twist, body.arm):
        yield from ((problem.creep_speed / rim, f"creeping: {why}") for why in hazards.doubts)
    if speed and len(hazards.isolated):
        # They turn up too near to stop for. The verifier would swerve for each raindrop.
        braking, discs = tuning.DUST_BRAKING * problem.law.max_decel, hazards.isolated * (1, 1, 0)
        seconds = reaction + speed / (2 * braking)
        time, row = first_met(body, problem.pose, twist, discs, problem.margin, seconds)
        if row >= 0:
            limit = max(approach_speed(speed * time, braking, reaction), problem.creep_speed)
            source = hazards.sources[int(hazards.isolated[row, -1])]
            yield limit / speed, f"slowing for a lone return of {source}"
    if speed:
        yield (
            _near_people(problem, twist, hazards.strangers, reaction) / speed,
            "slowing for a person",
        )


def _near_people(
    problem: FamilyProblem, twist: Triple, strangers: np.ndarray, reaction: float
) -> float:
    body, law, limit = problem.robot.footprint.shape, problem.law, math.inf
    passed = -tuning.PASSED * speed_of(twist)
    beside, nearest = _gaps(body, problem.pose, twist, passed, problem.obstacles.people)
    if nearest < tuning.COMPANY:
        seconds = tuning.BESIDE_PERSON + tuning.PER_METRE_OF_GAP * beside
        limit = law.max_decel * min(seconds, tuning.AMONG_PEOPLE)
    if len(strangers):
        _, nearest = _gaps(body, problem.pose, twist, passed, strangers)
        at_rest_in_time = law.max_decel * max(nearest / tuning.BRISK_WALK - tuning.HESITATION, 0.0)
        # They are known in a moment, so only the speed that is within reach by then counts.
        if at_rest_in_time < speed_of(problem.velocity) + law.max_accel * reaction:
            limit = min(limit, at_rest_in_time)
    return limit


def _out_of_overlap(problem: FamilyProblem, twist: Triple, overlap: Overlap) -> Triple:
    """Return `twist` as a creep, if that takes the outline no deeper into anything. Else stop.

    The depth alone would let a narrow load be pushed through a wall, so the overlapped points must
    not near the chassis either.
    """
    (outline, points), chassis = overlap, problem.robot.footprint
    if unknown := chassis.outer_radius <= NO_CHASSIS:  # a turn could swing any corner into it
        twist = twist[0], twist[1], 0.0
    creep_speed = problem.creep_speed or tuning.ESCAPE_SPEED
    twist = scaled(twist, creep_speed / max(rim_speed(twist, outline.arm), creep_speed))
    if not (speed := rim_speed(twist, outline.arm)):
        return twist
    stopping = problem.trailing + problem.window + speed / (2 * problem.law.max_decel)
    way = max(tuning.ESCAPE_LOOKAHEAD, speed * (stopping + problem.law.dt))
    seconds = min(way / speed, 1.0 / max(abs(twist[2]), 1e-9))
    (x, y, yaw), slack = arc(*scaled(twist, seconds)), tuning.ESCAPE_SLACK * speed * seconds
    points = points[outline.distances(points) < problem.margin + way]
    if not len(points):
        return twist
    moved = placed(points - (x, y), (0.0, 0.0, -yaw))
    before, after = outline.distances(points), outline.distances(moved)
    overlapped = before <= max(before.min(), 0.0)
    closing = points[(before > 0) & (after < np.minimum(problem.margin, before - slack))]
    apart = np.linalg.norm(closing[:, None] - points[overlapped], axis=2).min(1)
    gaps = [chassis.distances(own[overlapped]).min() for own in (points, moved)]
    deeper = after.min() < before.min() - slack or gaps[1] < gaps[0] - slack
    struck = (
        unknown and _in_the_lane(points, twist, outline.outer_radius)[after < problem.margin].any()
    )
    return REST if deeper or struck or (apart > tuning.SAME_THING).any() else twist


def _in_the_lane(points: np.ndarray, twist: Triple, half_width: float) -> np.ndarray:
    """Tell which `points` a body of unknown shape may strike. It is no wider than what is abeam."""
    ahead, aside = placed(points, (0.0, 0.0, -math.atan2(twist[1], twist[0]))).T
    abeam = aside[np.abs(ahead) < tuning.SAME_THING]
    left, right = (
        side[side > 0].min(initial=half_width) - tuning.ROUGHNESS for side in (abeam, -abeam)
    )
    return (ahead > 0) & (aside < left) & (aside > -right)


def _into_unseen_space(problem: FamilyProblem, twist: Triple) -> tuple[FamilyProblem, Triple]:
    """Slow `twist` to a creep, if only unseen space is in its way.

    At speed, such space is an obstacle like any other. This acts once that has slowed the robot.
    """
    body, unseen, creep_speed = (
        problem.robot.footprint,
        problem.obstacles.unseen,
        problem.creep_speed,
    )
    if not len(unseen) or not (speed := rim_speed(twist, body.arm)):
        return problem, twist
    slow, creeping = _is_creeping(problem, body), scaled(twist, min(creep_speed / speed, 1.0))
    driving = speed_of(twist) > speed / 3
    if slow and _leads_into_unseen(problem, (*twist[:2], 0.0) if driving else twist):
        return problem.at_a_creep, creeping
    # Beside a robot that drives on, only the swing of its sides enters anything.
    swing = body.arm * abs(twist[2])
    swings = driving and swing > creep_speed and not twist[1] and _is_within_swing(problem)
    if not (slow or swings) or problem.braking_after(twist) is not None:
        return problem, twist
    if swings and problem.stops_before_obstacles(twist):
        swinging = scaled(twist, creep_speed / swing)
        if problem.braking_after(swinging) is not None:
            return problem, swinging
    blocked = slow and not problem.stops_within_seen_space(creeping)
    if blocked and problem.stops_before_obstacles(creeping):
        return problem.at_a_creep, creeping
    return problem, twist


def _is_creeping(problem: FamilyProblem, body: Footprint) -> bool:
    return is_creep(problem.robot.twist(problem.velocity), body.arm, problem.creep_speed)


def _is_within_swing(problem: FamilyProblem) -> bool:
    unseen = problem.obstacles.unseen
    away = np.hypot(*(unseen[:, XY] - problem.pose[:2]).T) - unseen[:, RADIUS]
    return bool(away.min() < problem.robot.footprint.outer_radius)


def _leads_into_unseen(problem: FamilyProblem, twist: Triple) -> bool:
    """Tell whether the next few centimetres of `twist` meet unseen space, and no obstacle."""
    body, pose, obstacles = problem.robot.footprint, problem.pose, problem.obstacles
    seconds = tuning.UNSEEN_LOOKAHEAD / rim_speed(twist, body.arm)
    turn = math.copysign(min(abs(twist[2]) * seconds, 1.0), twist[2])
    way = body.shape, pose, compose(pose, arc(twist[0] * seconds, twist[1] * seconds, turn))
    meets_unseen = _closes_in(*way, obstacles.unseen, 0.0)
    return meets_unseen and not _closes_in(*way, obstacles.discs, problem.margin)


@compiled
def _closes_in(
    body: Outline, pose: Triple, ahead: Triple, discs: np.ndarray, margin: float
) -> bool:
    for disc in range(len(discs)):
        x, y, keep = discs[disc, X], discs[disc, Y], discs[disc, RADIUS] + margin
        if (x - ahead[0]) ** 2 + (y - ahead[1]) ** 2 <= (body.outer_radius + keep) ** 2:
            gap = distance_from(body, pose, x, y)
            if gap > 0 and distance_from(body, ahead, x, y) < min(gap - 1e-3, keep / 2):
                return True
    return False


@compiled
def _gaps(
    body: Outline, pose: Triple, twist: Triple, passed: float, people: np.ndarray
) -> tuple[float, float]:
    """Return the gap to the nearest person who is not yet passed, and to the nearest of all."""
    cos, sin, beside, nearest = math.cos(pose[2]), math.sin(pose[2]), math.inf, math.inf
    for person in people:
        dx, dy = person[X] - pose[0], person[Y] - pose[1]
        x, y = cos * dx + sin * dy, cos * dy - sin * dx
        gap = max(point_distance(body.vertices, body.radius, x, y) - person[RADIUS], 0.0)
        nearest = min(nearest, gap)
        if x * twist[0] + y * twist[1] > passed:
            beside = min(beside, gap)
    return beside, nearest

"""What a trajectory's kernel is told about a tick. `builder.py` fills these in.

A *motion* is (forward, sideways, turn), where a car's turn is its curvature. All places are in the
robot's frame, and time 0 is when the first command may act.
"""

from typing import NamedTuple

from safety_filter_ros.models.arithmetic import Triple, Value

# The rows of a sample. TURNS is the first of KNOTS rows, each of which holds for one `span`.
SPEED, LATER, BRAKE, SIDE, TURNS = range(5)
KNOTS = 4
DIMENSION = TURNS + KNOTS
COLUMNS = 9  # of the table, whose rows hold bases, probes, edges, discs and people
Pose = tuple[Value, Value, Value, Value]  # x, y, and the heading's cosine and sine


class SampleBounds(NamedTuple):
    """What may be sampled."""

    forward: float  # the motion that is asked for
    sideways: float
    turn: float
    least_share: float  # of that speed; 1 keeps the speed
    on_arc: float  # 1 if the turn follows the commanded arc, else 0
    turn_scale: float  # of the sampled turns
    side_scale: float  # likewise, of the direction in which a holonomic base drives
    span: float  # s
    # The first command lies this share of the way from the previous one to the sample's own motion.
    blend: float
    previous_forward: float
    previous_sideways: float
    previous_turn: float
    reference_forward: float  # the motion that follows the route
    reference_sideways: float
    reference_turn: float
    top: float  # the first command's highest speed
    least_forward: float
    most_forward: float
    most_sideways: float
    most_turn: float
    added_right: float  # the most by which a turn may go beyond both zero and the commanded one
    added_left: float
    added_per_speed: float  # and at most this for each m/s
    most_sidestep: float  # the tangent of half the angle by which a holonomic base may turn aside
    max_turn_rate: float
    car: float  # 1 or 0


class Timing(NamedTuple):
    """When a sample's commands begin, and how they end."""

    hold: float  # s for which the first command lasts
    braking_at: float  # s
    follows: float  # 1 if the sample's own speed comes after the first command, else 0
    resumes: float  # 1 if the speed may rise again after the first span, else 0
    reachable: float  # the base is no faster than this when the braking begins
    decel: float
    turn_decel: float
    least_effort: float  # the sample's BRAKE multiplies both rates by between these two
    most_effort: float


class RolloutSettings(NamedTuple):
    """One way to roll a sample out: on which bases, in which steps, among which obstacles."""

    steps: int
    first_step: float  # s; until it ends, the command before may still act
    second_step: float
    step: float
    graze: float  # m by which a base that lacks the room to spare may still come nearer
    spare: float = 0.0  # m to keep beyond the margin
    bounded: int = 0  # 1 for the bounds of the family, 0 for one base
    window: float = 0.0  # s for which a command may act on the family after the next one is due
    lag: float = 0.0  # s, of the one base
    gain: float = 1.0
    arm: float = 0.0  # m by which a radian of turn moves the outline
    tails: int = 0  # 1 if a last step goes on from where the base has stopped
    tail_step: float = 0.0  # m
    bases: int = 0  # the first of their rows in the table, and the one after the last
    bases_end: int = 0
    discs: int = 0  # likewise, of the discs that are checked one by one
    discs_end: int = 0
    field: int = -1  # which field holds the other discs, if any does
    half_side: float = 1.0
    unit: float = 0.0


class Start(NamedTuple):
    """The expected velocity at time 0, its bounds, and the command that was sent last."""

    forward: float
    sideways: float
    turn: float
    low_forward: float
    low_sideways: float
    low_turn: float
    high_forward: float
    high_sideways: float
    high_turn: float
    sent_forward: float
    sent_sideways: float
    sent_turn: float


class Rows(NamedTuple):
    """Where each part of the table begins. A part ends where the next begins."""

    probes: int  # x, y, radius
    edges: int  # x, y, the edge's vector, and 1 over its squared length
    people: int  # x, y, radius and half the robot's width, vx, vy, the gap wanted, the urgency
    cost_to_go: int  # one row, with a car's cost for each steering angle


class Weights(NamedTuple):
    """Of the critics. Standing still costs `speed` and `route_speed`."""

    speed: float = 0.0
    turn: float = 0.0
    route_speed: float = 0.0
    route_turn: float = 0.0
    speed_change: float = 0.0
    turn_change: float = 0.0
    bends: float = 0.0
    resuming: float = 0.0
    at_rest: float = 0.0  # the share of the weights on turns that is left at a standstill
    clearance: float = 0.0
    room_to_turn: float = 0.0
    cost_to_go: float = 0.0
    people: float = 0.0
    gentle: float = 0.0
    hard: float = 0.0


class Scales(NamedTuple):
    length: float  # m; the trajectory that is asked for is about this long
    speed: float  # the base's, as a share of the speed that is asked for
    soon: float  # s; the critics look at the base's velocity then
    elbow_room: float  # m


class Outcome(NamedTuple):
    """Of one rollout, with a value for each sample."""

    level: Value  # the least room to spare; under 0 where the base came too near
    impact: Value  # its speed at that moment, or 0
    tail_level: Value
    cramped: Value  # the metres driven, each weighted by how tight the place was
    soon: Pose
    soon_motion: Triple

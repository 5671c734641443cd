"""The four interventions, as choices of what may be sampled and of the critics' weights."""

from dataclasses import dataclass

from safety_filter_ros.core.courses.layout import Weights

STEERING = Weights(
    speed=2.0,
    turn=2.0,
    route_speed=20.0,
    route_turn=40.0,
    speed_change=20.0,
    turn_change=30.0,
    bends=3.0,
    resuming=10.0,
    at_rest=0.05,
    room=10.0,
    room_to_turn=300.0,
    way_on=600.0,
    people=250.0,
    gentle=1.0,
    hard=4.0,
)
# While it gets free after a stall, the command no longer says where to go.
ESCAPING = STEERING._replace(speed=0.0, turn=0.0)
SLOWING = Weights(speed=10.0, turn=10.0, at_rest=1.0, gentle=1.0, hard=4.0)


def among_people(weights: Weights) -> Weights:
    """The route knows nothing of people, and a robot that waits stays in their way."""
    return weights._replace(route_turn=weights.route_turn / 4, route_speed=weights.route_speed * 5)


@dataclass(frozen=True)
class Kind:
    weights: Weights | None  # None runs the stored backup, as the paper does
    swerves: bool = True  # whether backups and replacements may leave the commanded arc
    detours: bool = False


KINDS = {
    "steer": Kind(STEERING),
    "brake": Kind(SLOWING, swerves=False),
    "detour": Kind(STEERING, detours=True),
    "backup": Kind(None),
}

"""The replacement should follow the route: the commanded way, or a way round what blocks it."""

from safety_filter_ros.decision.trajectories.commands import Trajectory
from safety_filter_ros.decision.trajectories.layout import SampleBounds, Weights
from safety_filter_ros.models.arithmetic import Value, most, square
from safety_filter_ros.support.jit import inlined


@inlined
def cost(weights: Weights, bounds: SampleBounds, trajectory: Trajectory) -> Value:
    forward, sideways = trajectory.early
    apart = square(forward - bounds.reference_forward) + square(
        sideways - bounds.reference_sideways
    )
    asked = most(square(bounds.forward) + square(bounds.sideways), 1e-4)
    turn = square((trajectory.turns[0] - bounds.reference_turn) / bounds.most_turn)
    return weights.route_speed * apart / asked + weights.route_turn * turn

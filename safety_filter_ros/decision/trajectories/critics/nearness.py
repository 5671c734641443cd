"""The replacement should be like the command."""

from safety_filter_ros.decision.trajectories.commands import Trajectory
from safety_filter_ros.decision.trajectories.layout import SampleBounds, Weights
from safety_filter_ros.models.arithmetic import Value, most, square
from safety_filter_ros.support.jit import inlined


@inlined
def cost(weights: Weights, bounds: SampleBounds, trajectory: Trajectory, speed: Value) -> Value:
    """Another turn takes the base off its way in proportion to its `speed`."""
    apart = square(trajectory.early[0] - bounds.forward) + square(
        trajectory.early[1] - bounds.sideways
    )
    asked = most(square(bounds.forward) + square(bounds.sideways), 1e-4)
    turn = square((trajectory.turns[0] - bounds.turn) / bounds.most_turn) * (
        weights.at_rest + speed * speed
    )
    return weights.speed * apart / asked + weights.turn * turn

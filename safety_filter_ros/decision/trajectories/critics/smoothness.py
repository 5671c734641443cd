"""The replacement should go on from the last command, and its trajectory should not weave."""

from safety_filter_ros.decision.trajectories.commands import Trajectory
from safety_filter_ros.decision.trajectories.layout import SampleBounds, Weights
from safety_filter_ros.models.arithmetic import Value, most, square
from safety_filter_ros.support.jit import inlined


@inlined
def cost(weights: Weights, bounds: SampleBounds, trajectory: Trajectory, speed: Value) -> Value:
    """A change of turn jolts the load in proportion to the base's `speed`."""
    (forward, sideways), (first, second, third, fourth) = trajectory.early, trajectory.turns
    now = square(forward - bounds.previous_forward) + square(sideways - bounds.previous_sideways)
    later = square(trajectory.late[0] - forward) + square(trajectory.late[1] - sideways)
    asked = most(bounds.forward * bounds.forward + bounds.sideways * bounds.sideways, 1e-4)
    change = first - bounds.previous_turn
    bends = square(second - first) + square(third - second) + square(fourth - third)
    turns = (weights.turn_change * change * change + weights.bends * bends) / square(
        bounds.most_turn
    )
    return (weights.speed_change * now + weights.resuming * later) / asked + turns * (
        weights.at_rest + speed * speed
    )

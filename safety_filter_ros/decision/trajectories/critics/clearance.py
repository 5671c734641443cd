"""The trajectory should keep some elbow room, and a polygon should stop where it can still turn."""

from safety_filter_ros.decision.trajectories.layout import Outcome, Scales, Weights
from safety_filter_ros.models.arithmetic import Value, most
from safety_filter_ros.support.jit import inlined


@inlined
def cost(weights: Weights, scales: Scales, outcome: Outcome) -> Value:
    lacking = most(-outcome.tail_level, 0.0)
    return (weights.clearance * outcome.cramped + weights.room_to_turn * lacking) / scales.length

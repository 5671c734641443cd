"""A car cannot turn its way out of a corner later, so it should not drive into one."""

from safety_filter_ros.core.courses.layout import Outcome, Scales, Weights
from safety_filter_ros.models.arithmetic import Value, most
from safety_filter_ros.support.jit import inlined


@inlined
def cost(weights: Weights, scales: Scales, outcome: Outcome) -> Value:
    """The course's own length counts, so that stopping early gains nothing in a dead end."""
    return weights.way_on * most(scales.way_on - outcome.driven - outcome.tail_driven, 0.0)

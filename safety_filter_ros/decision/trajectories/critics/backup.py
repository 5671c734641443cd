"""The trajectory must stay clear of the obstacles. This is the paper's cost, in millimetres."""

from safety_filter_ros.models.arithmetic import Value, where
from safety_filter_ros.support.jit import inlined

LEVEL_SCALE = 1000.0
IMPACT = 100.0  # for each m/s, which ranks the trajectories that pass right through a wall
REFUSED = 50.0


@inlined
def cost(level: Value, impact: Value) -> Value:
    """Under 0 exactly if the trajectory is a backup."""
    return IMPACT * impact - LEVEL_SCALE * level


@inlined
def penalty(level: Value, impact: Value) -> Value:
    """For a replacement, more room than enough earns nothing here."""
    return where(level < 0.0, REFUSED + cost(level, impact), 0.0)

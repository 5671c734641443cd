"""The replacement should go on from the last command, and its course should not weave."""

from safety_filter_ros.core.courses.commands import Course
from safety_filter_ros.core.courses.layout import Menu, Weights
from safety_filter_ros.models.arithmetic import Value, most, square
from safety_filter_ros.support.jit import inlined


@inlined
def cost(weights: Weights, menu: Menu, course: Course, speed: Value) -> Value:
    """A change of turn jolts the load in proportion to the base's `speed`."""
    (forward, sideways), (first, second, third, fourth) = course.early, course.turns
    now = square(forward - menu.anchor_forward) + square(sideways - menu.anchor_sideways)
    later = square(course.late[0] - forward) + square(course.late[1] - sideways)
    asked = most(menu.forward * menu.forward + menu.sideways * menu.sideways, 1e-4)
    change = first - menu.anchor_turn
    bends = square(second - first) + square(third - second) + square(fourth - third)
    turns = (weights.turn_change * change * change + weights.bends * bends) / square(menu.most_turn)
    return (weights.speed_change * now + weights.resuming * later) / asked + turns * (
        weights.at_rest + speed * speed
    )

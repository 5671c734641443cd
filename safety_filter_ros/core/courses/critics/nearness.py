"""The replacement should be like the command."""

from safety_filter_ros.core.courses.commands import Course
from safety_filter_ros.core.courses.layout import Menu, Weights
from safety_filter_ros.models.arithmetic import Value, most, square
from safety_filter_ros.support.jit import inlined


@inlined
def cost(weights: Weights, menu: Menu, course: Course, speed: Value) -> Value:
    """Another turn takes the base off its way in proportion to its `speed`."""
    apart = square(course.early[0] - menu.forward) + square(course.early[1] - menu.sideways)
    asked = most(square(menu.forward) + square(menu.sideways), 1e-4)
    turn = square((course.turns[0] - menu.turn) / menu.most_turn) * (
        weights.at_rest + speed * speed
    )
    return weights.speed * apart / asked + weights.turn * turn

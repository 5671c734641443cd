"""The replacement should follow the route: the commanded way, or a way round what blocks it."""

from safety_filter_ros.core.courses.commands import Course
from safety_filter_ros.core.courses.layout import Menu, Weights
from safety_filter_ros.models.arithmetic import Value, most, square
from safety_filter_ros.support.jit import inlined


@inlined
def cost(weights: Weights, menu: Menu, course: Course) -> Value:
    forward, sideways = course.early
    apart = square(forward - menu.guide_forward) + square(sideways - menu.guide_sideways)
    asked = most(square(menu.forward) + square(menu.sideways), 1e-4)
    turn = square((course.turns[0] - menu.guide_turn) / menu.most_turn)
    return weights.route_speed * apart / asked + weights.route_turn * turn

"""Draws a world with matplotlib."""

from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PatchCollection
from matplotlib.patches import Circle

from safety_filter_ros.sim.worlds.world import World


def draw_world(axes: Axes, world: World, border: float = 0.5) -> None:
    """The fixed obstacles and the goal, with the axes fitted to them."""
    circles = [Circle((x, y), radius) for x, y, radius in world.circles.tolist()]
    axes.add_collection(PatchCollection(circles, color="0.45", linewidth=0))
    axes.add_collection(LineCollection(list(world.walls.reshape(-1, 2, 2)), color="0.3"))
    if world.goal is not None:
        axes.plot(*world.goal, "*", color="purple", markersize=14)
    left, bottom, right, top = world.bounds()
    axes.set(xlim=(left - border, right + border), ylim=(bottom - border, top + border))
    axes.set_aspect("equal")

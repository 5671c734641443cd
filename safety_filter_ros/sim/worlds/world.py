"""A flat world of circles, walls and people."""

import math
from dataclasses import dataclass, field

import numpy as np

from safety_filter_ros.errors import InputError
from safety_filter_ros.obstacles.readings import Grid, Pose
from safety_filter_ros.sim import geometry
from safety_filter_ros.sim.robot import Robot
from safety_filter_ros.sim.worlds.crowd import Crowd
from safety_filter_ros.sim.worlds.map_file import grid_to_world, solid_cells


@dataclass(frozen=True, eq=False)
class World:
    name: str = "world"
    circles: np.ndarray = field(default_factory=lambda: np.empty((0, 3)))  # x, y, radius
    walls: np.ndarray = field(default_factory=lambda: np.empty((0, 4)))  # x1, y1, x2, y2
    start: Pose = (0.0, 0.0, 0.0)
    goal: tuple[float, float] | None = None
    goal_tolerance: float = 0.2
    path: np.ndarray | None = None  # (k, 2) from the start to the goal
    crowd: Crowd | None = None
    grid: Grid | None = None  # the map that the walls were traced from

    def __post_init__(self) -> None:
        for name, width in ("circles", 3), ("walls", 4):
            rows = np.array(getattr(self, name), dtype=float, order="C").reshape(-1, width)
            object.__setattr__(self, name, rows)

    def bounds(self) -> tuple[float, float, float, float]:
        """The least x and y, then the greatest."""
        centers, radii = self.circles[:, :2], self.circles[:, 2:]
        parts = [centers - radii, centers + radii, self.walls.reshape(-1, 2)]
        parts.append(np.array([self.start[:2], self.goal or self.start[:2]]))
        if self.crowd is not None:
            parts.append(self.crowd.positions())
        points = np.concatenate(parts)
        return (*points.min(axis=0).tolist(), *points.max(axis=0).tolist())

    def clearance(self, robot: Robot, pose: Pose) -> float:
        """The gap from the robot to the nearest fixed obstacle."""
        x, y, yaw = map(float, pose)
        return geometry.clearance(x, y, yaw, *robot.body(), self.circles, self.walls)

    def random_points(self, count: int, random: np.random.Generator) -> np.ndarray:
        """(count, 2) points within the bounds, or in the free cells of a map."""
        if self.grid is None:
            bounds = self.bounds()
            return random.uniform(bounds[:2], bounds[2:], (count, 2))
        free = np.flatnonzero(~solid_cells(self.grid))
        rows, columns = np.divmod(random.choice(free, count), self.grid.cells.shape[1])
        return grid_to_world(self.grid, np.column_stack([columns, rows]) + 0.5)

    def random_pose(self, robot: Robot, clearance: float, random: np.random.Generator) -> Pose:
        """A pose at which the robot has at least this clearance."""
        for x, y in self.random_points(2000, random).tolist():
            pose = x, y, random.uniform(-math.pi, math.pi)
            if self.clearance(robot, pose) >= clearance:
                return pose
        raise InputError(f"{self.name}: found no free place for the robot")

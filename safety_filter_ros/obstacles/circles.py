"""Obstacles as the filter takes them."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from safety_filter_ros.errors import InputError
from safety_filter_ros.obstacles.columns import GROWTH, PAD, RADIUS, XY
from safety_filter_ros.support import checks


@dataclass
class Obstacles:
    """Discs in one fixed frame. A pad is doubt about position, and adds to the margin."""

    discs: np.ndarray = field(default_factory=lambda: np.empty((0, 4)))  # x, y, radius, pad
    moving: np.ndarray = field(default_factory=lambda: np.empty((0, 6)))  # x, y, r, vx, vy, growth
    unseen: np.ndarray = field(default_factory=lambda: np.empty((0, 3)))  # x, y, radius
    # Whom to give way to: x, y, radius, vx, vy. They are among the discs too.
    people: np.ndarray = field(default_factory=lambda: np.empty((0, 5)))
    mapped: float = math.inf  # m round the robot's measured place, beyond which all is unseen

    def as_measured(self) -> "Obstacles":
        """Without what is only feared: pads, growth and unseen space."""
        discs, moving = self.discs.copy(), self.moving.copy()
        discs[:, PAD] = moving[:, GROWTH] = 0.0
        return Obstacles(discs, moving)


class Circles(Obstacles):
    """Round obstacles: `centers` (n, 2), and `radii` (n,) or one radius for all.

    A circle with a velocity is an obstacle where it is now, and also, for as long as the robot
    moves, where it is going. That prediction widens by `uncertainty` metres each second.
    """

    def __init__(
        self, centers: Any, radii: Any, velocities: Any = None, uncertainty: float = 0.0
    ) -> None:
        centers, radii = checks.pairs("centers", centers), checks.array("radii", radii)
        growth = checks.number("uncertainty", uncertainty, zero=True)
        if radii.shape not in ((), (len(centers),)):
            raise InputError(f"radii has shape {radii.shape}, but there are {len(centers)} centers")
        if (radii < 0).any():
            raise InputError("radii must not be negative")
        discs = np.zeros((len(centers), 4))
        discs[:, XY], discs[:, RADIUS] = centers, radii
        super().__init__(discs)
        if velocities is not None:
            velocities = checks.pairs("velocities", velocities)
            if velocities.shape != centers.shape:
                raise InputError(f"velocities has {len(velocities)} rows, not {len(centers)}")
            rows = np.column_stack([discs[:, :PAD], velocities, np.full(len(discs), growth)])
            self.moving = rows[velocities.any(axis=1)]

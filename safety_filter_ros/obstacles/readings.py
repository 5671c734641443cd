"""What sensors report, as plain data. Each mirrors a ROS message; stamps are in seconds."""

from dataclasses import dataclass

import numpy as np

Pose = tuple[float, float, float]  # x, y, yaw
Twist = tuple[float, float, float]  # linear.x, linear.y, angular.z

MAX_BEAMS = 100_000
LONGEST_SCAN = 1.0  # s
MAX_CLOUD_POINTS = 4_000_000
MAX_MAP_CELLS = 100_000_000


def frame_name(name: str) -> str:
    """The name without the leading slash that ROS 1 drivers give it."""
    return name.lstrip("/")


@dataclass(frozen=True)
class Scan:
    stamp: float
    frame: str
    angle_min: float
    angle_increment: float
    range_min: float
    range_max: float
    ranges: np.ndarray
    time_increment: float = 0.0  # between beams; the stamp is the first one's

    @property
    def duration(self) -> float:
        """From the first beam to the last. A figure that no lidar has counts as none."""
        seconds = self.time_increment * (len(self.ranges) - 1)
        return seconds if abs(seconds) <= LONGEST_SCAN else 0.0


@dataclass(frozen=True)
class Cloud:
    stamp: float
    frame: str
    points: np.ndarray  # (n, 3); may be a strided view of the message, and may hold NaN
    heights: np.ndarray | None = None  # (n,) over the ground, from a field named `height`


@dataclass(frozen=True)
class Range:
    stamp: float
    frame: str
    field_of_view: float
    min_range: float
    max_range: float
    range: float


@dataclass(frozen=True)
class Outline:
    """Mirrors geometry_msgs/PolygonInstanceStamped."""

    stamp: float
    frame: str
    id: int
    points: np.ndarray  # (n, 2) corners


@dataclass(frozen=True)
class Grid:
    frame: str
    resolution: float
    origin: Pose
    cells: np.ndarray  # (rows, columns) int8, row 0 at the origin: 0 to 100, or -1 for unknown


@dataclass(frozen=True)
class Odometry:
    stamp: float
    frame: str
    child_frame: str
    pose: Pose
    twist: Twist


@dataclass(frozen=True)
class Transform:
    """The pose of `child` in `parent`."""

    stamp: float
    parent: str
    child: str
    translation: tuple[float, float, float]
    rotation: tuple[float, float, float, float]  # x, y, z, w


Reading = Scan | Cloud | Range | Outline | Grid

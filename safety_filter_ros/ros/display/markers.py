"""A MarkerArray written straight as CDR bytes: building Point objects takes longer than a tick."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from safety_filter_ros.ros.graph.cdr import Writer

# The values of visualization_msgs/Marker.
CYLINDER, LINE_LIST, POINTS, TEXT = 3, 5, 8, 9
_ADD, _DELETE = 0, 2
_ZERO, _EMPTY_STRING = bytes(4), b"\x01" + bytes(7)  # the string is padded to 4 bytes
# The unused fields before and after a marker's text. Both begin on a multiple of 4 bytes.
_BEFORE_TEXT = b"".join(
    [
        _ZERO,  # colors
        _EMPTY_STRING,  # texture_resource
        _ZERO * 2 + _EMPTY_STRING * 2 + _ZERO,  # texture
        _ZERO,  # uv_coordinates
    ]
)
_AFTER_TEXT = b"".join(
    [
        _EMPTY_STRING,  # mesh_resource
        _EMPTY_STRING + _ZERO,  # mesh_file
        b"\x00",  # mesh_use_embedded_materials
    ]
)

Color = tuple[float, float, float, float]


@dataclass(frozen=True)
class Marker:
    name: str
    shape: int
    color: Color
    size: tuple[float, float, float]
    points: np.ndarray | None = None  # (n, 2); with n = 0 the marker is taken away
    position: tuple[float, float, float] = (0.0, 0.0, 0.0)
    id: int = 0
    text: str = ""


def serialize(markers: Sequence[Marker], frame: str, lifetime: int = 0) -> bytes:
    """Stamps are zero, which RViz reads as the latest transform. `lifetime` is in seconds."""
    out = Writer()
    out.pack("I", len(markers))
    for marker in markers:
        empty = marker.points is not None and len(marker.points) == 0
        out.header((0, 0), frame)
        out.string(marker.name)
        out.pack("iii", marker.id, marker.shape, _DELETE if empty else _ADD)
        out.pack("d" * 10, *marker.position, 0.0, 0.0, 0.0, 1.0, *marker.size)
        out.pack("ffffiI?", *marker.color, lifetime, 0, False)
        _write_points(out, marker.points)
        out.data += _BEFORE_TEXT
        out.string(marker.text)
        out.align(4)
        out.data += _AFTER_TEXT
    return out.message()


def _write_points(out: Writer, points: np.ndarray | None) -> None:
    out.pack("I", 0 if points is None else len(points))
    if points is not None and len(points):
        spatial = np.zeros((len(points), 3), "<f8")
        spatial[:, :2] = points
        out.align(8)
        out.data += spatial.tobytes()

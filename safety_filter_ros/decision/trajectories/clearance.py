"""The room between the outline and the obstacles, at one pose of each sample."""

import numpy as np

from safety_filter_ros.decision.trajectories.layout import Pose, RolloutSettings, Rows
from safety_filter_ros.models.arithmetic import Value, clip, least, root, where
from safety_filter_ros.obstacles.columns import GROWTH, KEEP, RADIUS, VX, VY, X, Y
from safety_filter_ros.sampling.field import CELLS, FAR, LEVEL_CAP, unpacked
from safety_filter_ros.support.jit import inlined
from safety_filter_ros.support.lanes import Words, as_floats, gather, spread, truncated

PASSIVE = GROWTH + 1  # a listed disc's last column: FAR if it counts only while the base moves


@inlined
def clearance_at(
    table: np.ndarray,
    fields: np.ndarray,
    rows: Rows,
    settings: RolloutSettings,
    pose: Pose,
    time: Value,
    resting: Value,
    swept: Value,
    like: Words,
) -> Value:
    """Beyond each obstacle's own distance. `swept` is how far the base has just driven."""
    room, cos, sin = spread(LEVEL_CAP, like), pose[2], pose[3]
    for row in range(settings.discs - (settings.field >= 0), settings.discs_end):
        if row < settings.discs:
            x, y, keep = _nearest_in_field(table, fields, rows, settings, pose, like)
        else:
            x, y = table[row, X] + table[row, VX] * time, table[row, Y] + table[row, VY] * time
            keep = table[row, KEEP] + table[row, GROWTH] * time - table[row, PASSIVE] * resting
        dx, dy = x - pose[0], y - pose[1]
        ahead, aside = cos * dx + sin * dy, cos * dy - sin * dx
        room = least(room, _outline_distance(table, rows, ahead, aside, swept, like) - keep)
    return room


@inlined
def _nearest_in_field(
    table: np.ndarray,
    fields: np.ndarray,
    rows: Rows,
    settings: RolloutSettings,
    pose: Pose,
    like: Words,
) -> tuple[Value, Value, Value]:
    """The disc that is nearest to one of the circles which stand for the outline."""
    (x, y, cos, sin), scale = pose, CELLS / 2 / settings.half_side
    best_x = best_y = nearest = spread(FAR, like)
    best_keep = spread(0.0, like)
    for probe in range(rows.probes, rows.edges):
        ahead, aside = table[probe, X], table[probe, Y]
        probe_x, probe_y = x + cos * ahead - sin * aside, y + sin * ahead + cos * aside
        column = truncated(clip((probe_x + settings.half_side) * scale, 0.0, CELLS - 1.0))
        row = truncated(clip((probe_y + settings.half_side) * scale, 0.0, CELLS - 1.0))
        cell = least(row * CELLS + column, CELLS * CELLS - 1)  # even if the pose has overflowed
        packed = unpacked(gather(fields, settings.field * CELLS * CELLS, cell))
        disc_x, disc_y = as_floats(packed[0]) * settings.unit, as_floats(packed[1]) * settings.unit
        dx, dy, keep = disc_x - probe_x, disc_y - probe_y, as_floats(packed[2]) * settings.unit
        gap = root(dx * dx + dy * dy) - keep - table[probe, RADIUS]
        nearer, nearest = gap < nearest, least(gap, nearest)
        best_x, best_y = where(nearer, disc_x, best_x), where(nearer, disc_y, best_y)
        best_keep = where(nearer, keep, best_keep)
    return best_x, best_y, best_keep


@inlined
def _outline_distance(
    table: np.ndarray, rows: Rows, x: Value, y: Value, swept: Value, like: Words
) -> Value:
    """From a point in the base's frame; negative inside."""
    if rows.edges == rows.people:  # a round base may be small enough to step over a point
        x = x + clip(-x, least(swept, 0.0), swept - least(swept, 0.0))
        return root(x * x + y * y) - table[rows.probes, RADIUS]
    square, sign = spread(FAR, like), spread(1.0, like)
    for edge in range(rows.edges, rows.people):
        dx, dy, ex, ey = x - table[edge, 0], y - table[edge, 1], table[edge, 2], table[edge, 3]
        along = clip((dx * ex + dy * ey) * table[edge, 4], 0.0, 1.0)
        off_x, off_y = dx - along * ex, dy - along * ey
        square = least(square, off_x * off_x + off_y * off_y)
        # Each edge that a ray to the right crosses changes the sign.
        crossed = where((dy * ex - dx * ey) * ey > 0.0, -sign, sign)
        sign = where(dy * (dy - ey) < 0.0, crossed, sign)
    return sign * root(square)

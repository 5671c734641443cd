"""Rollout and cost on tensors, for any device. Only the velocities are stepped through time."""

from typing import NamedTuple

import torch
from torch import Tensor

from safety_filter_ros.core.field import CELLS, FAR, LEVEL_CAP, unpacked
from safety_filter_ros.core.kernel import LEVEL_SCALE
from safety_filter_ros.core.plans import Style, throttle, time_left
from safety_filter_ros.core.verifier import AT_REST, drift
from safety_filter_ros.models.arithmetic import Triple
from safety_filter_ros.models.robot import Law

MOST_ELEMENTS = 4_000_000  # in one table of distances; more samples go in several parts


class TensorSketch(NamedTuple):
    """`Sketch`, and the start, on a device."""

    start: Tensor
    probes: Tensor
    discs: Tensor
    moving: Tensor
    field: Tensor | None
    half_side: Tensor
    unit: Tensor
    equal_discs: bool = False  # then one square root a point is enough


def rollout_costs(
    law: Law, style: Style, sketch: TensorSketch, decay: float, samples: Tensor
) -> Tensor:
    checks = len(sketch.probes) * max(len(sketch.discs), len(sketch.moving), 1)
    part = max(MOST_ELEMENTS // (checks * (style.horizon + 1)), 1024)
    if len(samples) > part:
        return torch.cat([rollout_costs(law, style, sketch, decay, s) for s in samples.split(part)])
    steps = torch.arange(style.horizon + 1, device=samples.device)
    poses = ((steps[:, None] + 1) * law.dt, *_poses(law, style, sketch, samples))
    if style.stride > 1:
        poses = tuple(torch.cat([rows[: -1 : style.stride], rows[-1:]]) for rows in poses)
    time, x, y, cos, sin, still, *lever = poses
    levels = _levels(sketch, x, y, cos, sin, still, time)
    if style.turn_error:
        levels -= drift(style.turn_error, lever[0])
    return level_costs(levels, decay) * LEVEL_SCALE


def level_costs(levels: Tensor, decay: float) -> Tensor:
    """The paper's two costs from `levels` (H + 1, K). The CBF form also needs a safe start."""
    if decay == 0:
        return -levels.amin(0)
    return torch.maximum((decay * levels[:-1] - levels[1:]).amax(0), -levels[0])


def _poses(law: Law, style: Style, sketch: TensorSketch, samples: Tensor) -> tuple[Tensor, ...]:
    """x, y, cos, sin and stillness, each (H + 1, K); and with a turn error, its lever."""
    count, start = len(samples), sketch.start
    knots = samples.T.clamp(-1.0, 1.0).reshape(-1, style.width, count)
    wishes = list(zip(throttle(style, knots[:, 0]), knots[:, 1], knots[:, -1], strict=True))
    first = start[:, None].expand(-1, count)
    motions: list[Triple] = [(first[3], first[4], first[5])]
    for step in range(style.horizon):
        wish = wishes[step * len(wishes) // style.horizon]
        command = law.manoeuvre(motions[-1], wish, time_left(law, style, step))
        motions.append(law.respond(motions[-1], command))
    # An axis that a model lacks stays the float 0.
    axes = [
        torch.stack(axis) if isinstance(axis[-1], Tensor) else None
        for axis in zip(*motions, strict=True)
    ]
    before, after = (
        tuple(0.0 if axis is None else axis[part] for axis in axes)
        for part in (slice(-1), slice(1, None))
    )
    forward, sideways, turn = law.travel(before, after)  # type: ignore[arg-type]
    yaw = torch.cat([first[2:3], turn]).cumsum(0)
    cos, sin = yaw.cos(), yaw.sin()
    dx, dy = cos[:-1] * forward, sin[:-1] * forward
    if isinstance(sideways, Tensor):
        dx, dy = dx - sin[:-1] * sideways, dy + cos[:-1] * sideways
    still = first[6:]
    if len(sketch.moving):
        resting = law.pace(before) + law.pace(after) <= AT_REST  # type: ignore[arg-type]
        still = torch.cat([still, torch.as_tensor(resting) * (LEVEL_CAP * 100)])
    x, y = torch.cat([first[:1], dx]).cumsum(0), torch.cat([first[1:2], dy]).cumsum(0)
    if not style.turn_error:
        return x, y, cos, sin, still
    turns = torch.cat([first[2:3], turn]).abs()
    lengths = torch.cat([first[:2].abs().sum(0, True), abs(forward) + abs(sideways)])
    return x, y, cos, sin, still, (turns.cumsum(0) * lengths + turns * style.arm).cumsum(0)


def _levels(
    sketch: TensorSketch,
    x: Tensor,
    y: Tensor,
    cos: Tensor,
    sin: Tensor,
    still: Tensor,
    time: Tensor,
) -> Tensor:
    ahead, aside, radius = sketch.probes.T[:, :, None, None]
    x = x.addcmul(cos, ahead).addcmul_(sin, aside, value=-1)  # (probes, H + 1, K)
    y = y.addcmul(sin, ahead).addcmul_(cos, aside)
    if len(sketch.discs):
        room = _nearest(sketch, x.flatten(), y.flatten()).view_as(x)
    else:
        room = torch.full_like(x, FAR)
    if len(sketch.moving):
        disc_x, disc_y, keep, vx, vy, growth = sketch.moving.T[:, :, None, None, None]
        apart = _lengths(x - (disc_x + vx * time), y - (disc_y + vy * time))
        room = torch.minimum(room, apart.sub_(keep + growth * time).amin(0) + still)
    if sketch.field is not None:
        scale = CELLS / (2 * sketch.half_side)
        column, row = (((v + sketch.half_side) * scale).clamp(0, CELLS - 1).long() for v in (x, y))
        codes = sketch.field.take(row * CELLS + column)
        disc_x, disc_y, keep = (part * sketch.unit for part in unpacked(codes))
        room = torch.minimum(room, _lengths(x - disc_x, y - disc_y) - keep)
    return (room - radius).amin(0).clamp_max(LEVEL_CAP)


def _nearest(sketch: TensorSketch, x: Tensor, y: Tensor) -> Tensor:
    """One matrix product gives every squared distance, in a third of the passes over memory."""
    centres, keep = sketch.discs[:, :2], sketch.discs[:, 2:]
    terms = torch.cat([-2 * centres, torch.ones_like(keep), centres.square().sum(1, True)], 1)
    points = torch.stack([x, y, x * x + y * y, torch.ones_like(x)])
    if sketch.equal_discs:
        return (terms @ points).amin(0).abs_().sqrt_().sub_(keep[0])
    return (terms @ points).abs_().sqrt_().sub_(keep).amin(0)


def _lengths(dx: Tensor, dy: Tensor) -> Tensor:
    return dx.mul_(dx).addcmul_(dy, dy).sqrt_()

"""Rollout and cost on tensors: the kernels' reference. Only the velocities are stepped in time."""

from typing import NamedTuple

import torch
from torch import Tensor

from safety_filter_ros.models.arithmetic import Triple
from safety_filter_ros.models.robot import Law
from safety_filter_ros.obstacles.columns import KEEP, XY
from safety_filter_ros.sampling.field import CELLS, FAR, LEVEL_CAP, CostMap, unpacked
from safety_filter_ros.sampling.kernels.rollout import LEVEL_SCALE, STILL, Start
from safety_filter_ros.verify.geometry import drift
from safety_filter_ros.verify.path import AT_REST
from safety_filter_ros.verify.plans import BackupSpec, throttle, time_left

MOST_ELEMENTS = 4_000_000  # in one table of distances; more samples go in several parts


class TensorMap(NamedTuple):
    """`CostMap`, and the start, as tensors."""

    start: Tensor  # x, y, yaw, the motion, and stillness
    probes: Tensor
    discs: Tensor
    moving: Tensor
    field: Tensor | None
    half_side: float
    unit: float
    equal_discs: bool  # then one square root a point is enough


def as_tensors(start: Start, cost_map: CostMap) -> TensorMap:
    motion = start.forward, start.sideways, start.turn
    row = torch.tensor([start.x, start.y, start.yaw, *motion, start.still], dtype=torch.float32)
    arrays = cost_map.probes, cost_map.discs, cost_map.moving
    probes, discs, moving = (torch.from_numpy(array).float() for array in arrays)
    field = torch.from_numpy(cost_map.field) if cost_map.half_side else None
    equal = len(set(cost_map.discs[:, KEEP])) == 1
    return TensorMap(row, probes, discs, moving, field, cost_map.half_side, cost_map.unit, equal)


def rollout_costs(
    law: Law, spec: BackupSpec, cost_map: TensorMap, decay: float, samples: Tensor
) -> Tensor:
    checks = len(cost_map.probes) * max(len(cost_map.discs), len(cost_map.moving), 1)
    part = max(MOST_ELEMENTS // (checks * (spec.horizon + 1)), 1024)
    if len(samples) > part:
        parts = samples.split(part)
        return torch.cat([rollout_costs(law, spec, cost_map, decay, some) for some in parts])
    steps = torch.arange(spec.horizon + 1)
    poses = ((steps[:, None] + 1) * law.dt, *_poses(law, spec, cost_map, samples))
    if spec.stride > 1:
        poses = tuple(torch.cat([rows[: -1 : spec.stride], rows[-1:]]) for rows in poses)
    levels = _levels(cost_map, poses)
    if spec.turn_error:
        levels -= drift(spec.turn_error, poses[-1])
    return level_costs(levels, decay) * LEVEL_SCALE


def level_costs(levels: Tensor, decay: float) -> Tensor:
    """The paper's two costs from `levels` (H + 1, K). The CBF form also needs a safe start."""
    if decay == 0:
        return -levels.amin(0)
    return torch.maximum((decay * levels[:-1] - levels[1:]).amax(0), -levels[0])


def _poses(law: Law, spec: BackupSpec, cost_map: TensorMap, samples: Tensor) -> tuple[Tensor, ...]:
    """x, y, cos, sin and stillness, each (H + 1, K); and with a turn error, its lever."""
    count, start = len(samples), cost_map.start
    knots = samples.T.clamp(-1.0, 1.0).reshape(-1, spec.width, count)
    actions = list(zip(throttle(spec, knots[:, 0]), knots[:, 1], knots[:, -1], strict=True))
    x, y, first_turn, velocities, still = start[:, None].expand(-1, count).split([1, 1, 1, 3, 1])
    motions: list[Triple] = [tuple(velocities)]
    for step in range(spec.horizon):
        action = actions[step * len(actions) // spec.horizon]
        command = law.manoeuvre(motions[-1], action, time_left(law, spec, step))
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
    yaw = torch.cat([first_turn, turn]).cumsum(0)
    cos, sin = yaw.cos(), yaw.sin()
    dx, dy = cos[:-1] * forward, sin[:-1] * forward
    if isinstance(sideways, Tensor):
        dx, dy = dx - sin[:-1] * sideways, dy + cos[:-1] * sideways
    if len(cost_map.moving):
        resting = law.pace(before) + law.pace(after) <= AT_REST  # type: ignore[arg-type]
        still = torch.cat([still, torch.as_tensor(resting) * STILL])
    x, y = torch.cat([x, dx]).cumsum(0), torch.cat([y, dy]).cumsum(0)
    if not spec.turn_error:
        return x, y, cos, sin, still
    turns = torch.cat([first_turn, turn]).abs()
    lengths = torch.cat([x[:1].abs() + y[:1].abs(), abs(forward) + abs(sideways)])
    return x, y, cos, sin, still, (turns.cumsum(0) * lengths + turns * spec.arm).cumsum(0)


def _levels(cost_map: TensorMap, poses: tuple[Tensor, ...]) -> Tensor:
    time, x, y, cos, sin, still, *_ = poses
    ahead, aside, radius = cost_map.probes.T[:, :, None, None]
    x = x.addcmul(cos, ahead).addcmul_(sin, aside, value=-1)  # (probes, H + 1, K)
    y = y.addcmul(sin, ahead).addcmul_(cos, aside)
    if len(cost_map.discs):
        room = _nearest(cost_map, x.flatten(), y.flatten()).view_as(x)
    else:
        room = torch.full_like(x, FAR)
    if len(cost_map.moving):
        disc_x, disc_y, keep, vx, vy, growth = cost_map.moving.T[:, :, None, None, None]
        apart = _lengths(x - (disc_x + vx * time), y - (disc_y + vy * time))
        room = torch.minimum(room, apart.sub_(keep + growth * time).amin(0) + still)
    if cost_map.field is not None:
        half, scale = cost_map.half_side, CELLS / (2 * cost_map.half_side)
        column, row = (((v + half) * scale).clamp(0, CELLS - 1).long() for v in (x, y))
        codes = cost_map.field.take(row * CELLS + column)
        disc_x, disc_y, keep = (part * cost_map.unit for part in unpacked(codes))
        room = torch.minimum(room, _lengths(x - disc_x, y - disc_y) - keep)
    return (room - radius).amin(0).clamp_max(LEVEL_CAP)


def _nearest(cost_map: TensorMap, x: Tensor, y: Tensor) -> Tensor:
    """One matrix product gives every squared distance, in a third of the passes over memory."""
    centres, keep = cost_map.discs[:, XY], cost_map.discs[:, KEEP:]
    terms = torch.cat([-2 * centres, torch.ones_like(keep), centres.square().sum(1, True)], 1)
    points = torch.stack([x, y, x * x + y * y, torch.ones_like(x)])
    if cost_map.equal_discs:
        return (terms @ points).amin(0).abs_().sqrt_().sub_(keep[0])
    return (terms @ points).abs_().sqrt_().sub_(keep).amin(0)


def _lengths(dx: Tensor, dy: Tensor) -> Tensor:
    return dx.mul_(dx).addcmul_(dy, dy).sqrt_()
